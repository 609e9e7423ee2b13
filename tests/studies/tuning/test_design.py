"""Orthogonal arrays and their analysis."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from voltsweep.studies.tuning.arrays import catalogue, choose_design, count_rows
from voltsweep.studies.tuning.effects import Effects, signal_to_noise


def effects_of(levels):
    named = {name: list(range(count)) for name, count in zip("abcdefghijklmnop", levels, strict=False)}
    return Effects(named, choose_design(levels).matrix)


def lines(anova):
    return {line.source: vars(line) for line in anova}


def test_every_array_is_orthogonal():
    for array in catalogue():
        for first, second in itertools.combinations(array.T, 2):
            pairs = Counter(zip(first, second, strict=True))
            assert len(pairs) == (first.max() + 1) * (second.max() + 1)
            assert len(set(pairs.values())) == 1


@pytest.mark.parametrize(
    ("levels", "name", "rows"),
    [
        ([2] * 3, "L4", 4),
        ([2] * 4, "L8", 8),
        ([2] * 7, "L8", 8),
        ([2, 4, 2, 2, 2], "L8", 8),
        ([3] * 4, "L9", 9),
        ([2] * 15, "L16", 16),
        ([4, 4], "L16", 16),
        ([4] * 5, "L16", 16),
        ([4, 2, 4], "L16", 16),
        ([3] * 5, "L18", 18),
        ([3] * 7 + [2], "L18", 18),
        ([5] * 6, "L25", 25),
        ([3] * 13, "L27", 27),
        ([3], "full factorial", 3),
        ([2, 3], "full factorial", 6),
        ([3, 4, 5], "full factorial", 60),
    ],
)
def test_the_smallest_design_that_fits(levels, name, rows):
    design = choose_design(levels)
    assert (design.name, len(design.matrix), count_rows(levels)) == (name, rows, rows)
    assert list(design.matrix.max(axis=0) + 1) == levels
    assert len(np.unique(design.matrix, axis=0)) == rows


def test_a_saturated_experiment_comes_out_as_worked_out_on_paper():
    """Four rows whose mean squares are 1, 10, 100 and 10,000."""
    sn = np.array([signal_to_noise(row) for row in ([1, 1], [2, 4], [2, 14], [20, 140])])
    assert sn == pytest.approx([0, -10, -20, -40])
    effects = Effects({name: [1, 2] for name in "abc"}, np.array([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]))
    anova = lines(effects.anova(sn[:, None]))
    assert [anova[source]["sum_of_squares"] for source in ("total", *"abc")] == pytest.approx([875, 625, 225, 25])
    assert (anova["error"]["df"], anova["a"]["p_value"]) == (0, None)
    assert [effects.response_table(sn)[name].rank for name in "abc"] == [1, 2, 3]


def test_quinlans_experiment_comes_out_as_published(data):
    table = pd.read_csv(data / "quinlan.csv")
    sn = np.array([signal_to_noise(row) for row in table.filter(regex="^y").to_numpy()])
    assert sn == pytest.approx(table["sn"].to_numpy(), abs=0.01)
    factors = table.filter(regex="^x")
    effects = Effects({name: [1, 2] for name in factors}, factors.to_numpy() - 1)
    anova = lines(effects.anova(sn[:, None]))
    squares = [anova[source]["sum_of_squares"] for source in ("total", "x5", "x7")]
    assert squares == pytest.approx([414.48, 207.03, 90.18], abs=0.005)
    assert (anova["error"]["df"], anova["x5"]["p_value"]) == (0, None)
    assert [effects.response_table(sn)[name].rank for name in ("x5", "x7")] == [1, 2]


@pytest.mark.parametrize(
    ("levels", "pairs"),
    [([4, 4], 1), ([2, 2, 2], 0), ([3, 3, 3], 0), ([2, 2, 2, 2], 0), ([2, 3, 5], 3), ([2, 3, 3, 3], 1)],
)
def test_interactions_are_given_only_where_they_are_not_confounded(levels, pairs):
    assert len(effects_of(levels).interactions) == pairs


def test_an_additive_response_is_predicted_for_a_row_that_was_never_run():
    effects = effects_of([3, 3, 3])
    values = effects.matrix @ np.array([1.0, 10, 100])
    missing = next(row for row in itertools.product(range(3), repeat=3) if list(row) not in effects.matrix.tolist())
    assert effects.predict(values, dict(zip("abc", missing, strict=True))) == pytest.approx(
        np.dot(missing, [1, 10, 100])
    )
    table = effects.response_table(values)
    assert [(table[name].delta, table[name].rank) for name in "abc"] == [(2, 3), (20, 2), (200, 1)]


def test_a_pure_interaction_is_found_whatever_the_blocks_add():
    effects = effects_of([4, 4])
    crossed = np.prod(effects.matrix - 1.5, axis=1)
    values = crossed[:, None] + [0, 50, 100] + np.random.default_rng(1).normal(0, 0.1, (16, 3))
    anova = lines(effects.anova(values))
    assert (anova["a × b"]["df"], anova["error"]["df"]) == (9, 30)
    assert anova["a × b"]["share"] > 0.98
    assert anova["total"]["sum_of_squares"] == pytest.approx(np.square(values - values.mean(axis=0)).sum())
    assert effects.cell_means(crossed, ("a", "b"))[0] == [2.25, 0.75, -0.75, -2.25]


def test_two_levels_in_blocks_are_a_paired_t_test():
    values = np.random.default_rng(2).normal(size=(2, 7))
    assert effects_of([2]).anova(values)[0].p_value == pytest.approx(stats.ttest_rel(*values).pvalue)


def share_beyond_chance(levels, truth, shared_luck, repeats):
    """Of simulated tunings on six instances with two seeds, which confirm the levels that came out best."""
    effects, chance, beyond = effects_of(levels), np.random.default_rng(3), 0

    def run(rows):
        noise = chance.normal(size=(len(rows), 6, 2)) + shared_luck * chance.normal(size=(6, 2))
        return np.array([truth(row) for row in rows])[:, None, None] + noise

    for _ in range(repeats):
        responses = run(effects.matrix)
        means = responses.mean(axis=(1, 2))
        choice = {name: int(found.argmin()) for name, found in effects.level_means(means).items()}
        below, above = effects.confirmation_margins(responses)
        beyond += not -below <= run([list(choice.values())]).mean() - effects.predict(means, choice) <= above
    return beyond / repeats


@pytest.mark.parametrize(("levels", "shared_luck"), [([2, 2, 2], 0), ([3, 3, 3, 3], 0), ([4] * 5, 0), ([3, 3, 3], 1)])
def test_on_pure_noise_the_factors_seldom_seem_to_interact(levels, shared_luck):
    assert share_beyond_chance(levels, lambda row: 0, shared_luck, 1000) <= 0.06


def test_effects_that_add_up_are_confirmed_and_those_that_do_not_are_found_out():
    assert share_beyond_chance([3, 3, 3, 3], lambda row: 2 * sum(row), 0, 200) <= 0.06
    assert share_beyond_chance([3, 3, 3, 3], lambda row: 3 * max(2, sum(abs(np.array(row) - 1))) ** 2, 0, 50) > 0.9
