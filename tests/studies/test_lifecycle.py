"""Renaming and deleting a study, and keeping one whose algorithm has changed."""

import json
import shutil
import sqlite3
import sys
import warnings
from contextlib import closing
from pathlib import Path

import optuna
import pytest
from mlflow import MlflowClient
from typer.testing import CliRunner

import voltsweep
from tests.ledgers import solving_here, stored_study_of, tiny_sweep
from tests.released import RELEASES, unpack
from tests.workshop import TuningShop, Workshop
from voltsweep import InputError, VoltsweepWarning
from voltsweep.cli.main import app
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store

pytestmark = pytest.mark.integration

MINE = ["tests.unruly:search"]


@pytest.fixture(autouse=True)
def plain_report(monkeypatch):
    def write(stored):
        (stored.folder / "report.html").write_text(stored.name)

    for module in ("studies", "store", "tuning"):
        monkeypatch.setattr(f"voltsweep.api.{module}.write_report_or_warn", write)


def run(shop, stop_after=None, mlflow=False, **options):
    """Returns the number of jobs that ran."""
    shop.save()
    with solving_here(stop_after) as solved:
        getattr(voltsweep, shop.command)(shop.folder / "sweep.yaml", store=shop.store, mlflow=mlflow, **options)
    return len(solved)


def edit(file, old="Random(seed)", new="Random(seed + 1)"):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def names(store):
    return list(voltsweep.show(store=store).get("name", []))


def count(store, table):
    with closing(sqlite3.connect(store / "ledger.db")) as ledger:
        return ledger.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_a_sweep_whose_algorithm_changed_is_kept_whole_and_a_dry_run_only_says_so(tmp_path):
    shop = Workshop(tmp_path, seeds=3)
    shop.study["algorithms"]["steady"] = {"algorithm": MINE[0]}
    assert run(shop) == 12
    table, ledger = (shop.store / "trial" / "results.csv").read_bytes(), (shop.store / "ledger.db").read_bytes()
    edit(tmp_path / "unruly.py")
    shop.orders["stops"] = 4  # at the same time, so that no run is asked for as before
    said = r"^unruly:search \(unruly.py\) has changed since 'trial'.* {} 3 finished runs.* as 'trial.earlier-1'"
    with pytest.warns(VoltsweepWarning, match=said.format("would replace")):
        run(shop, dry_run=True)
    assert (shop.store / "ledger.db").read_bytes() == ledger
    with pytest.warns(VoltsweepWarning, match=said.format("replaces")):
        assert run(shop) == 6
    assert (shop.store / "trial.earlier-1" / "results.csv").read_bytes() == table
    assert voltsweep.show(store=shop.store)["state"].tolist() == ["finished", "finished"]
    assert voltsweep.compare("trial.earlier-1", "trial", store=shop.store).settings["equal"].tolist() == [0, 1]
    shop.study["seeds"] = 2
    assert run(shop) == 0 and names(shop.store) == ["trial", "trial.earlier-1"]


@pytest.mark.parametrize("kind", [Workshop, TuningShop])
def test_no_study_mixes_two_versions_when_it_is_interrupted(tmp_path, kind):
    shop = kind(tmp_path, seeds=3)
    run(shop)
    before, kept = voltsweep.show("trial", store=shop.store), shop.store / "trial.earlier-1"
    verdict = before.verdict
    files = {path.name: path.read_text() for path in before.folder.glob("*.yaml")}
    edit(tmp_path / "unruly.py")
    with (
        pytest.warns(VoltsweepWarning, match=f"replaces {len(before.runs)} finished"),
        pytest.raises(KeyboardInterrupt),
    ):
        run(shop, stop_after=4)
    earlier, begun = (voltsweep.show(name, store=shop.store) for name in (kept.name, "trial"))
    assert earlier.runs.equals(before.runs) and earlier.verdict == verdict
    assert {name: (kept / name).read_text() for name in files} == files
    assert (
        0 < len(begun.runs) < len(before.runs)
        and not set(begun.runs["run"]) & set(before.runs["run"])
        and not begun.verdict
    )
    edit(tmp_path / "unruly.py", "seed + 1", "seed + 2")
    with pytest.warns(VoltsweepWarning, match=rf"replaces {len(begun.runs)} finished.*'trial.earlier-2'"):
        run(shop)
    assert voltsweep.show(store=shop.store)["state"].tolist() == ["finished", "finished", "stopped"]


