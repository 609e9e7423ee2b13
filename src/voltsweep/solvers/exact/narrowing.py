"""Bounds on the battery and the clock at each stop, and the links that they rule out."""

import math
from typing import NamedTuple

import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.exact.chains import earliness_costs
from voltsweep.solvers.exact.links import DIRECT, Network
from voltsweep.solvers.kernel.tables import DEPOT, HARD, PENALTY, Floats, Ints, Tables

ROUNDING = 1e-9


class Ranges(NamedTuple):
    """By link: what holds if it is used. Times count from the depot's opening."""

    least_drained: Floats  # on leaving the origin
    reserve: Floats  # the least drain from the target to the next station or the depot
    first_departure: Floats
    first_arrival: Floats  # an arrival includes the wait, where vehicles wait
    last_arrival: Floats


def windows(network: Network) -> tuple[Floats, Floats]:
    nodes = network.tables.nodes[: network.tables.points + 1]
    return nodes["earliest"] - nodes["earliest"][DEPOT], nodes["latest"] - nodes["earliest"][DEPOT]


def clock_matters(tables: Tables) -> bool:
    closes = bool(np.isfinite(tables.nodes["latest"]).any())
    return earliness_costs(tables) or (closes and (tables.windows == HARD or tables.late_price > 0))


def narrow(network: Network, window_cost: float = np.inf) -> tuple[Network, Ranges]:
    """Keeps an optimal plan, provided that one spends no more than `window_cost` on earliness and lateness."""
    while True:
        links = network.links
        least, reserve = _battery_bounds(network)
        ranges = Ranges(least, reserve, *_clock_bounds(network, least, window_cost))
        carried_over = np.where(links["chain"] == DIRECT, least, 0)
        first_leg, last_leg = (links[leg] + links[f"{leg}_per_kg"] * links["min_load"] for leg in ("need", "drain"))
        deepest = np.maximum(least + first_leg, carried_over + last_leg + reserve)
        keep = (deepest <= network.reach[links["kind"]]) & (ranges.first_arrival <= ranges.last_arrival + ROUNDING)
        if keep.all():
            return network, ranges
        network = network.only(keep)


def quick_bound(network: Network) -> float:
    """Some link enters each point, and enough vehicles come home."""
    tables, links = network.tables, network.links
    fixed = tables.vehicles["fixed_cost"][links["kind"]] * (links["target"] == DEPOT)
    cheapest = np.full(tables.points + 1, np.inf)
    np.minimum.at(cheapest, links["target"], links["cost"] + fixed)
    vehicles = math.ceil(tables.nodes["load"].sum() / (tables.vehicles["capacity"].max() + 2 * TOLERANCE))
    return float(cheapest[1:].sum() + max(1, vehicles) * cheapest[DEPOT])


def _shortest(start: Floats, tails: Ints, heads: Ints, lengths: Floats, floors: Floats | None = None) -> Floats:
    """Bellman and Ford's distances, since no triangle inequality may be assumed. An arc yields at least its floor."""
    while True:
        reached = start.copy()
        offers = start[tails] + lengths
        np.minimum.at(reached, heads, offers if floors is None else np.maximum(offers, floors))
        if np.array_equal(reached, start):
            return start
        start = reached


def _battery_bounds(network: Network) -> tuple[Floats, Floats]:
    links, stops = network.links, network.tables.points + 1
    origin, target = (links["kind"] * stops + links[end] for end in ("origin", "target"))
    direct = links["chain"] == DIRECT

    def least(tails: Ints, heads: Ints, leg: str) -> Floats:
        start = np.full(len(network.reach) * stops, np.inf)
        start[DEPOT::stops] = 0
        drain = links[leg] + links[f"{leg}_per_kg"] * links["min_load"]
        np.minimum.at(start, heads[~direct], drain[~direct])
        return _shortest(start, tails[direct], heads[direct], drain[direct])[tails]

    return least(origin, target, "drain"), least(target, origin, "need")


def _clock_bounds(network: Network, least_drained: Floats, window_cost: float) -> tuple[Floats, Floats, Floats]:
    tables, links = network.tables, network.links
    origin, target = links["origin"], links["target"]
    service = tables.nodes["service"][origin]
    most_drained = network.reach[links["kind"]] * (origin != DEPOT)
    least_drained = np.minimum(least_drained, most_drained)
    quickest, slowest = (
        service + links["time"] + links["time_per_kg"] * links[load] + links["time_per_kwh"] * drained
        for load, drained in (("min_load", least_drained), ("max_load", most_drained))
    )
    opens, closes = _allowed_arrivals(network, window_cost)
    at_depot = np.arange(len(opens)) == DEPOT
    first = _shortest(np.where(at_depot, 0, np.inf), origin, target, quickest, opens[target])
    # No vehicle gains by leaving after the last window has opened, nor by waiting beyond that.
    longest_stay = np.zeros(len(opens))
    np.maximum.at(longest_stay, origin, slowest)
    last_opening = windows(network)[0].max()
    closes = np.minimum(closes, last_opening + longest_stay.sum())
    onward = origin != DEPOT
    home = np.where(at_depot, -closes[DEPOT], np.inf)
    last = -_shortest(home, target[onward], origin[onward], quickest[onward], -closes[origin[onward]])
    last_start = np.where(onward, last[origin], last_opening if earliness_costs(tables) else 0)
    waited_for = opens[target] if tables.windows != PENALTY else 0
    return (
        first[origin] + service,
        np.maximum(first[origin] + quickest, opens[target]),
        np.minimum(last[target], np.maximum(last_start + slowest, waited_for)),
    )


def _allowed_arrivals(network: Network, window_cost: float) -> tuple[Floats, Floats]:
    tables = network.tables
    opens, closes = windows(network)
    if tables.windows == PENALTY:
        opens = opens - (window_cost / tables.early_price if tables.early_price else np.inf)
    if tables.windows == HARD:
        return opens, closes + TOLERANCE
    return opens, closes + (window_cost / tables.late_price if tables.late_price else np.inf)
