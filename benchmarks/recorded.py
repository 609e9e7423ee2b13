"""Landscapes fitted to recorded runs of real solvers, so that a tuner's choice can be scored without noise.

    python benchmarks/recorded.py lns [--runs 3600]

records a solver of `wide_spaces.py` anew, and writes recordings/lns.json. That holds the space, three small networks
for the mean of log(gap + FLOOR) by setting and instance, and the spread of real runs around that mean.
recordings/ants.json has the same form. It is fitted to 3,600 runs of ACOTSP (Stützle, López-Ibáñez) of 0.06 s, on
twelve random tours of 150 to 315 cities.
"""

import argparse
import json
import math
import random
import warnings
from functools import cache
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).with_name("recordings")
NAMES = ("ants", "lns", "pyvrp")
INSTANCES, FLOOR = 12, 0.002


def choices_of(given):
    """None for a range."""
    return given if isinstance(given, list) else given.get("choices")


def conditions_of(given):
    when = {} if isinstance(given, list) else given.get("when", {})
    return {name: wanted if isinstance(wanted, list) else [wanted] for name, wanted in when.items()}


def is_active(given, params):
    return all(params.get(name) in wanted for name, wanted in conditions_of(given).items())


def is_whole(given):
    return isinstance(given["low"], int) and isinstance(given["high"], int)


def _scale(given):
    return math.log if given.get("log") else float


def _position(given, value):
    scale = _scale(given)
    return (scale(value) - scale(given["low"])) / (scale(given["high"]) - scale(given["low"]))


def _value_at(given, position):
    low, high = (_scale(given)(given[end]) for end in ("low", "high"))
    value = (math.exp if given.get("log") else float)(low + position * (high - low))
    return min(given["high"], max(given["low"], round(value) if is_whole(given) else value))


def drawn(space, rng, centre=None, stride=0.0):
    """Anywhere, or near a centre."""

    def value(name, given):
        if options := choices_of(given):
            return centre[name] if centre and rng.random() > stride else rng.choice(options)
        return _value_at(given, rng.gauss(_position(given, centre[name]), stride) if centre else rng.random())

    return {name: value(name, given) for name, given in space.items()}


def _inputs(space, params):
    row = []
    for name, given in space.items():
        active = is_active(given, params)
        if options := choices_of(given):
            row += [float(active and params[name] == option) for option in options]
        else:
            row.append(2 * _position(given, params[name]) - 1 if active else 0.0)
    return row


class Recording:
    def __init__(self, stored):
        self.space, self.defaults, self.least = stored["space"], stored["defaults"], stored["least"]
        self._spread = stored["spread"]
        self._networks = [[tuple(map(np.array, layer)) for layer in network] for network in stored["networks"]]

    def log_gaps(self, params):
        """The mean and the standard deviation, by instance."""
        inputs = np.hstack([np.tile(_inputs(self.space, self.defaults | params), (INSTANCES, 1)), np.eye(INSTANCES)])
        outputs = []
        for network in self._networks:
            values = inputs
            for weights, bias in network[:-1]:
                values = np.maximum(values @ weights + bias, 0)
            outputs.append((values @ network[-1][0] + network[-1][1]).ravel())
        means = np.mean(outputs, axis=0)
        return means, np.interp(means, *self._spread)

    def gap(self, params):
        """The expected gap over the instances, in percent."""
        means, deviations = self.log_gaps(params)
        return 100 * float(np.minimum(1, np.exp(means + deviations**2 / 2)).mean() - FLOOR)

    def regret(self, params):
        return self.gap(params) - self.least

    def observed(self, params, instance, seed):
        """One run's gap, as a share."""
        values = self.defaults | params
        active = sorted((name, str(values[name])) for name, given in self.space.items() if is_active(given, values))
        means, deviations = self.log_gaps(params)
        noise = random.Random(f"{active} {instance} {seed}").gauss(0, deviations[instance])
        return min(1.0, math.exp(means[instance] + noise))


@cache
def recording(name):
    return Recording(json.loads((FOLDER / f"{name}.json").read_text()))


def _record(algorithm, runs):
    """Two thirds of the settings lie anywhere, and the rest near good ones, where a tuner spends its runs."""
    from wide_spaces import SPACES, cost, tuning_of

    tuning, space, rng = tuning_of(algorithm), SPACES[algorithm], random.Random(1)
    settings, costs = [], []

    def log_gaps():
        table = np.array(costs, dtype=float).reshape(-1, INSTANCES)
        return np.log(np.fmin(table / np.nanmin(table, axis=0) - 1 + FLOOR, 1)).ravel()

    centres = [None]
    for number in range(runs):
        if number == 2 * runs // 3:
            centres = [settings[good] for good in np.argsort(log_gaps())[: number // 20]]
        settings.append(drawn(space, rng, rng.choice(centres), 0.15))
        costs.append(cost(tuning, settings[-1], tuning.train[number % INSTANCES], number))
    print(f"{costs.count(None)} of {runs:,} runs were infeasible, and count as a gap of 100%")
    return space, tuning.tunable.defaults, settings, log_gaps()


def _fit(space, defaults, settings, log_gaps):
    from sklearn.neural_network import MLPRegressor

    instances = np.eye(INSTANCES)[np.arange(len(settings)) % INSTANCES]
    inputs = np.hstack([[_inputs(space, params) for params in settings], instances])
    unseen = np.random.default_rng(1).random(len(inputs)) < 0.2
    networks = [MLPRegressor(hidden_layer_sizes=(32, 32), alpha=0.3, max_iter=200, random_state=n) for n in range(3)]
    with warnings.catch_warnings(action="ignore"):
        means = np.mean([net.fit(inputs[~unseen], log_gaps[~unseen]).predict(inputs[unseen]) for net in networks], 0)
    residuals = log_gaps[unseen] - means
    print(f"The networks explain {1 - residuals.var() / log_gaps[unseen].var():.0%} of the variance of unseen runs")
    bins = np.array_split(np.argsort(means), 6)
    stored = {
        "space": space,
        "defaults": {name: drawn(space, random.Random(1))[name] if v is None else v for name, v in defaults.items()},
        "spread": np.round([[means[part].mean(), residuals[part].std()] for part in bins], 3).T.tolist(),
        "networks": [
            [[part.round(4).tolist() for part in layer] for layer in zip(net.coefs_, net.intercepts_, strict=True)]
            for net in networks
        ],
        "least": 0.0,
    }
    return stored | {"least": _least_gap(Recording(stored), settings)}


def _least_gap(fitted, settings):
    rng, ends = random.Random(1), []
    for best in sorted(settings, key=fitted.gap)[:5]:
        for stride in np.geomspace(0.3, 0.005, 40):
            best = min([best, *(drawn(fitted.space, rng, best, stride) for _ in range(30))], key=fitted.gap)
        ends.append(fitted.gap(best))
    return min(ends)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("algorithm", choices=NAMES[1:])
    parser.add_argument("--runs", type=int, default=3600)
    arguments = parser.parse_args()
    stored = _fit(*_record(arguments.algorithm, arguments.runs // (3 * INSTANCES) * 3 * INSTANCES))
    (FOLDER / f"{arguments.algorithm}.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")
    fitted, rng = Recording(stored), random.Random(2)
    regrets = [fitted.regret(drawn(fitted.space, rng)) for _ in range(500)]
    print(f"The least gap is {fitted.least:.2f}. Regret of the defaults: {fitted.regret({}):.2f}", end="; ")
    print("of random settings, by quartile:", np.quantile(regrets, [0, 0.25, 0.5, 0.75, 1]).round(2))


if __name__ == "__main__":
    main()
