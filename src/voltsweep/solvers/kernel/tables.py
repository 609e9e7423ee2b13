"""A problem as plain arrays, with β and the triangles folded in.

Node 0 is the depot and nodes 1 … n are the points. The tips follow, and then the stations. Where vehicles unload at the
depot during the day, that stop is a tip of its own. Vehicle types are numbered in the order of `Problem.fleet`.
Searches ask `is_point`, `is_tip` and `is_station` for the kind of a stop, and `leg_between` for a leg.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.legs import AIR_DENSITY, EARTH_RADIUS_M, GRAVITY, JOULES_PER_KWH, ROUNDING_GUARD
from voltsweep.model.places import Depot, Matrix, Place, Tip
from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.model.vehicles import VehicleType

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = Any  # a structured array, whose fields kernels read as attributes

DEPOT = 0
PENALTY, WAIT, HARD = 0, 1, 2

NODE = np.dtype([(name, "f8") for name in ("load", "earliest", "latest", "service")])
VEHICLE = np.dtype(
    [
        ("kind", "i8"),  # the number of this type
        ("count", "i8"),  # at most the number of points, which also stands for no limit
        ("capacity", "f8"),
        ("fixed_cost", "f8"),
        ("distance_cost", "f8"),
        ("pace", "f8"),  # time per unit of distance, or of `Tables.durations`
        ("battery", "f8"),  # inf without a limit
        ("charge_time", "f8"),  # per kWh; 0 where charging takes no time
        ("charge_cost", "f8"),  # per kWh
    ]
)
# A problem with the rules of a working day has these records instead. No limit is inf.
DAY_NODE = np.dtype([*NODE.descr, ("unloads", "i8"), ("price", "f8"), ("time_per_kwh", "f8")])
DAY_VEHICLE = np.dtype(
    [
        *VEHICLE.descr,
        ("needs_tip", "i8"),  # whether it must come back empty
        ("partial", "i8"),  # whether it chooses how much to charge
        ("unloadings", "f8"),  # the most stops at tips
        ("day_load", "f8"),
        ("day_points", "f8"),
        ("shift", "f8"),
        ("time_cost", "f8"),
        ("break_duration", "f8"),  # 0 without a break
        ("break_earliest", "f8"),
        ("break_latest", "f8"),
        ("time_per_kwh", "f8"),  # a visit takes the greater of this and the station's
        ("timed_charging", "f8"),  # 1 if that time passes on the clock, else 0
        ("recharge_price", "f8"),
    ]
)
# The kWh of a leg are `drain + drain_per_kg * load` for the battery, and likewise `energy` for the costs.
KWH = np.dtype([(name, "f8") for name in ("drain", "drain_per_kg", "energy", "energy_per_kg")])


class Tables(NamedTuple):
    nodes: Records  # NODE, by node
    vehicles: Records  # VEHICLE, by type
    kwh: Records  # KWH, by type, origin and destination
    distance: Floats  # by origin and destination
    durations: Any  # likewise, in what `pace` multiplies; None without the rules of a working day
    carries: NDArray[np.bool_]  # by type and node: whether it may take the node's waste classes
    points: int
    tips: int
    stations: int
    windows: int  # PENALTY, WAIT or HARD
    early_price: float  # 0 unless PENALTY
    late_price: float  # 0 under HARD
    energy_price: float
    station_price: float  # the highest, where they differ
    charge_first: bool
    stations_in_a_row: int


class TabledLeg(NamedTuple):
    length: Any
    time: Any
    drain: Any  # this and the rest are the fields of KWH
    drain_per_kg: Any
    energy: Any
    energy_per_kg: Any


# Kernels call the functions from here to SHARED_WITH_KERNELS, and so does Python, which may pass arrays of nodes.
# A stop's kind follows from its number: looking it up in `nodes` would slow the searches by several percent.


def is_point(tables: Tables, stop: Any) -> Any:
    return (stop > DEPOT) & (stop <= tables.points)


def is_tip(tables: Tables, stop: Any) -> Any:
    return (stop > tables.points) & (stop <= tables.points + tables.tips)


def is_station(tables: Tables, stop: Any) -> Any:
    return stop > tables.points + tables.tips


def point_nodes(tables: Tables) -> range:
    return range(1, tables.points + 1)


def tip_nodes(tables: Tables) -> range:
    return range(tables.points + 1, tables.points + tables.tips + 1)


def station_nodes(tables: Tables) -> range:
    first = tables.points + tables.tips + 1
    return range(first, first + tables.stations)


def leg_between(tables: Tables, vehicle: Records, origin: Any, destination: Any) -> TabledLeg:
    kind, row, column = unsigned(vehicle["kind"]), unsigned(origin), unsigned(destination)
    length, kwh = tables.distance[row, column], tables.kwh[kind, row, column]
    time = driving_time(vehicle, _timed_length(tables.durations, row, column, length))
    return TabledLeg(length, time, kwh["drain"], kwh["drain_per_kg"], kwh["energy"], kwh["energy_per_kg"])


def _timed_length(durations: Any, row: Any, column: Any, length: Any) -> Any:
    if durations is None:  # numba drops the other branch as it compiles
        return length
    return durations[row, column]


def driving_time(vehicle: Records, length: Any) -> Any:
    """For a bound, or for several legs together. The time of one leg comes from `leg_between`."""
    return vehicle["pace"] * length


SHARED_WITH_KERNELS = (
    is_point,
    is_tip,
    is_station,
    point_nodes,
    tip_nodes,
    station_nodes,
    leg_between,
    _timed_length,
    driving_time,
)


def unsigned(index: Any) -> Any:
    """In a kernel it spares the test for a negative index. In Python it changes nothing."""
    return index


def fold(problem: Problem) -> Tables:
    rules, prices = problem.rules, problem.prices
    kinds = [problem.vehicle_types[name] for name in problem.fleet]
    places, tips = node_places(problem), _tips(problem)
    distance = _distances(problem, places)
    durations = _ordered(problem.durations, places) if problem.durations else None
    kwh = np.zeros((len(kinds), *distance.shape), KWH)
    for kind, legs in zip(kinds, kwh, strict=True):
        _fill_energy(legs, problem, kind, distance, durations)
    loads, carries = _waste(problem, kinds)
    nodes = np.zeros(len(distance), DAY_NODE if problem.has_day_rules else NODE)
    nodes["load"], nodes["latest"] = loads, np.inf
    timed = (problem.depot, *problem.points, *tips)
    nodes["earliest"][: len(timed)] = [place.earliest for place in timed]
    nodes["latest"][: len(timed)] = [place.latest for place in timed]
    nodes["service"][1 : len(timed)] = [place.service for place in timed[1:]]
    vehicles = [(kind, *_vehicle_figures(problem, name)) for kind, name in enumerate(problem.fleet)]
    if problem.has_day_rules:
        nodes["unloads"][1 + len(problem.points) : len(timed)] = True
        nodes["price"][len(timed) :] = [problem.station_price(station) for station in problem.stations]
        nodes["time_per_kwh"][len(timed) :] = [1 / (station.power or np.inf) for station in problem.stations]
        vehicles = [(*figures, *_day_figures(problem, kind)) for figures, kind in zip(vehicles, kinds, strict=True)]
    return Tables(
        nodes=nodes,
        vehicles=np.array(vehicles, DAY_VEHICLE if problem.has_day_rules else VEHICLE),
        kwh=kwh,
        distance=distance,
        durations=distance if problem.has_day_rules and durations is None else durations,
        carries=carries,
        points=len(problem.points),
        tips=len(tips),
        stations=len(problem.stations),
        windows={"penalty": PENALTY, "wait": WAIT, "hard": HARD}[rules.windows],
        early_price=prices.early if rules.windows == "penalty" else 0.0,
        late_price=prices.late if rules.windows != "hard" else 0.0,
        energy_price=prices.energy,
        station_price=max(map(problem.station_price, problem.stations), default=prices.station),
        charge_first=rules.charge_first,
        stations_in_a_row=rules.stations_in_a_row,
    )


def node_places(problem: Problem) -> list[Place]:
    return [problem.depot, *problem.points, *_tips(problem), *problem.stations]


def _tips(problem: Problem) -> tuple[Tip | Depot, ...]:
    reloads = any(problem.most_trips(problem.vehicle_types[name]) > 1 for name in problem.fleet)
    return problem.tips or ((problem.depot,) if reloads else ())


def building_prices(tables: Tables) -> Floats:
    """By node: what it costs to build a station there."""
    if tables.durations is not None:
        return np.array(tables.nodes["price"])
    return np.where(is_station(tables, np.arange(len(tables.nodes))), tables.station_price, 0.0)


def named_routes(problem: Problem, routes: Iterable[tuple[int, Iterable[int]]]) -> list[Route]:
    """From (type, nodes) by number to routes by name, leaving out the empty ones."""
    vehicle_names, ids = list(problem.fleet), [place.id for place in node_places(problem)]
    named = (Route(vehicle_names[kind], tuple(ids[node] for node in nodes)) for kind, nodes in routes)
    return [route for route in named if route.stops]


def _corner_weights(beta: float) -> Floats:
    """`at(β, a)` is the dot product of these with a triangle's corners."""
    return np.array([(1 - beta) / 2, 0.5, beta / 2])


