"""Parameter spaces whose true quality is known, so that a tuner's choice has an exact regret.

A loss is the share by which a setting costs more than the best, whose loss is 0.
"""

import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

Values = dict[str, Any]
NOISE = 0.04
UNIT = {"low": 0.0, "high": 1.0}
DEFAULTS = {"mode": "x", "style": "p", "size": 20, "depth": 6, "tenure": 25} | dict.fromkeys("abcdefghijklmnop", 0.5)


class Landscape(NamedTuple):
    space: dict[str, Any]  # as a tuning file has it
    loss: Callable[[Values], float]
    risk: Callable[[Values], float] = lambda u: 0.0  # the chance of an infeasible run
    wild: bool = False  # skewed noise that grows with the loss, and luck that all settings share on a seed


def _units(names: str) -> dict[str, Any]:
    return dict.fromkeys(names, UNIT)


def _under(**when: str) -> dict[str, Any]:
    return UNIT | {"when": when}


def valley(u: Values) -> float:
    """Five of eight numbers matter, two of them together."""
    alone = 0.45 * (u["a"] - 0.73) ** 2 + 0.25 * (u["b"] - 0.21) ** 2 + 0.05 * abs(u["e"] - 0.35)
    return alone + 0.3 * (u["c"] + u["d"] - 1.25) ** 2 + 0.075 * (u["c"] - 0.8) ** 2


def branches(u: Values) -> float:
    """The best branch looks worst until its own two numbers are right."""
    own = {
        "x": 0.08 + 0.1 * (u["c"] - 0.5) ** 2,
        "y": 0.05 + 0.3 * (u["d"] - 0.2) ** 2,
        "z": 0.5 * (u["e"] - 0.8) ** 2 + 0.5 * (u["f"] - 0.25) ** 2,
    }
    return 0.4 * (u["a"] - 0.3) ** 2 + 0.2 * (u["b"] - 0.85) ** 2 + own[u["mode"]]


def drop(u: Values) -> float:
    """Better and better up to an edge."""
    rest = 0.3 * (u["b"] - 0.35) ** 2 + 0.15 * (u["c"] - 0.6) ** 2
    return 0.35 if u["a"] > 0.78 else 0.25 * (0.78 - u["a"]) + rest


def slant(u: Values) -> float:
    """An edge that two numbers reach together."""
    room = 1.3 - u["a"] - u["b"]
    return 0.15 * abs(room) + 0.25 * (room < 0) + 0.2 * (u["a"] - u["b"] - 0.3) ** 2 + 0.2 * (u["c"] - 0.2) ** 2


def basins(u: Values) -> float:
    """A wide basin, and a narrow one that is deeper."""
    wide = 0.05 + 0.15 * sum((u[name] - 0.3) ** 2 for name in "abc")
    narrow = 0.9 * ((u["a"] - 0.85) ** 2 + (u["b"] - 0.75) ** 2) + 0.3 * (u["c"] - 0.7) ** 2
    return min(wide, narrow) + 0.1 * (u["d"] - 0.6) ** 2


def whole(u: Values) -> float:
    """Whole numbers, one of them on a log scale, and a choice that moves its best value."""
    best, extra = {"p": (30, 0.03), "q": (120, 0.0), "r": (10, 0.05), "s": (60, 0.02)}[u["style"]]
    return extra + 0.02 * math.log(u["size"] / best) ** 2 + 0.012 * abs(u["depth"] - 3) + (u["tenure"] - 37) ** 2 / 1e4


def many(u: Values) -> float:
    """Sixteen numbers, each less important than the one before."""
    return sum(0.4 * 0.72**n * (u[name] - (0.15 + 0.37 * n) % 1) ** 2 for n, name in enumerate("kcpahembojdfling"))


def ridge(u: Values) -> float:
    """A curved, narrow valley between plateaus."""
    bend = 3 * (u["b"] - u["a"] ** 2) ** 2 + 0.25 * (u["a"] - 0.8) ** 2 + 0.4 * (u["c"] - 0.4 * u["b"]) ** 2
    return 0.4 * math.tanh(bend / 0.4)


def brink(u: Values) -> float:
    """It would go on improving where plans are infeasible."""
    return 0.2 * (0.7 - u["a"]) + 0.3 * (u["b"] - 0.25) ** 2 + 0.2 * (u["c"] - 0.65) ** 2


def _beyond_the_brink(u: Values) -> float:
    return min(1.0, max(0.0, 8 * (u["a"] - 0.7)))


_BRANCHES = {"mode": ["x", "y", "z"], **_units("ab")}
_BRANCHES |= {"c": _under(mode="x"), "d": _under(mode="y"), "e": _under(mode="z"), "f": _under(mode="z")}
_WHOLE = {
    "style": ["p", "q", "r", "s"],
    "size": {"low": 2, "high": 500, "log": True},
    "depth": {"low": 1, "high": 12},
    "tenure": {"low": 5, "high": 50},
}
LANDSCAPES = {
    "valley": Landscape(_units("abcdefgh"), valley),
    "branches": Landscape(_BRANCHES, branches),
    "drop": Landscape(_units("abcde"), drop),
    "slant": Landscape(_units("abcd"), slant),
    "basins": Landscape(_units("abcde"), basins),
    "whole": Landscape(_WHOLE, whole),
    "many": Landscape(_units("abcdefghijklmnop"), many),
    "ridge": Landscape(_units("abcd"), ridge, wild=True),
    "brink": Landscape(_units("abcd"), brink, _beyond_the_brink),
}


def regret(name: str, params: Values) -> float:
    """In points. An infeasible run counts as a loss of 1."""
    landscape, values = LANDSCAPES[name], DEFAULTS | params
    risk = landscape.risk(values)
    return 100 * ((1 - risk) * landscape.loss(values) + risk)


def observed(name: str, params: Values, city: int, seed: int) -> float | None:
    """One run's cost, from 0 to 1, or None if it is infeasible. Cities differ in level and in sensitivity."""
    landscape, values = LANDSCAPES[name], DEFAULTS | params
    of_city, chance = random.Random(city), random.Random(f"{sorted(values.items())} {city} {seed}")
    level, weight = of_city.uniform(0.15, 0.3), math.exp(of_city.gauss(-0.045, 0.3))
    if chance.random() < landscape.risk(values):
        return None
    loss, noise = weight * landscape.loss(values), chance.gauss(0, NOISE)
    if landscape.wild:
        noise = (0.5 + 4 * loss) * NOISE * (chance.expovariate(1) - 1) + random.Random(f"{city} {seed}").gauss(0, NOISE)
    return min(1.0, max(0.0, level + loss + noise))
