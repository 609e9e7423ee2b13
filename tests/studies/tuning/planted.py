"""An algorithm with a known best setting: the further from it, the more vehicles it wastes."""

import itertools
import math
import os
import random
import time
from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from voltsweep import Parameters, Route, Solution

BEST_SIZE, BEST_RATE, BEST_STYLE = 30, 0.7, "bold"
_JOBS = itertools.count(1)


class Knobs(Parameters):
    size: int = Field(4, ge=1)
    rate: float = Field(0.3, ge=0, le=1)
    style: Literal["plain", "bold"] = "plain"
    ceiling: int = 1000
    trouble: Literal["none", "raise", "skip"] = "none"

    @model_validator(mode="after")
    def _size_fits(self):
        if self.size > self.ceiling:
            raise ValueError("size is above ceiling")
        return self


def search(problem, knobs: Knobs, seed, budget):
    _wait_at_gate()
    if knobs.trouble == "raise":
        raise RuntimeError("as ordered")
    miss = 8 * abs(math.log(knobs.size / BEST_SIZE)) + 10 * abs(knobs.rate - BEST_RATE)
    noise = random.Random(f"{seed} {knobs.size} {knobs.rate} {knobs.style}").uniform(0, 3)
    vehicles = 1 + round(miss + 3 * (knobs.style != BEST_STYLE) + noise)
    stops = [point.id for point in problem.points][knobs.trouble == "skip" :]
    routes = [Route("van", stops[start::vehicles]) for start in range(min(vehicles, len(stops)))]
    return Solution(routes, evaluations=budget.evaluations or 10 * knobs.size)


def _wait_at_gate():
    """Where GATE names a file, the 260th job makes it and waits. With one worker, that is among the trials."""
    if "GATE" in os.environ and next(_JOBS) >= 260:
        Path(os.environ["GATE"]).touch()
        time.sleep(3600)
