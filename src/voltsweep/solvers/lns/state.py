"""The arrays that a search works in. Kernels cannot allocate, so all of them are made here."""

from typing import Any, NamedTuple

import numpy as np

from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.kernel.rng import Stream, new_stream
from voltsweep.solvers.kernel.route import Kinks
from voltsweep.solvers.kernel.tables import (
    HARD,
    PENALTY,
    WAIT,
    Floats,
    Ints,
    Records,
    Tables,
    building_prices,
    leg_between,
    station_nodes,
)
from voltsweep.solvers.lns.day_segments import DAY_HEAD, DAY_TAIL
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
_FINALISTS = 4
_WAITING = 0.2
"""What waiting counts for, beside driving or being late for as long."""


def _record(integers: str = "", floats: str = "", **others: object) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype([*fields, *others.items()], align=True)


_FLEET = _record(  # a type's own fields come on top
    "used windows timed uses_energy exact"  # exact: whether estimates from summaries need no second pricing
    " finalists weighs_break",  # labels to price in full; whether the place of its break can change a cost
    "energy_price late_price clash_price rate"  # rate: the least that a unit of distance costs
    " least_pace day_load day_points",
)
ROUTE = _record(
    "kind size points unloadings touched key",  # touched: in this iteration; key: a hash of its type and stops
    "cost load slack",  # slack: what the later steps of an iteration might save on it
)
GAP = _record("", "length clash estimate", head=HEAD, tail=TAIL)  # what lies before and after one leg
DAY_GAP = _record(
    "points unloadings",  # these and `day_load`: before the leg
    "length time clash estimate day_load estimate_with_break",
    head=DAY_HEAD,  # `head`, `tail` and `estimate` leave out the break
    tail=DAY_TAIL,
    head_with_break=DAY_HEAD,
    tail_with_break=DAY_TAIL,
)
SITE = _record(
    "route home was_absent visits key cut_in",  # home: the last route that a point was on; visits: to a station
    "prize price toll"  # the price of leaving a point out; of building a station; and of that for one route
    " shortcut",  # the most distance that a station saves on a leg into the point plus one out of it
)
TOTALS = _record(
    "iteration slots routes served route_limit closed opened",  # stations that this iteration bars, or offers for free
    "cost slack",
)
OPTION = _record("route position station station_position", "estimate")
LABEL = _record("node parent in_a_row paid", head=HEAD)  # paid: a bit for each station whose toll is in the cost
DAY_LABEL = _record("node parent in_a_row paid", head=DAY_HEAD)
SPLIT = _record("node tip previous", "load cost")  # a stop after which a trip may end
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


class DayWork(NamedTuple):
    """Working space for placing the break, the charges and the tips of a draft."""

    gaps: Records  # DAY_GAP
    splits: Records  # SPLIT
    spare_draft: Ints
    charges: Floats  # by visit to a station
    spare_charges: Floats
    used: Floats  # the kWh of the drive to each visit, and of that to the end
    time_per_kwh: Floats
    arriving: Floats  # durations by destination and origin


class Work(NamedTuple):
    control: Records  # one CONTROL
    stream: Stream
    draft: Ints  # the stops of a route that is being tried
    kinks: Kinks
    options: Records  # OPTION: the places where a point might go
    arriving: Floats  # distances by destination and origin, so that a scan reads one row
    day: Any  # DayWork; None without the rules of a working day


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
    # A closing that costs nothing still limits how late a vehicle leaves, and so its duration.
    binds = tables.windows == WAIT and _counts_duration(tables).any()
    if windows != HARD and ((tables.late_price == 0 and not binds) or np.isinf(nodes["latest"]).all()):
        nodes["latest"], windows = np.inf, HARD
    return tables._replace(nodes=nodes, windows=windows, stations=tables.stations if tables.stations_in_a_row else 0)


def has_day_rules(tables: Tables) -> bool:
    return tables.durations is not None


def _counts_duration(tables: Tables) -> Any:
    if not has_day_rules(tables):
        return np.zeros(len(tables.vehicles), bool)
    return np.isfinite(tables.vehicles["shift"]) | (tables.vehicles["time_cost"] > 0)


def new_plan(tables: Tables) -> WorkingPlan:
    slots = len(tables.vehicles) + min(tables.points, int(tables.vehicles["count"].sum()))
    fleet = _fleet(tables)
    width = _most_stops(tables, fleet) + 2
    sites = np.zeros(len(tables.nodes), SITE)
    sites["route"], sites["price"] = NOWHERE, building_prices(tables)
    sites["key"] = np.random.SeedSequence(0).generate_state(len(sites), np.uint64).view(np.int64)
    sites["shortcut"][: tables.points + 1] = _shortcuts(tables)
    totals = np.zeros(1, TOTALS)[0]
    totals["slots"], totals["route_limit"] = len(tables.vehicles), tables.points
    stops, gaps = (
        np.zeros((slots, width), np.int64),
        np.zeros((slots, width), DAY_GAP if has_day_rules(tables) else GAP),
    )
    return WorkingPlan(np.zeros(slots, ROUTE), stops, gaps, sites, fleet, totals)


