"""`voltsweep.Sampler` in plain Optuna studies: Optuna's own contract for samplers, and what it leaves open."""

import math
import pickle
import random

import optuna
import pytest
from optuna.testing import pytest_samplers as contract

import voltsweep
from voltsweep import InputError

pytestmark = pytest.mark.integration


class TestOptunasContract(
    contract.BasicSamplerTestCase, contract.RelativeSamplerTestCase, contract.SingleOnlySamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: voltsweep.Sampler(seed=1)


def study_of(objective, trials, direction="minimize", **options):
    study = optuna.create_study(direction=direction, sampler=voltsweep.Sampler(seed=1))
    study.optimize(objective, n_trials=trials, **options)
    return study


def bowl(trial):
    x, size = trial.suggest_float("x", -1, 1), trial.suggest_int("size", 1, 1000, log=True)
    return (x - 0.3) ** 2 + math.log10(size / 100) ** 2 + random.Random(trial.number).gauss(0, 0.05)


def test_it_recommends_the_optimum_of_a_noisy_function_that_is_maximised():
    study = study_of(lambda trial: -1e6 * bowl(trial), 30, "maximize")
    assert study.sampler.recommend(study) == pytest.approx({"x": 0.3, "size": 100}, rel=0.4)


def test_a_new_sampler_goes_on_with_a_study_as_the_old_one_would():
    whole, resumed = study_of(bowl, 10), study_of(bowl, 6)
    resumed.sampler = voltsweep.Sampler(seed=1)
    resumed.optimize(bowl, n_trials=2)
    resumed.sampler = pickle.loads(pickle.dumps(resumed.sampler))
    resumed.optimize(bowl, n_trials=2)
    assert [trial.params for trial in resumed.trials] == [trial.params for trial in whole.trials]


def test_it_learns_which_branch_has_which_parameter():
    def objective(trial):
        if trial.suggest_categorical("kind", [None, "deep"]) is None:
            return 0.2 + trial.suggest_float("y", 0, 1)
        return 3 * (trial.suggest_float("z", 0, 1) - 0.7) ** 2

    study = study_of(objective, 25)
    assert study.sampler.recommend(study) == {"kind": "deep", "z": pytest.approx(0.7, abs=0.05)}


@pytest.mark.parametrize("trouble", ["raise", "infinite", "constraint"])
def test_it_keeps_away_from_where_trials_go_wrong(trouble):
    def objective(trial):
        if (x := trial.suggest_float("x", 0, 1)) > 0.5 and trouble == "raise":
            raise ValueError
        trial.set_constraint("half", x - 0.5 if trouble == "constraint" else 0)
        return math.inf if x > 0.5 and trouble == "infinite" else -x

    study = study_of(objective, 20, catch=ValueError)
    assert sum(trial.params["x"] > 0.7 for trial in study.trials[10:]) <= 1
    assert 0.3 < study.sampler.recommend(study)["x"] <= 0.5


def test_trials_that_are_out_together_differ():
    study = study_of(bowl, 8)
    trials = [study.ask() for _ in range(20)]
    assert (
        len({(trial.suggest_float("x", -1, 1), trial.suggest_int("size", 1, 1000, log=True)) for trial in trials}) == 20
    )


@pytest.mark.parametrize("seed", [-1, 1.5, "1"])
def test_a_seed_is_a_whole_number(seed):
    with pytest.raises(InputError, match="seed must be a whole number"):
        voltsweep.Sampler(seed=seed)
