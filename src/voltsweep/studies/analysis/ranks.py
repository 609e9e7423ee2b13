"""Tests between settings. Each takes a score per city and setting, and averages the variants of an instance first."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
from scipy import stats

from voltsweep.studies.analysis.results import per_instance
from voltsweep.studies.analysis.statistics import ALPHA, Comparison, compare_all, fewest_instances, holm


class Friedman(NamedTuple):
    mean_ranks: "pd.Series[float]"  # best first
    instances: int
    p_value: float


def compare_pairs(by_city: pd.DataFrame, chosen: Sequence[str]) -> list[Comparison]:
    """Each pair of `chosen`, on the cities where both have a score.

    Where the chosen are the best of more, the correction is Bonferroni's over all the pairs there were.
    """
    family = math.comb(len(by_city.columns), 2)
    alone = []
    for pair in itertools.combinations(chosen, 2):
        scores = per_instance(by_city[list(pair)].dropna())
        alone += compare_all({setting: scores[setting].tolist() for setting in pair})
    p_values = [comparison.p_value for comparison in alone]
    adjusted = holm(p_values) if len(alone) == family else [min(1.0, family * p_value) for p_value in p_values]
    return [
        replace(
            comparison,
            p_adjusted=p_value,
            better=comparison.better if p_value < ALPHA else None,
            too_few=comparison.instances < fewest_instances(family),
        )
        for comparison, p_value in zip(alone, adjusted, strict=True)
    ]


def friedman(by_city: pd.DataFrame) -> Friedman | None:
    """On the cities where every setting has a score. It takes three settings and two instances."""
    scores = per_instance(by_city.dropna()).round(9)
    if len(scores.columns) < 3 or len(scores) < 2:
        return None
    all_tied = (scores.nunique(axis=1) == 1).all()
    p_value = 1.0 if all_tied else float(stats.friedmanchisquare(*scores.to_numpy().T).pvalue)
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