def new_work(tables: Tables, plan: WorkingPlan, seed: int) -> Work:
    width = plan.stops.shape[1]
    return Work(
        control=np.zeros(1, CONTROL)[0],
        stream=new_stream(seed),
        draft=np.zeros(2 * width, np.int64),
        kinks=Kinks(np.empty(2 * width), np.empty(2 * width)),
        options=np.zeros(_OPTIONS, OPTION),
        arriving=_transposed(tables.distance),
        day=_day_work(tables, 2 * width) if has_day_rules(tables) else None,
    )


def _day_work(tables: Tables, size: int) -> DayWork:
    gaps, splits, draft = np.zeros(size + 1, DAY_GAP), np.zeros(size + 1, SPLIT), np.zeros(size, np.int64)
    charges, spare_charges, used, time_per_kwh = np.zeros((4, size + 1))
    return DayWork(gaps, splits, draft, charges, spare_charges, used, time_per_kwh, _transposed(tables.durations))


def _transposed(matrix: Floats) -> Floats:
    return matrix if np.array_equal(matrix, matrix.T) else np.ascontiguousarray(matrix.T)


def new_labels(tables: Tables, plan: WorkingPlan) -> Labels:
    stages, label = 2 * plan.stops.shape[1], DAY_LABEL if has_day_rules(tables) else LABEL
    return Labels(
        stages=np.zeros(stages, STAGE),
        settled=np.zeros(stages * (FRONT + LABELS_PER_GAP) if tables.stations else 0, label),
        front=np.zeros(FRONT + 1, label),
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


def _most_stops(tables: Tables, fleet: Records) -> int:
    places = tables.nodes[1 : tables.points + 1]
    points = int((np.sort(places["load"]).cumsum() <= fleet["day_load"].max() + TOLERANCE).sum())
    tips = 0
    if has_day_rules(tables):
        depot = tables.nodes[0]
        longest = min(fleet["shift"].max(), depot["latest"] - depot["earliest"] if tables.windows == HARD else np.inf)
        in_time = (np.sort(places["service"]).cumsum() <= longest + TOLERANCE).sum()
        points = int(min(points, in_time, fleet["day_points"].max()))
        tips = int(min(fleet["unloadings"].max(), max(1, points))) + 1
    stops = max(1, points) + tips
    return stops + min((stops + 1) * tables.stations_in_a_row, max(64, stops)) if tables.stations else stops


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
    own = tables.vehicles.dtype
    fields = {name: record[name] for record in (_FLEET, own) for name in record.names or ()}
    fleet = np.zeros(len(tables.vehicles), list(fields.items()))
    fleet["day_load"], fleet["day_points"] = tables.vehicles["capacity"], np.inf
    fleet["least_pace"], fleet["finalists"] = tables.vehicles["pace"], _FINALISTS if tables.windows == PENALTY else 1
    for name in own.names:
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
    if has_day_rules(tables):
        _add_day_figures(tables, fleet)
    return fleet


def _add_day_figures(tables: Tables, fleet: Records) -> None:
    moving, counts_duration = tables.distance > 0, _counts_duration(tables)
    fleet["least_pace"] *= (tables.durations[moving] / tables.distance[moving]).min() if moving.any() else 0.0
    for vehicle, legs, counts in zip(fleet, tables.kwh, counts_duration, strict=True):
        rates = np.maximum(tables.nodes["time_per_kwh"][station_nodes(tables)], vehicle["time_per_kwh"])
        rests, charging_counts = vehicle["break_duration"] > 0, rates.any() and vehicle["timed_charging"]
        vehicle["timed"] |= bool(counts or rests)
        vehicle["weighs_break"] = bool(counts or tables.windows != HARD or tables.stations)
        chosen_roughly = (charging_counts and (counts or (vehicle["partial"] and np.ptp(rates)))) or (
            rests and len(rates)
        )
        priced_roughly = legs["energy_per_kg"].any() or (rates.any() and vehicle["recharge_price"] > 0)
        priced_roughly |= rests and vehicle["time_cost"] > 0
        vehicle["exact"] = tables.windows == HARD and not priced_roughly and not chosen_roughly
        vehicle["finalists"] = 1 if vehicle["exact"] and not counts else _FINALISTS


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