@pytest.mark.parametrize("kind", [Workshop, TuningShop])
def test_code_that_finished_no_run_is_not_kept(tmp_path, kind):
    shop = kind(tmp_path, seeds=3)
    edit(tmp_path / "unruly.py", "Random(seed)", "Random(seed / 0)")
    run(shop)
    edit(tmp_path / "unruly.py", "seed / 0", "seed")
    with warnings.catch_warnings(record=True) as said:
        assert run(shop) > 0 and run(shop) == 0
    assert names(shop.store) == ["trial"] and set(shop.results()["status"]) == {"ok"}
    assert not [warning for warning in said if "has changed" in str(warning.message)]


@pytest.mark.parametrize("release", RELEASES)
def test_a_change_is_noticed_in_a_released_store(release, tmp_path):
    store = unpack(release, tmp_path) / "runs"
    edit(tmp_path / "planted.py", "uniform(0, 3)", "uniform(0, 2)")
    runs = len(voltsweep.show("finished", store=store).runs)
    with pytest.warns(VoltsweepWarning, match=f"planted:search has changed.*would replace {runs} finished"):
        voltsweep.tune(tmp_path / "finished.yaml", store=store, dry_run=True)
    with closing(sqlite3.connect(store / "ledger.db")) as ledger, ledger:  # as if `random` had had other code
        other_key = "key = 'x' || key, record = json_set(record, '$.key', 'x' || key)"
        ledger.execute(f"UPDATE runs SET {other_key} WHERE record ->> '$.setting' = 'random'")
    with pytest.warns(VoltsweepWarning, match=r"^random has changed.*would replace 4 finished"):
        voltsweep.sweep(tmp_path / "sweep.yaml", store=store, dry_run=True)


def test_the_kept_name_fits_the_disk(tmp_path):
    shop = Workshop(tmp_path, seeds=1)
    shop.study["name"] = "市" * 85
    run(shop)
    edit(tmp_path / "unruly.py")
    with pytest.warns(VoltsweepWarning, match="is kept whole"):
        run(shop)
    assert names(shop.store) == ["市" * 81 + ".earlier-1", "市" * 85]


def test_a_renamed_tuning_has_its_name_everywhere_and_goes_on_under_it(tmp_path):
    store = unpack("cd6e40c", tmp_path) / "runs"
    before = voltsweep.show("finished", store=store)
    verdict = before.verdict
    (before.folder / "notes.txt").write_text("mine")
    folder = voltsweep.rename("finished", "für Ana", store=store, mlflow=False)
    assert names(store) == ["für Ana", "half", "sweep"] and not before.folder.exists()
    assert [(folder / name).read_text() for name in ("notes.txt", "report.html")] == ["mine", "für Ana"]
    for _ in ("as it was renamed", "as the ledger has it"):
        journal = optuna.storages.journal.JournalFileBackend(str(folder / "optuna.log"))
        assert (
            len(optuna.load_study(study_name="für Ana", storage=optuna.storages.JournalStorage(journal)).trials) == 12
        )
        assert json.loads((folder / "tuning.json").read_text())["name"] == "für Ana"
        shutil.rmtree(folder)
        edit(tmp_path / "finished.yaml", "name: ", "name: für Ana # ")
        with solving_here() as solved:
            result = voltsweep.tune(tmp_path / "finished.yaml", store=store, mlflow=False)
        assert not solved and result.verdict == verdict and result.runs.equals(before.runs)


