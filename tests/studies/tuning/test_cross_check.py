"""The verdict's statistics, without any solving."""

import numpy as np
import pytest

from voltsweep.engine.records import RunRecord
from voltsweep.studies.tuning.cross_check import METHODS, judge, rpi_by_instance
from voltsweep.studies.tuning.findings import edge_of
from voltsweep.studies.tuning.space import Choice, Interval


def runs(costs):
    """From costs by method, instance and seed. NaN is an infeasible run."""
    return {
        method: [
            RunRecord(
                f"{method} {city} {seed}",
                "",
                {},
                city=str(city),
                status="infeasible" if np.isnan(cost) else "ok",
                metrics={"total_cost": cost, "cost_first_echelon": cost},
            )
            for (city, seed), cost in np.ndenumerate(np.array(table, dtype=float))
        ]
        for method, table in zip(METHODS, costs, strict=False)
    }


@pytest.mark.parametrize("methods", [2, 3])
def test_parameters_that_do_nothing_seldom_get_a_winner(methods):
    chance, sizes, repeats = np.random.default_rng(methods), np.geomspace(100, 100_000, 12)[:, None], 400
    verdicts = [
        judge(rpi_by_instance(runs(sizes * chance.lognormal(0, 0.1, (methods, 12, 3))))) for _ in range(repeats)
    ]
    named = sum(verdict["winner"] != "tie" for verdict in verdicts)
    assert named / repeats <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / repeats)
    assert all((verdict["winner"] != "tie") == (verdict["p_value"] < 0.05) for verdict in verdicts)


def test_a_winner_beats_both_others():
    steps = np.arange(1.0, 9)
    clear = judge({"default": 3 * steps, "taguchi": 2 * steps, "optuna": steps})
    assert (clear["winner"], clear["p_value"]) == ("optuna", pytest.approx(3 * 2 / 2**8))
    close = judge({"default": 3 * steps + 9, "taguchi": steps, "optuna": steps + 0.1 * steps * (-1) ** steps})
    assert (close["winner"], close["recommended"], close["too_few"]) == ("tie", "taguchi", False)


def test_too_few_instances_are_a_tie_however_clear():
    found = judge({"default": [9, 8, 7], "optuna": [0, 0, 0]})
    assert (found["winner"], found["too_few"], found["recommended"]) == ("tie", True, "optuna")
    assert found["mean_rpi"] == {"default": 8, "taguchi": None, "optuna": 0}


def test_the_defaults_keep_an_exact_tie():
    assert judge({"default": [1.0] * 9, "taguchi": [1.0] * 9})["recommended"] == "default"


def test_being_mostly_cheaper_does_not_make_up_for_infeasible_runs():
    rpi = {"default": [2.0 + n for n in range(20)], "optuna": [200.0] + [1.0 + 0.9 * n for n in range(1, 20)]}
    assert judge(rpi)["winner"] == "optuna"
    found = judge(rpi, {"default": 0, "optuna": 3})
    assert (found["winner"], found["recommended"]) == ("tie", "default")


def test_equal_results_are_not_too_few():
    found = judge({"default": [5.0] * 12, "taguchi": [5.0] * 12, "optuna": [5.0 - 0.1 * n for n in range(1, 13)]})
    assert (found["winner"], found["too_few"]) == ("optuna", False)
    assert (found["comparisons"][0].better, found["comparisons"][0].ties) == (None, 12)


def test_an_infeasible_run_is_worse_than_any_feasible_one():
    nothing = [np.nan, np.nan]
    rpi = rpi_by_instance(runs([[[100, np.nan], nothing], [[400, 400], nothing]]))
    assert rpi == {"default": [200, 100], "taguchi": [300, 100]}


@pytest.mark.parametrize(
    ("value", "dimension", "edge"),
    [
        (30, Interval(10, 2000, True, True), None),
        (30, Interval(10, 2000, False, True), "low"),
        (0.99, Interval(0, 1, False, False), "high"),
        (70, Choice([70, 10, 30]), "high"),
        (30, Choice([70, 10, 30]), None),
        (70, Choice([10, 70]), None),
        ("c", Choice(["a", "b", "c"]), None),
    ],
)
def test_edges(value, dimension, edge):
    assert edge_of(value, dimension) == edge
