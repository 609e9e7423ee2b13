"""Functions as a notebook defines them: in `__main__`, with no file, and in another interpreter each time."""

import json
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import pytest

import voltsweep
from voltsweep.solvers.plugins.functions import packed
from voltsweep.studies.study_text import read_study_text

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
from voltsweep.solvers.plugins.functions import packed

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


def test_what_cannot_travel_is_refused_but_can_be_solved_here():
    lock = threading.Lock()

    def search(problem, parameters, seed, budget):
        with lock:
            return voltsweep.Solution([], evaluations=7)

    with pytest.raises(voltsweep.InputError, match=r"'search\(\)' cannot be sent to the workers: .*lock"):
        packed(search)
    assert voltsweep.solve(voltsweep.generate(1, 5), search).zones[0].evaluations == 7
