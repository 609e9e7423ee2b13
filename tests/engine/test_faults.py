"""Things die under a real Ray and a real MLflow, and nothing is lost."""

import os
import shutil
import signal
import socket
import sqlite3
from contextlib import ExitStack, closing, suppress

import pytest

import voltsweep as voltsweep_api
from tests import needs
from tests.command import VOLTSWEEP, background, voltsweep, wait_until
from tests.servers import free_port, mlflow_server
from tests.workshop import TuningShop, Workshop
from voltsweep.engine.session import COMMIT_SECONDS
from voltsweep.model.instance import Instance
from voltsweep.model.problem import problems_of
from voltsweep.solvers.run import zone_seed

pytestmark = pytest.mark.slow
TWO = ("--workers", 2)


def hold_two_jobs(shop, running, after):
    running.wait_for(lambda: len(shop.starts()) >= after + 2 and shop.progress()["jobs_done"] >= after - 1)


def test_a_killed_actor_has_its_job_run_elsewhere(tmp_path):
    shop = Workshop(tmp_path, pause=0.3)
    shop.hold_after(3)
    with shop.start(*TWO) as running:
        hold_two_jobs(shop, running, 3)
        os.kill(shop.starts()[-1].pid, signal.SIGKILL)
        shop.release()
        running.finish()
    assert len(shop.starts()) == 12 + 1
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_driver_killed_at_any_moment_resumes(tmp_path):
    shop = Workshop(tmp_path, seeds=40, pause=0.25)

    def runs_in_mlflow():
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{shop.store}/mlflow.db?mode=ro", uri=True)) as db:
            return db.execute("SELECT count(*) FROM runs").fetchone()[0]
        return 0

    moments = [
        lambda: (shop.store / "ledger.db").exists(),
        lambda: (shop.store / ".mlflow.lock").exists(),
        lambda: runs_in_mlflow() > 1,
        lambda: runs_in_mlflow() > 12,
    ]
    for moment in moments:
        with shop.start(*TWO) as running:
            running.wait_for(moment)
            running.process.kill()
            wait_until(lambda: not running.family(), "Ray and the MLflow writer to follow the driver")
    done, started = shop.progress()["jobs_done"], len(shop.starts())
    shop.sweep(*TWO)
    assert len(shop.starts()) - started == 80 - done
    lost_by_a_worker = 2 + COMMIT_SECONDS / 0.25  # its calls in flight, and its jobs since the last commit
    assert len(shop.starts()) <= 80 + 3 * 2 * lost_by_a_worker
    shop.assert_undisturbed()
    shop.assert_mirrored()


@pytest.mark.parametrize(
    ("send", "stop"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGTERM)]
)
def test_an_interrupt_stops_busy_workers_and_says_how_to_resume(tmp_path, send, stop):
    shop = Workshop(tmp_path, pause=0.3)
    shop.hold_after(4)
    with shop.start(*TWO) as running:
        hold_two_jobs(shop, running, 4)
        send(running.process.pid, stop)
        assert "voltsweep sweep sweep.yaml --workers 2" in running.finish(130)
        wait_until(lambda: not running.family(), "every process to end")
    assert shop.progress()["state"] == "stopped"
    shop.release()
    shop.sweep(*TWO)
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_solver_that_raises_hangs_or_crashes_fails_only_its_run(tmp_path):
    shop = Workshop(tmp_path, seeds=1, mishap=["none", "raise", "hang", "crash"])
    output = shop.sweep(*TWO, "--job-timeout", 6, status=1)
    results = shop.results().set_index("param.mishap")
    assert results["status"].to_dict() == {"none": "ok", "raise": "failed", "hang": "failed", "crash": "failed"}
    for mishap, reason in {"raise": "the planted error", "hang": "time limit of 6 s", "crash": "died 3 times"}.items():
        assert reason in results.loc[mishap, "reason"]
        assert reason in output
        assert results.loc[mishap, "reason"].endswith(f"[on {socket.gethostname()}]")
        assert f"about to {mishap}" in voltsweep_api.show("trial", store=shop.store).output(results.loc[mishap, "run"])
    assert "raise ArithmeticError" in (shop.store / "trial" / "engine.log").read_text()
    assert sorted(run.info.status for run in shop.mlflow_runs()) == ["FAILED"] * 3 + ["FINISHED"]

    (tmp_path / "mended").touch()
    started = len(shop.starts())
    shop.sweep(*TWO)
    assert len(shop.starts()) == started + 3
    shop.assert_undisturbed()
    shop.assert_mirrored()
    assert not any("reason" in run.data.tags for run in shop.mlflow_runs())


def test_a_crash_in_a_batch_of_short_jobs_is_blamed_on_the_right_one(tmp_path):
    shop = Workshop(tmp_path, seeds=80)
    north = problems_of(Instance.model_validate(shop.city))[0]
    shop.orders |= {"mishap": "crash", "only_seed": zone_seed(north, 40)}
    shop.sweep(*TWO, "--no-mlflow", status=1)
    assert shop.results().query("status != 'ok'")["seed"].tolist() == [40]


