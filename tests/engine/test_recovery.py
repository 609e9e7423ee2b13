"""A store that is damaged, read-only or shared. Where a message gives a remedy, the test follows it."""

import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing
from dataclasses import replace

import pytest
import yaml
from mlflow import MlflowClient

import voltsweep
from tests import command, needs
from tests.ledgers import solving_here, stored_study_of, tiny_sweep
from tests.released import RELEASES, unpack
from tests.studies.tuning.yard import lay_out
from voltsweep import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store

pytestmark = pytest.mark.integration

SWEEP = tiny_sweep(instances=4, algorithms=["tests.unruly:search"], seeds=12)
JOBS = 4 * 12 * 2  # a zone and the haul


def sweep(store, study=SWEEP):
    """Returns its costs by run, and the number of jobs that ran."""
    with solving_here() as solved:
        return voltsweep.sweep(study, store=store, mlflow=False).set_index("run")["total_cost"].to_dict(), len(solved)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    root = tmp_path_factory.mktemp("swept")
    return root, sweep(root)[0]


@pytest.fixture
def store(swept, tmp_path):
    return Store(shutil.copytree(swept[0], tmp_path / "my runs"))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("voltsweep.api.studies.write_report_or_warn", lambda stored: False)


def execute(store, query):
    with closing(sqlite3.connect(store.ledger_path)) as connection, connection:
        return connection.execute(query).fetchall()


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "artifacts" not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.name[0] != "."}


