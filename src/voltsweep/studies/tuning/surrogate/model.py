"""The expected response of a setting: its cost when all goes well, and its risk that it does not."""

from collections.abc import Sequence

import numpy as np

from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.space.settings import Space
from voltsweep.studies.tuning.surrogate.cliffs import likeliest_cliff
from voltsweep.studies.tuning.surrogate.evidence import PENALTY, Evidence, Run
from voltsweep.studies.tuning.surrogate.features import Features
from voltsweep.studies.tuning.surrogate.process import Process, Sample
from voltsweep.studies.tuning.surrogate.risk import Risk

MOST_SETTINGS = 450
"""That the process holds, which bounds its time and memory."""

_MOST_CLIFFS = 2
_WORTH_A_FIT, _WORTH_A_CLIFF = 5.0, 8.0  # in log likelihood
_RISK_WHILE_SEARCHING = 4.0  # in standard deviations; the full penalty would keep the search from finding the brink


class Model:
    """`rows` are the trials' settings, by number. It needs a feasible run."""

    def __init__(self, space: Space, rows: Floats, runs: Sequence[Run]) -> None:
        self.space, self.rows = space, rows
        self.evidence = evidence = Evidence.of(runs, len(rows))
        self.tried = tried = np.flatnonzero(evidence.feasible + evidence.troubled)
        self._risk = Risk(Features.of(space, rows[tried]), evidence.feasible[tried], evidence.troubled[tried])
        means, counts = evidence.means.copy(), evidence.feasible.copy()
        # Where the risk misses a setting that never worked, the search would otherwise keep coming back.
        missed = tried[(counts[tried] == 0) & (self._risk.chances(Features.of(space, rows[tried])) < 0.5)]
        means[missed], counts[missed] = np.nanmax(means), 1
        self._held = held = _most_telling(means, counts)
        self._centre = float(means[held].mean())
        self._scale = max(float(means[held].std()), (evidence.noise or 0) ** 0.5 / 10, 1e-9)
        noise = None if evidence.noise is None else evidence.noise / self._scale**2
        scaled = (means[held] - self._centre) / self._scale
        self._process = _with_cliffs(Process(Sample(Features.of(space, rows[held]), scaled, counts[held], noise)))
        self._calibration = self._mean_over_typical(runs)

    def promise(self, rows: Floats) -> Floats:
        """What the search minimises."""
        features = Features.of(self.space, rows)
        return self._process.mean(features, 0.5) + _RISK_WHILE_SEARCHING * self._risk.chances(features)

    def doubt(self, rows: Floats) -> Floats:
        return self._process.doubt(Features.of(self.space, rows))

    def deviations(self, rows: Floats, count: int, chance: np.random.Generator) -> Floats:
        """By draw and setting: what may have to be added to `promise`."""
        return self._process.deviations(Features.of(self.space, rows), count, chance)

    def expected(self, rows: Floats) -> Floats:
        """The mean response, from the neighbours alone, and on the safe side of any cliff."""
        features = Features.of(self.space, rows)
        return self._response(self._process.mean(features, 1.0), self._risk.chances(features))

    def estimates(self) -> Floats:
        """By trial: its mean response, from its own runs and its neighbours'."""
        scaled, chances = np.zeros(len(self.rows)), np.ones(len(self.rows))
        scaled[self.tried] = self._process.mean(Features.of(self.space, self.rows[self.tried]), 0.5)
        scaled[self._held], chances[self.tried] = self._process.sample_means, self._risk.sample_chances
        return self._response(scaled, np.where(self.evidence.feasible > 0, chances, 1.0))

    def _mean_over_typical(self, runs: Sequence[Run]) -> float:
        """The warp hides the rare dear runs, which count in a mean. This is by how much, among the better settings."""
        scaled = self._process.sample_means
        better = scaled <= np.median(scaled) + np.sqrt(self._process.weights.noise)  # a sharp cut would pick the lucky
        typical = dict(zip(self._held[better].tolist(), self._typical(scaled[better]).tolist(), strict=True))
        pairs = [(run.response, typical[run.trial]) for run in runs if run.response and run.trial in typical]
        measured, modelled = np.sum(pairs or [(1, 1)], axis=0)
        return float(measured / modelled)

    def _typical(self, scaled: Floats) -> Floats:
        return self.evidence.warp.inverse(self._centre + self._scale * scaled)

    def _response(self, scaled: Floats, chances: Floats) -> Floats:
        cost = np.minimum(self._calibration * self._typical(scaled), PENALTY)
        return np.asarray(cost + chances * (PENALTY - cost))


def _most_telling(means: Floats, counts: Floats) -> np.ndarray:
    """Of too many settings, the best and the most often run, and an even sample of the rest."""
    known = np.flatnonzero(counts)
    if len(known) <= MOST_SETTINGS:
        return known
    best = known[np.argsort(means[known], kind="stable")[: MOST_SETTINGS // 4]]
    kept = np.union1d(best, np.argsort(-counts, kind="stable")[: MOST_SETTINGS // 4])
    rest = np.setdiff1d(known, kept)
    return np.union1d(kept, rest[np.linspace(0, len(rest) - 1, MOST_SETTINGS - len(kept)).astype(int)])


def _with_cliffs(process: Process) -> Process:
    positions = process.sample.features.positions
    while len(process.cliffs) < _MOST_CLIFFS:
        relevance = process.weights.closeness[process.sample.features.ordered]
        cliff = likeliest_cliff(positions, process.inverse, process.solution, relevance)
        if cliff is None or cliff.gain < _WORTH_A_FIT:
            break
        stepped = Process(process.sample, [*process.cliffs, cliff], process)
        if stepped.misfit > process.misfit - _WORTH_A_CLIFF:
            break
        process = stepped
    return process
