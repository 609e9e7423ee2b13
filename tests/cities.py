"""Instances for tests: the worked cases, and random ones under every rule."""

import json
import random
from pathlib import Path

import yaml

from voltsweep.model.instance import Instance
from voltsweep.model.plan import Route

CASES = Path(__file__).parent / "cases"


def case(name):
    return Instance.model_validate(yaml.safe_load((CASES / f"{name}.yaml").read_text()))


def random_city(seed, points=6, stations=2, zones=1, haul=False, **rules):
    """Draws the rules, the geometry and the fleet too. Its zones cannot always be served."""
    rng = random.Random(seed)
    geometry = rng.choice(["plane", "plane", "globe", "matrix"])

    def place(name):
        x, y = rng.uniform(0, 50), rng.uniform(0, 50)
        where = {"lat": 48 + y / 111, "lon": 11 + x / 74} if geometry == "globe" else {"x": x, "y": y}
        return {"id": name, **where, "elevation": rng.choice([0, rng.uniform(0, 600)])}

    def fuzzy(middle):
        return rng.choice([middle, [middle * rng.uniform(0.7, 1), middle, middle * rng.uniform(1, 1.3)]])

    def window():
        opens = rng.uniform(0, 120)
        return rng.choice([None, [opens, None], [opens, opens + rng.uniform(40, 150)], [opens, opens + 60]])

    def vehicle(classes):
        physics = {"mass": 3500, "efficiency": 0.75, "acceleration": 0.012, "frontal_area": 6, "rolling": 0.012}
        consumption = {"per_distance": 0.2, "per_distance_per_kg": rng.choice([0, 0.0005])}
        return {
            "capacity": rng.uniform(15, 40) * max(points, 4),
            "speed": fuzzy(rng.uniform(1, 2)),
            "classes": classes,
            "fixed_cost": rng.choice([0, 20, 60]),
            "distance_cost": rng.uniform(0.5, 1.5),
            "battery": rng.choice([None, rng.uniform(12, 25), rng.uniform(12, 25)]),
            "charge_rate": rng.choice([None, 1, 5]),
            "energy_factor": fuzzy(1),
            **rng.choice([{"physics": {**physics, "drag": 0.7}}, {"consumption": consumption}] * 2 + [{}]),
        }

    def point(name):
        waste = {waste_class: fuzzy(rng.uniform(0, 30)) for waste_class in rng.sample("123", rng.choice([1, 1, 2]))}
        return {**place(name), "waste": waste, "window": window(), "service": rng.choice([0, 5])}

    def matrix(ids):
        rows = [[0 if origin == target else rng.uniform(5, 50) for target in ids] for origin in ids]
        return {"ids": ids, "rows": rows} if geometry == "matrix" else None

    def zone(name):
        point_ids, station_ids = [f"p{n + 1}" for n in range(points)], [f"s{n + 1}" for n in range(stations)]
        return {
            "name": name,
            "depot": {**place("depot"), "window": rng.choice([None, [10, None], [5, 300]])},
            "fleet": {"light": rng.choice([0, 1, 2]), "heavy": rng.choice([2, 3, None])},
            "points": [point(name) for name in point_ids],
            "stations": [place(name) for name in station_ids],
            "haul_window": window(),
            "distances": matrix(["depot", *point_ids, *station_ids]),
        }

    names = [f"z{n + 1}" for n in range(zones)]
    city = {
        "name": f"random-{seed}",
        "units": {"time_s": 1000},
        "rules": {
            "fuzzy": rng.random() < 0.8,
            "beta": rng.choice([0, 0.3, 0.8, 1]),
            "windows": rng.choice(["penalty", "wait", "hard"]),
            "charge_first": rng.random() < 0.5,
            "stations_in_a_row": rng.choice([1, 2]),
            "charging_takes_time": rng.random() < 0.5,
            "rounding": rng.choice(["none", "dimacs", "round"]),
            "detour": rng.choice([1, 1.3]),
            **rules,
        },
        "prices": {
            name: rng.choice([0, price, price])
            for name, price in {"energy": 4, "station": 25, "recharge": 2, "early": 3, "late": 7}.items()
        },
        "vehicle_types": {"light": vehicle([1, 2]), "heavy": vehicle(None)},
        "zones": [zone(name) for name in names],
    }
    if haul:
        truck = {"capacity": 12 * points, "speed": 3, "fixed_cost": 80}
        city["haul"] = {
            "centre": place("centre"),
            "truck": truck,
            "penalty": 5,
            "distances": matrix(["centre", *names]),
        }
    return Instance.model_validate(city)


def day_cases(name):
    """The worked cases of the working day: `priced` or `optima`."""
    return [json.loads(line) for line in (CASES / "day" / f"{name}.jsonl").read_text().splitlines()]


def random_day(seed, points=6, stations=2, **rules):
    """A `random_city` with some of the rules of a working day, each drawn by itself."""
    rng = random.Random(f"day {seed}")
    city = random_city(seed, points, stations, **rules).to_dict()
    (zone,), drawn = city["zones"], city.setdefault("rules", {})

    def sometimes(share=0.5, **values):
        return values if rng.random() < share else {}

    drawn |= sometimes(charging="partial") | (sometimes(metric="manhattan") if "x" in zone["depot"] else {}) | rules
    for vehicle in city["vehicle_types"].values():
        vehicle |= sometimes(0.7, capacity=rng.uniform(60, 110), trips=rng.choice([2, 3, None]))
        vehicle |= sometimes(0.2, day_load=rng.uniform(100, 200)) | sometimes(0.2, day_points=rng.randint(2, 6))
        vehicle |= sometimes(shift=rng.uniform(150, 300)) | sometimes(time_cost=rng.uniform(0.1, 1))
        vehicle |= sometimes(0.3, stop_energy=rng.uniform(0, 1))
        if drawn.get("windows") != "penalty":
            opens = rng.uniform(40, 120)
            vehicle |= sometimes(**{"break": {"duration": rng.uniform(3, 15), "window": [opens, opens + 40]}})
    for station in zone.get("stations", []):
        station |= sometimes(0.3, power=rng.choice([0.5, 2, 10])) | sometimes(0.3, price=rng.choice([0, 10]))
    zone["depot"] |= sometimes(service=4)
    sites = rng.sample(zone["points"], rng.choice([0, 0, 1, 2]))
    zone["tips"] = [
        {key: site[key] + 0.01 for key in ("x", "y", "lat", "lon") if key in site}
        | {"id": f"t{n}", "service": 3, **sometimes(0.3, window=[50, 280])}
        for n, site in enumerate(sites)
    ]
    ids = [place["id"] for place in (zone["depot"], *zone["points"], *zone.get("stations", []), *zone["tips"])]
    for key, longest in (("distances", 50), ("durations", 30)):
        if key in zone or (key == "durations" and rng.random() < 0.3):
            zone[key] = {"ids": ids, "rows": [[(a != b) * rng.uniform(5, longest) for b in ids] for a in ids]}
    return Instance.model_validate(city)


def careless_route(problem, rng):
    stops = rng.sample([point.id for point in problem.points], rng.randint(1, len(problem.points)))
    for _ in range(rng.choice([0, 1, 3]) if problem.stations else 0):
        stops.insert(rng.randint(0, len(stops)), rng.choice(problem.stations).id)
    return Route(rng.choice(list(problem.fleet)), stops)