def test_a_ledger_cut_in_half_is_named_and_the_command_in_the_message_mends_it(store, swept, no_report):
    half = store.ledger_path.read_bytes()[: store.ledger_path.stat().st_size // 2]
    store.ledger_path.write_bytes(half)
    table = (store.folder("study") / "results.csv").read_bytes()
    with pytest.raises(VoltsweepError, match=r"ledger.db is damaged") as refusal:
        sweep(store.root)
    assert "Make room" not in str(refusal.value) and store.ledger_path.read_bytes() == half
    said = command.voltsweep(*shlex.split(re.search("`voltsweep (.*)`", str(refusal.value))[1])).stdout
    assert "to solve what was lost: study" in said
    assert [path.read_bytes() for path in store.root.glob("ledger.db.damaged-*")] == [half]
    assert [path.read_bytes() for path in store.root.glob("study/results.csv.before-repair-*")] == [table]
    assert voltsweep.show("study", store=store.root).progress["state"] == "stopped"
    [(kept,)] = execute(store, "SELECT count(*) FROM jobs")
    assert 0 < kept < JOBS and sweep(store.root) == (swept[1], JOBS - kept)


@pytest.mark.parametrize("place", range(6))
def test_wherever_the_ledger_is_cut_or_overwritten_a_repair_leads_to_the_same_results(store, swept, place, no_report):
    content = store.ledger_path.read_bytes()
    at = len(content) * (place // 2) // 3 + 37 * (place > 1)
    store.ledger_path.write_bytes(content[:at] + b"\xff" * 9000 + (content[at + 9000 :] if place % 2 else b""))
    repair = voltsweep.repair(store=store.root)
    assert repair.damaged_file.exists() and execute(store, "PRAGMA integrity_check") == [("ok",)]
    assert sweep(store.root) == (swept[1], JOBS - repair.jobs_kept)
    assert repair.jobs_kept > 0.8 * JOBS or place not in (3, 5)  # the rows behind a bad page are found


@pytest.mark.parametrize(
    ("table", "column", "jobs_lost"),
    [("jobs", "plan", 1), ("jobs", "summary", 1), ("runs", "record", 0), ("cities", "instance", 0)],
)
def test_a_damaged_value_is_named_and_only_that_is_lost(store, swept, no_report, tmp_path, table, column, jobs_lost):
    with closing(Ledger(store)) as ledger:
        run = ledger.runs("study")[0]
    key = {"jobs": run.jobs[-1], "runs": run.key, "cities": run.city}[table]
    execute(store, f"UPDATE {table} SET {column} = substr({column}, 1, 30) WHERE key = '{key}'")
    with pytest.raises(
        VoltsweepError, match=f"ledger.db is damaged .the \\w+ '{key}' cannot be read.*voltsweep repair"
    ):
        voltsweep.show("study", run.key, store=store.root, out=tmp_path / "plan.json")
    assert voltsweep.repair(store=store.root).incomplete == ["study"]
    assert sweep(store.root) == (swept[1], jobs_lost)
    assert voltsweep.show("study", run.key, store=store.root, out=tmp_path / "plan.json").total == swept[1][run.key]


def test_a_repair_leaves_a_sound_ledger_alone_and_waits_for_running_studies(store):
    before = files_in(store.root)
    assert voltsweep.repair(store=store.root).damaged_file is None and files_in(store.root) == before
    with store.claim("study"), pytest.raises(InputError, match="'study' is running"):
        voltsweep.repair(store=store.root)
    with pytest.raises(InputError, match=r"has no ledger.db"):
        voltsweep.repair(store=store.root / "study")


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_ledger_is_repaired_with_its_tunings(release, tmp_path, monkeypatch):
    monkeypatch.setattr("voltsweep.api.tuning.write_report_or_warn", lambda stored: False)
    store = Store(unpack(release, tmp_path) / "runs")
    before = voltsweep.show("finished", store=store.root)
    execute(store, f"UPDATE runs SET record = '' WHERE key = '{before.runs['run'][20]}'")
    os.truncate(store.ledger_path, store.ledger_path.stat().st_size * 3 // 4)
    assert "half" in voltsweep.repair(store=store.root).incomplete
    best = yaml.safe_load((store.folder("finished") / "best.yaml").read_text())["params"]
    with solving_here() as solved:
        after = voltsweep.tune(tmp_path / "finished.yaml", store=store.root, mlflow=False)
    assert not solved and after.params == best and set(after.runs["run"]) == set(before.runs["run"])


def test_a_deleted_folder_comes_back_the_same(store):
    sweep(store.root)  # the store is a copy, and its report still names the original
    folder = store.folder("study")
    before = files_in(folder)
    shutil.rmtree(folder)
    assert sweep(store.root)[1] == 0
    assert files_in(folder) == {name: content for name, content in before.items() if name != "engine.log"}


def test_a_cut_table_is_set_aside_and_a_lost_figure_drawn_again(store):
    sweep(store.root)  # as above
    folder = store.folder("study")
    before, figure = files_in(folder), next(folder.glob("figures/*.svg"))
    os.truncate(folder / "results.csv", 700)
    figure.unlink()
    with pytest.warns(VoltsweepWarning, match=r"results.csv is not as it was written.*results.csv.damaged-\d"):
        sweep(store.root)
    [cut] = folder.glob("*.damaged-*")
    assert files_in(folder) == before | {cut.name: before["results.csv"][:700]}


def test_a_cut_or_lost_file_of_a_tuning_comes_back_and_an_edited_one_stays(tmp_path, monkeypatch):
    monkeypatch.setattr("voltsweep.api.studies.write_report", lambda stored, pdf: None)
    store = Store(unpack("cd6e40c", tmp_path) / "runs")
    Ledger(store, create=True).close()
    folder, verdict = store.folder("finished"), voltsweep.show("finished", store=store.root).verdict
    before = files_in(folder)
    os.truncate(folder / "tuning.json", 900)
    (folder / "optuna.log").unlink()
    (folder / "best.yaml").write_bytes(b"# mine\n" + before["best.yaml"])
    assert verdict and voltsweep.show("finished", store=store.root).verdict == verdict
    with pytest.warns(VoltsweepWarning, match="tuning.json is not as it was written"):
        voltsweep.report("finished", store=store.root)
    after = files_in(folder)
    assert (after["tuning.json"], after["optuna.log"]) == (before["tuning.json"], before["optuna.log"])
    assert after["best.yaml"].startswith(b"# mine")
    assert [path.stat().st_size for path in folder.glob("*.damaged-*")] == [900]


def test_a_name_too_long_for_the_disk_is_refused_before_anything_is_made(tmp_path, no_report):
    study = tiny_sweep(algorithms=["tests.unruly:search"], name="市" * 90)
    for dry_run in (True, False):
        with pytest.raises(InputError, match=r"takes 270 bytes.* allows 255 .*shorter name"):
            voltsweep.sweep(study, store=tmp_path / "runs", dry_run=dry_run)
    assert not (tmp_path / "runs").exists()
    assert sweep(tmp_path / "runs", study | {"name": "市" * 85})[1] == 2
    with pytest.raises(VoltsweepError, match=r"File name too long.*shorter name"):
        sweep(tmp_path / ("s" * 300))


@pytest.mark.slow
@pytest.mark.parametrize("release", ["ee62ddf", "upgraded"])
def test_a_read_only_store_is_shown_reported_synced_and_browsed(release, tmp_path):
    store = Store(unpack("cd6e40c" if release == "upgraded" else release, tmp_path) / "runs")
    if release == "upgraded":
        Ledger(store, create=True).close()
    subprocess.run(["chmod", "-R", "a-w", store.root], check=True)
    before, elsewhere = files_in(store.root), f"sqlite:///{tmp_path / 'elsewhere.db'}"
    # Root may write anywhere, unless it gives up that right.
    user = (needs.program("setpriv"), "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    plainly = {"cwd": tmp_path, "env": {"VOLTSWEEP_CACHE": str(tmp_path / "cache")}}

    def run(*arguments, status=0):
        return command.voltsweep(*arguments, status=status, before=user, **plainly)

    assert json.loads(run("show", "finished", "--json").stdout)["verdict"]
    report = run("report", "finished")
    assert "is read-only" in report.stderr and re.search(r"Wrote (\S+),", report.stdout)[1].startswith(str(tmp_path))
    assert "Taguchi" in next(tmp_path.glob("cache/stores/*/finished/report.html")).read_text()
    run("sync", "sweep", "--tracking-uri", elsewhere)
    client = MlflowClient(elsewhere)
    runs = client.search_runs([client.get_experiment_by_name("sweep").experiment_id], "tags.voltsweep.role = 'solve'")
    assert len(runs) == 12 and "plan.json" in [file.path for file in client.list_artifacts(runs[0].info.run_id)]
    with command.background(*user, *command.VOLTSWEEP, "ui", "sweep", "--port", 0, **plainly) as ui:
        ui.wait_for("Ctrl-C")
        server = re.search(r"http://[\d.:]+", ui.output)[0]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        named = direct.open(f"{server}/api/2.0/mlflow/experiments/get-by-name?experiment_name=sweep")
        experiment = json.load(named)["experiment"]["experiment_id"]
        asked = json.dumps({"experiment_ids": [experiment], "filter": "tags.voltsweep.role = 'solve'"}).encode()
        request = urllib.request.Request(f"{server}/api/2.0/mlflow/runs/search", asked)
        request.add_header("Content-Type", "application/json")
        assert len(json.load(direct.open(request))["runs"]) == 12
    assert "copy the folder and name the copy with --store" in run("sweep", "sweep.yaml", status=1).stderr
    assert files_in(store.root) == before
    subprocess.run(["chmod", "-R", "u+w", shutil.copytree(store.root, tmp_path / "mine")], check=True)
    assert "0 runs and 0 jobs" in run("sweep", "sweep.yaml", "--store", "mine", "--no-mlflow").stderr


WRITER = """
import sys
from pathlib import Path
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.records import RunRecord
from voltsweep.engine.store import Store

store, name = Store(Path(sys.argv[1])), sys.argv[2]
print(flush=True), input()
ledger = Ledger(store, create=True)
with store.claim(name):
    ledger.open_study(name, "sweep", "")
    for n in range(60):
        jobs = {key: ("{}", "[]", b"") for key in (str(n), f"{name}{n}")}
        ledger.save(name, [(n, RunRecord(str(n), name, {}))], jobs)
        assert not list(store.root.glob("ledger.db-[ws]*"))
"""


def test_writers_share_a_new_ledger_by_file_locks_alone(tmp_path):
    """A write-ahead log and its shared memory would not reach from one host to another."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, name], **pipes) for name in "ab"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        os.write(writer.stdin.fileno(), b"\n")
    assert [(writer.communicate(), writer.returncode)[1] for writer in writers] == [0, 0]
    store = Store(tmp_path)
    assert execute(store, "SELECT study, count(*) FROM runs GROUP BY study") == [("a", 60), ("b", 60)]
    assert execute(store, "SELECT count(*) FROM jobs") == [(180,)]
    assert execute(store, "PRAGMA journal_mode") == [("delete",)]
    assert execute(store, "PRAGMA integrity_check") == [("ok",)]


def test_a_job_that_two_studies_solve_at_once_has_one_cost_and_the_plan_of_that_cost(tmp_path):
    with stored_study_of(tiny_sweep(algorithms=["tests.unruly:search"]), tmp_path) as first:
        ledger, [run] = first.ledger, first.records
        ledger.open_study("second", "sweep", "")
        summary, haul = map(ledger.summaries(run.jobs).get, run.jobs)
        other = summary | {"costs": {part: 2 * cost for part, cost in summary["costs"].items()}}
        late = replace(run.solved([other, haul]), finished_at=run.finished_at)
        assert late.metrics["total_cost"] > run.metrics["total_cost"]
        ledger.save("second", [(0, late)], {run.jobs[0]: (json.dumps(other), "[]", b"")})
        assert ledger.runs("second") == [run]


@pytest.mark.parametrize(
    ("options", "is_refused"), [("rw,vers=3,nolock", True), ("rw,vers=4.2,local_lock=none", False)]
)
def test_a_second_host_is_refused_where_locks_do_not_reach_it(store, tmp_path, monkeypatch, options, is_refused):
    mounted_at = str(store.root).replace(" ", r"\040")
    (tmp_path / "mounts").write_text(
        f"20 1 8:1 / / rw - ext4 /dev/sda1 rw\n31 20 0:40 / {mounted_at} rw shared:9 - nfs files:/home {options}\n"
    )
    monkeypatch.setattr("voltsweep.engine.store._MOUNTS", tmp_path / "mounts")
    holder = store.folder("study") / ".holder"
    holder.write_text("process 7 on another-node, started 2026-01-01 10:00:00")
    if is_refused:
        with pytest.raises(InputError, match=f"another-node.*'nolock'.*delete {holder}"), store.claim("other"):
            pass
        holder.unlink()
    with store.claim("other"), store.claim("third"):
        assert set(store.holders()) == {"other", "third"}


@pytest.mark.parametrize("lost", ["a plan", "some runs", "half the file"])
def test_a_repaired_tuning_solves_what_it_lost_and_finds_the_same(tmp_path, monkeypatch, lost):
    monkeypatch.setattr("voltsweep.api.tuning.write_report_or_warn", lambda stored: False)
    file, store = lay_out(tmp_path, optuna=None, taguchi={"size": [3, 30]}), Store(tmp_path / "runs")

    def tune():
        with solving_here() as solved:
            result = voltsweep.tune(file, store=store.root, mlflow=False)
        return result.runs.set_index("run")["total_cost"].to_dict(), result.params, len(solved)

    *before, jobs = tune()
    if lost == "half the file":
        os.truncate(store.ledger_path, store.ledger_path.stat().st_size // 2)
    elif lost == "a plan":
        execute(store, "UPDATE jobs SET plan = x'00' WHERE rowid = 5")
    else:
        execute(store, "UPDATE runs SET record = '{' WHERE position IN (2, 3)")
    repair = voltsweep.repair(store=store.root)
    assert repair.incomplete == ["planted"]
    assert tune() == (*before, jobs - repair.jobs_kept)
    assert voltsweep.show("planted", store=store.root).progress["state"] == "finished"


def test_findings_that_were_cut_before_the_upgrade_are_set_aside_and_found_again(tmp_path, monkeypatch):
    monkeypatch.setattr("voltsweep.api.tuning.write_report_or_warn", lambda stored: False)
    folder = unpack("cd6e40c", tmp_path) / "runs" / "finished"
    before = json.loads((folder / "tuning.json").read_text())
    os.truncate(folder / "tuning.json", 900)
    with pytest.warns(VoltsweepWarning, match=r"tuning.json is"), solving_here() as solved:
        result = voltsweep.tune(tmp_path / "finished.yaml", store=folder.parent, mlflow=False)
    assert not solved and result.params == before["recommended"]["params"]
    assert [path.stat().st_size for path in folder.glob("*.damaged-*")] == [900]
