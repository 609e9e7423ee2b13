"""The order of the vehicles in the array, and what each of them can reach."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.problem import Problem
from voltsweep.solvers.kernel.route import SLACK
from voltsweep.solvers.kernel.tables import DEPOT, Ints, Tables


class Lineup(NamedTuple):
    kinds: Ints  # the type of each vehicle
    pieces: int  # how many have a piece of the array; the others are reserves, which take what is left over
    fewest: int  # the fewest of those, counted from the last, that can carry the waste
    last_able: Ints  # by node: the last vehicle that could serve it
    escapes: Ints  # by type and node: the depot or the station that takes the least energy to reach


def line_up(problem: Problem, tables: Tables) -> Lineup:
    """The least capable vehicles come first, because repair passes points on and never back."""
    escapes = _escapes(tables)
    able = _able(tables, escapes)
    order = np.lexsort((tables.vehicles["battery"], tables.vehicles["capacity"], able.sum(axis=1)))
    unlimited = [count is None for count in problem.fleet.values()]
    counts = tables.vehicles["count"].copy()
    for kind in np.flatnonzero(unlimited):
        needed = math.ceil(tables.nodes["load"][able[kind]].sum() / tables.vehicles["capacity"][kind])
        counts[kind] = min(tables.points, needed + max(needed, math.ceil(tables.points / 5)))
    regulars = np.repeat(order, counts[order])
    reserves = np.repeat(order[::-1], np.where(unlimited, tables.points, 0)[order[::-1]])
    kinds = np.concatenate([regulars, reserves])
    last_able = len(kinds) - 1 - able[kinds[::-1]].argmax(axis=0)  # the very last, where none is able
    return Lineup(kinds, len(regulars), _fewest(tables, able, regulars), last_able, escapes)


def _escapes(tables: Tables) -> Ints:
    escapes = np.zeros((len(tables.vehicles), len(tables.nodes)), np.int64)
    stations = np.arange(tables.points + 1, len(tables.nodes) if tables.stations_in_a_row else 0)
    for kind, vehicle in enumerate(tables.vehicles):
        drain = tables.legs["drain"][kind] + tables.legs["drain_per_kg"][kind] * vehicle["capacity"]
        havens = np.concatenate([[DEPOT], stations[drain[stations, DEPOT] <= vehicle["battery"]]])
        escapes[kind] = havens[drain[:, havens].argmin(axis=1)]
    return escapes


def _able(tables: Tables, escapes: Ints) -> NDArray[np.bool_]:
    """By type and node: whether an empty vehicle could serve the point."""
    loads, nodes = tables.nodes["load"], np.arange(len(tables.nodes))
    able: NDArray[np.bool_] = tables.carries & (loads <= tables.vehicles["capacity"][:, None] + SLACK)
    for kind, legs in enumerate(tables.legs):
        origins = [DEPOT, *nodes[tables.points + 1 :]] if tables.charge_first else [DEPOT]
        onward = legs[nodes, escapes[kind]]
        drain = legs["drain"][origins].min(axis=0) + onward["drain"] + onward["drain_per_kg"] * loads
        able[kind] &= drain <= tables.vehicles["battery"][kind] + SLACK
    able[:, DEPOT] = able[:, tables.points + 1 :] = False
    return able


def _fewest(tables: Tables, able: NDArray[np.bool_], kinds: Ints) -> int:
    """The points that only some types can serve must fit into the vehicles of those types."""
    fewest = 1
    for types in np.unique(able[:, able.any(axis=0)], axis=1).T:
        waste = tables.nodes["load"][~able[~types].any(axis=0)].sum()
        room = np.cumsum((tables.vehicles["capacity"] * types)[kinds[::-1]])
        fewest = max(fewest, int(np.searchsorted(room, waste - SLACK)) + 1)
    return min(fewest, len(kinds))
