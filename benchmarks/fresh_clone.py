"""From a fresh clone to the demo's verdict, with no caches, beside an earlier commit. It measures what is committed.

python -m benchmarks.fresh_clone [COMMIT]

The target is 0.6 of the time of cd6e40c, which installs with pip. Both download from pip's index.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROJECT = Path(__file__).parents[1]
TARGET = 0.6


def seconds_to_verdict(commit):
    """For cloning and installing, and in all."""
    with tempfile.TemporaryDirectory() as folder:
        caches = ("XDG_CACHE_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR", "VOLTSWEEP_CACHE", "MPLCONFIGDIR")
        environment = os.environ | {name: f"{folder}/{name}" for name in caches}
        clone = Path(folder, "clone")

        def run(*command):
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        started = time.perf_counter()
        run("git", "clone", "--no-checkout", PROJECT, clone)
        run("git", "-C", clone, "checkout", "--detach", commit)
        run("make", "-C", clone, "install")
        installed = time.perf_counter()
        assert "mean RPI" in run("make", "-C", clone, "demo")
        return installed - started, time.perf_counter() - started


def main(earlier="cd6e40c"):
    totals = []
    for name in ("HEAD", earlier):  # first, so that whatever the index has cached favours the other
        commit = subprocess.check_output(["git", "-C", PROJECT, "rev-parse", "--short", name], text=True).strip()
        installing, total = seconds_to_verdict(commit)
        print(f"{commit}: {total:.0f} s, of which {installing:.0f} s to install", flush=True)
        totals.append(total)
    print(f"ratio {totals[0] / totals[1]:.2f}, target {TARGET}")


if __name__ == "__main__":
    main(*sys.argv[1:])
