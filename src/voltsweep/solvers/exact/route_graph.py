"""A network of links, as the arrays on which routes are grown."""

import numpy as np
from numpy.lib.recfunctions import append_fields

from voltsweep.solvers.exact.chains import earliness_costs
from voltsweep.solvers.exact.labels import LABEL, STOP, Graph, Store
from voltsweep.solvers.exact.links import DIRECT, Network
from voltsweep.solvers.exact.narrowing import Ranges, clock_matters, windows
from voltsweep.solvers.exact.subsets import STEP, Bounds
from voltsweep.solvers.kernel.tables import PENALTY, Records, Tables

MAX_POINTS = 18
MAX_STATES = 15_000_000  # 12 bytes each
MAX_LABELS = 8_000_000  # 56 bytes each
MAX_PRICED_STATIONS = 62


def can_list_routes(tables: Tables) -> bool:
    states = len(tables.vehicles) * (tables.points + 1) * 2**tables.points
    bits_suffice = tables.stations <= MAX_PRICED_STATIONS or tables.station_price == 0
    return tables.points <= MAX_POINTS and states <= MAX_STATES and bits_suffice


def new_graph(network: Network, ranges: Ranges) -> Graph:
    tables, stops = network.tables, network.tables.points + 1
    links = _links(network, ranges)
    shape = (len(tables.vehicles), stops, stops + 1)
    order = np.ravel_multi_index((links["kind"], links["origin"], links["target"]), shape)
    timed = np.zeros(stops, STOP)
    timed["opens"], timed["closes"] = windows(network)
    timed["service"] = tables.nodes["service"][:stops]
    loads = np.zeros(1)
    for load in tables.nodes["load"][1:stops]:
        loads = np.concatenate([loads, loads + load])
    pieces = earliness_costs(tables)
    if not clock_matters(tables):
        _stop_the_clock(links, timed)
    return Graph(
        links=links,
        first_link=np.searchsorted(order, np.arange(np.prod(shape))).reshape(shape),
        stops=timed,
        loads=loads,
        reach=network.reach,
        exact_drain=pieces & (tables.vehicles["charge_time"] > 0),
        timed_pieces=pieces,
        waits=tables.windows != PENALTY,
        early_price=float(tables.early_price),
        late_price=float(tables.late_price),
        station_price=float(tables.station_price),
    )


def _links(network: Network, ranges: Ranges) -> Records:
    tables = network.tables
    priced = [set(chain) if tables.station_price else set() for chain in network.chains]
    bits = np.array([sum(1 << (station - tables.points - 1) for station in chain) for chain in priced], np.int64)
    more = (ranges.reserve, ranges.last_arrival, bits[network.links["chain"]])
    links: Records = append_fields(network.links, ("reserve", "last_arrival", "stations"), more, usemask=False)
    # A drain that nothing depends on would only keep labels from beating one another.
    charging = np.isin(links["kind"], links["kind"][links["chain"] != DIRECT])
    for field in ("need", "need_per_kg", "drain", "drain_per_kg", "reserve"):
        links[field][~charging & np.isinf(tables.vehicles["battery"])[links["kind"]]] = 0
    return links


def _stop_the_clock(links: Records, stops: Records) -> None:
    """Likewise a time."""
    for field in ("time", "time_per_kg", "time_per_kwh"):
        links[field] = 0
    stops["opens"] = stops["service"] = 0


def new_store(tables: Tables, graph: Graph) -> Store:
    """Its first labels are the vehicles at the depot, one of each type."""
    kinds, stops = len(tables.vehicles), len(graph.stops)
    labels = np.zeros(MAX_LABELS, LABEL)  # the system backs only the pages that get written
    labels["cost"][:kinds] = tables.vehicles["fixed_cost"]
    labels["end"][:kinds] = graph.stops["opens"].max() if graph.timed_pieces else 0
    states = (kinds, len(graph.loads))
    return Store(labels, np.zeros((*states, stops + 1), np.int32), np.zeros((*states, stops)))


def new_bounds(graph: Graph) -> Bounds:
    links, stops, sets = graph.links, len(graph.stops), len(graph.loads)
    steps = np.zeros((len(graph.reach), stops, stops), STEP)
    steps["cost"], steps["cost_per_kg"], steps["max_load"] = np.inf, np.inf, -1
    for field, best in (("cost", np.minimum), ("cost_per_kg", np.minimum), ("max_load", np.maximum)):
        best.at(steps[field], (links["kind"], links["origin"], links["target"]), links[field])
    return Bounds(steps, np.zeros((sets, stops)), np.zeros(sets), np.zeros(sets))
