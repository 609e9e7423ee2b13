"""Tests between settings. Each takes a score per city and setting, and averages the variants of an instance first."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from voltsweep.studies.analysis.results import per_instance
from voltsweep.studies.analysis.statistics import ALPHA, Comparison, compare_all, fewest_instances, holm


class Friedman(NamedTuple):
    mean_ranks: "pd.Series[float]"  # best first
    instances: int
    p_value: float


class Family:
    """The tests that a correction is over: the pairs that share a city. Settings with equal scores count as one."""

    def __init__(self, by_city: pd.DataFrame) -> None:
        scores = by_city.round(9).fillna(math.inf).to_numpy().T + 0.0  # + 0.0 turns -0.0 into 0.0
        _, firsts, twins = np.unique(scores, axis=0, return_index=True, return_inverse=True)
        self._twin = dict(zip(by_city.columns, twins.tolist(), strict=True))
        patterns, counts = np.unique(np.isfinite(scores[firsts]), axis=0, return_counts=True)
        met = sum(count * counts[patterns @ pattern].sum() for pattern, count in zip(patterns, counts, strict=True))
        self.size = int(met - counts[patterns.any(axis=1)].sum()) // 2
        self.fewest_instances = fewest_instances(self.size)

    def test_of(self, pair: Comparison) -> frozenset[int] | None:
        twins = frozenset((self._twin[pair.first], self._twin[pair.second]))
        return twins if len(twins) == 2 and pair.instances else None

    def is_covered_by(self, pairs: Sequence[Comparison]) -> bool:
        return len(set(filter(None, map(self.test_of, pairs)))) == self.size


def compare_pairs(by_city: pd.DataFrame, chosen: Sequence[str]) -> list[Comparison]:
    """Each pair of `chosen`, on the cities where both have a score.

    Where the chosen are the best of more, the correction is Bonferroni's over all the pairs there were.
    """
    family, alone = Family(by_city), []
    origins = pd.factorize(by_city.index.get_level_values(0))[0]
    for pair in itertools.combinations(chosen, 2):
        both = np.column_stack([by_city[setting].to_numpy(dtype=float) for setting in pair])
        shared = ~np.isnan(both).any(axis=1)
        cities = np.bincount(origins[shared])
        means = [np.bincount(origins[shared], scores)[cities > 0] / cities[cities > 0] for scores in both[shared].T]
        alone += compare_all({setting: scores.tolist() for setting, scores in zip(pair, means, strict=True)})
    tests = {test: pair.p_value for pair in alone if (test := family.test_of(pair))}
    raw = list(tests.values())
    corrected = holm(raw) if family.is_covered_by(alone) else [min(1.0, family.size * p_value) for p_value in raw]
    adjusted: dict[frozenset[int] | None, float] = {None: 1.0, **dict(zip(tests, corrected, strict=True))}
    return [
        replace(
            pair,
            p_adjusted=(p_value := adjusted[family.test_of(pair)]),
            better=pair.better if p_value < ALPHA else None,
            too_few=p_value >= ALPHA and (pair.wins + pair.losses or pair.instances) < family.fewest_instances,
        )
        for pair in alone
    ]


def friedman(by_city: pd.DataFrame) -> Friedman | None:
    """On the cities where every setting has a score. It takes two instances, and three settings that differ.

    Settings with equal scores count as one in the test, or each copy would pass for further evidence.
    """
    scores = per_instance(by_city.dropna()).round(9)
    if len(scores) < 2:
        return None
    distinct = np.unique(scores.to_numpy().T + 0.0, axis=0)
    if len(distinct) < 3:
        return None
    p_value = float(stats.friedmanchisquare(*distinct).pvalue)
    return Friedman(scores.rank(axis=1).mean().sort_values(kind="stable"), len(scores), p_value)


def undivided_groups(ordered: Sequence[str], comparisons: Sequence[Comparison]) -> list[tuple[int, int]]:
    """The first and last position of each longest stretch within which no pair differs significantly."""
    differing = {frozenset((pair.first, pair.second)) for pair in comparisons if pair.better}
    groups: list[tuple[int, int]] = []
    for first in range(len(ordered)):
        last = first
        while last + 1 < len(ordered) and not any(
            frozenset((member, ordered[last + 1])) in differing for member in ordered[first : last + 1]
        ):
            last += 1
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups
