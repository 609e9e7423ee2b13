"""One real tuning of an algorithm with a planted optimum, seen from every side; then others like it."""

import json
import math
import shutil
import signal
from contextlib import closing

import optuna
import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from optuna.storages.journal import JournalFileBackend, JournalStorage

import voltsweep
from tests import command
from tests.ledgers import solving_here
from tests.studies.tuning.yard import TUNING, city, findings, lay_out
from voltsweep import InputError, VoltsweepWarning
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.options import Options
from voltsweep.engine.store import Store
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning import sampler
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.run import run_tuning

pytestmark = pytest.mark.integration

TUNE = ("tune", "tuning.yaml", "--no-mlflow")


def tune(file):
    """In this process, one job at a time, and without MLflow and the report."""
    with solving_here():
        return run_tuning(prepare(read_study_text(file)), Options(file.parent / "runs", 1, mlflow=False))


def with_solves(solves):
    return TUNING["optuna"] | {"solves": solves}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = lay_out(tmp_path_factory.mktemp("tuning")).parent
    (folder / "stdout").write_text(command.voltsweep(*TUNE, "--workers", 2, cwd=folder).stdout)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return findings(folder)


@pytest.fixture(scope="module")
def results(folder):
    return pd.read_csv(folder / "runs" / "planted" / "results.csv", dtype={"run": str})


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def test_both_methods_find_the_planted_optimum(found):
    assert found["taguchi"]["best"] == {"size": 30, "rate": 0.7, "style": "bold"}
    best = found["optuna"]["best"]
    assert 20 <= best["size"] <= 45
    assert best["rate"] == pytest.approx(0.7, abs=0.2)
    assert best["style"] == "bold"
    assert found["agreement"] == {"taguchi": "size", "optuna": "size", "agree": True}
    beaten = [pair["better"] for pair in found["cross_check"]["comparisons"] if pair["first"] == "default"]
    assert beaten == ["taguchi", "optuna"]


def test_a_response_is_a_cost_over_the_defaults_mean(found, results):
    references = results[results["stage"] == "reference"].groupby("instance")["total_cost"].mean()
    assert found["references"] == pytest.approx(references.to_dict())
    for row in found["taguchi"]["rows"]:
        own = results[results["label"] == f"row {row['number']}"]
        responses = own["total_cost"] / own["instance"].map(references)
        assert row["responses"] == pytest.approx(list(responses))
        assert row["sn"] == pytest.approx(-10 * math.log10((responses**2).mean()))
    assert found["taguchi"]["confirmation"]["as_predicted"]


def test_optuna_starts_from_the_defaults_and_keeps_to_its_solves(found, results):
    trials = found["optuna"]["trials"]
    assert (trials[0]["params"], trials[0]["value"]) == (found["defaults"], pytest.approx(1, abs=0.1))
    assert len({json.dumps(trial["params"]) for trial in trials}) == len(trials)
    assert 195 <= found["spending"]["optuna"]["solves"] == results["stage"].isin(["optuna", "race"]).sum() <= 200
    assert trials[found["optuna"]["at_taguchi_spending"]["number"]]["spent"] <= found["spending"]["taguchi"]["solves"]


def test_each_stage_has_its_own_seeds_and_a_finalist_is_chosen(found, results):
    seeds = results.groupby("stage")["seed"].agg(set).to_dict()
    assert (seeds["optuna"], seeds["cross_check"]) == ({1, 2}, {5, 6})
    assert not seeds["race"] & {1, 2, 5, 6}
    assert set(results[results["instance"].str.startswith("test")]["stage"]) == {"cross_check"}
    race = found["optuna"]["race"]
    assert len(race) == 3
    assert found["optuna"]["best"] == min(race, key=lambda entrant: entrant["estimate"])["params"]


def test_the_pareto_front_compares_only_settings_that_ran_on_everything(found):
    assert {point["solves"] for point in found["pareto"]} == {4 * 2}
    assert {point["source"] for point in found["pareto"]} >= {"default", "taguchi"}


def test_the_cross_check_agrees_with_the_table(found, results):
    rpi = results[results["stage"] == "cross_check"].groupby("label")["rpi"].mean()
    assert found["cross_check"]["mean_rpi"] == pytest.approx(rpi.to_dict())