def _ordered(matrix: Matrix, places: list[Place]) -> Floats:
    order = [matrix.index[place.id] for place in places]
    return np.ascontiguousarray(np.array(matrix.rows)[np.ix_(order, order)])


def _distances(problem: Problem, places: list[Place]) -> Floats:
    if problem.distances:
        return _ordered(problem.distances, places)
    x, y = np.array([place.position for place in places]).T
    if problem.depot.geographic:
        lon, lat = np.radians(x), np.radians(y)
        across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
        haversine = np.minimum(1.0, np.sin((lat[:, None] - lat) / 2) ** 2 + across)
        straight = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(haversine)) / problem.units.distance_m
    elif problem.rules.metric == "manhattan":
        straight = np.abs(x[:, None] - x) + np.abs(y[:, None] - y)
    else:
        straight = np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2)
    lengths: Floats = straight * problem.rules.detour
    if problem.rules.rounding == "dimacs":
        return np.floor(lengths * 10 + ROUNDING_GUARD) / 10
    if problem.rules.rounding == "round":
        return np.floor(lengths + 0.5 + ROUNDING_GUARD)
    return lengths


def _waste(problem: Problem, kinds: list[VehicleType]) -> tuple[Floats, NDArray[np.bool_]]:
    low_weight, middle_weight, high_weight = _corner_weights(problem.rules.beta).tolist()
    loads = np.zeros(len(node_places(problem)))
    carries = np.ones((len(kinds), len(loads)), np.bool_)
    for node, point in enumerate(problem.points, start=1):
        for waste_class, (low, middle, high) in sorted(point.waste.items()):
            loads[node] += low_weight * low + middle_weight * middle + high_weight * high
            for number, kind in enumerate(kinds):
                if high > 0 and kind.classes is not None and waste_class not in kind.classes:
                    carries[number, node] = False
    return loads, carries


