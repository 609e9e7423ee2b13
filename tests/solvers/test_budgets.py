"""Budgets of time: by the zone's size, on either clock, and what a run then says of its time."""

import json
import multiprocessing
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

import voltsweep
from tests.cities import case
from tests.solvers.programs.shell import BEST, CITY, program, solve
from voltsweep import Budget, Meter, Route, Solution
from voltsweep.engine.jobs import SharedProblem, SolveJob
from voltsweep.engine.records import measure
from voltsweep.hashing import digest
from voltsweep.model.problem import problems_of
from voltsweep.solvers.clocks import wait
from voltsweep.solvers.registry import make_solver

pytestmark = pytest.mark.integration

ROUTES = [Route("van", ("a", "b", "c"))]
SPIN = "import time\nwhile time.process_time() < 0.15: pass"


def job(algorithm, budget, city=CITY):
    return SolveJob.of(SharedProblem.of(problems_of(voltsweep.load(city))[0]), make_solver(algorithm), 1, budget)


def ran(algorithm, **budget):
    result = job(algorithm, Budget(**budget)).run()
    return json.loads(result.summary), json.loads(result.trace)


def test_each_zone_and_the_haul_get_seconds_by_their_points():
    city, given = case("three-zones-and-haul"), []

    def search(problem, parameters, seed, budget):
        given.append((budget.seconds, budget.seconds_per_point, budget.clock))
        return Solution([])

    voltsweep.solve(city, search, seconds_per_point=0.25, clock="cpu")
    assert given == [(len(problem.points) / 4, None, "cpu") for problem in problems_of(city)]


def test_a_job_keeps_the_key_that_it_had_and_only_another_clock_or_time_changes_it():
    plain = job("lns", Budget(seconds=0.3))
    assert plain.key == digest([plain.shared.key, plain.solver.key, 1, None, 0.3])
    assert plain.key == job("lns", Budget(seconds_per_point=0.1, clock="wall")).key
    assert plain.key != job("lns", Budget(seconds=0.3, clock="cpu")).key
    assert Budget(seconds=2).model_dump() == {"evaluations": None, "seconds": 2}


def test_a_job_on_the_processors_clock_may_take_longer():
    assert job("lns", Budget(seconds_per_point=2)).budget_seconds == 6
    assert job("lns", Budget(seconds_per_point=2, clock="cpu")).budget_seconds == 30


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ({"seconds": 1, "seconds_per_point": 1}, "either seconds or seconds_per_point, not both"),
        ({"evaluations": 1, "seconds_per_point": 1}, "either evaluations or seconds_per_point, not both"),
        ({"evaluations": 1, "clock": "cpu"}, "the clock 'cpu' needs seconds"),
        ({"clock": "cpu"}, "the clock 'cpu' needs seconds"),
        ({"seconds": 1, "clock": "user"}, "'wall' or 'cpu'"),
        ({"seconds_per_point": 0}, "seconds_per_point"),
    ],
)
def test_a_wrong_budget_is_refused_wherever_it_is_given(tmp_path, budget, message):
    cities, options = [{"generate": {}}], {"store": tmp_path, "dry_run": True}
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.solve(CITY, **budget)
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.sweep({"name": "s", "instances": cities, "algorithms": "lns", "budget": budget}, **options)
    tuning = {"name": "t", "train": cities, "algorithm": "gwo", "taguchi": {"population": [5, 9]}, "budget": budget}
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.tune(tuning, **options)


def test_the_processors_clock_stands_while_a_search_waits():
    def search(problem, parameters, seed, budget):
        meter = Meter(budget)
        time.sleep(0.2)
        while not meter.spent:
            meter.count(1, 14)
        return Solution(ROUTES, meter.evaluations, meter.trace)

    summary, [(_, found_after, _)] = ran(search, seconds=0.1, clock="cpu")
    assert summary["evaluations"] > 1 and summary["seconds"] > 0.25 and "core_share" not in summary
    assert found_after < 0.1 <= summary["cpu_seconds"] < summary["seconds"]
    summary, _ = ran(search, seconds=0.1)
    assert summary["evaluations"] == 1 and summary["core_share"] < 0.5


@pytest.mark.parametrize(("clock", "is_done"), [("wall", False), ("cpu", True)])
def test_a_thread_that_gets_no_processor_spends_only_wall_time(clock, is_done):
    done = threading.Event()
    threading.Timer(0.5, done.set).start()
    assert wait(done, 0.1, clock) == is_done