def test_the_command_ends_with_the_verdict(folder, found):
    assert (folder / "stdout").read_text().endswith("".join(f"- {sentence}\n" for sentence in found["verdict"]))
    assert any("beats the default setting on 8 of 8 instances" in sentence for sentence in found["verdict"])


def test_show_gives_the_verdict_again(folder, found):
    assert command.voltsweep("show", "planted", cwd=folder).stdout.endswith("\n".join(found["verdict"]) + "\n")


def test_best_yaml_feeds_solve(folder, found, results):
    arguments = ("solve", "test-5.json", "--params", "runs/planted/best.yaml", "--seed", 5, "--json")
    plan = json.loads(command.voltsweep(*arguments, cwd=folder).stdout)
    run = results.set_index(["label", "instance", "seed"]).loc[found["recommended"]["method"], "test-5", 5]
    assert plan["total"] == pytest.approx(run["total_cost"])


def test_optuna_opens_the_stored_study(folder, found):
    storage = JournalStorage(JournalFileBackend(str(folder / "runs" / "planted" / "optuna.log")))
    stored = optuna.load_study(study_name="planted", storage=storage).trials
    expected = [(trial["params"], trial["state"], trial["value"]) for trial in found["optuna"]["trials"]]
    assert [(trial.params, trial.state.name.lower(), trial.value) for trial in stored] == expected


def test_a_finished_tuning_runs_nothing_again(copy, found):
    assert tune(copy / "tuning.yaml").jobs_run == 0
    assert findings(copy) == found


def test_one_worker_gives_the_same(tmp_path, found):
    tune(lay_out(tmp_path))
    assert findings(tmp_path) == found


def test_more_solves_go_on_from_what_is_there(copy, found, results):
    longer = tune(lay_out(copy, optuna=with_solves(260)))
    earlier = [trial["params"] for trial in found["optuna"]["trials"]]
    assert [trial["params"] for trial in longer.document["optuna"]["trials"][: len(earlier)]] == earlier
    assert set(results[results["label"] != "optuna"]["run"]) <= {record.key for record in longer.records}
    assert 250 <= longer.document["spending"]["optuna"]["solves"] <= 260
    assert longer.jobs_run <= 60 + 8 * 2
    assert sum(record.tags["stage"] == "cross_check" for record in longer.records) == 3 * 8 * 2


def test_a_resume_replays_the_proposals_whatever_the_models_would_say_now(copy, found, monkeypatch):
    monkeypatch.setattr(sampler, "_EXPLORATION", 0.2)  # as another processor's rounding would, only more so
    with closing(Ledger(Store(copy / "runs"), create=True)) as ledger:
        ledger.save_file("planted", "tuning.json", None)
    (copy / "runs" / "planted" / "tuning.json").unlink()
    assert tune(copy / "tuning.yaml").jobs_run == 0
    assert findings(copy) == found


def test_a_deleted_folder_comes_back_the_same(copy):
    files = [copy / "runs" / "planted" / name for name in ("tuning.json", "best.yaml", "optuna.log")]
    before = [file.read_bytes() for file in files]
    shutil.rmtree(copy / "runs" / "planted")
    with pytest.raises(InputError, match="seeds: was"):
        tune(lay_out(copy, seeds=3))
    assert tune(lay_out(copy)).jobs_run == 0
    assert [file.read_bytes() for file in files] == before


def test_ablation_walks_to_the_recommended_setting_by_the_best_step(copy, found):
    with solving_here():
        result = voltsweep.tune(lay_out(copy, ablation=True), store=copy / "runs", mlflow=False)
    ablation, check, chosen = result.findings["ablation"], found["cross_check"], found["recommended"]
    assert result.findings["cross_check"] == check
    assert ablation["steps"][0]["changes"] == {"size": chosen["params"]["size"]}
    assert dict(pair for step in ablation["steps"] for pair in step["changes"].items()) == chosen["params"]
    ends = ablation["default_rpi"], ablation["steps"][-1]["mean_rpi"]
    assert ends == (check["mean_rpi"]["default"], check["mean_rpi"][chosen["method"]])
    runs = result.runs[result.runs["instance"].str.startswith("test")]
    best = runs["instance"].map(runs[runs["stage"] == "cross_check"].groupby("instance")["total_cost"].min())
    rpi = (100 * (runs["total_cost"] / best - 1)).groupby(runs["label"]).mean()
    first = min(rpi[f"ablation of {name}"] for name in chosen["params"])
    assert ablation["steps"][0]["mean_rpi"] == pytest.approx(first)
    assert ablation["steps"][0]["share"] == pytest.approx((ends[0] - first) / (ends[0] - ends[1]))
    assert "three changes" in result.verdict
    assert (copy / "runs" / "planted" / "figures" / "ablation.svg").exists()


def test_against_the_clock_the_cross_checks_settings_take_turns(copy):
    file = lay_out(copy, name="timed", taguchi={"size": [3, 30]}, optuna=None, budget={"seconds": 5})
    runs = [record for record in tune(file).records if record.tags["stage"] == "cross_check"]
    assert [record.asked["label"] for record in runs] == ["default", "taguchi"] * 16


_ANYTIME = """
from voltsweep import Parameters, Route, Solution, price
from voltsweep.solvers.contract import TracePoint

class Knobs(Parameters):
    delay: float = 0.5

def search(problem, knobs: Knobs, seed, budget):
    routes = [Route("van", [point.id for point in problem.points])]
    return Solution(routes, 0, [TracePoint(1, knobs.delay * budget.seconds, price(problem, routes).total)])
"""


def test_the_primal_integral_rewards_finding_the_same_plan_sooner(copy):
    (copy / "anytime.py").write_text(_ANYTIME)
    changes = {"response": "primal_integral", "optuna": None, "budget": {"seconds": 1}}
    found = tune(lay_out(copy, name="soon", algorithm="anytime:search", taguchi={"delay": [0.8, 0.1]}, **changes))
    assert [row.mean for row in found.findings.taguchi.rows] == pytest.approx([1.08, 1.01])
    assert found.findings.cross_check.mean_rpi == pytest.approx({"default": 5, "taguchi": 1, "optuna": None})
    assert "Taguchi spent 24 solves." in found.findings.verdict  # it counts no evaluations
    assert "by 4.00 points of primal integral in the median" in " ".join(found.findings.verdict)
    with pytest.raises(InputError, match="gives only its last plan"):
        tune(lay_out(copy, name="late", **changes))


def test_a_setting_that_overruns_its_seconds_is_named_in_the_verdict(tmp_path):
    file = lay_out(tmp_path, taguchi={"size": [3, 30]}, optuna=None, budget={"seconds": 0.01}, seeds=1)
    module = tmp_path / "planted.py"
    module.write_text(module.read_text().replace("    _wait_at_gate()", "    time.sleep(0.08 * (knobs.size == 30))"))
    [doubt] = [sentence for sentence in tune(file).findings.verdict if "overran the budget" in sentence]
    assert "Taguchi's choice" in doubt and "default" not in doubt


def test_a_parameter_without_effect_is_at_no_edge(copy):
    levels = {"ceiling": [500, 600, 700], "size": [3, 10, 30]}
    edges = tune(lay_out(copy, name="flat", taguchi=levels, optuna=None)).document["edges"]
    assert edges == [{"method": "taguchi", "parameter": "size", "value": 30, "edge": "high"}]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": {"evaluations": 200}}, "budget.evaluations: was 100, and is now 200"),
        ({"train": ["train-1.json", "train-2.json", "train-3.json"]}, "train.train-4: it is gone"),
        ({"optuna": {"space": {"size": {"low": 2, "high": 99}}}}, "optuna.space.size.high: was 200"),
        ({"taguchi": {"size": [3, 10]}}, r"taguchi.size: was \[3, 10, 30, 90\]"),
        ({"seeds": 3}, "seeds: was"),
        ({"optuna": TUNING["optuna"] | {"sampler": "tpe"}}, 'optuna.sampler: was "voltsweep", and is now "tpe"'),
        ({"fixed": {"ceiling": 500}}, "fixed.ceiling: it is new"),
    ],
)
def test_a_change_under_the_same_name_is_refused(copy, found, changes, message):
    with pytest.raises(InputError, match=f"(?s){message}.*another `name`"):
        tune(lay_out(copy, **changes))
    assert findings(copy) == found


