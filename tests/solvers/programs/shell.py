"""Programs that are a few lines of shell, and a city for them."""

import yaml

import voltsweep

POINTS = [{"id": name, "x": x, "y": y, "waste": 10} for name, x, y in [("a", 3, 0), ("b", 3, 4), ("c", 0, 4)]]
ZONE = {"name": "town", "depot": {"id": "yard", "x": 0, "y": 0}, "fleet": {"van": None}, "points": POINTS}
CITY = {"vehicle_types": {"van": {"capacity": 30, "speed": 1}}, "zones": [ZONE]}
BEST = r"printf 'Route #1: 1 2 3\nCost 14\n'"


def program(folder, script, *arguments, **keys):
    (folder / "run").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "run").chmod(0o755)
    (folder / "mine.yaml").write_text(yaml.safe_dump({"command": ["./run", *arguments], "files": ["run"], **keys}))
    return folder / "mine.yaml"


def solve(path, params=None, **options):
    return voltsweep.solve(CITY, path, params, **options)
