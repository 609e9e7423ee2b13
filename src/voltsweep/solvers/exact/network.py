"""The model's arcs. A link takes one vehicle type from a stop to the next, directly or through a chain of stations.

The load is constant along a link. So its cost, its duration and what it takes from the battery are all linear in
the load and in the drain with which it begins, and no station needs a copy. Bounds on the battery and the clock at
each stop then rule some links out.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.kernel.tables import (
    DEPOT,
    HARD,
    PENALTY,
    Floats,
    Ints,
    Records,
    Tables,
    driving_time,
    leg_between,
    station_nodes,
)

Mask = NDArray[np.bool_]
DIRECT = 0
ROUNDING = 1e-9

LINK = np.dtype(
    [(name, "i8") for name in ("kind", "origin", "target", "chain")]
    + [(name, "f8") for name in ("min_load", "max_load")]
    + [(name, "f8") for name in ("cost", "cost_per_kg", "cost_per_kwh", "time", "time_per_kg", "time_per_kwh")]
    + [(name, "f8") for name in ("need", "need_per_kg")]  # the drain of the first leg
    + [(name, "f8") for name in ("drain", "drain_per_kg")]  # and of the last, which on a direct link is the same
)


class Chain(NamedTuple):
    """Stations in a row. The figures are sums over the legs from the first to the last."""

    stations: tuple[int, ...]
    max_load: float
    length: float = 0.0
    drain: float = 0.0
    drain_per_kg: float = 0.0
    energy: float = 0.0
    energy_per_kg: float = 0.0


def earliness_costs(tables: Tables) -> bool:
    """Whether a slower way can be the cheaper one, which voids every argument that sooner is better."""
    earliest = tables.nodes["earliest"]
    return tables.early_price > 0 and bool(earliest.max() > earliest[DEPOT])


def station_chains(tables: Tables, kind: int) -> Iterator[Chain]:
    """Shortest first, and lazily: there may be more than any model can hold."""
    capacity = tables.vehicles[kind]["capacity"] + TOLERANCE
    stations = station_nodes(tables)
    level = [Chain((station,), capacity) for station in stations] if tables.stations_in_a_row else []
    kept = {(station, station): [Chain((station,), capacity)] for station in stations}
    keep_all = earliness_costs(tables)
    yield from level
    while level and len(level[0].stations) < tables.stations_in_a_row:
        shorter, level = level, []
        for chain in shorter:
            for longer in _extensions(tables, kind, chain):
                rivals = kept.setdefault((longer.stations[0], longer.stations[-1]), [])
                if keep_all or not any(_no_worse(tables, rival, longer) for rival in rivals):
                    rivals.append(longer)
                    level.append(longer)
                    yield longer


def _extensions(tables: Tables, kind: int, chain: Chain) -> Iterator[Chain]:
    battery, last = tables.vehicles[kind]["battery"] + TOLERANCE, chain.stations[-1]
    for station in station_nodes(tables):
        leg = leg_between(tables, tables.vehicles[kind], last, station)
        if station != last and leg.drain <= battery:
            max_load = (battery - leg.drain) / leg.drain_per_kg if leg.drain_per_kg else math.inf
            yield Chain(
                stations=(*chain.stations, station),
                max_load=min(chain.max_load, max_load),
                length=chain.length + leg.length,
                drain=chain.drain + leg.drain,
                drain_per_kg=chain.drain_per_kg + leg.drain_per_kg,
                energy=chain.energy + leg.energy,
                energy_per_kg=chain.energy_per_kg + leg.energy_per_kg,
            )


def _no_worse(tables: Tables, rival: Chain, chain: Chain) -> bool:
    """Both have the same ends, and the rival has no more stations."""
    builds_no_more = tables.station_price == 0 or set(rival.stations) <= set(chain.stations)
    sums_no_larger = all(ours <= theirs for ours, theirs in zip(rival[2:], chain[2:], strict=True))
    return builds_no_more and rival.max_load >= chain.max_load and sums_no_larger


class Network(NamedTuple):
    tables: Tables
    links: Records  # LINK
    chains: list[tuple[int, ...]]  # the stations that `chain` stands for; DIRECT has none
    reach: Floats  # by type: the battery, or what the longest route could drain if that is less

    def only(self, keep: Mask) -> "Network":
        return self._replace(links=self.links[keep])


def neighbours(tables: Tables, kind: int) -> Mask:
    """By origin and target: whether a vehicle of this type can serve both."""
    stops = tables.points + 1
    load, carries = tables.nodes["load"][:stops], tables.carries[kind, :stops]
    fits = load[:, None] + load <= tables.vehicles[kind]["capacity"] + TOLERANCE
    possible: Mask = fits & carries[:, None] & carries & ~np.eye(stops, dtype=bool)
    return possible


def build_network(tables: Tables) -> Network:
    chains: list[tuple[int, ...]] = [()]
    links, reach = [], []
    for kind in range(len(tables.vehicles)):
        own = list(station_chains(tables, kind))
        options = _options(tables, kind, own)
        reach.append(_reach(tables, kind))
        chosen = options[_worth_keeping(tables, kind, options, own, reach[-1])]
        chosen["chain"][chosen["chain"] != DIRECT] += len(chains) - 1
        chains += [chain.stations for chain in own]
        links.append(chosen)
    return Network(tables, np.concatenate(links), chains, np.array(reach))


def _heaviest(tables: Tables, kind: int) -> float:
    return float(min(tables.vehicles[kind]["capacity"], tables.nodes["load"][tables.carries[kind]].sum()))


def _reach(tables: Tables, kind: int) -> float:
    legs = tables.kwh[kind]
    hardest = (legs["drain"] + legs["drain_per_kg"] * (_heaviest(tables, kind) + TOLERANCE)).max(axis=0)
    longest = hardest[1 : tables.points + 1].sum() + hardest.max()
    return float(min(tables.vehicles[kind]["battery"], longest)) + TOLERANCE


def _options(tables: Tables, kind: int, chains: list[Chain]) -> Records:
    """By pair of stops and chain, with the direct link first. One that no load can take has `max_load` < `min_load`."""
    vehicle, load = tables.vehicles[kind], tables.nodes["load"]
    origin, target = (stops[:, None] for stops in np.nonzero(neighbours(tables, kind)))
    options = np.zeros((len(origin), len(chains) + 1), LINK)
    options["kind"], options["origin"], options["target"] = kind, origin, target
    options["chain"] = np.arange(len(chains) + 1)
    options["min_load"] = load[origin]
    options["max_load"] = np.where(origin == DEPOT, 0, _heaviest(tables, kind) + TOLERANCE - load[target])
    _add_leg(options[:, :1], tables, kind, (origin, target), ("need", "drain"))
    if chains:
        via = options[:, 1:]
        first, last = np.array([(chain.stations[0], chain.stations[-1]) for chain in chains]).T
        _add_leg(via, tables, kind, (origin, first), ("need",))
        _add_leg(via, tables, kind, (last, target), ("drain",))
        _add_charging(via, tables, kind, tables.kwh[kind, origin, first], chains)
        via["max_load"][(origin[:, 0] == DEPOT) & (not tables.charge_first)] = -1
    for leg in ("need", "drain"):
        spare, per_kg = vehicle["battery"] + TOLERANCE - options[leg], options[f"{leg}_per_kg"]
        limit = np.divide(spare, per_kg, out=np.where(spare < 0, -1, np.inf), where=per_kg > 0)
        options["max_load"] = np.minimum(options["max_load"], limit)
    return options


def _add_leg(links: Records, tables: Tables, kind: int, ends: tuple[Ints, Ints], roles: tuple[str, ...]) -> None:
    leg = leg_between(tables, tables.vehicles[kind], *ends)
    _add_driving(links, tables, kind, leg.length, (leg.energy, leg.energy_per_kg))
    for role in roles:
        links[role], links[f"{role}_per_kg"] = leg.drain, leg.drain_per_kg


def _add_driving(links: Records, tables: Tables, kind: int, length: Floats, energy: tuple[Floats, Floats]) -> None:
    vehicle = tables.vehicles[kind]
    links["cost"] += vehicle["distance_cost"] * length + tables.energy_price * energy[0]
    links["cost_per_kg"] += tables.energy_price * energy[1]
    links["time"] += driving_time(vehicle, length)


def _add_charging(links: Records, tables: Tables, kind: int, first_leg: Records, chains: list[Chain]) -> None:
    """The legs between the stations, and the charging of all that was drained before the last one."""
    max_load, length, drain, drain_per_kg, energy, energy_per_kg = np.array([chain[1:] for chain in chains]).T
    _add_driving(links, tables, kind, length, (energy, energy_per_kg))
    cost, time = tables.vehicles[kind]["charge_cost"], tables.vehicles[kind]["charge_time"]
    links["cost"] += cost * (first_leg["energy"] + energy)
    links["cost_per_kg"] += cost * (first_leg["energy_per_kg"] + energy_per_kg)
    links["time"] += time * (first_leg["drain"] + drain)
    links["time_per_kg"] += time * (first_leg["drain_per_kg"] + drain_per_kg)
    links["cost_per_kwh"], links["time_per_kwh"] = cost, time
    links["max_load"] = np.minimum(links["max_load"], max_load)


def _worth_keeping(tables: Tables, kind: int, options: Records, chains: list[Chain], reach: float) -> Mask:
    """The options that can be driven, without those that another can replace in every plan at no loss."""
    alive: Mask = options["max_load"] >= options["min_load"]
    if not chains:
        return alive
    if _never_charges(tables, kind, options):
        alive[:, 1:] = False
        return alive
    criteria = _criteria(tables, options, reach)
    built = np.zeros((len(chains) + 1, len(tables.nodes)), bool)
    for number, chain in enumerate(chains, start=1):
        built[number, list(chain.stations)] = tables.station_price > 0
    for number in range(len(chains) + 1):
        pairs = np.flatnonzero(alive[:, number])
        beaten = np.all(criteria[pairs, number, None] <= criteria[pairs], axis=2)
        beaten &= built[:, built[number]].all(axis=1)
        beaten[:, number] = False
        alive[pairs] &= ~beaten
    return alive


def _never_charges(tables: Tables, kind: int, options: Records) -> bool:
    """With no battery, a station is of use only on a short cut or to pass time."""
    if np.isfinite(tables.vehicles[kind]["battery"]) or earliness_costs(tables):
        return False
    return all((options[field][:, :1] <= options[field]).all() for field in ("cost", "cost_per_kg", "time"))


def _criteria(tables: Tables, options: Records, reach: float) -> Floats:
    """All that a link does to a plan, so that less is never worse. Each is linear, so its corners tell the whole."""
    leaves_depot, goes_home = options["origin"] == DEPOT, options["target"] == DEPOT
    # Where earliness costs, a link must take the same time, and leave the same drain if charging that takes time.
    same_time = earliness_costs(tables) & ~leaves_depot & ~goes_home
    same_drain = earliness_costs(tables) & (options["time_per_kwh"].max(initial=0) > 0)
    criteria = [-options["max_load"]]
    for load in (options["min_load"], options["max_load"].max(axis=1, keepdims=True)):
        criteria.append((options["need"] + options["need_per_kg"] * load) * ~leaves_depot)
        for drained in (0.0, reach * ~leaves_depot):
            cost = options["cost"] + options["cost_per_kg"] * load + options["cost_per_kwh"] * drained
            time = options["time"] + options["time_per_kg"] * load + options["time_per_kwh"] * drained
            drain = options["drain"] + options["drain_per_kg"] * load + (options["chain"] == DIRECT) * drained
            criteria += [cost, time, -time * same_time, drain * ~goes_home, -drain * (same_drain & ~goes_home)]
    return np.stack([criterion for criterion in criteria if criterion.any()] or criteria, axis=2)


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
