"""The planner alone, with responses from a formula."""

import json
import math
import random
import warnings
from collections import Counter

import pytest

from tests.studies.tuning.yard import lay_out
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.search.record import Entry, Record
from voltsweep.studies.tuning.surrogate.evidence import Run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIT, STYLES = {"low": 0, "high": 1}, ["plain", "bold"]
SPACE = {"size": {"low": 2, "high": 200, "log": True}, "rate": UNIT}


def bowl(params):
    return 0.05 * math.log(params.get("size", 30) / 30) ** 2 + 0.4 * (params.get("rate", 0.3) - 0.7) ** 2


@pytest.fixture
def tuning_of(tmp_path):
    def make(**search):
        with warnings.catch_warnings(action="ignore"):
            return prepare(read_study_text(lay_out(tmp_path, taguchi=None, test=None, optuna=search)))

    return make


def play(tuning, loss=bowl, earlier=()):
    """The planner when it is over, its runs, and its choice. A loss of None is an infeasible run."""
    planner, rounds = tuning.planner(), []
    planner.earlier_rounds = len(earlier)

    def run(trial, instance, seed):
        params = planner.proposals[trial].params
        found, noise = loss(params), random.Random(f"{params} {instance} {seed}").gauss(0, 0.02)
        return Run(trial, instance, seed, None if found is None else 1 + found + noise)

    while len(rounds) < len(earlier) or not planner.is_over:
        known = [run for runs in rounds[: planner.awaited] for run in runs]
        planner.add(earlier[len(rounds)] if len(rounds) < len(earlier) else planner.plan(known))
        rounds.append([run(order.trial, *case) for order in planner.rounds[-1].orders for case in order.cases])
    runs = [run for found in rounds for run in found]
    return planner, runs, planner.proposals[planner.ranking(runs)[0]].params


def settings(planner):
    return [proposal.params for proposal in planner.proposals]


@pytest.mark.parametrize("solves", [2, 3, 7, 41, 163])
def test_it_spends_nearly_all_of_its_solves_and_no_more_and_repeats_nothing(tuning_of, solves):
    planner, runs, _ = play(tuning_of(solves=solves, space=SPACE))
    assert solves - 3 <= len(runs) <= solves
    assert len({run[:3] for run in runs}) == len(runs)
    assert len(set(map(json.dumps, settings(planner)))) == len(planner.proposals)
    assert not {run.seed for run in runs} & {5, 6}  # the test's


def test_trials_batch_and_race_are_obeyed(tuning_of):
    planner, _, _ = play(tuning_of(trials=16, batch=5, race=2, space={"size": {"low": 20, "high": 40}}))
    assert [len(found.proposals) for found in planner.rounds] == [5, 5, 5, 1, 0]
    assert len({params["size"] for params in settings(planner)}) == 16
    assert [len(order.cases) for order in planner.rounds[-1].orders] == [8, 8]


def test_a_round_is_planned_while_the_one_before_it_is_out(tuning_of):
    planner = tuning_of(solves=400, space=SPACE).planner()
    for awaited in (0, 0, 1):
        assert planner.awaited == awaited
        planner.add(planner.plan([]))


def test_a_small_space_is_covered_and_then_raced(tuning_of):
    planner, runs, best = play(tuning_of(solves=200, space={"size": [3, 10, 30], "rate": [0.1, 0.7]}))
    assert len(planner.proposals) == len(planner.rounds[0].proposals) == 6
    assert best == {"size": 30, "rate": 0.7}
    assert settings(planner)[Counter(run.trial for run in runs).most_common(1)[0][0]] == best


def test_step_when_forbid_and_start_hold_for_every_trial(tuning_of):
    space = {
        "style": STYLES,
        "size": {"low": 5, "high": 52, "step": 5},
        "rate": UNIT | {"step": 0.1, "when": {"style": ["bold"]}},
        "ceiling": {"choices": [500, 600], "when": {"rate": {"low": 0.5}}},
    }
    forbid, start = [{"style": "plain", "size": {"low": 40}}], [{"style": "bold", "size": 15, "rate": 0.2}]
    planner, _, best = play(tuning_of(solves=160, space=space, forbid=forbid, start=start))
    assert settings(planner)[:2] == [*start, {"style": "plain", "size": 5}]
    for params in settings(planner):
        assert params["size"] in range(5, 40 if params["style"] == "plain" else 51, 5)
        assert ("rate" in params, "ceiling" in params) == (params["style"] == "bold", params.get("rate", 0) >= 0.5)
        assert params.get("rate", 0) in [tenths / 10 for tenths in range(11)]
    assert bowl(best) < 0.01


def test_what_the_algorithm_refuses_costs_no_solve(tuning_of):
    planner, runs, best = play(tuning_of(solves=120, space=SPACE | {"ceiling": {"low": 5, "high": 50}}))
    refused = {number for number, proposal in enumerate(planner.proposals) if proposal.refusal}
    assert refused == {number for number, params in enumerate(settings(planner)) if params["size"] > params["ceiling"]}
    assert refused and not refused & {run.trial for run in runs}
    assert len(runs) >= 117 and best["size"] <= best["ceiling"]


@pytest.mark.parametrize("beyond", [0.3, None], ids=["dear", "infeasible"])
def test_the_choice_lies_just_before_a_drop(tuning_of, beyond):
    def loss(params):
        return beyond if params["rate"] > 0.6 else bowl({"size": params["size"], "rate": 0.7}) - 0.3 * params["rate"]

    assert 0.54 < play(tuning_of(solves=300, space=SPACE), loss)[2]["rate"] <= 0.6


def test_a_cheap_setting_that_is_sometimes_infeasible_loses(tuning_of):
    chance = random.Random(1)

    def loss(params):
        is_bold = params["style"] == "bold"
        return None if is_bold and chance.random() < 0.1 else bowl(params) - 0.05 * is_bold

    assert play(tuning_of(solves=300, space={"rate": UNIT, "style": STYLES}), loss)[2]["style"] == "plain"


@pytest.mark.parametrize(("budget", "changed"), [("solves", 50), ("solves", 140), ("trials", 9), ("trials", 30)])
def test_another_budget_keeps_the_trials_that_fit(tuning_of, tmp_path, budget, changed):
    before = tuning_of(space=SPACE, **{budget: {"solves": 90, "trials": 18}[budget]})
    first = play(before)[0]
    Record("1", before.search.schedule, [Entry(found, 0, "") for found in first.rounds]).write(tmp_path)
    after = tuning_of(space=SPACE, **{budget: changed})
    kept = [entry.round for entry in Record.read(tmp_path).under(after.search.schedule).entries]
    second, runs, _ = play(after, earlier=kept)
    assert changed - 3 <= (len(runs) if budget == "solves" else len(second.proposals)) <= changed
    shared = min(len(first.proposals), len(second.proposals))
    assert settings(second)[:shared] == settings(first)[:shared]
