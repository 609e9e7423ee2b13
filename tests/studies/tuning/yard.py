"""A folder with cities of different sizes, and a tuning of the planted algorithm on them."""

import copy
import json
import shutil
from pathlib import Path

import yaml

TUNING = {
    "name": "planted",
    "algorithm": "planted:search",
    "train": ["train-*.json"],
    "test": ["test-*.json"],
    "taguchi": {"size": [3, 10, 30, 90], "rate": [0.1, 0.4, 0.7, 1.0], "style": ["plain", "bold"]},
    "optuna": {
        "solves": 200,
        "space": {
            "size": {"low": 2, "high": 200, "log": True},
            "rate": {"low": 0, "high": 1},
            "style": ["plain", "bold"],
        },
    },
    "seeds": 2,
    "budget": {"evaluations": 100},
}


def city(name, number):
    """Vehicles are nearly all of its cost, and they cost more from one city to the next."""
    points = [{"id": f"p{n}", "x": 0.01 * number, "y": 0, "waste": 1} for n in range(32)]
    zone = {"name": "all", "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": None}, "points": points}
    van = {"capacity": 100, "speed": 1, "fixed_cost": 10 * number**2}
    return {"name": name, "vehicle_types": {"van": van}, "zones": [zone]}


def lay_out(folder, **changes):
    """Returns the tuning's file. A change to None leaves that key out."""
    folder.mkdir(exist_ok=True)
    shutil.copy(Path(__file__).with_name("planted.py"), folder)
    for number in range(1, 13):
        name = f"{'train' if number <= 4 else 'test'}-{number}"
        (folder / f"{name}.json").write_text(json.dumps(city(name, number)))
    tuning = {key: value for key, value in (copy.deepcopy(TUNING) | changes).items() if value is not None}
    (folder / "tuning.yaml").write_text(yaml.safe_dump(tuning, sort_keys=False))
    return folder / "tuning.yaml"


def findings(folder, name="planted"):
    """tuning.json, without the clock's readings."""
    found = json.loads((folder / "runs" / name / "tuning.json").read_text())
    for spent in filter(None, found["spending"].values()):
        del spent["seconds"]
    return found
