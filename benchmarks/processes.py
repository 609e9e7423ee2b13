"""Run the real command, and watch its time and memory."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    driver_mb: float  # the peak of the command's own process
    all_mb: float  # the peak of it and all that it started, with shared pages counted once
    driver_cpu_seconds: float
    output: str


def measure(*arguments, cwd=None, env=None, watch=True):
    command = [sys.executable, "-m", "voltsweep", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    started = time.perf_counter()
    process = psutil.Popen(command, cwd=cwd, env=os.environ | (env or {}), **pipes)
    driver = everything = cpu = 0
    while True:
        try:
            output, _ = process.communicate(timeout=1 if watch else None)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                driver, cpu = max(driver, process.memory_info().rss), sum(process.cpu_times()[:2])
                family = [process, *process.children(recursive=True)]
                everything = max(everything, sum(member.memory_full_info().pss for member in family))
    assert process.returncode == 0, output
    return Usage(time.perf_counter() - started, driver / 1e6, everything / 1e6, cpu, output)
