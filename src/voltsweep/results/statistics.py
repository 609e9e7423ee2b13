"""Paired comparisons with the instance as the unit. Lower scores are better; average the seeds first."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # it imports `stats` on first use, which takes a second that a refusal or a dry run need not wait
from numpy.typing import NDArray

from voltsweep.results.ranking import DECIMALS, Results
from voltsweep.results.runs import once

ALPHA = 0.05
MOST_SETTINGS = 12  # that are tested, and drawn in one figure
_MOST_EXACT = 200


@dataclass(frozen=True)
class Comparison:
    """Every difference is first − second, so a negative one speaks for the first."""

    first: str
    second: str
    instances: int
    wins: int  # instances on which the first scores lower
    losses: int
    ties: int
    mean_difference: float
    effect: float  # Hodges and Lehmann's estimate: the typical difference where they differ, as Wilcoxon's test sees it
    interval: tuple[float, float] | None  # of the effect, at 95% for this pair alone; None below six that differ
    p_value: float  # two-sided
    p_adjusted: float  # by Holm's method, over all pairs
    too_few: bool  # even a clean sweep of the instances that differ (of all, if none does) would not be significant
    better: str | None  # None unless the difference is significant


def compare_all(scores: Mapping[str, Sequence[float]]) -> list[Comparison]:
    """Every pair, in the order given. The lists are by instance; a NaN leaves that instance out of its pairs.

    Settings with the same score everywhere count as one in the correction, since they only repeat a test.
    """
    pairs = list(itertools.combinations(scores, 2))
    gaps = {(first, second): _differences(scores[first], scores[second]) for first, second in pairs}
    twin = {name: name for name in scores}
    for first, second in pairs:
        if not gaps[first, second].any() and np.array_equal(np.isnan(scores[first]), np.isnan(scores[second])):
            twin[second] = twin[first]
    tests = [pair for pair in pairs if all(twin[name] == name for name in pair)]
    p_values = [wilcoxon_p(gaps[pair]) for pair in tests]
    found = dict(zip(map(frozenset, tests), zip(p_values, holm(p_values), strict=True), strict=True))
    return [
        _comparison(pair, gaps[pair], *found.get(frozenset(map(twin.__getitem__, pair)), (1.0, 1.0)), len(tests))
        for pair in pairs
    ]


def _comparison(
    pair: tuple[str, str], differences: NDArray[np.float64], p_value: float, adjusted: float, tests: int
) -> Comparison:
    telling = differences[differences != 0]
    effect, interval = hodges_lehmann(telling) if len(telling) or not len(differences) else (0.0, None)
    signed_ranks = np.sign(telling) @ scipy.stats.rankdata(np.abs(telling))
    return Comparison(
        first=pair[0],
        second=pair[1],
        instances=len(differences),
        wins=int((differences < 0).sum()),
        losses=int((differences > 0).sum()),
        ties=len(differences) - len(telling),
        mean_difference=float(differences.mean()) if len(differences) else math.nan,
        effect=effect,
        interval=interval,
        p_value=p_value,
        p_adjusted=adjusted,
        too_few=adjusted >= ALPHA and (len(telling) or len(differences)) < fewest_instances(tests),
        better=None if adjusted >= ALPHA else pair[int(signed_ranks > 0)],
    )


def fewest_instances(pairs: int) -> int:
    """With n instances no p is below 2 / 2^n, and Holm's method multiplies the smallest by the number of pairs."""
    return math.floor(math.log2(2 * max(pairs, 1) / ALPHA)) + 1


def wilcoxon_p(differences: NDArray[np.float64]) -> float:
    """Zeros are dropped first, as Wilcoxon did. It is exact with ties too, where scipy tries each pattern of signs."""
    telling = differences[differences != 0]
    if len(telling) > _MOST_EXACT:
        return float(scipy.stats.wilcoxon(telling, method="asymptotic").pvalue)
    doubled_ranks = np.rint(2 * scipy.stats.rankdata(np.abs(telling))).astype(int)
    lower = min(doubled_ranks[telling > 0].sum(), doubled_ranks[telling < 0].sum())
    return min(1.0, 2 * float(_chances_of_sums(doubled_ranks.tolist())[: lower + 1].sum()))


def _chances_of_sums(ranks: Sequence[int]) -> NDArray[np.float64]:
    """By sum, where a coin decides for each rank whether it counts."""
    chances, reach = np.zeros(sum(ranks) + 1), 1
    chances[0] = 1
    for rank in sorted(ranks):
        chances[:reach] /= 2
        chances[rank : rank + reach] += chances[:reach].copy()
        reach += rank
    return chances


def holm(p_values: Sequence[float]) -> list[float]:
    adjusted, highest = [1.0] * len(p_values), 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[index]))
        adjusted[index] = highest
    return adjusted


def hodges_lehmann(differences: NDArray[np.float64]) -> tuple[float, tuple[float, float] | None]:
    """The median of the pairwise averages, and the shifts that Wilcoxon's test would not reject."""
    if not len(differences):
        return math.nan, None
    averages = np.sort(np.concatenate([differences[start:] + value for start, value in enumerate(differences)])) / 2
    cut = _critical_rank_sum(len(differences))
    return float(np.median(averages)), None if cut < 0 else (float(averages[cut]), float(averages[-1 - cut]))


def _critical_rank_sum(count: int) -> int:
    """The largest signed-rank sum that is significant, or -1 where none is."""
    total = count * (count + 1) // 2
    if count > _MOST_EXACT:
        return int(total / 2 + scipy.stats.norm.ppf(ALPHA / 2) * math.sqrt(total * (2 * count + 1) / 12) - 0.5)
    return int(np.searchsorted(np.cumsum(_chances_of_sums(range(1, count + 1))), ALPHA / 2, side="right")) - 1


def _differences(first: Sequence[float], second: Sequence[float]) -> NDArray[np.float64]:
    differences = np.round(np.asarray(first, dtype=float) - np.asarray(second, dtype=float), DECIMALS)
    return np.extract(~np.isnan(differences), differences)


class Friedman(NamedTuple):
    mean_ranks: "pd.Series[float]"  # best first
    instances: int
    p_value: float


class Family:
    """The tests that a correction is over: the pairs that share a city. Settings with equal scores count as one."""

    def __init__(self, by_city: pd.DataFrame) -> None:
        scores = by_city.round(DECIMALS).fillna(math.inf).to_numpy().T + 0.0  # + 0.0 turns -0.0 into 0.0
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
    scores = by_city.dropna().groupby(level=0, sort=False).mean().round(DECIMALS)
    if len(scores) < 2:
        return None
    distinct = np.unique(scores.to_numpy().T + 0.0, axis=0)
    if len(distinct) < 3:
        return None
    p_value = float(scipy.stats.friedmanchisquare(*distinct).pvalue)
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


class SweepTests(NamedTuple):
    """Of the RPI of the best settings."""

    settings: list[str]
    scores: pd.DataFrame  # by city, of all settings
    family: Family
    pairs: list[Comparison]
    ranks: Friedman | None

    @property
    def against_leader(self) -> list[Comparison]:
        return self.pairs[: len(self.settings) - 1]


@once
def sweep_tests(results: Results) -> SweepTests:
    settings, scores = results.ranked[:MOST_SETTINGS], results.by_city("rpi")
    return SweepTests(settings, scores, Family(scores), compare_pairs(scores, settings), friedman(scores))
