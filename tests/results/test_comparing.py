"""Rankings, tests and curves, on runs whose costs are set here."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.cities import CASES
from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from voltsweep.results.anytime import convergence
from voltsweep.results.ranking import Results
from voltsweep.results.sensitivity import Sensitivity
from voltsweep.results.statistics import Family, compare_pairs, friedman, undivided_groups

pytestmark = pytest.mark.integration


def scores(**columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.MultiIndex.from_arrays([frame.index, frame.index]))


def results_of(sweep, store, cost):
    with stored_study_of(sweep, store, lambda run: costing(run, cost(run))) as stored:
        return Results(stored)


def test_seeds_and_variants_do_not_count_as_instances(tmp_path):
    sweep = tiny_sweep(2, seeds=3, vary={"rules.beta": [0.1, 0.2, 0.3, 0.4]})
    results = results_of(sweep, tmp_path, lambda run: 100 + run.asked["seed"] + 10 * (run.setting == "ts"))
    (pair,) = compare_pairs(results.by_city("rpi"), results.ranked)
    assert (pair.first, pair.instances, pair.too_few, pair.better) == ("gwo", 2, True, None)
    assert results.mean("rpi").to_dict() == pytest.approx({"gwo": 100 / 101, "ts": 1100 / 101})


def test_a_file_listed_twice_with_changes_is_one_instance(tmp_path):
    sources = [{"file": str(CASES / "paper-fuzzy.yaml"), "set": {"prices.late": price}} for price in (1, 2, 3)]
    results = results_of(tiny_sweep() | {"instances": sources}, tmp_path, lambda run: 100)
    assert (results.runs["instance"].nunique(), results.runs["origin"].nunique()) == (3, 1)


def test_failing_on_the_hard_instances_does_not_win_first_place(tmp_path):
    def cost(run):
        return 110 if run.setting == "ts" else 100 if instance_number(run) == 1 else None

    results = results_of(tiny_sweep(3), tmp_path, cost)
    assert results.ranked == ["ts", "gwo"]
    assert compare_pairs(results.by_city("rpi"), results.ranked)[0].instances == 1


def test_p_is_corrected_over_all_pairs_even_those_not_shown():
    steps = np.arange(1, 9)
    table = scores(a=0 * steps, b=steps, c=3 * steps)
    assert [pair.p_adjusted for pair in compare_pairs(table, "abc")] == pytest.approx([3 * 2 / 2**8] * 3)
    assert all(pair.better == pair.first for pair in compare_pairs(table, "abc"))
    (pair,) = compare_pairs(table.assign(d=5 * steps, e=7 * steps), "ab")
    assert (pair.p_adjusted, pair.better, pair.too_few) == (pytest.approx(10 * 2 / 2**8), None, True)


def test_friedman_ranks_within_each_complete_instance():
    ranks = friedman(scores(c=[3, 30, 300, 3, 1], a=[1, 10, 100, 2, None], b=[2, 20, 200, 1, 2]))
    assert (list(ranks.mean_ranks.items()), ranks.instances) == ([("a", 1.25), ("b", 1.75), ("c", 3)], 4)
    assert ranks.p_value == pytest.approx(stats.chi2.sf(4 * (1.25**2 + 1.75**2 + 9 - 12), 2))
    assert friedman(scores(a=[1, 2], b=[2, 1])) is None


def test_a_copy_of_a_setting_is_no_further_evidence():
    table = scores(a=[1, 1, 1, 3], b=[2, 2, 3, 1], c=[3, 3, 2, 2])
    copied = table.assign(d=table["c"], e=table["c"])
    assert friedman(copied).p_value == friedman(table).p_value
    assert friedman(copied[["a", "c", "d"]]) is friedman(copied[["c", "d", "e"]]) is None
    steps = np.arange(1, 7)
    pairs = compare_pairs(scores(a=0 * steps, b=steps, c=steps), "abc")
    assert [(pair.better, pair.too_few) for pair in pairs] == [("a", False), ("a", False), (None, False)]


def test_only_pairs_that_share_a_city_count_in_the_correction():
    gap = [None] * 2
    assert Family(scores(a=[1, 2, *gap], b=[2, 3, *gap], c=[*gap, 1, 2], d=[5, 5, 5, 5], e=gap * 2)).size == 4


def test_the_rank_diagram_joins_only_what_the_tests_cannot_tell_apart():
    steps = np.arange(1.0, 13)
    table = scores(a=0 * steps, b=steps * (-1) ** steps, c=50 + steps)
    assert undivided_groups("abc", compare_pairs(table, "abc")) == [(0, 1)]


def test_a_curve_pairs_each_instance_with_itself(tmp_path):
    def cost(run):
        return 100 * instance_number(run) * (1 + instance_number(run) / 100 * (run.asked["vary.rules.beta"] == 1))

    sensitivity = Sensitivity(results_of(tiny_sweep(6, ["gwo"], vary={"rules.beta": [1, 0.5]}), tmp_path, cost))
    (axis,) = sensitivity.axes
    point = sensitivity.curves(axis, ["gwo"])[0].points.loc["1"]
    assert axis.levels == ["0.5", "1"]
    interval = stats.ttest_1samp(range(1, 7), 0).confidence_interval()
    assert list(point[["change", "change_low", "change_high", "p"]]) == pytest.approx([3.5, *interval, 2 / 2**6])


def test_a_level_that_loses_its_dearest_instance_does_not_look_cheap(tmp_path):
    def cost(run):
        lost = instance_number(run) == 3 and run.asked["variant"] == "tight"
        return None if lost or run.asked["variant"] == "hopeless" else 10 ** instance_number(run)

    sweep = tiny_sweep(3, ["gwo"], variants={"hopeless": {}, "usual": {}, "tight": {}})
    sensitivity = Sensitivity(results_of(sweep, tmp_path, cost))
    (curve,) = sensitivity.curves(sensitivity.axes[0], ["gwo"])
    assert curve.reference == "usual"
    assert list(curve.points["cost"]) == pytest.approx([np.nan, 55, 55], nan_ok=True)
    assert list(curve.points["feasible"]) == [0, 3, 2]


def test_parameters_and_budgets_are_axes_of_their_own_algorithm(tmp_path):
    algorithms = {"gwo": {"population": [5, 10]}, "ts": {"budget": {"evaluations": [20, 40]}}}
    results = results_of(tiny_sweep(1, algorithms, seeds=2), tmp_path, lambda run: run.asked.get("param.population", 1))
    sensitivity = Sensitivity(results)
    assert [(axis.label, axis.name) for axis in sensitivity.axes] == [
        ("gwo", "population"),
        ("ts", "budget.evaluations"),
    ]
    (curve,) = sensitivity.curves(sensitivity.axes[0], ["gwo"])
    assert (curve.unit, list(curve.points["change"])) == ("seed", [0, 100])


@pytest.mark.parametrize("along", ["evaluations", "seconds"])
def test_convergence_falls_to_the_median_rpi(tmp_path, along):
    sweep = tiny_sweep(seeds=3) | {
        "instances": [{"generate": {"zones": 2, "points": 8}}],
        "budget": {"evaluations": 600},
    }
    with stored_study_of(sweep, tmp_path) as stored:
        results = Results(stored)
        bands = convergence(results, ["gwo", "ts"])[along]
    for setting, median in results.feasible.groupby("setting")["rpi"].median().items():
        assert list(bands[setting].median) == sorted(bands[setting].median, reverse=True)
        assert bands[setting].median[0] > bands[setting].median[-1] == pytest.approx(median)
