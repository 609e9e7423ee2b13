"""The habits of real solvers: pools of processes, and changes to the folder and the environment."""

import json
import os
import subprocess
import sys

import pytest

import voltsweep
from tests.solvers.programs.shell import CITY

pytestmark = pytest.mark.integration

POOLED = """\
import multiprocessing, os
from dataclasses import dataclass
from voltsweep import Parameters, Route, Solution

class Habits(Parameters):
    how: str = "fork"

@dataclass
class Score:
    value: int

def square(number):
    from moves.steps import twice
    return Score(twice(number) ** 2 + int(os.environ.get("BONUS", 0)))

def search(problem, parameters: Habits, seed, budget):
    multiprocessing.set_start_method(parameters.how)
    os.environ["BONUS"] = str(budget.evaluations)
    with multiprocessing.Pool(1) as pool:
        (score,) = pool.map_async(square, [3]).get(60)
    assert isinstance(score, Score)
    return Solution([Route("van", "a b c".split())], score.value)
"""
UNTIDY = """\
import os, tempfile
from voltsweep import Route, Solution

os.environ["AT_IMPORT"] = "7"

def search(problem, parameters, seed, budget):
    found = os.path.exists("untidy.py"), os.environ["AT_IMPORT"], os.environ.pop("GIVEN"), "LEFT" in os.environ
    assert found == (True, "7", "1", False)
    os.environ.update(LEFT="1", AT_IMPORT="8")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
    if seed % 2:
        raise ValueError("odd")
    return Solution([Route("van", "a b c".split())])
"""
SWEEP = """
if __name__ == "__main__":
    import json, sys, voltsweep
    habits = {"how": ["spawn", "forkserver"]}
    algorithms = {"module": {"algorithm": "pooled:search", **habits}, "function": {"algorithm": search, **habits}}
    study = {"name": "s", "instances": "city.json", "algorithms": algorithms, "budget": {"evaluations": 1}}
    runs = voltsweep.sweep(study, mlflow=False, workers=1)
    assert list(runs["evaluations"]) == [37] * 4, runs
"""


@pytest.fixture
def pooled(tmp_path):
    (tmp_path / "moves").mkdir()
    (tmp_path / "moves" / "steps.py").write_text("def twice(number):\n    return 2 * number\n")
    (tmp_path / "pooled.py").write_text(POOLED)
    return tmp_path


@pytest.fixture(autouse=True)
def no_start_method(monkeypatch):
    monkeypatch.setattr("multiprocessing.context._default_context._actual_context", None)


@pytest.mark.parametrize(("how", "bonus"), [("spawn", 1), ("forkserver", 2), ("forkserver", 3)])
def test_the_children_of_a_pool_have_the_solvers_modules_and_its_environment(pooled, how, bonus):
    plan = voltsweep.solve(CITY, f"{pooled}/pooled.py:search", {"how": how}, evaluations=bonus)
    assert plan.evaluations == 36 + bonus


@pytest.mark.slow
def test_pools_run_on_a_worker_for_a_module_and_for_a_scripts_function(pooled):
    (pooled / "city.json").write_text(json.dumps(CITY))
    (pooled / "script.py").write_text(POOLED + SWEEP)
    ended = subprocess.run([sys.executable, "script.py"], cwd=pooled, capture_output=True, text=True, timeout=280)
    assert ended.returncode == 0, ended.stderr


def test_a_jobs_folder_and_environment_do_not_reach_the_next_but_its_imports_settings_do(tmp_path, monkeypatch):
    (tmp_path / "untidy.py").write_text(UNTIDY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GIVEN", "1")
    before, endings = (os.getcwd(), dict(os.environ), list(sys.path)), set()
    for seed in range(8):
        try:
            endings.add(voltsweep.solve(CITY, "untidy:search", seed=seed).total)
        except ValueError as error:
            endings.add(str(error))
        assert (os.getcwd(), dict(os.environ), sys.path) == before
    assert endings == {14, "odd"}


def test_a_function_that_changes_the_folder_leaves_the_plan_where_it_was_asked_for(tmp_path, monkeypatch):
    def search(problem, parameters, seed, budget):
        os.chdir(tmp_path.parent)
        return voltsweep.Solution([voltsweep.Route("van", ["a", "b", "c"])])

    monkeypatch.chdir(tmp_path)
    voltsweep.solve(CITY, search, out="plan.json")
    assert (tmp_path / "plan.json").exists()
