"""Run the real command, and watch its time and memory."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    driver_mb: float  # the peak of the command's own process
    all_mb: float  # the peak of it and all that it started, with shared pages counted once
    driver_cpu_seconds: float
    output: str


def _peak_bytes(process):
    """Linux keeps the peak, so that none is missed between two looks."""
    with suppress(OSError, TypeError):
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
    return process.memory_info().rss


def launch(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "voltsweep", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return psutil.Popen(command, cwd=cwd, env=os.environ | (env or {}), **pipes)


def measure(*arguments, cwd=None, env=None, watch=True):
    started, process = time.perf_counter(), launch(*arguments, cwd=cwd, env=env)
    driver = everything = cpu = 0
    while True:
        try:
            output, _ = process.communicate(timeout=1 if watch else None)
            break
        except subprocess.TimeoutExpired:
            with suppress(psutil.Error):
                driver, cpu = max(driver, _peak_bytes(process)), sum(process.cpu_times()[:2])
                family = [process, *process.children(recursive=True)]
                everything = max(everything, sum(member.memory_full_info().pss for member in family))
    assert process.returncode == 0, output
    return Usage(time.perf_counter() - started, driver / 1e6, everything / 1e6, cpu, output)
