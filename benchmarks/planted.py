"""An algorithm whose cost is what a landscape says.

Its plan spells a number in binary: sending point i by the dear vehicle adds 2**i. With NAP set, a run also sleeps
for about that many seconds and appends its process, start and end to NAP_LOG, so two cores can play a wide cluster.
"""

import os
import random
import time

from landscapes import DEFAULTS, observed
from pydantic import create_model

from voltsweep import Parameters, Route, Solution

BITS = 12
BASE = 2**BITS - 1

Knobs = create_model(
    "Knobs",
    __base__=Parameters,
    landscape=(str, "valley"),
    **{name: (type(value), value) for name, value in DEFAULTS.items()},
)


def city(number):
    van = {"capacity": 1, "speed": 1}
    zone = {
        "name": "z",
        "depot": {"id": "depot", "x": number, "y": 0},
        "fleet": {"cheap": None, "dear": None},
        "points": [{"id": f"p{bit}", "x": number + 2**bit / 2, "y": 0, "waste": 1} for bit in range(BITS)],
    }
    return {"name": f"c{number}", "vehicle_types": {"cheap": van, "dear": van | {"distance_cost": 2}}, "zones": [zone]}


def search(problem, parameters: Knobs, seed, budget):
    began, values = time.time(), parameters.model_dump()
    cost = observed(values.pop("landscape"), values, round(problem.depot.position[0]), seed)
    if nap := float(os.environ.get("NAP", 0)):
        time.sleep(nap * random.Random(f"{seed} {values} {problem.depot.position}").uniform(0.5, 1.5))
        with open(os.environ["NAP_LOG"], "a") as log:
            print(os.getpid(), began, time.time(), file=log)
    if cost is None:
        return Solution([], 1)
    spelled = round(BASE * cost)
    return Solution([Route("dear" if spelled >> bit & 1 else "cheap", [f"p{bit}"]) for bit in range(BITS)], 1)
