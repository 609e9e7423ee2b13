"""The figures of the paper's Tables 7-12 (Ghobadi et al., 2022), and the readings that fill their gaps."""

from typing import Any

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
