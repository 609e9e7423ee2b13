"""A problem as plain arrays, with β and the triangles folded in.

Node 0 is the depot, nodes 1 … n are the points, and the stations follow. Vehicle types are numbered in the
order of `Problem.fleet`. Searches ask `is_point` and `is_station` for the kind of a stop, and `leg_between` for a leg.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.legs import AIR_DENSITY, EARTH_RADIUS_M, GRAVITY, JOULES_PER_KWH, ROUNDING_GUARD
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
        ("pace", "f8"),  # time per unit of distance
        ("battery", "f8"),  # inf without a limit
        ("charge_time", "f8"),  # per kWh; 0 where charging takes no time
        ("charge_cost", "f8"),  # per kWh
    ]
)
# The kWh of a leg are `drain + drain_per_kg * load` for the battery, and likewise `energy` for the costs.
KWH = np.dtype([(name, "f8") for name in ("drain", "drain_per_kg", "energy", "energy_per_kg")])


class Tables(NamedTuple):
    nodes: Records  # NODE, by node
    vehicles: Records  # VEHICLE, by type
    kwh: Records  # KWH, by type, origin and destination
    distance: Floats  # by origin and destination
    carries: NDArray[np.bool_]  # by type and node: whether it may take the node's waste classes
    points: int
    stations: int
    windows: int  # PENALTY, WAIT or HARD
    early_price: float  # 0 unless PENALTY
    late_price: float  # 0 under HARD
    energy_price: float
    station_price: float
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


def is_station(tables: Tables, stop: Any) -> Any:
    return stop > tables.points


def point_nodes(tables: Tables) -> range:
    return range(1, tables.points + 1)


def station_nodes(tables: Tables) -> range:
    return range(tables.points + 1, tables.points + tables.stations + 1)


def leg_between(tables: Tables, vehicle: Records, origin: Any, destination: Any) -> TabledLeg:
    kind, row, column = unsigned(vehicle["kind"]), unsigned(origin), unsigned(destination)
    length, kwh = tables.distance[row, column], tables.kwh[kind, row, column]
    time = driving_time(vehicle, length)
    return TabledLeg(length, time, kwh["drain"], kwh["drain_per_kg"], kwh["energy"], kwh["energy_per_kg"])


def driving_time(vehicle: Records, length: Any) -> Any:
    """For a bound, or for several legs together. The time of one leg comes from `leg_between`."""
    return vehicle["pace"] * length


SHARED_WITH_KERNELS = (is_point, is_station, point_nodes, station_nodes, leg_between, driving_time)


def unsigned(index: Any) -> Any:
    """In a kernel it spares the test for a negative index. In Python it changes nothing."""
    return index


def fold(problem: Problem) -> Tables:
    rules, prices = problem.rules, problem.prices
    kinds = [problem.vehicle_types[name] for name in problem.fleet]
    distance = _distances(problem)
    kwh = np.zeros((len(kinds), *distance.shape), KWH)
    for kind, legs in zip(kinds, kwh, strict=True):
        _fill_energy(legs, problem, kind, distance)
    loads, carries = _waste(problem, kinds)
    nodes = np.zeros(len(distance), NODE)
    nodes["load"], nodes["latest"] = loads, np.inf
    timed = (problem.depot, *problem.points)
    nodes["earliest"][: len(timed)] = [place.earliest for place in timed]
    nodes["latest"][: len(timed)] = [place.latest for place in timed]
    nodes["service"][1 : len(timed)] = [point.service for point in problem.points]
    return Tables(
        nodes=nodes,
        vehicles=np.array(
            [(kind, *_vehicle_figures(problem, name)) for kind, name in enumerate(problem.fleet)], VEHICLE
        ),
        kwh=kwh,
        distance=distance,
        carries=carries,
        points=len(problem.points),
        stations=len(problem.stations),
        windows={"penalty": PENALTY, "wait": WAIT, "hard": HARD}[rules.windows],
        early_price=prices.early if rules.windows == "penalty" else 0.0,
        late_price=prices.late if rules.windows != "hard" else 0.0,
        energy_price=prices.energy,
        station_price=prices.station,
        charge_first=rules.charge_first,
        stations_in_a_row=rules.stations_in_a_row,
    )


def named_routes(problem: Problem, routes: Iterable[tuple[int, Iterable[int]]]) -> list[Route]:
    """From (type, nodes) by number to routes by name, leaving out the empty ones."""
    vehicle_names, ids = list(problem.fleet), list(problem.places)
    named = (Route(vehicle_names[kind], tuple(ids[node] for node in nodes)) for kind, nodes in routes)
    return [route for route in named if route.stops]


def _corner_weights(beta: float) -> Floats:
    """`at(β, a)` is the dot product of these with a triangle's corners."""
    return np.array([(1 - beta) / 2, 0.5, beta / 2])


def _distances(problem: Problem) -> Floats:
    if problem.distances:
        order = [problem.distances.index[name] for name in problem.places]
        return np.ascontiguousarray(np.array(problem.distances.rows)[np.ix_(order, order)])
    x, y = np.array([place.position for place in problem.places.values()]).T
    if problem.depot.geographic:
        lon, lat = np.radians(x), np.radians(y)
        across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
        haversine = np.minimum(1.0, np.sin((lat[:, None] - lat) / 2) ** 2 + across)
        straight = 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(haversine)) / problem.units.distance_m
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
    loads = np.zeros(len(problem.places))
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
        2 * rules.beta / (slow + usual) + 2 * (1 - rules.beta) / (usual + fast),
        np.inf if kind.battery is None else kind.battery,
        time_per_kwh if rules.charging_takes_time else 0.0,
        time_per_kwh * problem.prices.recharge,
    )


def _fill_energy(legs: Records, problem: Problem, kind: VehicleType, distance: Floats) -> None:
    air_per_squared_speed: Floats | float = 0.0
    if kind.consumption:
        empty, per_kg = kind.consumption.per_distance * distance, kind.consumption.per_distance_per_kg * distance
    elif kind.physics:
        physics, units = kind.physics, problem.units
        metres = distance * units.distance_m
        elevation = np.array([place.elevation for place in problem.places.values()])
        climb = elevation - elevation[:, None]
        sine = np.clip(np.divide(climb, metres, out=np.zeros_like(metres), where=metres > 0), -1, 1)
        alpha = np.maximum(0, physics.acceleration + GRAVITY * sine + GRAVITY * physics.rolling * np.sqrt(1 - sine**2))
        kwh_per_newton = metres / (physics.efficiency * JOULES_PER_KWH)
        per_kg = alpha * kwh_per_newton
        empty = per_kg * physics.mass
        air = 0.5 * physics.drag * physics.frontal_area * AIR_DENSITY * (units.distance_m / units.time_s) ** 2
        air_per_squared_speed = air * kwh_per_newton
    else:
        return
    for field, beta in (("drain", problem.rules.beta), ("energy", 0.5)):
        factors = _corner_weights(beta) * kind.energy_factor
        legs[field] = factors.sum() * empty + (factors * np.square(kind.speed)).sum() * air_per_squared_speed
        legs[f"{field}_per_kg"] = factors.sum() * per_kg
