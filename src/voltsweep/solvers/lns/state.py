"""The arrays that a search works in. Kernels cannot allocate, so all of them are made here."""

from typing import NamedTuple

import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.kernel.rng import Stream, new_stream
from voltsweep.solvers.kernel.route import Kinks
from voltsweep.solvers.kernel.tables import (
    HARD,
    PENALTY,
    VEHICLE,
    WAIT,
    Floats,
    Ints,
    Records,
    Tables,
    leg_between,
    station_nodes,
)
from voltsweep.solvers.lns.segments import HEAD, TAIL

NOWHERE = -1
GAIN = 1e-7
"""A saving below this may be a rounding error."""
FRONT = 24
"""The most labels that are kept at one point."""
LABELS_PER_GAP = 128

_SHORTCUT = 0.95
_OPTIONS = 256
_MEMO_SLOTS = 1 << 16
_POOL_SLOTS = 1 << 15
_POOL_STOPS = 1 << 22
_NEIGHBOURS = 100
_WAITING = 0.2
"""What waiting counts for, beside driving or being late for as long."""


def _record(integers: str = "", floats: str = "", **others: object) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *others.items()], align=True)


FLEET = _record(
    "used windows timed uses_energy exact",  # exact: whether estimates from summaries need no second pricing
    "energy_price late_price clash_price rate",  # rate: the least that a unit of distance costs
    **{name: VEHICLE[name] for name in VEHICLE.names or ()},
)
ROUTE = _record(
    "kind size points touched key",  # touched: in this iteration; key: a hash of its type and its set of stops
    "cost load slack",  # slack: what the later steps of an iteration might save on it
)
GAP = _record("", "length clash estimate", head=HEAD, tail=TAIL)  # what lies before and after one leg
SITE = _record(
    "route home was_absent visits key",  # home: the last route that a point was on; visits: to a station
    "prize toll"  # the price of leaving a point out, and of building a station for one route
    " shortcut",  # the most distance that a station saves on a leg into the point plus one out of it
)
TOTALS = _record(
    "slots routes served route_limit closed opened",  # stations that this iteration bars, or offers for free
    "cost slack",
)
OPTION = _record("route position station station_position", "estimate")
LABEL = _record("node parent in_a_row paid", head=HEAD)  # paid: a bit for each station whose toll is in the cost
STAGE = _record("node", "rest deadline")  # rest: a bound on the cost from here on
MEMO = _record("key", "cost")
COLUMN = _record("key kind size", "cost plan_cost")
CONTROL = _record(
    "options kept_absent best_absent stop_when_complete",
    "cutoff temperature cooling scale kept_cost best_cost prize_step pool_margin removed string_length blink"
    " subsidy",  # what each route is let off when a plan is judged, in temperatures
)


class WorkingPlan(NamedTuple):
    """The plan that is being changed. Its first routes stay empty: they stand for a new vehicle of each type."""

    routes: Records  # ROUTE
    stops: Ints  # by route, with the depot at both ends
    gaps: Records  # GAP, by route and the position of the leg's origin
    sites: Records  # SITE, by node
    fleet: Records  # FLEET, by type
    totals: Records  # one TOTALS


class Snapshot(NamedTuple):
    routes: Records
    stops: Ints


class RoutePool(NamedTuple):
    """Routes of good plans, in the slot that their key gives."""

    columns: Records  # COLUMN
    stops: Ints


class Work(NamedTuple):
    control: Records  # one CONTROL
    stream: Stream
    draft: Ints  # the stops of a route that is being tried
    kinks: Kinks
    options: Records  # OPTION: the places where a point might go
    arriving: Floats  # distances by destination and origin, so that a scan reads one row


class Labels(NamedTuple):
    """Working space for placing stations."""

    stages: Records  # STAGE: a route's points, with the depot at both ends
    settled: Records  # LABEL
    front: Records  # LABEL: those at the next point
    nearby: Ints  # the stations worth trying on one leg
    detours: Floats


class Search(NamedTuple):
    """What only the outer steps of an iteration need."""

    kept: Snapshot  # the plan as last accepted
    best: Snapshot
    pool: RoutePool
    memo: Records  # MEMO: what labelling made of a sequence of points
    neighbours: Ints  # by point, the nearest first
    queue: Ints  # the points that wait to be inserted
    ranks: Floats


def simplified(tables: Tables) -> Tables:
    """The same costs under the simplest rules that give them, which have the sharpest estimates."""
    nodes, windows = tables.nodes.copy(), tables.windows
    if windows == PENALTY and tables.early_price == 0:
        nodes["earliest"][1:], windows = 0.0, WAIT
    if windows != HARD and (tables.late_price == 0 or np.isinf(nodes["latest"]).all()):
        nodes["latest"], windows = np.inf, HARD
    return tables._replace(nodes=nodes, windows=windows, stations=tables.stations if tables.stations_in_a_row else 0)


def new_plan(tables: Tables) -> WorkingPlan:
    slots = len(tables.vehicles) + min(tables.points, int(tables.vehicles["count"].sum()))
    width = _most_stops(tables) + 2
    sites = np.zeros(len(tables.nodes), SITE)
    sites["route"] = NOWHERE
    sites["key"] = np.random.SeedSequence(0).generate_state(len(sites), np.uint64).view(np.int64)
    sites["shortcut"][: tables.points + 1] = _shortcuts(tables)
    totals = np.zeros(1, TOTALS)[0]
    totals["slots"], totals["route_limit"] = len(tables.vehicles), tables.points
    stops, gaps = np.zeros((slots, width), np.int64), np.zeros((slots, width), GAP)
    return WorkingPlan(np.zeros(slots, ROUTE), stops, gaps, sites, _fleet(tables), totals)


