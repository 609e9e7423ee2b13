"""The search alone, with responses from a formula."""

import json
import math
import random
import warnings
from collections import Counter
from contextlib import closing
from dataclasses import replace

import optuna
import pytest

from tests.studies.tuning.yard import lay_out
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.findings import search_edges
from voltsweep.studies.tuning.history import Proposals, RoundEntry
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.search import FORBIDDEN

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("error::RuntimeWarning")]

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


def play(tuning, loss=bowl, recorded=(), earlier_rounds=0):
    """The search when it is over, its runs, and its choice. A loss of None is an infeasible run."""
    search, recorded = tuning.new_search(), list(recorded)
    search.earlier_rounds, search.entries = earlier_rounds, []

    def response(trial, instance, seed):
        params = search.proposals[trial].params
        found, noise = loss(params), random.Random(f"{params} {instance} {seed}").gauss(0, 0.02)
        return None if found is None else 1 + found + noise

    def tell(rounds):
        for found in search.rounds[search.told : rounds]:
            search.tell([[response(order.trial, *case) for case in order.cases] for order in found.orders])

    while recorded or not search.is_over:
        tell(awaited := recorded[0].awaited if recorded else search.awaited)
        search.replay(recorded.pop(0).round) if recorded else search.ask()
        search.entries.append(RoundEntry(search.rounds[-1], awaited, ""))
    tell(len(search.rounds))
    return search, search.responses, search.proposals[search.ranking(search.model())[0]].params


def settings(search):
    return [proposal.params for proposal in search.proposals]


@pytest.mark.parametrize("solves", [2, 3, 7, 41, 163])
def test_it_spends_nearly_all_of_its_solves_and_no_more_and_repeats_nothing(tuning_of, solves):
    search, runs, _ = play(tuning_of(solves=solves, space=SPACE))
    assert solves - 3 <= len(runs) <= solves
    assert len({run[:3] for run in runs}) == len(runs)
    assert len(set(map(json.dumps, settings(search)))) == len(search.proposals)
    assert not {run.seed for run in runs} & {5, 6}  # the test's


def test_trials_batch_and_race_are_obeyed(tuning_of):
    search, _, _ = play(tuning_of(trials=16, batch=5, race=2, space={"size": {"low": 20, "high": 40}}))
    assert [len(found.proposals) for found in search.rounds] == [5, 5, 5, 1, 0]
    assert len({params["size"] for params in settings(search)}) == 16
    assert [len(order.cases) for order in search.rounds[-1].orders] == [8, 8]


def test_a_round_is_asked_for_while_the_one_before_it_is_out(tuning_of):
    search = tuning_of(solves=400, space=SPACE).new_search()
    for awaited in (0, 0, 1):
        assert search.awaited == awaited
        search.ask()


def test_a_small_space_is_covered_and_then_raced(tuning_of):
    search, runs, best = play(tuning_of(solves=200, space={"size": [3, 10, 30], "rate": [0.1, 0.7]}))
    assert len(set(map(json.dumps, settings(search)[:6]))) == 6
    assert best == {"size": 30, "rate": 0.7}
    assert Counter(json.dumps(settings(search)[run.trial]) for run in runs).most_common(1)[0][0] == json.dumps(best)


def test_step_when_forbid_and_start_hold_for_every_trial(tuning_of):
    space = {
        "style": STYLES,
        "size": {"low": 5, "high": 52, "step": 5},
        "rate": UNIT | {"step": 0.1, "when": {"style": ["bold"]}},
        "ceiling": {"choices": [500, 600], "when": {"rate": {"low": 0.5}}},
    }
    forbid, start = [{"style": "plain", "size": {"low": 40}}], [{"style": "bold", "size": 15, "rate": 0.2}]
    search, _, best = play(tuning_of(solves=160, space=space, forbid=forbid, start=start))
    assert settings(search)[:2] == [*start, {"style": "plain", "size": 5}]
    for params in settings(search):
        assert params["size"] in range(5, 40 if params["style"] == "plain" else 51, 5)
        assert ("rate" in params, "ceiling" in params) == (params["style"] == "bold", params.get("rate", 0) >= 0.5)
        assert params.get("rate", 0) in [tenths / 10 for tenths in range(11)]
    assert bowl(best) < 0.01


def test_what_the_algorithm_refuses_costs_no_solve(tuning_of):
    search, runs, best = play(tuning_of(solves=120, space=SPACE | {"ceiling": {"low": 5, "high": 50}}))
    refused = {number for number, proposal in enumerate(search.proposals) if proposal.refusal}
    assert refused == {number for number, params in enumerate(settings(search)) if params["size"] > params["ceiling"]}
    assert refused and not refused & {run.trial for run in runs}
    assert len(runs) >= 117 and best["size"] <= best["ceiling"]


