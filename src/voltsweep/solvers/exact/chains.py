"""The runs of stations that a vehicle may pass between two stops."""

from collections.abc import Iterator
from typing import NamedTuple

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.kernel.tables import DEPOT, Tables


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
    stations = range(tables.points + 1, len(tables.nodes))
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
    for station in range(tables.points + 1, len(tables.nodes)):
        drain, drain_per_kg, energy, energy_per_kg = tables.legs[kind, last, station].tolist()
        if station != last and drain <= battery:
            yield Chain(
                stations=(*chain.stations, station),
                max_load=min(chain.max_load, (battery - drain) / drain_per_kg) if drain_per_kg else chain.max_load,
                length=chain.length + tables.distance[last, station],
                drain=chain.drain + drain,
                drain_per_kg=chain.drain_per_kg + drain_per_kg,
                energy=chain.energy + energy,
                energy_per_kg=chain.energy_per_kg + energy_per_kg,
            )


def _no_worse(tables: Tables, rival: Chain, chain: Chain) -> bool:
    """Both have the same ends, and the rival has no more stations."""
    builds_no_more = tables.station_price == 0 or set(rival.stations) <= set(chain.stations)
    sums_no_larger = all(ours <= theirs for ours, theirs in zip(rival[2:], chain[2:], strict=True))
    return builds_no_more and rival.max_load >= chain.max_load and sums_no_larger
