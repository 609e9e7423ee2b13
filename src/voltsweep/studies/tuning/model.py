"""The expected response of a setting, tried or not: its cost when all goes well, and its risk that it does not."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from voltsweep.studies.tuning.process import Features, Observations, fitted_process
from voltsweep.studies.tuning.space import Floats, Space, identities

Indices = NDArray[np.intp]

MOST_SETTINGS = 500
"""That the process holds, which bounds its time and memory."""

_OFFSET_QUANTILE = 0.3
_FEWEST_ON_AN_INSTANCE = 6  # runs, for it to get a scale of its own
_CAUTION = 0.5  # standard deviations that count against a setting when one is chosen
_RISK_WHILE_SEARCHING = 4.0  # in standard deviations; the full penalty would keep the search away from the boundary
_MOST_CROSSED = 12  # columns, up to which each pair has a term in the model of risk
_RIDGES = (0.03, 0.3, 3.0, 30.0, 300.0)  # inverse strengths
# A probability lower than any at which trouble was met is only the curve's guess, so it soon counts for little.
_TAIL_WEIGHT, _TAIL_STEEPNESS = 0.1, 5.0
_PRIOR_RUNS = np.array([1.0, 4, 16, 64, 256])
_DRAWS = 600


class Response(NamedTuple):
    trial: int
    instance: int
    seed: int
    value: float | None  # None: infeasible or failed


class Model:
    """`rows` are the trials' settings, by number. It needs a feasible run. `penalty` is the value of any other."""

    def __init__(self, space: Space, rows: Floats, responses: Sequence[Response], penalty: float) -> None:
        table, firsts = np.array(responses, dtype=float), dict[bytes, int]()
        # Trials of the same setting count as the first of them.
        self._first = np.array([firsts.setdefault(identity, n) for n, identity in enumerate(identities(rows))])
        self.space, self.rows, self._penalty = space, rows, penalty
        trials, instances, is_ok = self._first[table[:, 0].astype(int)], table[:, 1], ~np.isnan(table[:, 3])
        self.feasible = np.bincount(trials[is_ok], minlength=len(rows)).astype(float)
        # An instance that no setting has solved says nothing about any of them.
        troubled = np.bincount(trials[~is_ok & np.isin(instances, instances[is_ok])], minlength=len(rows))
        self.tried = tried = np.flatnonzero(self.feasible + troubled)
        self._risk = _RiskModel(Features.of(space, rows[tried]), self.feasible[tried], troubled[tried].astype(float))
        self._fit(trials[is_ok], table[is_ok, 1:3], table[is_ok, 3])

    def mean(self, rows: Floats) -> Floats:
        """What the search minimises, on the scale of the process."""
        features = Features.of(self.space, rows)
        return self.process.mean(features) + _RISK_WHILE_SEARCHING * self._risk.probabilities(features)

    def feasibility(self, rows: Floats) -> Floats:
        """The probability that a run is neither infeasible nor failed."""
        return 1 - self._risk.probabilities(Features.of(self.space, rows))

    def cautious(self, rows: Floats) -> Floats:
        """What a choice minimises: the mean response, with some of its uncertainty, on the safe side of any drop."""
        features = Features.of(self.space, rows)
        scaled = self.process.mean(features, 1.0) + _CAUTION * self.process.deviation(features)
        return self._response(scaled, self._risk.probabilities(features))

    def estimates(self, cautious: bool = False) -> Floats:
        """By trial: its mean response, from its own runs and its neighbours'."""
        features, probabilities = Features.of(self.space, self.rows), np.ones(len(self.rows))
        scaled = self.process.mean(features) + (_CAUTION * self.process.deviation(features) if cautious else 0)
        scaled[self._held] += self.process.fitted.own * self.process.solution
        probabilities[self.tried] = self._risk.own_probabilities
        return np.take(self._response(scaled, np.where(self.feasible > 0, probabilities, 1.0)), self._first)

    def is_clearly_lower(self, first: Floats, second: Floats) -> bool:
        """By two standard deviations of the difference."""
        rows = np.vstack([first, second])
        root, means = self.process.covariance_root(Features.of(self.space, rows)), self.mean(rows)
        return bool(means[1] - means[0] > 2 * np.linalg.norm(root[0] - root[1]))

    def _fit(self, trials: Indices, cases: Floats, values: Floats) -> None:
        groupings = [np.unique(part, axis=0, return_inverse=True)[1].ravel() for part in (cases[:, :1], cases)]
        floors, logs = _log_gaps(values, groupings[0])
        runs, tried = self.feasible.copy(), self.tried
        means = np.bincount(trials, logs, len(runs)) / np.maximum(runs, 1)
        freedom = len(logs) - np.count_nonzero(runs)
        noise = float(np.square(logs - means[trials]).sum()) / freedom if freedom >= 5 else None
        # Where the risk misses a setting that never worked, the search would otherwise keep coming back.
        risks = self._risk.probabilities(Features.of(self.space, self.rows[tried]))
        missed = tried[(runs[tried] == 0) & (risks < 0.5)]
        means[missed], runs[missed] = means[trials].max(), 1
        self._held = held = most_telling(means, runs)
        self._scale = max(float(means[held].std()), (noise or 0) ** 0.5 / 10, 1e-9)
        shares = [
            sparse.csr_array((1 / runs[trials], (trials, groups)), shape=(len(runs), groups.max() + 1))[held]
            for groups in groupings
            if 1 < groups.max() + 1 < len(groups)
        ]
        features, scaled = Features.of(self.space, self.rows[held]), (means[held] - means[held].mean()) / self._scale
        overlaps = [(share @ share.T).toarray() for share in shares]
        self.process = fitted_process(
            Observations(features, scaled, runs[held], None if noise is None else noise / self._scale**2, overlaps)
        )
        # The logarithm hides the rare dear runs, which count in a mean. So estimates are scaled to the better runs.
        fitted = self.process.mean(Features.of(self.space, self.rows))[trials]
        better = fitted <= np.median(fitted) + np.sqrt(self.process.fitted.noise)  # a sharp cut would pick the lucky
        self._floor = float(floors[better].mean())
        self._factor = float((values - floors)[better].sum() / np.exp(self._scale * fitted[better]).sum())

    def _response(self, scaled: Floats, probabilities: Floats) -> Floats:
        cost = np.minimum(self._floor + self._factor * np.exp(np.minimum(self._scale * scaled, 50)), self._penalty)
        return np.asarray(cost + probabilities * (self._penalty - cost))


