"""Instances by the recipe of Ghobadi et al. (2022): the figures of its Tables 7-12, and readings that fill their gaps.

A seed must give the same instance in every release, so every draw goes through `random.Random.random`, the only
method whose sequence Python promises to keep.
"""

import math
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.fields import ALWAYS_OPEN
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Instance, Rules
from voltsweep.model.legs import Leg
from voltsweep.model.vehicles import Units, VehicleType

WASTE_SPREAD = ENERGY_SPREAD = (0.9, 1.0, 1.2)
SPEED_SPREAD = (0.8, 1.0, 1.1)
MOST_WASTE_KG = 70
CLASS_LIMITS_KG = {"1": 20, "2": 40, "3": MOST_WASTE_KG}
FLEET_MIXES = {5: (0, 1, 1), 10: (1, 2, 1), 15: (2, 1, 1), 25: (1, 1, 1), 50: (1, 1, 1), 75: (2, 2, 2), 100: (2, 1, 1)}
"""Small, medium and large vehicles, by the number of points."""
HAUL_OPENS, HAUL_CLOSES = (12, 96), (85, 179)
FARTHEST_DEPOT = 10


def spread(middle: float, factors: tuple[float, ...]) -> list[float]:
    return [round(middle * factor, 6) for factor in factors]


def _vehicle(speed: float, physics: tuple[float, ...], **fields: Any) -> dict[str, Any]:
    names = ("mass", "efficiency", "acceleration", "frontal_area", "rolling", "drag")
    return {
        **fields,
        "speed": spread(speed, SPEED_SPREAD),
        "energy_factor": ENERGY_SPREAD,
        "physics": dict(zip(names, physics, strict=True)),
    }


VEHICLE_TYPES = {
    "small": _vehicle(
        capacity=100, classes=[1], fixed_cost=20, distance_cost=0.5, speed=1, battery=20, charge_rate=210,
        physics=(3322, 0.70, 0.011, 5, 0.010, 0.6),
    ),
    "medium": _vehicle(
        capacity=300, classes=[1, 2], fixed_cost=30, distance_cost=1, speed=1, battery=25, charge_rate=225,
        physics=(3629, 0.75, 0.013, 8, 0.015, 0.7),
    ),
    "large": _vehicle(
        capacity=500, classes=[1, 2, 3], fixed_cost=50, distance_cost=1.5, speed=2, battery=30, charge_rate=250,
        physics=(3855, 0.79, 0.015, 10, 0.018, 0.8),
    ),
}  # fmt: skip

CITY = {
    "units": {"distance_m": 1000, "time_s": 1000},
    "rules": {"beta": 0.8, "windows": "penalty"},
    "prices": {"energy": 4, "station": 25, "recharge": 0.12, "early": 20, "late": 20},
    "vehicle_types": VEHICLE_TYPES,
    "haul": {
        "centre": {"id": "centre", "x": 0, "y": 0},
        "truck": {"capacity": 300, "fixed_cost": 80, "distance_cost": 2.5, "speed": 30},
        "penalty": 20,
    },
}


MOST_ZONES, MOST_POINTS_PER_ZONE, MOST_POINTS = 1_000, 2_000, 200_000
USUAL_ZONES, USUAL_POINTS = 5, 25
SPARE_CAPACITY = 1.25
_OWN_REACH, _OWN_HORIZON, _OWN_WIDTHS = 35, 230, (10, 100)  # the ranges of Solomon's R1 files
_STATION_DRAWS = 50

_VEHICLES = {name: VehicleType.model_validate(fields) for name, fields in VEHICLE_TYPES.items()}
_BETA = Rules.model_validate(CITY["rules"]).beta
_LARGE = _VEHICLES["large"]
_UNIT_LEG = Leg(_LARGE, Units.model_validate(CITY["units"]), length=1)
_RANGE = (_LARGE.battery or 0.0) / _UNIT_LEG.energy().drain(_BETA, _LARGE.capacity)
"""How far a full large vehicle goes. It carries every class, so what it can reach can be served."""


class _Site(NamedTuple):
    """A place, relative to its depot."""

    x: float
    y: float
    window: tuple[float, float | None] = ALWAYS_OPEN


def zone_sizes(zones: int | None, points: int | Sequence[int]) -> list[int]:
    """The points of each zone, from one number for all or from one for each."""
    if not isinstance(points, int):
        if zones not in (None, len(points)):
            raise InputError(f"{zones} zones were asked for, but points for {len(points)}; give one number for each")
        return list(points)
    if zones is not None and not 1 <= zones <= MOST_ZONES:
        raise InputError(f"a generated city has 1 to {MOST_ZONES:,} zones, not {zones}")
    return [points] * (zones or USUAL_ZONES)


def generate_instance(zone_points: Sequence[int], seed: int, layout: Path | None = None) -> Instance:
    _require_sizes(zone_points)
    sites = _layout_sites(layout) if layout else None
    if sites is not None and max(zone_points) > len(sites):
        raise InputError(f"{layout} has {len(sites)} places, too few for a zone of {max(zone_points)} points")
    zones = [
        _zone(f"z{number}", points, sites, random.Random(f"{seed}/{number}"))
        for number, points in enumerate(zone_points, start=1)
    ]
    return Instance.model_validate({**CITY, "name": _generated_name(zone_points, seed, layout), "zones": zones})


