"""One real tuning of an algorithm with a planted optimum, seen from every side; then others like it."""

import json
import math
import shutil
import signal

import optuna
import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from optuna.storages.journal import JournalFileBackend, JournalStorage

import voltsweep
from tests import command
from tests.studies.tuning.yard import TUNING, city, findings, lay_out
from voltsweep import InputError, VoltsweepWarning
from voltsweep.engine.options import Options
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.tuning.preparation import prepare
from voltsweep.studies.tuning.run import run_tuning

TUNE = ("tune", "tuning.yaml", "--no-mlflow")


def tune(file, workers=1):
    """Without MLflow and the report."""
    return run_tuning(prepare(read_study_text(file)), Options(file.parent / "runs", workers, mlflow=False))


def with_trials(trials):
    return TUNING["optuna"] | {"trials": trials}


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


def test_optuna_starts_from_the_defaults_and_prunes_losers(found, results):
    trials = found["optuna"]["trials"]
    assert (trials[0]["params"], trials[0]["value"]) == (found["defaults"], pytest.approx(1))
    pruned = [trial for trial in trials if trial["state"] == "pruned"]
    assert len(pruned) > len(trials) / 3
    for trial in pruned:
        assert trial["solves"] in (4, 6)
        assert trial["value"] > min(other["value"] for other in trials[: trial["number"]])
    assert found["spending"]["optuna"]["solves"] == results["stage"].isin(["optuna", "race"]).sum()
    assert trials[found["optuna"]["at_taguchi_spending"]["number"]]["spent"] <= found["spending"]["taguchi"]["solves"]


def test_each_stage_has_its_own_seeds_and_the_race_decides(found, results):
    seeds = results.groupby("stage")["seed"].agg(set).to_dict()
    assert [seeds[stage] for stage in ("optuna", "race", "cross_check")] == [{1, 2}, {3, 4}, {5, 6}]
    assert set(results[results["instance"].str.startswith("test")]["stage"]) == {"cross_check"}
    race = found["optuna"]["race"]
    assert len(race) == 3
    assert found["optuna"]["best"] == min(race, key=lambda entrant: entrant["mean"])["params"]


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


def test_one_worker_and_more_trials_later_give_the_same(tmp_path, found):
    shorter = tune(lay_out(tmp_path, optuna=with_trials(11)))
    assert shorter.findings["optuna"]["trials"] == found["optuna"]["trials"][:11]
    longer = tune(lay_out(tmp_path))
    assert findings(tmp_path) == found
    assert longer.jobs_run < len(longer.records) - 200
    assert sum(record.tags["stage"] == "cross_check" for record in longer.records) == 3 * 8 * 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": {"evaluations": 200}}, "budget.evaluations: was 100, and is now 200"),
        ({"train": ["train-1.json", "train-2.json", "train-3.json"]}, "train.train-4: it is gone"),
        ({"optuna": {"space": {"size": {"low": 2, "high": 99}}}}, "optuna.space.size.high: was 200"),
        ({"taguchi": {"size": [3, 10]}}, r"taguchi.size: was \[3, 10, 30, 90\]"),
        ({"seeds": 3}, "seeds: was"),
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


def test_one_method_alone_and_no_test_instances(copy, found):
    with pytest.warns(VoltsweepWarning, match="at least 6"):
        outcome = tune(lay_out(copy, name="alone", optuna=None, test=None))
    assert (outcome.jobs_run, outcome.findings["optuna"], outcome.findings["cross_check"]) == (0, None, None)
    assert outcome.params == found["taguchi"]["best"]
    assert outcome.findings["verdict"][0].startswith("No verdict")


def test_a_space_that_the_algorithm_wholly_refuses_gives_no_verdict(copy):
    space = {"size": {"low": 2000, "high": 3000}}
    outcome = tune(lay_out(copy, name="refused", taguchi=None, optuna={"trials": 3, "space": space}))
    assert "refused the parameters of every trial" in outcome.findings["verdict"][0]
    assert outcome.params == {"size": 4}


@pytest.mark.slow
def test_an_edited_algorithm_starts_over(tmp_path):
    file = lay_out(tmp_path, taguchi={"size": [3, 30]}, optuna=None)
    first, module = tune(file), tmp_path / "planted.py"
    module.write_text(module.read_text().replace("= 30, 0.7", "= 3, 0.7"))
    with pytest.warns(VoltsweepWarning, match="starts over"):
        second = tune(file)
    assert [outcome.findings["taguchi"]["best"]["size"] for outcome in (first, second)] == [30, 3]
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
    for words in ("too few instances", "more work can hardly lose", "Runs that failed were counted"):
        assert words in result.verdict


def test_the_pareto_front_holds_what_nothing_dominates(troubled):
    points = [point for point in troubled[1].findings["pareto"] if point["mean"] < 10]
    spots = {(point["evaluations"], point["mean"]) for point in points}
    front = {spot for spot in spots if not any(o != spot and o[0] <= spot[0] and o[1] <= spot[1] for o in spots)}
    assert len(front) > 1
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
    assert summaries["verdict"].tags["winner"] == "tie"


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
    assert 1 < len(half["optuna"]["trials"]) < 30
    assert voltsweep.show("planted", store=tmp_path / "runs").progress["state"] == "stopped"
    tune(tmp_path / "tuning.yaml")
    assert findings(tmp_path) == found
