"""Whatever is done to a file, it is read or refused with an InputError, which the command turns into exit 2."""

import contextlib
import json
import math
import os
import random
import re

import pytest

from tests.cities import CASES, case, random_city
from tests.formats import test_benchmarks as benchmarks
from tests.formats import test_distances as distances
from tests.formats import test_tables as tables
from tests.formats.shapes import DEPOT, FILES, SHAPES
from tests.formats.test_instances import CITY
from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.tables.references import read_references
from voltsweep.formats.text.documents import parse_document
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.model.screening import obstacles
from voltsweep.starter.draft import draft_city
from voltsweep.starter.folder import city_text

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::voltsweep.errors.VoltsweepWarning", "error::RuntimeWarning"),
]

ROUNDS = int(os.environ.get("VOLTSWEEP_DAMAGE_ROUNDS", 150))
SCRAPS = [*"\"',;:\t\n\r[]{}#*&!|-.0 \0\\", "", "nan", "1e999", "1e-320", "-1", "9" * 5000, "null", "²", "\\ud800", "٣"]
VALUES = [None, True, -1, 0, 1e15, 1e-320, 10**400, math.nan, "", "a", "\ud800", "7:30", [], [[]], [None], {}, {"a": 1}]
VALUES += [{"file": 1}, {"file": "a\0"}, {1: 2}, [1, "a", {}], "."]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        pieces = re.split(rng.choice([rb"(\n)", rb"([\w.]+)", rb"(\W)"]), content)
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        pieces[at] = rng.choice([b"", other, pieces[at] * 2, rng.randbytes(2), *[rng.choice(SCRAPS).encode()] * 3])
        content = b"".join(pieces[: at + 1] if rng.random() < 0.1 else pieces)
    return content


def use(instance):
    for problem in problems_of(instance):
        obstacles(problem)
        for name in problem.fleet:
            assert math.isfinite(price(problem, [Route(name, list(problem.places)[1:])]).total)


def as_instance(path):
    use(load_instance(path))


def as_points(path):
    use(load_instance(tables.city(path)))


def as_matrix(path):
    use(load_instance(distances.city(path)))


HILLS = case("hills")
ONE_TYPE = load_instance(HILLS, {"zones.0.fleet": {"large": None}})
MIXED = load_instance(FILES / "mixed-fleet.vrp")
SAMPLES = {
    "yaml": (CITY, as_instance),
    "json": (json.dumps(random_city(3, points=2, haul=True).to_dict()), as_instance),
    "solomon": (benchmarks.SOLOMON, as_instance),
    "solomon as csv": (benchmarks.SAME_AS_SOLOMON["csv"], as_instance),
    "schneider": (benchmarks.SCHNEIDER, as_instance),
    "vrplib": (benchmarks.WITH_WINDOWS, as_instance),
    "wcci": (benchmarks.WCCI, as_instance),
    **{form: (tables.FORMS[form], as_points) for form in ("am and pm", "decimal commas", "utf-16", "excel")},
    **{file: ((FILES / file).read_bytes(), as_instance) for file in ("Golden_0.vrp", "mixed-fleet.vrp")},
    "mixed solution": ((FILES / "mixed-fleet.sol").read_bytes(), lambda path: read_plan(path, MIXED)),
    "matrix": (",depot,010,s\ndepot,0,2.5,4\n010,3,0,3.5\ns,4.25,5,0\n", as_matrix),
    "osrm": (json.dumps(distances.response()), as_matrix),
    "plan": ((CASES / "hills.optimal.json").read_text(), lambda path: read_plan(path, HILLS)),
    "solution": ("Route #1: 1 2\nRoute #2: 3\nCost 5\n", lambda path: read_plan(path, ONE_TYPE)),
    "references": ("instance,total\na,1.5\nb,20\n", read_references),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file(tmp_path, kind):
    sample, read = SAMPLES[kind]
    content, path = sample if isinstance(sample, bytes) else sample.encode(), tmp_path / "damaged"
    path.write_bytes(content)
    read(path)
    refused = 0
    for seed in range(ROUNDS):
        path.write_bytes(damaged(content, random.Random(seed)))
        try:
            read(path)
        except InputError as error:
            refused += 1
            assert len(str(error).encode()) < 4000
    assert refused > ROUNDS / 10


@pytest.mark.parametrize("shape", SHAPES)
def test_a_damaged_published_table_is_refused_or_drafted_into_a_city_that_can_be_served(tmp_path, shape):
    (content, options), path = SHAPES[shape], tmp_path / "damaged"
    points = {"file": str(path), "defaults": {"waste": 5}, **options}

    def load():
        use(load_instance(tables.city(points, depot=DEPOT)))

    def draft():
        city = load_instance(parse_document(city_text(draft_city("town", path, None, None, options), str(path)), path))
        assert not any(map(obstacles, problems_of(city)))

    path.write_bytes(content.encode())
    load()
    draft()
    drafted = 0
    for seed in range(ROUNDS // 15):
        path.write_bytes(damaged(content.encode(), random.Random(f"{shape}{seed}")))
        with contextlib.suppress(InputError):
            load()
        with contextlib.suppress(InputError):
            draft()
            drafted += 1
    assert drafted


def paths(node, path=""):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [found for key, child in children for found in (f"{path}{key}", *paths(child, f"{path}{key}."))]


def test_any_value_in_any_place():
    accepted = 0
    for seed in range(10 * ROUNDS):
        rng = random.Random(seed)
        city = random_city(seed % 20, points=2, stations=1, haul=True).model_dump(mode="json")
        changes = {rng.choice(paths(city)) + rng.choice(["", "", "", ".*", ".0"]): rng.choice(VALUES) for _ in "ab"}
        with contextlib.suppress(InputError):
            use(load_instance(city, dict(list(changes.items())[: rng.choice([1, 2])])))
            accepted += 1
    assert ROUNDS / 5 < accepted < 5 * ROUNDS  # of ten times as many
