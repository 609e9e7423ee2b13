"""Functions as a notebook defines them: in `__main__`, with no file, and in another interpreter each time."""

import json
import os
import pickle
import subprocess
import sys
import threading
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest

import voltsweep
from voltsweep.solvers.python.functions import packed
from voltsweep.studies.study_text import read_study_text

pytestmark = pytest.mark.integration

CELL = """\
import dataclasses, enum, functools, logging, re, typing
from random import seed as reseed, shuffle
import numpy as np
from pydantic import Field, field_validator
import helper
from voltsweep import Parameters, Route, Solution

VEHICLES = {"large", "larger", "largest"}
WEIGHTS = np.arange(3.0)
log, WORD = logging.getLogger("mine"), re.compile("[a-z]+")

class Style(enum.Enum):
    PLAIN = "plain"

class Settings(Parameters):
    stops: int = Field(4, ge=1)
    style: Style = Style.PLAIN
    order: typing.Literal["up", "down"] | None = "up"

    @field_validator("stops")
    @classmethod
    def _few(cls, stops):
        return min(stops, 50)

class Piece(typing.NamedTuple):
    ids: list

@dataclasses.dataclass
class Cutter:
    size: int
    made: list = dataclasses.field(default_factory=list)

    @functools.cached_property
    def step(self):
        return self.size + 0

    def cut(self, ids):
        return [Piece(ids[at : at + self.step]) for at in range(0, len(ids), self.step)]

@functools.cache
def depth(n):
    return 0 if n < 1 else depth(n - 1)

def make(extra):
    def search(problem, settings: Settings, seed, budget, spare=5):
        from late import NOTHING
        ids = [point.id for point in problem.points if point.id not in {"x", "y", "z"}]
        reseed(seed)
        shuffle(ids)
        log.debug(WORD.pattern)
        pieces = Cutter(settings.stops + depth(2) + NOTHING).cut(ids)
        return Solution([Route(min(VEHICLES), piece.ids) for piece in pieces], helper.count() + WEIGHTS[0] + extra)
    return search

search = make(10)
"""
EDITS = {
    "its body": ("len(ids), self", "len(ids) + 1, self"),
    "a function that it calls": ("n < 1", "n < 2"),
    "a property": ("size + 0", "size + 1"),
    "a global": ('"largest"', '"last"'),
    "an array": ("arange(3.0)", "arange(4.0)"),
    "a closure": ("make(10)", "make(11)"),
    "a default argument": ("spare=5", "spare=6"),
    "a parameter's default": ("Field(4", "Field(3"),
    "a validator": ("stops, 50", "stops, 40"),
    "a choice": ('"plain"', '"bare"'),
    "a pattern": ("a-z", "a-y"),
}
KEYS = """\
import json, pathlib, sys
from voltsweep.solvers.python.functions import packed

def key(cell, file="<cell>"):
    names = {"__name__": "__main__"}
    exec(compile(cell, file, "exec"), names)
    first = packed(names["search"]).version
    names["Cutter"](1).cut([]), names["Settings"](), names["depth"](3), names["shuffle"]([1, 2, 3])
    assert packed(names["search"]).version == first
    return first

cell, edits = json.load(sys.stdin)
keys = {"as it is": key(cell), "moved": key("# a remark\\n\\nunused = 1\\n" + cell, "<other>")}
keys |= {name: key(cell.replace(*edit)) for name, edit in edits.items()}
for name in ("helper", "late") if edits else ():
    pathlib.Path(f"{name}.py").write_text(pathlib.Path(f"{name}.py").read_text().replace("0", "7"))
    keys[name] = key(cell)
print(json.dumps(keys))
"""
STUDIES = """
import json, numba, voltsweep

@numba.njit
def twice(number):
    return 2 * number

def compiled(problem, parameters, seed, budget):
    return Solution([Route("large", [point.id]) for point in problem.points], twice(4))

changes = {"haul": None, "zones.*.fleet": {"large": None}, "vehicle_types.*.battery": None, "prices": {}}
cities = [{"generate": {"zones": 1, "points": 10, "seed": 1}, "set": changes}]
algorithms = {"mine": {"algorithm": search, "stops": [1, 3]}, "other": compiled}
study = {"name": "s", "instances": cities, "algorithms": algorithms}
pending = int((voltsweep.sweep(study, dry_run=True)["status"] == "pending").sum())
runs = voltsweep.sweep(study, mlflow=False, workers=1)
tuning = {"name": "t", "algorithm": search, "train": cities, "taguchi": {"stops": [1, 5]}, "seeds": 1}
best = voltsweep.tune(tuning, mlflow=False, workers=1).params
settings = [(search, {"stops": 1}), (search, {"stops": 3}), (compiled, {})]
here = [voltsweep.solve(voltsweep.generate(1, 10), *setting, set=changes).total for setting in settings]
found = {"totals": runs["total_cost"].round(6).tolist(), "solved here": [round(total, 6) for total in here]}
print(json.dumps({"pending": pending, "evaluations": runs["evaluations"].tolist(), "best": best, **found}))
"""