def test_a_rename_that_cannot_be_done_changes_nothing(tmp_path, monkeypatch):
    for name in ("one", "two"):
        with stored_study_of(tiny_sweep(algorithms=MINE, name=name), tmp_path) as stored:
            stored.folder.mkdir()
    (tmp_path / "photos").mkdir()
    refusals = {
        "two": "already has a study",
        "photos": "in the way",
        "../up": "cannot be a study's",
        "市" * 90: "bytes",
    }
    for name, why in refusals.items():
        with pytest.raises(InputError, match=why):
            voltsweep.rename("one", name, store=tmp_path)
    with pytest.raises(InputError, match="has no study 'one'"):
        voltsweep.rename("one", "three", store=tmp_path / "elsewhere")
    with Store(tmp_path).claim("one"), pytest.raises(InputError, match="running"):
        voltsweep.rename("one", "three", store=tmp_path)
    monkeypatch.setattr(Ledger, "rename_study", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        voltsweep.rename("one", "three", store=tmp_path)
    assert names(tmp_path) == ["one", "two"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ledger.db", "one", "photos", "two"]


def test_delete_asks_first_and_keeps_the_jobs_that_others_use(tmp_path):
    for name, instances in (("small", 1), ("large", 3)):
        with stored_study_of(tiny_sweep(instances, MINE, name=name), tmp_path) as stored:
            stored.folder.mkdir()

    def delete(answer):
        return CliRunner().invoke(app, ["delete", "large", "--store", str(tmp_path)], input=answer)

    unanswered = delete("")
    assert unanswered.exit_code == 1 and names(tmp_path) == ["large", "small"]
    assert "3 finished runs, 4 jobs" in unanswered.stderr and "keeps 2 jobs" in unanswered.stderr
    assert delete("y\n").stdout == "Deleted 'large' and 4 jobs.\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ledger.db", "small"]
    assert [count(tmp_path, table) for table in ("jobs", "cities", "runs", "origins")] == [2, 1, 1, 1]
    small = voltsweep.show("small", store=tmp_path)
    assert small.plan(small.runs["run"][0]).total == small.runs["total_cost"][0] and count(tmp_path, "sources")
    assert voltsweep.delete("small", store=tmp_path) == 2
    assert not any(count(tmp_path, table) for table in ("studies", "jobs", "cities", "sources", "documents"))


def test_delete_spares_what_is_running(tmp_path):
    with stored_study_of(tiny_sweep(algorithms=MINE), tmp_path):
        pass
    with Store(tmp_path).claim("study"), pytest.raises(InputError, match="running"):
        voltsweep.delete("study", store=tmp_path)
    with Store(tmp_path).claim("just begun"):
        assert voltsweep.delete("study", store=tmp_path) == 0
    assert (count(tmp_path, "studies"), count(tmp_path, "jobs")) == (0, 2)


@pytest.mark.slow
def test_mlflow_keeps_in_step_with_a_rebuild_a_rename_and_a_deletion(tmp_path):
    shop = Workshop(tmp_path, seeds=2)

    def experiments():
        client, found = MlflowClient(f"sqlite:///{shop.store / 'mlflow.db'}"), {}
        for experiment in client.search_experiments(filter_string="name != 'Default'"):
            if experiment.name.endswith(" (summary)"):
                assert experiment.name.removesuffix(" (summary)") in names(shop.store)
                continue
            runs = client.search_runs([experiment.experiment_id], "tags.voltsweep.role = 'solve'")
            found[experiment.name] = {run.data.tags["voltsweep.run"] for run in runs}
            for run in runs:
                plan = Path(run.info.artifact_uri.removeprefix("file://"), "plan.json")
                assert plan.exists() and plan.is_relative_to(shop.store / experiment.name)
        return found

    def studies():
        return {name: set(voltsweep.show(name, store=shop.store).runs["run"]) for name in names(shop.store)}

    run(shop, mlflow=True)
    edit(tmp_path / "unruly.py")
    with pytest.warns(VoltsweepWarning, match="kept whole"):
        run(shop, mlflow=True)
    assert experiments() == studies() and len(studies()) == 2
    voltsweep.rename("trial.earlier-1", "old", store=shop.store)
    assert experiments() == studies()
    voltsweep.delete("trial", store=shop.store)
    voltsweep.rename("old", "trial", store=shop.store)
    assert experiments() == studies() and list(studies()) == ["trial"]
