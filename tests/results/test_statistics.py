import itertools
import math

import numpy as np
import pytest
from scipy import stats

from voltsweep.results.statistics import compare_all, fewest_instances, hodges_lehmann, holm, wilcoxon_p


def test_the_papers_table_21_shows_no_difference():
    ts = [92.24, 0, 0, 66.52, 0, 0, 48.38, 0, 65.14, 0]
    gwo = [0, 19.75, 84.98, 0, 58.49, 13.27, 0, 2.43, 0, 5.03]
    (found,) = compare_all({"ts": ts, "gwo": gwo})
    assert (found.wins, found.losses, found.ties, found.better, found.too_few) == (6, 4, 0, None, False)
    assert found.p_value == pytest.approx(0.85, abs=0.005)
    assert found.mean_difference == pytest.approx(27.23 - 18.39, abs=0.01)


def test_holm_steps_down_and_never_falls():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.9, 0.8]) == [1, 1]


@pytest.mark.parametrize("count", [6, 9, 20, 300])
def test_the_interval_holds_the_shifts_that_the_test_accepts(count):
    differences = np.random.default_rng(count).normal(1, 1, count)
    effect, (low, high) = hodges_lehmann(differences)
    assert low < effect < high
    for inside, outside in ((low + 1e-7, low - 1e-3), (high - 1e-7, high + 1e-3)):
        assert wilcoxon_p(differences - outside) < 0.05 < wilcoxon_p(differences - inside) + 1e-4


@pytest.mark.parametrize(("methods", "needed"), [(2, 6), (3, 7), (4, 8)])
def test_too_few_means_that_a_clean_sweep_would_not_do(methods, needed):
    assert fewest_instances(math.comb(methods, 2)) == needed
    for count in (needed - 1, needed):
        found = compare_all({str(step): step * np.arange(1.0, count + 1) for step in range(methods)})[0]
        assert (found.too_few, found.better) == ((True, None) if count < needed else (False, "0"))


def test_equal_and_missing_scores():
    (found,) = compare_all({"a": [0.1 + 0.2, 1, math.nan], "b": [0.3, 1, 2]})
    assert (found.instances, found.ties, found.p_value, found.effect, found.interval) == (2, 2, 1, 0, None)
    assert compare_all({"a": [], "b": []})[0].too_few


@pytest.mark.parametrize("seed", range(5))
def test_the_p_value_with_ties_is_the_share_of_sign_patterns_as_extreme(seed):
    differences = np.random.default_rng(seed).choice([-2.0, -1, 1, 2, 3], 11)
    ranks = stats.rankdata(np.abs(differences))
    sums = np.array(list(itertools.product([-1, 1], repeat=11))) @ ranks
    assert wilcoxon_p(differences) == pytest.approx(np.mean(np.abs(sums) >= abs(np.sign(differences) @ ranks)))


def test_a_significant_difference_among_many_ties_has_an_effect():
    (found,) = compare_all({"a": [0.0] * 30, "b": [0.0] * 22 + [4, 5, 5, 5, 5, 5, 5, 6]})
    assert (found.better, found.effect, found.too_few) == ("a", -5, False)
    assert found.interval[1] < 0


def test_ties_can_leave_too_few_instances():
    assert compare_all({"a": [0.0] * 12, "b": [0.0] * 8 + [1, 2, 3, 4]})[0].too_few
    assert not compare_all({"a": [0.0] * 12, "b": [0.0] * 12})[0].too_few


def test_a_setting_that_stands_twice_costs_no_power():
    steps = np.arange(1.0, 7)
    found = compare_all({"a": steps, "b": 2 * steps, "a again": steps})
    assert [(pair.better, pair.p_adjusted) for pair in found] == [("a", 1 / 32), (None, 1), ("a again", 1 / 32)]
    assert not any(pair.too_few for pair in found)
