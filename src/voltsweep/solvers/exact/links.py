"""The model's arcs. A link takes one vehicle type from a stop to the next, directly or through a chain of stations.

The load is constant along a link. So its cost, its duration and what it takes from the battery are all linear in
the load and in the drain with which it begins, and no station needs a copy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.exact.chains import Chain, earliness_costs, station_chains
from voltsweep.solvers.kernel.tables import DEPOT, Floats, Ints, Records, Tables

Mask = NDArray[np.bool_]
DIRECT = 0

LINK = np.dtype(
    [(name, "i8") for name in ("kind", "origin", "target", "chain")]
    + [(name, "f8") for name in ("min_load", "max_load")]
    + [(name, "f8") for name in ("cost", "cost_per_kg", "cost_per_kwh", "time", "time_per_kg", "time_per_kwh")]
    + [(name, "f8") for name in ("need", "need_per_kg")]  # the drain of the first leg
    + [(name, "f8") for name in ("drain", "drain_per_kg")]  # and of the last, which on a direct link is the same
)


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
    legs = tables.legs[kind]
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
        _add_charging(via, tables, kind, tables.legs[kind, origin, first], chains)
        via["max_load"][(origin[:, 0] == DEPOT) & (not tables.charge_first)] = -1
    for leg in ("need", "drain"):
        spare, per_kg = vehicle["battery"] + TOLERANCE - options[leg], options[f"{leg}_per_kg"]
        limit = np.divide(spare, per_kg, out=np.where(spare < 0, -1, np.inf), where=per_kg > 0)
        options["max_load"] = np.minimum(options["max_load"], limit)
    return options


def _add_leg(links: Records, tables: Tables, kind: int, ends: tuple[Ints, Ints], roles: tuple[str, ...]) -> None:
    leg = tables.legs[kind][ends]
    _add_driving(links, tables, kind, tables.distance[ends], (leg["energy"], leg["energy_per_kg"]))
    for role in roles:
        links[role], links[f"{role}_per_kg"] = leg["drain"], leg["drain_per_kg"]


def _add_driving(links: Records, tables: Tables, kind: int, length: Floats, energy: tuple[Floats, Floats]) -> None:
    vehicle = tables.vehicles[kind]
    links["cost"] += vehicle["distance_cost"] * length + tables.energy_price * energy[0]
    links["cost_per_kg"] += tables.energy_price * energy[1]
    links["time"] += vehicle["pace"] * length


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
    burdens = _burdens(tables, options, reach)
    built = np.zeros((len(chains) + 1, len(tables.nodes)), bool)
    for number, chain in enumerate(chains, start=1):
        built[number, list(chain.stations)] = tables.station_price > 0
    for number in range(len(chains) + 1):
        pairs = np.flatnonzero(alive[:, number])
        beaten = np.all(burdens[pairs, number, None] <= burdens[pairs], axis=2)
        beaten &= built[:, built[number]].all(axis=1)
        beaten[:, number] = False
        alive[pairs] &= ~beaten
    return alive


def _never_charges(tables: Tables, kind: int, options: Records) -> bool:
    """With no battery, a station is of use only on a short cut or to pass time."""
    if np.isfinite(tables.vehicles[kind]["battery"]) or earliness_costs(tables):
        return False
    return all((options[field][:, :1] <= options[field]).all() for field in ("cost", "cost_per_kg", "time"))


def _burdens(tables: Tables, options: Records, reach: float) -> Floats:
    """All that a link does to a plan, so that less is never worse. Each is linear, so its corners tell the whole."""
    leaves_depot, goes_home = options["origin"] == DEPOT, options["target"] == DEPOT
    # Where earliness costs, a link must take the same time, and leave the same drain if charging that takes time.
    same_time = earliness_costs(tables) & ~leaves_depot & ~goes_home
    same_drain = earliness_costs(tables) & (options["time_per_kwh"].max(initial=0) > 0)
    burdens = [-options["max_load"]]
    for load in (options["min_load"], options["max_load"].max(axis=1, keepdims=True)):
        burdens.append((options["need"] + options["need_per_kg"] * load) * ~leaves_depot)
        for drained in (0.0, reach * ~leaves_depot):
            cost = options["cost"] + options["cost_per_kg"] * load + options["cost_per_kwh"] * drained
            time = options["time"] + options["time_per_kg"] * load + options["time_per_kwh"] * drained
            drain = options["drain"] + options["drain_per_kg"] * load + (options["chain"] == DIRECT) * drained
            burdens += [cost, time, -time * same_time, drain * ~goes_home, -drain * (same_drain & ~goes_home)]
    return np.stack([burden for burden in burdens if burden.any()] or burdens, axis=2)
