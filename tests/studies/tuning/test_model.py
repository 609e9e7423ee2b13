"""The models, on data whose truth is known."""

import numpy as np
import pytest
from scipy import optimize
from threadpoolctl import threadpool_limits

from voltsweep.studies.tuning.model import MOST_SETTINGS, Model, Response, importances, most_telling
from voltsweep.studies.tuning.process import Drop, Features, GaussianProcess, Observations
from voltsweep.studies.tuning.space import Choice, Interval, Space, drawn

SPACE = Space({"a": Interval(0, 1), "b": Interval(0, 1), "mode": Choice(["x", "y"])}, when={"b": {"mode": ["y"]}})
ROWS = drawn(SPACE, 80, np.random.default_rng(0))


@pytest.fixture(autouse=True)
def one_thread():
    """As in the search. On small matrices more threads only wait for each other."""
    with threadpool_limits(1):
        yield


def model_of(loss):
    noise = np.random.default_rng(1).normal(0, 0.005, (len(ROWS), 3))
    runs = [
        Response(trial, n, 1, 1 + loss(SPACE.params(ROWS[trial])) + luck) for (trial, n), luck in np.ndenumerate(noise)
    ]
    return Model(SPACE, ROWS, runs, 10)


def test_the_gradient_is_that_of_theloss_at():
    means = np.random.default_rng(2).normal(size=len(ROWS))
    sample = Observations(
        Features.of(SPACE, ROWS), means, np.full(len(ROWS), 3.0), 0.5, [np.eye(len(ROWS))[::-1] / 9 + np.eye(len(ROWS))]
    )
    process = GaussianProcess(sample, [Drop(9, np.array([1.0, 0.2]), 0.1, 0.12)])
    logs = process.logs + 0.3
    numeric = optimize.approx_fprime(logs, lambda at: process.loss_at(at)[0], 1e-6)
    assert process.loss_at(logs)[1] == pytest.approx(numeric, abs=1e-3)


def test_a_drop_stays_sharp():
    model = model_of(lambda params: 0.3 if params["a"] > 0.7 else 0.1 * (0.7 - params["a"]))
    expected = model.cautious(SPACE.rows([{"a": a, "mode": "x"} for a in (0.1, 0.68, 0.72)]))
    assert expected == pytest.approx([1.06, 1.0, 1.3], abs=0.015)


def test_an_estimate_is_a_mean_however_skewed_the_runs_are():
    costs = 0.7 + 0.1 * np.random.default_rng(4).lognormal(0, 1.2, (len(ROWS), 12))
    model = Model(SPACE, ROWS, [Response(trial, n, 1, cost) for (trial, n), cost in np.ndenumerate(costs)], 10)
    assert np.median(costs) + 0.08 < costs.mean() == pytest.approx(model.estimates().mean(), abs=0.03)


def test_importances_are_shares_of_the_variance():
    shares = importances(model_of(lambda params: 0.02 * params["a"] + 0.04 * (params.get("b", 0.5) - 0.5)))
    # Total effects: a has 2² / 12. b has 4² / 12 half of the time, and mode switches half of that on and off.
    assert shares == pytest.approx({"b": 0.5, "a": 0.25, "mode": 0.25}, abs=0.1)


def test_a_trial_is_not_credited_with_an_easy_instance():
    levels = {0: 0.8, 1: 1.0, 2: 1.2, 3: 1.4}
    runs = [Response(trial, n % 4, 1, levels[n % 4]) for trial in range(40) for n in (trial, trial + 1)]
    assert np.ptp(Model(SPACE, ROWS[:40], runs, 10).estimates()) < 0.01


def test_the_process_holds_a_bounded_number_of_settings_with_the_best_among_them():
    means = np.random.default_rng(3).random(5000)
    held = most_telling(means, np.ones(5000))
    assert len(held) == MOST_SETTINGS and set(np.argsort(means)[:100]) <= set(held)