def test_an_edited_training_instance_is_refused(copy):
    (copy / "train-2.json").write_text(json.dumps(city("train-2", 50)))
    with pytest.raises(InputError, match="train-2: the instance or its reference differs"):
        voltsweep.tune(copy / "tuning.yaml", store=copy / "runs", dry_run=True)


def test_with_no_test_instances_the_defaults_compete_too(copy):
    levels = {"size": [1, 2]}  # both are worse than the default
    with pytest.warns(VoltsweepWarning, match="at least 6"):
        outcome = tune(lay_out(copy, name="alone", taguchi=levels, optuna=None, test=None))
    assert (outcome.document["optuna"], outcome.document["cross_check"]) == (None, None)
    assert outcome.document["taguchi"]["best"] == {"size": 2}
    assert (outcome.document["recommended"]["method"], outcome.findings.best_params) == ("default", {"size": 4})
    assert outcome.document["verdict"][0].startswith("No verdict")


def test_a_space_that_the_algorithm_wholly_refuses_costs_no_solve_and_gives_the_reason(copy):
    space = {"size": {"low": 2000, "high": 3000}}
    outcome = tune(lay_out(copy, name="refused", taguchi=None, optuna={"solves": 100, "space": space}))
    verdict = " ".join(outcome.document["verdict"])
    assert "refused the parameters of every trial" in verdict and "size is above ceiling" in verdict
    assert (outcome.findings.best_params, outcome.document["spending"]["optuna"]["solves"]) == ({"size": 4}, 0)


def test_when_every_run_fails_it_stops_early_and_recommends_nothing(tmp_path):
    lay_out(tmp_path, fixed={"trouble": "raise"}, optuna=with_solves(5000))
    said = command.voltsweep(*TUNE, "--workers", 1, cwd=tmp_path, status=1).stdout
    found = findings(tmp_path)
    assert "Nothing is recommended" in said and "as ordered" in found["verdict"][1]
    assert found["recommended"] is None and found["runs"]["failed"] <= 8 + 32 + 16
    assert "best.yaml" not in said and not (tmp_path / "runs" / "planted" / "best.yaml").exists()


def test_parameters_that_are_not_active_stay_out_of_trials_and_of_best_yaml(copy):
    space = {"style": ["plain", "bold"], "rate": {"low": 0, "high": 0.2, "when": {"style": "plain"}}}
    space["size"] = {"low": 10, "high": 60, "step": 5}
    search = {"solves": 80, "space": space, "start": ["runs/planted/best.yaml"], "forbid": [{"size": {"low": 50}}]}
    file = lay_out(copy, name="when", taguchi=None, optuna=search)
    with pytest.warns(VoltsweepWarning, match="which is not in the space, so it is tried with"):
        result = voltsweep.tune(file, store=copy / "runs", workers=1, mlflow=False)
    trials = result.trials
    assert (trials["param.style"][0], trials["param.size"].max() < 50) == ("bold", True)
    assert trials["param.rate"].isna().equals(trials["param.style"] == "bold")
    assert yaml.safe_load((copy / "runs" / "when" / "best.yaml").read_text())["params"] == result.params
    assert result.params.keys() == {"style", "size"}
    assert result.findings["optuna"]["importances"].keys() == space.keys()
    assert "not active shows as" in (copy / "runs" / "when" / "report.html").read_text()


@pytest.mark.slow
def test_an_edited_algorithm_starts_over(tmp_path):
    file = lay_out(tmp_path, taguchi={"size": [3, 30]}, optuna=None)
    first, module = tune(file), tmp_path / "planted.py"
    module.write_text(module.read_text().replace("= 30, 0.7", "= 3, 0.7"))
    with pytest.warns(VoltsweepWarning, match="starts over"):
        second = tune(file)
    assert [outcome.document["taguchi"]["best"]["size"] for outcome in (first, second)] == [30, 3]
    assert not {record.key for record in first.records} & {record.key for record in second.records}


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """With no budget, few test instances, and settings that raise, leave a point out, or are refused."""
    space = {"size": {"low": 2, "high": 200}, "ceiling": {"low": 5, "high": 100}}
    file = lay_out(
        tmp_path_factory.mktemp("troubled"),
        train=["train-1.json"],
        test=["test-5.json"],
        taguchi={"trouble": ["raise", "skip", "none"], "size": [10, 30]},
        optuna={"trials": 6, "space": space},
        budget=None,
    )
    with pytest.warns(VoltsweepWarning):
        return file.parent, voltsweep.tune(file, store=file.parent / "runs", workers=1)


