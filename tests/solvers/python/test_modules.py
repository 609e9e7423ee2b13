import pickle
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import voltsweep
from tests import needs
from tests.cities import case
from voltsweep import Budget
from voltsweep.solvers.python import modules
from voltsweep.solvers.registry import installed_names, make_solver
from voltsweep.solvers.run import solve_instance

SOURCE = """\
from __future__ import annotations
from voltsweep import Parameters, Route, Solution

class Settings(Parameters):
    vehicle: str = "large"

def search(problem, settings: Settings, seed, budget):
    return Solution([Route(settings.vehicle, [point.id for point in problem.points])])
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    return tmp_path / "mine.py"


def test_its_plan_is_priced_and_judged_like_any_other(module):
    plan = voltsweep.solve(case("paper-fuzzy"), "mine:search", {"vehicle": "small"})
    assert not plan.feasible
    assert "class" in {violation.kind for violation in plan.violations}


def test_editing_it_changes_its_key(module):
    before = make_solver("mine:search").key
    assert make_solver("mine:search").key == before
    module.write_text(SOURCE.replace("problem.points]", "reversed(problem.points)]"))
    assert make_solver("mine:search").key != before


def test_it_travels_without_its_file(module):
    sent = pickle.dumps(make_solver("mine:search"))
    assert b"def search" in sent
    module.unlink()
    assert pickle.loads(sent).parameters.vehicle == "large"


def test_an_entry_point_gives_it_a_short_name(module, tmp_path, monkeypatch):
    package = tmp_path / "mine-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text("[voltsweep.algorithms]\nall-in-one = mine:search\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "all-in-one" in installed_names()
    assert len(voltsweep.solve(case("paper-fuzzy"), "all-in-one").zones[0].routes) == 1


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("gwoo", SOURCE, "Did you mean 'gwo'"),
        ("yours:search", SOURCE, "no module 'yours'"),
        ("mine:serch", SOURCE, "Did you mean 'search'"),
        ("mine:search", SOURCE + "1 / 0\n", "line 9: ZeroDivisionError"),
        ("mine:search", "def search(:", "SyntaxError"),
        ("mine:search", "def search(problem): pass", "problem, parameters, seed, budget"),
        ("mine:search", "def search(a, b: int, c, d): pass", "subclass of voltsweep.Parameters"),
    ],
)
def test_a_mistake_is_named(module, name, source, message):
    module.write_text(source)
    with pytest.raises(voltsweep.InputError, match=message):
        make_solver(name)


def test_one_file_keeps_the_key_that_the_first_release_gave_it(module):
    module.write_text(f"{SOURCE}import json, numpy\n")
    write(module.parent, {"json.py": "", "unused.py": ""})
    assert make_solver("mine:search", {"vehicle": "small"}).key == "4c5fe413e43b018d5d35"


USES_A_HELPER = """\
from voltsweep import Route, Solution
{at_the_top}
def search(problem, parameters, seed, budget):
    {inside}
    return Solution([Route(VEHICLE, [point.id for point in problem.points])])