def _generated_name(zone_points: Sequence[int], seed: int, layout: Path | None) -> str:
    equal = len(set(zone_points)) == 1
    sizes = f"{len(zone_points)}x{zone_points[0]}" if equal else "+".join(map(str, zone_points))
    return f"{layout.stem if layout else 'gen'}-{sizes}-s{seed}"


def _require_sizes(zone_points: Sequence[int]) -> None:
    if not zone_points:
        raise InputError("a city needs at least one zone")
    for points in zone_points:
        if not 1 <= points <= MOST_POINTS_PER_ZONE:
            raise InputError(f"a generated zone has 1 to {MOST_POINTS_PER_ZONE:,} points, not {points}")
    if sum(zone_points) > MOST_POINTS:
        raise InputError(f"a generated city has at most {MOST_POINTS:,} points, not {sum(zone_points):,}")


def _layout_sites(layout: Path) -> list[_Site]:
    zone = load_instance(layout).zones[0]
    depot = zone.depot
    if depot.x is None or depot.y is None:
        raise InputError(f"{layout}: a layout needs x and y coordinates, as a Solomon file has")
    return [_Site((point.x or 0.0) - depot.x, (point.y or 0.0) - depot.y, point.window) for point in zone.points]


def _between(rng: random.Random, low: float, high: float) -> int:
    """A whole number, both ends included."""
    return math.ceil(low) + int(rng.random() * (math.floor(high) - math.ceil(low) + 1))


def _zone(name: str, count: int, layout: list[_Site] | None, rng: random.Random) -> dict[str, Any]:
    sites, stations = _reachable_sites(count, layout or [_own_site(rng) for _ in range(count)], rng)
    amounts = [_between(rng, 1, MOST_WASTE_KG) for _ in sites]
    x, y = _depot_position(rng)
    opens = _between(rng, *HAUL_OPENS)
    closes = _between(rng, max(opens, HAUL_CLOSES[0]), HAUL_CLOSES[1])

    def place(name: str, site: _Site) -> dict[str, Any]:
        return {"id": name, "x": round(x + site.x, 6), "y": round(y + site.y, 6)}

    points = [
        {**place(f"p{number}", site), "window": site.window, "waste": {_class_of(kg): _fuzzy_waste(kg)}}
        for number, (site, kg) in enumerate(zip(sites, amounts, strict=True), start=1)
    ]
    return {
        "name": name,
        "depot": place("depot", _Site(0, 0)),
        "fleet": _fleet(amounts),
        "points": points,
        "stations": [place(f"s{number}", site) for number, site in enumerate(stations, start=1)],
        "haul_window": (opens, closes),
    }


def _own_site(rng: random.Random) -> _Site:
    width = _between(rng, *_OWN_WIDTHS)
    opens = _between(rng, 0, _OWN_HORIZON - width)
    return _Site(_between(rng, -_OWN_REACH, _OWN_REACH), _between(rng, -_OWN_REACH, _OWN_REACH), (opens, opens + width))


def _reachable_sites(count: int, candidates: list[_Site], rng: random.Random) -> tuple[list[_Site], list[_Site]]:
    """Draw stations until enough places are in reach, and then the points from among those."""
    station_count = _between(rng, 2 + count / 20, 3 + count / 10)
    near = [site for site in candidates if math.hypot(site.x, site.y) < _RANGE] or [_Site(0, 0)]
    xs, ys = [0, *(site.x for site in near)], [0, *(site.y for site in near)]
    for _ in range(_STATION_DRAWS):
        stations = [
            _Site(_between(rng, min(xs), max(xs)), _between(rng, min(ys), max(ys))) for _ in range(station_count)
        ]
        chargers = [(0.0, 0.0), *((x, y) for x, y, _ in stations if math.hypot(x, y) <= _RANGE)]
        reachable = [
            site
            for site in candidates
            if any(math.hypot(site.x, site.y) + math.dist(site[:2], charger) <= _RANGE for charger in chargers)
        ]
        if len(reachable) >= count:
            return sorted(reachable, key=lambda _: rng.random())[:count], stations
    raise InputError(
        f"the layout is too wide for {count} points: the paper's vehicles go {_RANGE:.0f} units on a charge, which "
        f"reaches about {len(reachable)} of its places. Ask for fewer points, or take a smaller layout."
    )


def _depot_position(rng: random.Random) -> tuple[int, int]:
    reach = FARTHEST_DEPOT
    while True:
        x, y = _between(rng, -reach, reach), _between(rng, -reach, reach)
        if x * x + y * y <= reach * reach:
            return x, y


def _class_of(kg: int) -> str:
    return next(waste_class for waste_class, limit in CLASS_LIMITS_KG.items() if kg <= limit)


def _fuzzy_waste(kg: int) -> list[float]:
    return spread(kg, WASTE_SPREAD)


def _fleet(amounts: list[int]) -> dict[str, int]:
    """The nearest mix, times the least number that leaves spare room for each class and the heavier ones together."""
    nearest = min(FLEET_MIXES, key=lambda points: abs(points - len(amounts)))
    mix = dict(zip(_VEHICLES, FLEET_MIXES[nearest], strict=True))
    times = 1
    for waste_class in CLASS_LIMITS_KG:
        load = sum(Triangle(*_fuzzy_waste(kg)).at(_BETA) for kg in amounts if _class_of(kg) >= waste_class)
        room = sum(mix[name] * kind.capacity for name, kind in _VEHICLES.items() if kind.carries(waste_class))
        times = max(times, math.ceil(SPARE_CAPACITY * load / room - 1e-9))
    return {name: count * times for name, count in mix.items()}