def test_mlflow_catches_up_after_being_down_slow_or_restarted(tmp_path):
    shop, port = Workshop(tmp_path / "shop", seeds=6, pause=0.25), free_port()
    uri = f"http://127.0.0.1:{port}"
    with_password = ("--tracking-uri", f"http://planner:hunter2-secret@127.0.0.1:{port}")

    output = shop.sweep(*TWO, *with_password)
    assert output.count("warning:") == 1
    assert "voltsweep sync trial" in output
    shop.assert_undisturbed()
    failed = voltsweep("sync", "trial", *with_password, cwd=shop.folder, status=1)
    assert "Nothing is lost" in failed.stderr

    shop.study["seeds"] = 12
    shop.save()
    shop.hold_after(12 + 6)
    with shop.start(*TWO, *with_password) as running:
        with mlflow_server(tmp_path / "server", port):
            running.wait_for(lambda: shop.client(uri).get_experiment_by_name("trial") and shop.mlflow_runs(uri))
        shop.hold_after(12 + 9)
        running.wait_for("warning:")
        with mlflow_server(tmp_path / "server", port) as server:
            shop.release()
            assert running.finish().count("warning:") == 1
            shop.assert_mirrored(uri)

            shop.study["seeds"] = 14
            for process in server.family():
                process.suspend()
            slow_output = shop.sweep(*TWO, *with_password)
            assert slow_output.count("warning:") == 1
            for process in server.family():
                process.resume()
            voltsweep("sync", "trial", *with_password, cwd=shop.folder)
            shop.assert_undisturbed()
            shop.assert_mirrored(uri)
            assert uri + "/#/experiments/" in voltsweep("ui", *with_password, cwd=shop.folder).stdout

    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"hunter2" not in written + (output + slow_output + failed.stderr).encode()


def test_a_tuning_goes_on_through_an_outage_of_mlflow(tmp_path):
    shop, port = TuningShop(tmp_path / "shop", pause=0.05), free_port()
    uri = f"http://127.0.0.1:{port}"
    shop.hold_after(8)
    with ExitStack() as stack:
        with mlflow_server(tmp_path / "server", port):
            running = stack.enter_context(shop.start(*TWO, "--tracking-uri", uri))
            running.wait_for(lambda: shop.client(uri).get_experiment_by_name("trial") and shop.mlflow_runs(uri))
        shop.hold_after(18)
        running.wait_for(lambda: len(shop.starts()) > 18)
        running.wait_for("is not taking runs")
        with mlflow_server(tmp_path / "server", port):
            shop.release()
            running.finish()
            shop.assert_mirrored(uri)
    shop.assert_undisturbed()


@pytest.mark.parametrize(("kind", "seeds"), [(Workshop, 30), (TuningShop, 3)])
def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(tmp_path, kind, seeds):
    needs.root("mounting a small disk")
    shop = kind(tmp_path, seeds=seeds, pause=0.05)
    shop.store.mkdir()
    mount = f"mount -t tmpfs -o size=20m none {shop.store} && echo mounted && sleep 3600"
    with background(needs.program("unshare"), "--mount", "sh", "-c", mount) as holder:
        wait_until(lambda: holder.output)
        if "mounted" not in holder.output:
            needs.lacks(f"a small disk cannot be mounted here: {holder.output}")
        inside = (needs.program("nsenter"), f"--target={holder.process.pid}", "--mount", f"--wdns={tmp_path}")
        disk = f"/proc/{holder.process.pid}/root{shop.store}"
        shop.hold_after(10)
        with shop.start(*TWO, before=inside) as running:
            running.wait_for(lambda: len(shop.starts()) > 10)
            with suppress(OSError), open(f"{disk}/ballast", "wb", buffering=0) as ballast:
                while ballast.write(bytes(4096)):
                    pass
            shop.release()
            output = running.finish(1)
            assert "disk is full" in output or "No space left" in output
            assert "run the same command again" in output
        os.unlink(f"{disk}/ballast")
        shop.sweep(*TWO, before=inside)
        shutil.copytree(disk, shop.store, dirs_exist_ok=True)
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_study_runs_once_at_a_time_but_beside_others(tmp_path):
    shop = Workshop(tmp_path, pause=0.3)
    other = (tmp_path / "sweep.yaml").read_text().replace("name: trial", "name: other").replace(str(tmp_path), "''")
    (tmp_path / "other.yaml").write_text(other)
    shop.hold_after(4)
    with shop.start("--workers", 1) as first, background(*VOLTSWEEP, "sweep", "other.yaml", cwd=tmp_path) as beside:
        first.wait_for(lambda: len(shop.starts()) > 4)
        refused = voltsweep("sweep", "sweep.yaml", cwd=tmp_path, status=2)
        assert f"process {first.process.pid}" in refused.stderr
        assert "running" in voltsweep("show", "trial", cwd=tmp_path).stdout
        assert "6/6" in beside.finish()
        shop.release()
        assert "warning" not in first.finish() + beside.output
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_one_allowed_core_a_long_temporary_path_and_rays_own_warnings(tmp_path):
    shop = Workshop(tmp_path, seeds=4, pause=0.25, mishap="alarm")
    (scratch := tmp_path / ("scratch-" + "x" * 60)).mkdir()
    one_core = (needs.program("taskset"), "--cpu-list", min(os.sched_getaffinity(0)))
    output = shop.sweep("--no-mlflow", before=one_core, env={"TMPDIR": str(scratch)})
    assert len({start.pid for start in shop.starts()}) == 1
    assert "Ray's own" not in output
    assert "about to" not in output
    assert "a warning of Ray's own" in (shop.store / "trial" / "engine.log").read_text()
