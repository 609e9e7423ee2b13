"""What an orthogonal design says: signal-to-noise ratios, effects, variance, and the setting that should be best."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from voltsweep.results.statistics import ALPHA
from voltsweep.results.tuning import AnovaLine, FactorEffect
from voltsweep.studies.tuning.arrays import Matrix

Floats = NDArray[np.float64]
_NOISE = 1e-10  # of rounding
_SMALLEST_SQUARE = 1e-30
_SIMULATIONS = 40_000


def signal_to_noise(responses: ArrayLike) -> float:
    """Taguchi's smaller-is-better ratio, in dB. Higher is better."""
    return 0 - 10 * math.log10(max(float(np.mean(np.square(responses))), _SMALLEST_SQUARE))


@dataclass(frozen=True)
class Effects:
    """Its methods take one value per row: the rows' S/N ratios, or their means."""

    levels: Mapping[str, Sequence[Any]]
    matrix: Matrix

    def level_means(self, values: Floats) -> dict[str, Floats]:
        return {
            name: np.bincount(column, values) / np.bincount(column)
            for name, column in zip(self.levels, self.matrix.T, strict=True)
        }

    def response_table(self, values: Floats) -> dict[str, FactorEffect]:
        means = self.level_means(values)
        deltas = {name: float(np.ptp(found)) for name, found in means.items()}
        ranking = sorted(deltas, key=lambda name: -deltas[name])
        return {
            name: FactorEffect(list(levels), means[name].tolist(), deltas[name], ranking.index(name) + 1)
            for name, levels in self.levels.items()
        }

    def predict(self, values: Floats, choice: Mapping[str, int]) -> float:
        """The additive model: the grand mean, and each factor's effect at the chosen level."""
        grand = float(values.mean())
        return grand + sum(float(means[choice[name]]) - grand for name, means in self.level_means(values).items())

    def cell_means(self, values: Floats, pair: tuple[str, str]) -> list[list[float]]:
        cells = self._cells(pair)
        means = np.bincount(cells, values) / np.bincount(cells)
        return [list(map(float, row)) for row in means.reshape(len(self.levels[pair[0]]), -1)]

    @cached_property
    def interactions(self) -> list[tuple[str, str]]:
        """The pairs whose interaction is confounded neither with a factor nor with another such interaction."""
        pairs = list(itertools.combinations(self.levels, 2))
        spaces = {source: self._space(source) for source in [*((name,) for name in self.levels), *pairs]}

        def apart(pair: tuple[str, str], others: Iterable[tuple[str, ...]]) -> bool:
            return all(np.abs(spaces[pair].T @ spaces[other]).max() < _NOISE for other in others if other != pair)

        clear = [pair for pair in pairs if apart(pair, ((name,) for name in self.levels))]
        return [pair for pair in clear if apart(pair, clear)]

    def anova(self, values: Floats) -> list[AnovaLine]:
        """`values` is by row and block, such as an instance. Differences between the blocks are taken out first.

        With several blocks the error is how differently they rank the rows. With one, it is what the sources leave
        unexplained, and where the interactions would leave nothing they count as error themselves.
        """
        rows, blocks = values.shape
        centred = values - values.mean(axis=0)
        row_means = centred.mean(axis=1)
        sources: list[tuple[str, ...]] = [*((name,) for name in self.levels), *self.interactions]
        if blocks == 1 and sum(map(self._freedom, sources)) == rows - 1:
            sources = sources[: len(self.levels)]
        lines = [
            (" × ".join(source), self._freedom(source), blocks * self._sum_of_squares(source, row_means))
            for source in sources
        ]
        left_freedom = rows - 1 - sum(freedom for _, freedom, _ in lines)
        left = max(0.0, blocks * float(row_means @ row_means) - sum(squares for *_, squares in lines))
        if blocks == 1:
            return _with_tests(lines, left_freedom, left if left_freedom else 0.0)
        other = [("other effects", left_freedom, left)] if left_freedom else []
        error = float(np.square(centred - row_means[:, None]).sum())
        return _with_tests([*lines, *other], (rows - 1) * (blocks - 1), error)

    def confirmation_margins(self, responses: Floats) -> tuple[float, float] | None:
        """How far below and above the prediction a confirmation on fresh seeds may fall by chance, at 95%.

        `responses` is by row, instance and seed. The best levels were picked from noisy means, so the prediction is
        too good, and most so where no level is really better. The upper margin allows for that case.
        """
        values = in_blocks(responses)
        rows, blocks = values.shape
        if blocks == 1:
            return None
        error = self.anova(values)[-2]
        counts = tuple(len(levels) for levels in self.levels.values())
        spread = math.sqrt(error.sum_of_squares / error.df / blocks)
        below = stats.t.ppf(1 - ALPHA / 2, error.df) * math.sqrt((1 + sum(counts) - len(counts)) / rows + 1)
        above = max(below, _regress_of_the_best(counts, rows, error.df))
        luck = _margin_for_shared_luck(responses)
        return math.hypot(below * spread, luck) + _NOISE, math.hypot(above * spread, luck) + _NOISE

    def _freedom(self, source: tuple[str, ...]) -> int:
        return math.prod(len(self.levels[name]) - 1 for name in source)

    def _cells(self, source: tuple[str, ...]) -> Matrix:
        columns = [self.matrix[:, list(self.levels).index(name)] for name in source]
        return np.asarray(np.ravel_multi_index(tuple(columns), [len(self.levels[name]) for name in source]))

    def _space(self, source: tuple[str, ...]) -> Floats:
        """An orthonormal basis of the ways in which a factor, or an interaction alone, can move the rows."""
        contrasts = np.ones((1, 1))
        for name in source:
            count = len(self.levels[name])
            contrasts = np.kron(contrasts, (np.eye(count) - 1 / count)[:, 1:]).astype(float)
        return np.asarray(np.linalg.qr(contrasts[self._cells(source)]).Q, dtype=float)

    def _sum_of_squares(self, source: tuple[str, ...], values: Floats) -> float:
        return float(np.square(self._space(source).T @ values).sum())