@pytest.mark.parametrize("beyond", [0.3, None], ids=["dear", "infeasible"])
def test_the_choice_lies_just_before_a_drop(tuning_of, beyond):
    def loss(params):
        return beyond if params["rate"] > 0.6 else bowl({"size": params["size"], "rate": 0.7}) - 0.3 * params["rate"]

    assert 0.54 < play(tuning_of(solves=300, space=SPACE), loss)[2]["rate"] <= 0.6


def test_a_cheap_setting_that_is_sometimes_infeasible_loses(tuning_of):
    rng = random.Random(1)

    def loss(params):
        is_bold = params["style"] == "bold"
        return None if is_bold and rng.random() < 0.1 else bowl(params) - 0.05 * is_bold

    assert play(tuning_of(solves=300, space={"rate": UNIT, "style": STYLES}), loss)[2]["style"] == "plain"


@pytest.mark.parametrize(("budget", "changed"), [("solves", 50), ("solves", 140), ("trials", 9), ("trials", 30)])
def test_another_budget_keeps_the_trials_that_fit(tuning_of, tmp_path, budget, changed):
    before = tuning_of(space=SPACE, **{budget: {"solves": 90, "trials": 18}[budget]})
    first, after = play(before)[0], tuning_of(space=SPACE, **{budget: changed})
    with closing(Ledger(Store(tmp_path / "runs"), create=True)) as ledger:
        replace(Proposals.read(ledger, "s", before.search), entries=first.entries).save(ledger, "s")
        kept = Proposals.read(ledger, "s", after.search)
    second, runs, _ = play(after, recorded=kept.entries, earlier_rounds=kept.earlier_rounds)
    assert changed - 3 <= (len(runs) if budget == "solves" else len(second.proposals)) <= changed
    searched = [sum(len(found.proposals) for found in search.rounds[:-1]) for search in (first, second)]
    assert settings(second)[: min(searched)] == settings(first)[: min(searched)]


@pytest.mark.parametrize("sampler", ["voltsweep", "tpe", "cmaes", "qmc", "random"])
def test_each_sampler_keeps_to_the_file_finds_the_bowl_and_resumes_exactly(tuning_of, sampler):
    space = SPACE | {"style": STYLES, "ceiling": {"low": 20, "high": 500, "when": {"style": "bold"}}}
    start = {"size": 3, "rate": 0.1, "style": "plain"}
    tuning = tuning_of(sampler=sampler, solves=120, space=space, forbid=[{"rate": {"low": 0.8}}], start=[start])
    search, runs, best = play(tuning)
    tried = [search.proposals[number].params for number in sorted({run.trial for run in runs})]
    assert tried[0] == start and 115 <= len(runs) <= 120
    for params in tried:
        assert params["rate"] < 0.8 and params["size"] <= params.get("ceiling", 1000)
        assert ("ceiling" in params) == (params["style"] == "bold")
    assert bowl(best) < 0.03
    resumed = play(tuning, recorded=search.entries[: len(search.entries) // 2])[0]
    assert resumed.rounds == search.rounds


def test_settings_come_from_the_sampler_and_it_sees_the_responses(tuning_of, tmp_path):
    (tmp_path / "own.py").write_text(
        "import optuna\n"
        "class Counting(optuna.samplers.RandomSampler):\n"
        "    def sample_independent(self, study, trial, name, distribution):\n"
        "        return 2 + sum(other.value is not None for other in study.trials)\n"
        "def make(seed):\n"
        "    return Counting(seed)\n"
    )
    search = play(tuning_of(sampler="own:make", trials=8, batch=2, space={"size": {"low": 2, "high": 200}}))[0]
    assert [params["size"] for params in settings(search)] == [4, 2, 2, 2, 4, 4, 6, 6]  # the defaults come first
    assert len({(repr(search.proposals[run.trial].params), *run[1:3]) for run in search.responses}) == len(
        search.responses
    )


def test_a_sampler_that_asks_only_for_what_is_forbidden_still_spends_its_trials(tuning_of, monkeypatch):
    monkeypatch.setattr(optuna.samplers.RandomSampler, "sample_independent", lambda *arguments: 0.9)
    search = play(tuning_of(sampler="random", trials=5, space={"rate": UNIT}, forbid=[{"rate": {"low": 0.5}}]))[0]
    allowed = [proposal.params["rate"] for proposal in search.proposals if proposal.refusal != FORBIDDEN]
    assert len(allowed) == 5 and max(allowed) < 0.5


def test_an_edge_is_named_only_where_the_response_falls_towards_it(tuning_of):
    search = play(tuning_of(solves=100, space=SPACE), lambda params: 0.3 * params["rate"])[0]
    edges = search_edges(search.model(), {"size": 200, "rate": 0.0})
    assert [(edge.parameter, edge.edge) for edge in edges] == [("rate", "low")]