"""
LAYOUTS = {
    "beside": ("own/mine.py", "from helper import VEHICLE", "", {}, "own/helper.py"),
    "in the function": ("own/mine.py", "", "from helper import VEHICLE", {}, "own/helper.py"),
    "relative": ("own/mine.py", "from .helper import VEHICLE", "", {}, "own/helper.py"),
    "on the path": ("own/mine.py", "from helper import VEHICLE", "", {}, "path/helper.py"),
    "on a path that it adds": (
        "own/mine.py",
        "import sys; sys.path.append(__file__.removesuffix('own/mine.py') + 'lib'); from helper import VEHICLE",
        "",
        {},
        "lib/helper.py",
    ),
    "package": (
        "own/mine.py",
        "from moves import VEHICLE",
        "",
        {"own/moves/__init__.py": "from .deep.er import *"},
        "own/moves/deep/er.py",
    ),
    "inside a package": (
        "own/big/small/mine.py",
        "from .. import helper; import big.helper; assert helper is big.helper; VEHICLE = helper.VEHICLE",
        "",
        {"own/big/__init__.py": "", "own/big/small/__init__.py": ""},
        "own/big/helper.py",
    ),
    "in a circle": (
        "own/mine.py",
        "ONCE = object(); import other",
        "VEHICLE = other.VEHICLE; assert other.mine.ONCE is ONCE",
        {"own/other.py": "import mine; from helper import VEHICLE"},
        "own/helper.py",
    ),
    "computed in a package": (
        "own/mine.py",
        "import importlib",
        "VEHICLE = importlib.import_module(f'moves.{chr(97)}').VEHICLE",
        {},
        "own/moves/a.py",
    ),
    "computed": ("own/mine.py", "", "VEHICLE = __import__(chr(97)).VEHICLE", {}, "own/a.py"),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def vehicle_of(solver):
    return solve_instance(case("paper-fuzzy"), solver, 1, Budget()).zones[0].routes[0].vehicle


@pytest.mark.parametrize(("file", "at_the_top", "inside", "others", "helper"), LAYOUTS.values(), ids=LAYOUTS)
def test_helpers_travel_and_are_part_of_the_key(tmp_path, monkeypatch, file, at_the_top, inside, others, helper):
    monkeypatch.syspath_prepend(tmp_path / "path")
    solvers = {}
    for vehicle in ("small", "large"):
        source = USES_A_HELPER.format(at_the_top=at_the_top, inside=inside)
        write(tmp_path, {file: source, helper: f"VEHICLE = '{vehicle}'", **others})
        solvers[vehicle] = make_solver(f"{tmp_path / file}:search")
    write(tmp_path, {"elsewhere/unused.py": ""})
    assert solvers["small"].key != solvers["large"].key == make_solver(f"{tmp_path / file}:search").key
    sent = pickle.dumps(solvers)
    shutil.rmtree(tmp_path)
    modules._load.cache_clear()
    sys.modules.pop("helper", None)  # where it was first imported from the path that it added
    assert {name: vehicle_of(solver) for name, solver in pickle.loads(sent).items()} == {name: name for name in solvers}
    assert not {"helper", "moves", "big"} & set(sys.modules)


def test_an_installed_package_comes_before_a_file_beside_it(module):
    module.write_text(f"{SOURCE}from yaml import safe_load")
    key = make_solver("mine:search").key
    write(module.parent, {"yaml.py": "1 / 0"})
    with pytest.warns(voltsweep.VoltsweepWarning, match="`import yaml` means the installed package, and not .*yaml.py"):
        assert make_solver("mine:search").key == key


def test_a_mistake_in_a_helper_is_placed_there(module):
    write(module.parent, {"mine.py": "import helper", "helper.py": "\n1 / 0"})
    with pytest.raises(voltsweep.InputError, match=r"helper\.py, line 2: ZeroDivisionError"):
        make_solver("mine:search")


def test_an_extension_module_travels(module, monkeypatch):
    include = Path(sysconfig.get_path("include"))
    if not (include / "Python.h").is_file():
        pytest.skip("Python's headers are not installed")
    monkeypatch.setenv("VOLTSWEEP_CACHE", str(module.parent / "cache"))
    code = """#include <Python.h>
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "fast", "small"};
    PyMODINIT_FUNC PyInit_fast(void) { return PyModuleDef_Init(&definition); }"""
    source = USES_A_HELPER.format(at_the_top="", inside="from fast import __doc__ as VEHICLE")
    write(module.parent, {"mine.py": source, "fast.c": code})
    subprocess.run([needs.program("cc"), "-shared", "-fPIC", f"-I{include}", "fast.c", "-o", "fast.so"], check=True)
    solver = make_solver("mine:search")
    Path("fast.so").unlink()
    assert vehicle_of(solver) == "small"


@pytest.mark.slow
def test_numbas_cache_does_not_outlive_an_edit_of_a_helper(module, monkeypatch):
    monkeypatch.setenv("VOLTSWEEP_CACHE", str(module.parent / "cache"))
    kernel = "import numba\n{}\n@numba.njit(cache=True)\ndef {}(): return {}\n"
    source = USES_A_HELPER.format(at_the_top="from outer import outer", inside="VEHICLE = ['small', 'large'][outer()]")
    write(module.parent, {"mine.py": source, "outer.py": kernel.format("from inner import inner", "outer", "inner()")})
    for number, vehicle in enumerate(["small", "large"]):
        write(module.parent, {"inner.py": kernel.format("", "inner", number)})
        assert vehicle_of(make_solver("mine:search")) == vehicle