def in_blocks(responses: Floats) -> Floats:
    """From responses by row, instance and seed. A block is an instance, or a seed where there is only one."""
    return responses[:, 0] if responses.shape[1] == 1 else responses.mean(axis=2)


@cache
def _regress_of_the_best(levels: tuple[int, ...], rows: int, freedom: int) -> float:
    """By how many standard errors of a row's mean a confirmation exceeds its prediction once in 40, on pure noise."""
    rng = np.random.default_rng(0)
    excess = rng.normal(0, math.sqrt(1 + 1 / rows), _SIMULATIONS)
    for count in levels:
        means = rng.normal(0, math.sqrt(count / rows), (_SIMULATIONS, count))
        excess += means.mean(axis=1) - means.min(axis=1)
    return float(np.quantile(excess / np.sqrt(rng.chisquare(freedom, _SIMULATIONS) / freedom), 1 - ALPHA / 2))


def _margin_for_shared_luck(responses: Floats) -> float:
    """What a seed adds to every row alike is not in the rows' error, but it differs on fresh seeds."""
    rows, instances, seeds = responses.shape
    if seeds == 1:
        return 0.0
    by_seed, freedom = responses - responses.mean(axis=2, keepdims=True), instances * (seeds - 1)
    shared = by_seed.mean(axis=0)
    own = np.square(by_seed - shared).sum() / (freedom * (rows - 1))
    variance = max(0.0, float(np.square(shared).sum() / freedom - own / rows))
    return float(stats.t.ppf(1 - ALPHA / 2, freedom)) * math.sqrt(2 * variance / (instances * seeds))


def _with_tests(lines: list[tuple[str, int, float]], error_freedom: int, error: float) -> list[AnovaLine]:
    total = error + sum(squares for *_, squares in lines)

    def line(source: str, freedom: int, squares: float, tested: bool) -> AnovaLine:
        ratio = (squares / freedom) / (error / error_freedom) if tested and error > _NOISE**2 else None
        p_value = None if ratio is None else float(stats.f.sf(ratio, freedom, error_freedom))
        return AnovaLine(source, freedom, squares, squares / total if total > _NOISE**2 else 0.0, ratio, p_value)

    return [
        *(line(*found, tested=True) for found in lines),
        line("error", error_freedom, error, tested=False),
        line("total", error_freedom + sum(freedom for _, freedom, _ in lines), total, tested=False),
    ]