def new_work(tables: Tables, plan: WorkingPlan, seed: int) -> Work:
    width = plan.stops.shape[1]
    symmetric = np.array_equal(tables.distance, tables.distance.T)
    return Work(
        control=np.zeros(1, CONTROL)[0],
        stream=new_stream(seed),
        draft=np.zeros(2 * width, np.int64),
        kinks=Kinks(np.empty(2 * width), np.empty(2 * width)),
        options=np.zeros(_OPTIONS, OPTION),
        arriving=tables.distance if symmetric else np.ascontiguousarray(tables.distance.T),
    )


def new_labels(tables: Tables, plan: WorkingPlan) -> Labels:
    stages = 2 * plan.stops.shape[1]
    return Labels(
        stages=np.zeros(stages, STAGE),
        settled=np.zeros(stages * (FRONT + LABELS_PER_GAP) if tables.stations else 0, LABEL),
        front=np.zeros(FRONT + 1, LABEL),
        nearby=np.zeros(tables.stations + 1, np.int64),
        detours=np.zeros(tables.stations + 1),
    )


def new_search(tables: Tables, plan: WorkingPlan) -> Search:
    width = plan.stops.shape[1]
    columns = min(_POOL_SLOTS, _POOL_STOPS // width)
    return Search(
        kept=Snapshot(plan.routes.copy(), np.zeros(plan.stops.shape, np.int64)),
        best=Snapshot(plan.routes.copy(), np.zeros(plan.stops.shape, np.int64)),
        pool=RoutePool(np.zeros(columns, COLUMN), np.zeros((columns, width), np.int64)),
        memo=np.zeros(_MEMO_SLOTS, MEMO),
        neighbours=nearest_points(tables),
        queue=np.zeros(tables.points, np.int64),
        ranks=np.zeros(tables.points),
    )


def _most_stops(tables: Tables) -> int:
    lightest_first = np.sort(tables.nodes["load"][1 : tables.points + 1]).cumsum()
    points = max(1, int((lightest_first <= tables.vehicles["capacity"].max() + TOLERANCE).sum()))
    if not tables.stations:
        return points
    return points + min((points + 1) * tables.stations_in_a_row, max(64, points))


def _shortcuts(tables: Tables) -> Floats:
    """Only a matrix has any to speak of. Those that rounding makes are too short to be worth the search."""
    direct = tables.distance[: tables.points + 1, : tables.points + 1]
    shortest = direct.copy()
    for station in station_nodes(tables):
        past = tables.distance[: len(direct), station, None] + tables.distance[station, : len(direct)]
        np.minimum(shortest, past, out=shortest)
    saved = np.where(shortest < _SHORTCUT * direct, direct - shortest, 0.0)
    most: Floats = saved.max(axis=0) + saved.max(axis=1)
    return most


def _fleet(tables: Tables) -> Records:
    fleet = np.zeros(len(tables.vehicles), FLEET)
    for name in VEHICLE.names or ():
        fleet[name] = tables.vehicles[name]
    fleet["timed"] = np.isfinite(tables.nodes["latest"]).any()
    fleet["windows"], fleet["energy_price"] = tables.windows, tables.energy_price
    fleet["late_price"] = fleet["clash_price"] = np.inf if tables.windows == HARD else tables.late_price
    if tables.windows == PENALTY:
        fleet["clash_price"] = min(tables.early_price, tables.late_price)
    moving = tables.distance > 0
    for vehicle, legs in zip(fleet, tables.kwh, strict=True):
        vehicle["uses_energy"] = legs["drain"].any() or legs["drain_per_kg"].any() or legs["energy"].any()
        vehicle["exact"] = tables.windows == HARD and not legs["energy_per_kg"].any() and not vehicle["charge_cost"]
        vehicle["rate"] = vehicle["distance_cost"]
        if vehicle["uses_energy"] and moving.any():
            vehicle["rate"] += tables.energy_price * (legs["energy"][moving] / tables.distance[moving]).min()
    return fleet


def nearest_points(tables: Tables) -> Ints:
    """By point: itself, and then the others. Those that are served hours apart seldom trade places, however close.

    The measure is after Vidal, Crainic, Gendreau and Prins (2013).
    """
    places = tables.nodes[1 : tables.points + 1]
    points, fastest = slice(1, tables.points + 1), tables.vehicles[tables.vehicles["pace"].argmin()]
    nearest = np.zeros((tables.points + 1, min(tables.points, _NEIGHBOURS)), np.int64)
    for index, place in enumerate(places):
        there = leg_between(tables, fastest, index + 1, points).time
        back = leg_between(tables, fastest, points, index + 1).time
        apart = (there + back) / 2 + np.minimum(
            _waiting_or_lateness(place, places, there), _waiting_or_lateness(places, place, back)
        )
        apart[index] = -1
        nearest[index + 1] = 1 + np.argsort(apart, kind="stable")[:_NEIGHBOURS]
    return nearest


def _waiting_or_lateness(first: Records, second: Records, driving: Floats) -> Floats:
    """The waiting or the lateness that a vehicle cannot avoid if it serves one place right after the other."""
    passing = first["service"] + driving
    waiting = np.maximum(0.0, second["earliest"] - first["latest"] - passing)
    late = np.maximum(0.0, first["earliest"] + passing - second["latest"])
    weighted: Floats = _WAITING * waiting + late
    return weighted