def test_failed_and_infeasible_runs_count_against_their_settings(troubled):
    _, result = troubled
    rows = result.rows.groupby("param.trouble")[["mean", "failed", "infeasible"]].max()
    assert (list(rows.loc["raise"]), list(rows.loc["skip"])) == ([10, 2, 0], [10, 0, 2])
    assert result.findings["taguchi"]["best"] == {"trouble": "none", "size": 30}
    refused = result.trials["param.size"] > result.trials["param.ceiling"]
    assert refused.any()
    assert list(result.trials["state"] == "refused") == list(refused)
    assert (result.winner, len(result.comparisons)) == ("tie", 3)
    assert f"refused {refused.sum()} of Optuna's settings, which cost no solve: size is above ceiling" in result.verdict
    assert "Infeasible runs, of 2 each: the default setting 0%, Taguchi's choice 0%" in result.verdict
    for words in ("too few instances", "more work can hardly lose", "Runs that failed were counted"):
        assert words in result.verdict


def test_the_pareto_front_holds_what_nothing_dominates(troubled):
    points = [point for point in troubled[1].findings["pareto"] if point["mean"] < 10]
    spots = {(point["evaluations"], point["mean"]) for point in points}
    front = {spot for spot in spots if not any(o != spot and o[0] <= spot[0] and o[1] <= spot[1] for o in spots)}
    assert len(front) > 1 and {point["solves"] for point in points} == {2}
    assert {(point["evaluations"], point["mean"]) for point in points if point["on_front"]} == front


def test_mlflow_has_each_solve_and_each_summary_once(troubled):
    folder, result = troubled
    client = MlflowClient(f"sqlite:///{folder / 'runs' / 'mlflow.db'}")
    runs = [run.data for run in client.search_runs([client.get_experiment_by_name("planted").experiment_id])]
    solves = [run for run in runs if run.tags["voltsweep.role"] == "solve"]
    assert sorted(run.tags["voltsweep.run"] for run in solves) == sorted(result.runs["run"])
    assert all("rpi" in run.metrics for run in solves if run.tags["status"] == "ok")
    summaries = {run.params["label"]: run for run in runs if run.tags["voltsweep.role"] == "summary"}
    assert len(solves) + len(summaries) == len(runs)
    for kind, table in (("row", result.rows), ("trial", result.trials)):
        means = [summaries[f"{kind} {number}"].metrics["mean_response"] for number in table["number"]]
        assert means == pytest.approx(list(table["mean"]))
    assert (summaries["verdict"].tags["winner"], summaries["verdict"].tags["sampler"]) == ("tie", "voltsweep")
    choice = result.findings["optuna"]["race"][0]
    assert [label for label, run in summaries.items() if "chosen" in run.tags] == [f"trial {choice['number']}"]
    assert summaries[f"trial {choice['number']}"].metrics["estimate"] == choice["estimate"]
    marked = [run.tags["method"] for run in summaries.values() if run.tags.get("recommended") == "true"]
    assert marked == [result.findings["recommended"]["method"]]


@pytest.mark.slow
def test_a_failed_run_gives_exit_status_1_and_still_a_choice(troubled):
    folder, result = troubled
    assert "as ordered" in command.voltsweep(*TUNE, "--workers", 1, cwd=folder, status=1).stderr
    assert yaml.safe_load((folder / "runs" / "planted" / "best.yaml").read_text())["params"] == result.params


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_it_ends_the_same_after_being_stopped_among_the_trials(tmp_path, found, sign, status):
    gate = tmp_path / "gate"
    lay_out(tmp_path)
    with command.background(
        *command.VOLTSWEEP, *TUNE, "--workers", 1, cwd=tmp_path, env={"GATE": str(gate)}
    ) as running:
        running.wait_for(gate.exists)
        running.process.send_signal(sign)
        running.finish(status)
    half = findings(tmp_path)
    assert not half["finished"]
    assert 1 < len(half["optuna"]["trials"]) < len(found["optuna"]["trials"])
    assert voltsweep.show("planted", store=tmp_path / "runs").progress["state"] == "stopped"
    tune(tmp_path / "tuning.yaml")
    assert findings(tmp_path) == found