@pytest.mark.parametrize("has_ended", [True, False])
def test_processor_time_includes_that_of_children(has_ended):
    with multiprocessing.get_context("fork").Pool(1) as pool:

        def search(problem, parameters, seed, budget):
            meter = Meter(budget)
            subprocess.run([sys.executable, "-S", "-c", SPIN]) if has_ended else pool.apply(exec, [SPIN])
            meter.count()
            assert meter.spent
            return Solution(ROUTES)

        assert voltsweep.solve(CITY, search, seconds=0.1, clock="cpu").cpu_seconds > 0.12


def test_a_run_has_no_figure_that_one_of_its_jobs_lacks():
    new, _ = ran(lambda *_: Solution(ROUTES), seconds_per_point=1)
    old = {name: value for name, value in new.items() if name not in ("cpu_seconds", "budget_seconds")}
    assert measure([new, new])["cpu_seconds"] == 2 * new["cpu_seconds"]
    assert (measure([new, new])["budget_seconds"], measure([new])["last_plan_only"]) == (6, 1)
    assert not {"cpu_seconds", "budget_seconds"} & measure([new, old]).keys()


def test_a_trace_holds_only_improvements():
    believed = [(1, 0.1, 30), (2, 0.2, 31), (3, 0.3, 30), (4, 0.4, 20), (5, 0.5, 14), (6, 0.6, 14)]
    summary, trace = ran(lambda *_: Solution(ROUTES, 9, believed))
    assert trace == [[1, 0.1, 30], [4, 0.4, 20], [5, 0.5, 14]] and "last_plan_only" not in summary


def test_a_program_is_told_its_zones_seconds(tmp_path, capsys):
    solve(program(tmp_path, f'echo "$1" >&2; {BEST}', "{seconds}"), seconds_per_point=0.1)
    assert capsys.readouterr().err == "0.3\n"


def test_a_program_that_rewrites_its_solution_has_a_trace(tmp_path, capsys):
    plans = [r"Route #1: 1\nRoute #2: 2\nRoute #3: 3\nEvaluations 4", "Route #1: 1 3", "Rou", "Route #1: 1 3 2"]
    script = "".join(f"printf '{plan}' > $1; sleep 0.25; " for plan in plans)
    summary, trace = ran(program(tmp_path, f"{script}{BEST} > $1", "{solution}"))
    assert [cost for *_, cost in trace] == [24, 16, 14] and trace[0][0] == 4
    assert trace[0][1] < trace[1][1] < trace[2][1] <= summary["seconds"] and trace[1][1] > 0.7
    assert "last_plan_only" not in summary and not capsys.readouterr().err


@pytest.mark.parametrize("arguments", [["{solution}"], []])
def test_a_program_that_gives_only_its_last_plan_is_marked(tmp_path, arguments):
    answer = f"{BEST} > $1" if arguments else BEST
    summary, trace = ran(program(tmp_path, f"sleep 0.2; {answer}", *arguments))
    assert summary["last_plan_only"] and trace == [[0, summary["seconds"], 14]]
    summary, trace = ran(program(tmp_path, f"{answer}; sleep 0.5", *arguments))
    assert "last_plan_only" not in summary and trace[0][1] < summary["seconds"]


def test_a_programs_trace_is_on_the_budgets_clock(tmp_path):
    script = rf"sleep 0.6; printf 'Route #1: 1 3 2\nCost 16\n'; sleep 0.2; {sys.executable} -S -c '{SPIN}'; {BEST}"
    summary, (first, second) = ran(program(tmp_path, script, "{seconds}"), seconds=1, clock="cpu")
    assert first[1] < 0.12 < second[1] <= summary["cpu_seconds"] < 0.6 < summary["seconds"]


@pytest.mark.slow
def test_settings_with_budgets_of_time_take_turns_and_their_runs_say_what_they_had(tmp_path):
    path = program(tmp_path, f'echo "$1" >> {tmp_path}/order; {BEST}', "{seconds}")
    (tmp_path / "city.json").write_text(json.dumps(CITY))
    budgets = {"short": {"seconds": 1}, "long": {"seconds_per_point": 1, "clock": "cpu"}}
    algorithms = {label: {"algorithm": path, "budget": budget} for label, budget in budgets.items()}
    study = {"name": "s", "instances": str(tmp_path / "city.json"), "algorithms": algorithms, "seeds": 3}
    voltsweep.sweep(study, store=tmp_path / "runs", workers=1)
    assert (tmp_path / "order").read_text().split() == ["1", "3"] * 3
    runs = pd.read_csv(tmp_path / "runs" / "s" / "results.csv")
    assert list(runs["budget_seconds"]) == [1, 3] * 3 and runs["cpu_seconds"].notna().all()
    assert list(runs["budget.clock"].fillna("wall")) == ["wall", "cpu"] * 3
