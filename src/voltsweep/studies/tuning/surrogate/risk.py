"""The chance that a setting's run is infeasible or fails."""

import warnings

import numpy as np
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import PolynomialFeatures

from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.surrogate.features import Features

_MOST_CROSSED = 12  # columns, up to which each pair has a term
_FREEDOMS = (0.03, 0.3, 3.0, 30.0, 300.0)  # inverse strengths of the ridge
_TAIL_WEIGHT = 0.1  # of a chance lower than any at which trouble was met, which is only the curve's guess
_TRUSTS = np.array([1.0, 4, 16, 64, 256])


class Risk:
    """A logistic regression, as steep as the runs bear out. It is flat if trouble strikes all settings alike."""

    def __init__(self, features: Features, feasible: Floats, troubled: Floats) -> None:
        self._feasible, self._troubled = feasible, troubled
        share = troubled.sum() / (feasible + troubled).sum()
        self._intercept, self._slopes = float(special.logit(share)), None
        if 0 < share < 1:
            self._fit(_terms(features))
        if self._slopes is not None:
            self._lowest_troubled = (_terms(features) @ self._slopes + self._intercept)[troubled > 0].min() - 1e-9
        self._sample_chances = self.chances(features)

    def chances(self, features: Features) -> Floats:
        if self._slopes is None:
            return np.full(len(features.positions), special.expit(self._intercept))
        odds = _terms(features) @ self._slopes + self._intercept
        return np.asarray(special.expit(odds) * np.where(odds < self._lowest_troubled, _TAIL_WEIGHT, 1))

    @property
    def sample_chances(self) -> Floats:
        """At the sample's own settings. Their own runs count for more, the worse the regression foretells them."""
        runs, chances = self._feasible + self._troubled, np.clip(self._sample_chances, 1e-6, 1 - 1e-6)
        if not self._troubled.any():
            return self._sample_chances
        fits = [stats.betabinom.logpmf(self._troubled, runs, k * chances, k * (1 - chances)).sum() for k in _TRUSTS]
        trust = _TRUSTS[np.argmax(fits)]
        return np.asarray((self._troubled + trust * chances) / (runs + trust))

    def _fit(self, terms: Floats) -> None:
        """Of several ridges, the one with the highest evidence by Laplace's approximation."""
        counts, outcomes = np.concatenate([self._feasible, self._troubled]), np.repeat([0, 1], len(terms))
        table, outcomes, counts = np.vstack([terms, terms])[counts > 0], outcomes[counts > 0], counts[counts > 0]
        signs = 2 * outcomes - 1
        highest = counts @ special.log_expit(signs * self._intercept) + 1
        for freedom in _FREEDOMS:
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fit = LogisticRegression(C=freedom, solver="newton-cholesky").fit(table, outcomes, counts)
            slopes, odds = fit.coef_[0], fit.decision_function(table)
            weights = counts * special.expit(odds) * special.expit(-odds) + 1e-12
            centred = table - np.average(table, axis=0, weights=weights)
            stiffness = np.linalg.slogdet(np.eye(len(slopes)) + freedom * (centred.T * weights) @ centred)[1]
            evidence = counts @ special.log_expit(signs * odds) - (slopes @ slopes / freedom + stiffness) / 2
            if evidence > highest:
                highest, self._intercept, self._slopes = evidence, float(fit.intercept_[0]), slopes


def _terms(features: Features) -> Floats:
    places = 2 * features.coordinates.values
    if places.shape[1] > _MOST_CROSSED:
        return np.hstack([3 * places, np.square(places)])
    products = PolynomialFeatures((2, 2), include_bias=False).fit_transform(places)
    return np.hstack([3 * places, products])
