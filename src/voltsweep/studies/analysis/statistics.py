"""Paired comparisons with the instance as the unit. Lower scores are better; average the seeds first."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

ALPHA = 0.05
_DECIMALS = 9  # differences below this are rounding noise: the same plan, summed in another order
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
    effect: float  # Hodges and Lehmann's estimate: the typical difference, as Wilcoxon's test sees it
    interval: tuple[float, float] | None  # of the effect, at 95% for this pair alone; None below six instances
    p_value: float  # two-sided
    p_adjusted: float  # by Holm's method, over all pairs
    too_few: bool  # even a clean sweep of this many instances would not be significant
    better: str | None  # None unless the difference is significant


def compare_all(scores: Mapping[str, Sequence[float]]) -> list[Comparison]:
    """Every pair, in the order given. The lists are by instance; a NaN leaves that instance out of its pairs."""
    pairs = list(itertools.combinations(scores, 2))
    gaps = [_differences(scores[first], scores[second]) for first, second in pairs]
    p_values = [wilcoxon_p(differences) for differences in gaps]
    comparisons = []
    for (first, second), differences, p_value, adjusted in zip(pairs, gaps, p_values, holm(p_values), strict=True):
        effect, interval = hodges_lehmann(differences)
        signed_ranks = np.sign(differences[differences != 0]) @ stats.rankdata(np.abs(differences[differences != 0]))
        comparisons.append(
            Comparison(
                first=first,
                second=second,
                instances=len(differences),
                wins=int((differences < 0).sum()),
                losses=int((differences > 0).sum()),
                ties=int((differences == 0).sum()),
                mean_difference=float(differences.mean()) if len(differences) else math.nan,
                effect=effect,
                interval=interval,
                p_value=p_value,
                p_adjusted=adjusted,
                too_few=len(differences) < fewest_instances(len(pairs)),
                better=None if adjusted >= ALPHA else first if signed_ranks < 0 else second,
            )
        )
    return comparisons


def fewest_instances(pairs: int) -> int:
    """With n instances no p is below 2 / 2^n, and Holm's method multiplies the smallest by the number of pairs."""
    return math.floor(math.log2(2 * max(pairs, 1) / ALPHA)) + 1


def wilcoxon_p(differences: NDArray[np.float64]) -> float:
    """Zeros are dropped first, as Wilcoxon did, which lets scipy use the exact distribution more often."""
    telling = differences[differences != 0]
    return float(stats.wilcoxon(telling).pvalue) if len(telling) > 1 else 1.0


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
        return int(total / 2 + stats.norm.ppf(ALPHA / 2) * math.sqrt(total * (2 * count + 1) / 12) - 0.5)
    chances = np.ones(1)
    for rank in range(1, count + 1):
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return int(np.searchsorted(np.cumsum(chances), ALPHA / 2, side="right")) - 1


def _differences(first: Sequence[float], second: Sequence[float]) -> NDArray[np.float64]:
    differences = np.round(np.asarray(first, dtype=float) - np.asarray(second, dtype=float), _DECIMALS)
    return np.extract(~np.isnan(differences), differences)