@pytest.fixture
def notebook(tmp_path):
    (tmp_path / "helper.py").write_text("def count(): return 100\n")
    (tmp_path / "late.py").write_text("NOTHING = 0\n")

    def run(code, given=None, hash_seed=1):
        env = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
        done = subprocess.run(
            [sys.executable, "-c", code], input=json.dumps(given), cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_its_key_is_the_same_in_another_interpreter_and_changes_with_its_code(notebook):
    first, second = notebook(KEYS, [CELL, {}], hash_seed=1), notebook(KEYS, [CELL, EDITS], hash_seed=2)
    assert first["as it is"] == second["as it is"] == second.pop("moved")
    assert len(set(second.values())) == len(second) == len(EDITS) + 3, second


def plain(problem, parameters, seed, budget, size=1):
    return voltsweep.Solution([])


def test_a_function_stands_wherever_a_name_does():
    def document(**study):
        return read_study_text(study).document

    other = partial(plain, size=2)
    assert document(algorithm=plain) == {"algorithm": "plain()"}
    assert document(algorithms=plain) == {"algorithms": {"plain": {"algorithm": "plain()"}}}
    assert document(algorithms=[plain, "lns", other, Path("a.yaml")])["algorithms"] == {
        "plain": {"algorithm": "plain()"},
        "lns": {},
        "plain#2": {"algorithm": "plain#2()"},
        "a.yaml": {},
    }
    study = read_study_text({"algorithms": {"a": other, "b": {"algorithm": plain, "x": 1}, plain: {"x": 2}}})
    assert study.document["algorithms"] == {
        "a": {"algorithm": "plain()"},
        "b": {"algorithm": "plain#2()", "x": 1},
        "plain#2": {"algorithm": "plain#2()", "x": 2},
    }
    assert [function.load().search for function in study.functions.values()] == [other, plain]


def test_a_function_of_a_module_is_as_its_file_has_it(tmp_path, monkeypatch):
    source = "import voltsweep\nSTEPS = 1\ndef search(a, b, c, d): return voltsweep.Solution([], STEPS)"
    (tmp_path / "imported.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module = import_module("imported")
    try:
        first = packed(module.search)
        module.STEPS = 2
        with pytest.warns(voltsweep.VoltsweepWarning, match="imported.STEPS is 2 here, but the workers use"):
            assert packed(module.search) == first
        (tmp_path / "imported.py").write_text(source.replace("1", "2"))
        assert packed(module.search) != first
        assert pickle.loads(pickle.dumps(first)).load().search(*range(4)).evaluations == 1
        assert sys.modules["imported"] is module
    finally:
        del sys.modules["imported"]


@pytest.mark.slow
def test_a_notebook_sweeps_and_tunes_it_and_finds_the_jobs_again(notebook):
    first, second = (notebook(CELL + STUDIES, hash_seed=number) for number in (1, 2))
    assert first.pop("pending") == 3 and second.pop("pending") == 0
    assert first == second
    assert first["evaluations"] == [110, 110, 8]
    assert first["totals"] == first["solved here"] and first["best"] == {"stops": 5}


def test_what_cannot_travel_is_refused_but_can_be_solved_here():
    lock = threading.Lock()

    def search(problem, parameters, seed, budget):
        with lock:
            return voltsweep.Solution([], evaluations=7)

    with pytest.raises(voltsweep.InputError, match=r"'search\(\)' cannot be sent to the workers: .*lock"):
        packed(search)
    assert voltsweep.solve(voltsweep.generate(1, 5), search).zones[0].evaluations == 7


RELEASED_CELL = """\
from voltsweep import Budget, InputError, Meter, Parameters, Problem, Route, Solution, price, solve

USUAL = Budget(evaluations=200)

class Cut(Parameters):
    stops: int = 4

def search(problem, parameters: Cut, seed, budget):
    return InputError, Meter(USUAL), Problem, Route, Solution, price, solve
"""


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a key covers the bytecode, and this one is Python 3.11's")
def test_a_function_has_the_key_under_which_a_release_stored_its_jobs():
    names = {"__name__": "__main__"}
    exec(RELEASED_CELL, names)
    assert packed(names["search"]).version == "8ae113e243ac33f4190f"