def _vehicle_figures(problem: Problem, name: str) -> tuple[float, ...]:
    kind, count, rules = problem.vehicle_types[name], problem.fleet[name], problem.rules
    slow, usual, fast = kind.speed
    time_per_kwh = 1 / kind.charge_rate if kind.charge_rate else 0.0
    return (
        len(problem.points) if count is None else min(count, len(problem.points)),
        kind.capacity,
        kind.fixed_cost,
        kind.distance_cost,
        (2 * rules.beta / (slow + usual) + 2 * (1 - rules.beta) / (usual + fast)) * (usual if problem.durations else 1),
        np.inf if kind.battery is None else kind.battery,
        time_per_kwh if rules.charging_takes_time else 0.0,
        time_per_kwh * problem.prices.recharge,
    )


def _day_figures(problem: Problem, kind: VehicleType) -> tuple[float, ...]:
    rest = kind.break_
    return (
        bool(problem.tips),
        problem.rules.charging == "partial" and bool(problem.stations),
        problem.most_trips(kind) - (0 if problem.tips else 1),
        problem.most_load(kind),
        kind.day_points or np.inf,
        kind.shift or np.inf,
        kind.time_cost,
        *((rest.duration, rest.earliest, rest.latest) if rest else (0.0, 0.0, np.inf)),
        1 / (kind.charge_rate or np.inf),
        problem.rules.charging_takes_time,
        problem.prices.recharge,
    )


def _fill_energy(
    legs: Records, problem: Problem, kind: VehicleType, distance: Floats, durations: Floats | None
) -> None:
    air_per_squared_speed: Floats | float = 0.0
    if kind.consumption:
        empty, per_kg = kind.consumption.per_distance * distance, kind.consumption.per_distance_per_kg * distance
    elif kind.physics:
        physics, units = kind.physics, problem.units
        metres = distance * units.distance_m
        elevation = np.array([place.elevation for place in node_places(problem)])
        climb = elevation - elevation[:, None]
        sine = np.clip(np.divide(climb, metres, out=np.zeros_like(metres), where=metres > 0), -1, 1)
        alpha = np.maximum(0, physics.acceleration + GRAVITY * sine + GRAVITY * physics.rolling * np.sqrt(1 - sine**2))
        kwh_per_newton = metres / (physics.efficiency * JOULES_PER_KWH)
        per_kg = alpha * kwh_per_newton
        empty = per_kg * physics.mass
        air = 0.5 * physics.drag * physics.frontal_area * AIR_DENSITY * (units.distance_m / units.time_s) ** 2
        air_per_squared_speed = air * kwh_per_newton
        if durations is not None:
            share = np.divide(distance, durations * kind.speed.middle, out=np.ones_like(distance), where=durations > 0)
            air_per_squared_speed *= share**2
    elif kind.stop_energy:
        empty, per_kg = np.zeros_like(distance), np.zeros_like(distance)
    else:
        return
    empty[:, 1 : len(problem.points) + 1] += kind.stop_energy
    for field, beta in (("drain", problem.rules.beta), ("energy", 0.5)):
        factors = _corner_weights(beta) * kind.energy_factor
        legs[field] = factors.sum() * empty + (factors * np.square(kind.speed)).sum() * air_per_squared_speed
        legs[f"{field}_per_kg"] = factors.sum() * per_kg