def _log_gaps(values: Floats, instances: Indices) -> tuple[Floats, Floats]:
    """By run: a floor a little below its instance's lowest value, and log(value - floor), less the instance's mean.

    A real solver's gaps span orders of magnitude, and their noise grows with them. On this scale the noise is about
    even, and the differences among good settings are not drowned by those among bad ones.
    """

    def of(own: Floats) -> tuple[float, Floats]:
        gaps = own - own.min()
        offset = float(np.quantile(gaps[gaps > 0], _OFFSET_QUANTILE)) if gaps.any() else 1e-9
        logs = np.log(gaps + offset)
        return own.min() - offset, logs - logs.mean()

    floor, logs = of(values)
    floors = np.full(len(values), floor)
    for instance in np.flatnonzero(np.bincount(instances) >= _FEWEST_ON_AN_INSTANCE):
        own = instances == instance
        floors[own], logs[own] = of(values[own])
    return floors, logs


def most_telling(means: Floats, counts: Floats) -> Indices:
    """Of too many settings, the best and the most often run, and an even sample of the rest."""
    known = np.flatnonzero(counts)
    if len(known) <= MOST_SETTINGS:
        return known
    best = known[np.argsort(means[known], kind="stable")[: MOST_SETTINGS // 4]]
    kept = np.union1d(best, np.argsort(-counts, kind="stable")[: MOST_SETTINGS // 4])
    rest = np.setdiff1d(known, kept)
    return np.union1d(kept, rest[np.linspace(0, len(rest) - 1, MOST_SETTINGS - len(kept)).astype(int)])


def importances(model: Model) -> dict[str, float]:
    """Sobol's total effects in the model, as shares, the largest first.

    Each is how much the response changes when that parameter alone is drawn again. So one that is seldom active
    counts for less, and what a choice switches on counts for the choice too.
    """
    space, rng = model.space, np.random.default_rng(0)
    positions, others = rng.random((2, _DRAWS, len(space)))
    rows = space.all_at(positions)
    before, effects = model.mean(rows), {}
    for name, column in space.columns.items():
        changed = space.all_at(np.where(np.arange(len(space)) == column, others, positions))
        allowed = space.allows(rows) & space.allows(changed)
        effects[name] = float(np.square(model.mean(changed) - before) @ allowed)
    total = sum(effects.values())
    if total < 1e-6 * _DRAWS:
        return {}
    return {name: effects[name] / total for name in sorted(effects, key=lambda name: -effects[name])}


class _RiskModel:
    """A logistic regression, as steep as the runs bear out. It is flat if trouble strikes all settings alike."""

    def __init__(self, features: Features, feasible: Floats, troubled: Floats) -> None:
        self._feasible, self._troubled = feasible, troubled
        share = troubled.sum() / (feasible + troubled).sum()
        self._intercept, self._slopes = float(special.logit(share)), None
        if 0 < share < 1:
            self._fit(_risk_terms(features))
        if self._slopes is not None:
            self._lowest_troubled = (_risk_terms(features) @ self._slopes + self._intercept)[troubled > 0].min()
        self._own_probabilities = self.probabilities(features)

    def probabilities(self, features: Features) -> Floats:
        if self._slopes is None:
            return np.full(len(features.positions), special.expit(self._intercept))
        odds = _risk_terms(features) @ self._slopes + self._intercept
        tail = np.exp(np.clip(_TAIL_STEEPNESS * (odds - self._lowest_troubled), np.log(_TAIL_WEIGHT), 0))
        return np.asarray(special.expit(odds) * tail)

    @property
    def own_probabilities(self) -> Floats:
        """At the settings that were tried. Their own runs count for more, the worse the regression foretells them."""
        runs, probabilities = self._feasible + self._troubled, np.clip(self._own_probabilities, 1e-6, 1 - 1e-6)
        if not self._troubled.any():
            return self._own_probabilities
        fits = [
            stats.betabinom.logpmf(self._troubled, runs, k * probabilities, k * (1 - probabilities)).sum()
            for k in _PRIOR_RUNS
        ]
        prior_runs = _PRIOR_RUNS[
            np.argmax(fits + np.log(_PRIOR_RUNS) / 4)
        ]  # single runs cannot tell, and then the regression holds
        return np.asarray((self._troubled + prior_runs * probabilities) / (runs + prior_runs))

    def _fit(self, terms: Floats) -> None:
        """Of several ridges, the one with the highest evidence by Laplace's approximation."""
        counts, outcomes = np.concatenate([self._feasible, self._troubled]), np.repeat([0, 1], len(terms))
        table, outcomes, counts = np.vstack([terms, terms])[counts > 0], outcomes[counts > 0], counts[counts > 0]
        signs = 2 * outcomes - 1
        highest = counts @ special.log_expit(signs * self._intercept) + 1
        for ridge in _RIDGES:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fit = LogisticRegression(C=ridge, solver="newton-cholesky").fit(table, outcomes, counts)
            slopes, odds = fit.coef_[0], fit.decision_function(table)
            weights = counts * special.expit(odds) * special.expit(-odds) + 1e-12
            centred = table - np.average(table, axis=0, weights=weights)
            curvature = np.linalg.slogdet(np.eye(len(slopes)) + ridge * (centred.T * weights) @ centred)[1]
            evidence = counts @ special.log_expit(signs * odds) - (slopes @ slopes / ridge + curvature) / 2
            if evidence > highest:
                highest, self._intercept, self._slopes = evidence, float(fit.intercept_[0]), slopes


def _risk_terms(features: Features) -> Floats:
    places = 2 * features.coordinates.values
    if places.shape[1] > _MOST_CROSSED:
        return np.hstack([3 * places, np.square(places)])
    products = PolynomialFeatures((2, 2), include_bias=False).fit_transform(places)
    return np.hstack([3 * places, products])
