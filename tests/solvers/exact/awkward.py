"""Tiny zones made to trouble an exact model: ties, zeros, limits that are met exactly, and units far from 1."""

import random

from voltsweep.model.instance import Instance
from voltsweep.model.problem import problems_of


def zone(points, stations=(), fleet=None, vehicle=None, depot=None, **city):
    """Points and stations are named p1, p2, … and s1, s2, …, and stand on the x axis unless they say otherwise."""
    fields = {
        "name": "z",
        "depot": {"id": "depot", "x": 0, "y": 0, **(depot or {})},
        "fleet": fleet or {"van": None},
        "points": [{"id": f"p{n}", "y": 0, "waste": 1, **point} for n, point in enumerate(points, 1)],
        "stations": [{"id": f"s{n}", "y": 0, **station} for n, station in enumerate(stations, 1)],
    }
    city = {"vehicle_types": {"van": {"capacity": 10, "speed": 1, **(vehicle or {})}}, "zones": [fields], **city}
    return problems_of(Instance.model_validate(city))[0]


def awkward_zone(seed, points=3, stations=2):
    rng = random.Random(seed)
    tick, kg, money = rng.choice([1, 1, 3600, 0.01]), rng.choice([1, 1, 5000]), rng.choice([1, 1, 1000, 0.01])
    dawn = rng.choice([0, 0, 5, 10_000]) * tick

    def place():
        return {"x": rng.choice([0, 3, 3, 6, 9]), "y": rng.choice([0, 0, 4])}

    def point():
        opens = dawn + rng.randint(0, 30) * tick
        window = rng.choice([None, [opens, None], *([opens, opens + width * tick] for width in (0, 3, 10))])
        return {**place(), "waste": rng.choice([0, 0, 1, 2]) * kg, "window": window, "service": rng.choice([0, tick])}

    def vehicle():
        return {
            "capacity": rng.choice([2, 3, 4, 1000]) * kg,
            "speed": rng.choice([1, 2]) / tick,
            "fixed_cost": rng.choice([0, 10, 10_000]) * money,
            "distance_cost": rng.choice([0, 1, 1]) * money,
            "battery": rng.choice([None, 6, 10, 12, 18]),
            "charge_rate": rng.choice([None, 1 / tick, 3 / tick]),
            "consumption": {"per_distance": 1, "per_distance_per_kg": rng.choice([0, 0.25]) / kg},
        }

    prices = {"energy": 1, "station": 4, "recharge": 1 / tick, "early": 5 / tick, "late": 3 / tick}
    return zone(
        [point() for _ in range(points)],
        [place() for _ in range(stations)],
        fleet=rng.choice([{"van": 1}, {"van": None}, {"van": 1, "lorry": 1}, {"van": 2, "lorry": None}]),
        depot={"window": [dawn, rng.choice([None, dawn + 40 * tick])]},
        vehicle_types={"van": vehicle(), "lorry": vehicle()},
        prices={name: rng.choice([0, 1, 1, 1]) * price * money for name, price in prices.items()},
        rules={
            "windows": rng.choice(["penalty", "penalty", "wait", "hard"]),
            "charge_first": rng.random() < 0.5,
            "stations_in_a_row": rng.choice([0, 1, 2, 2, 3] if points <= 3 else [0, 1, 1, 2]),
            "charging_takes_time": rng.random() < 0.5,
            "rounding": rng.choice(["none", "round"]),
            "detour": rng.choice([1, 1, 0.8]),
        },
    )
