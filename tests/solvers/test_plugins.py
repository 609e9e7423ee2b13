import pickle

import pytest

import voltsweep
from tests.cities import case
from voltsweep.solvers.registry import installed_names, make_solver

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


def test_a_wrong_kind_of_answer_is_named(module):
    module.write_text("def search(problem, parameters, seed, budget): return [['p1']]")
    with pytest.raises(voltsweep.VoltsweepError, match=r"must return a voltsweep\.Solution"):
        voltsweep.solve(case("paper-fuzzy"), "mine:search")
