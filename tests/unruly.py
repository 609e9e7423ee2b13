"""A user's algorithm for testing the engine: it needs no compiling, and misbehaves on request.

What it should do is read from files, so that a test can change that without changing the jobs' keys.
"""

import ctypes
import os
import random
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from threadpoolctl import threadpool_info

from voltsweep import Parameters, Route, Solution


class Orders(Parameters):
    folder: str = ""
    pause: float = 0.0
    stops: int = 3
    mishap: str = "none"
    only_seed: int | None = None


def search(problem, orders: Orders, seed, budget):
    if orders.folder:
        _obey(Path(orders.folder), problem, orders, seed)
    time.sleep(orders.pause)
    ids = [point.id for point in problem.points]
    random.Random(seed).shuffle(ids)
    vehicle = next(iter(problem.fleet))
    return Solution([Route(vehicle, ids[at : at + orders.stops]) for at in range(0, len(ids), orders.stops)], 1)


def _obey(folder, problem, orders, seed):
    threads = _threads()
    with (folder / "journal").open("a") as journal:
        print(os.getpid(), os.environ.get("TEST_NODE", "here"), problem.name, threads, file=journal)
    if os.environ.get("TEST_LACKS"):
        __import__(os.environ["TEST_LACKS"])
    started = len((folder / "journal").read_text().splitlines())
    while (folder / "gate").exists() and started > int(_text(folder / "gate") or 0):
        time.sleep(0.05)
    if problem.name == "north" and orders.only_seed in (None, seed) and not (folder / "mended").exists():
        _misbehave(orders.mishap, folder)


def _misbehave(mishap, folder):
    if mishap != "none":
        print(f"about to {mishap}")
    if mishap == "raise":
        raise ArithmeticError("the planted error")
    if mishap == "crash":
        os._exit(1)
    if mishap == "crash twice" and len(_text(folder / "crashes")) < 2:
        (folder / "crashes").write_text(_text(folder / "crashes") + "x")
        os._exit(1)
    if mishap == "hang":
        time.sleep(3600)
    if mishap == "chatter":
        print("on stderr", file=sys.stderr)
        subprocess.run(["echo", "from a child"], check=True)
        ctypes.CDLL(None).puts(b"from C")
    if mishap == "flood":
        print(*range(500_000), sep="\n")
    if mishap == "alarm":
        from ray._private import utils, worker

        utils.push_error_to_driver(worker.global_worker, "planted", "a warning of Ray's own")
        time.sleep(1)


def _text(path):
    try:
        return path.read_text()
    except FileNotFoundError:
        return ""


@cache
def _threads():
    import numpy  # noqa: F401  (it brings a thread pool to count)

    return max(pool["num_threads"] for pool in threadpool_info())
