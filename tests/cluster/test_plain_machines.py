import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import pytest

import voltsweep
from tests import needs
from tests.cluster.machines import SCRIPTS, machines
from tests.command import wait_until
from tests.namespaces import SUBNET
from tests.workshop import TuningShop, Workshop

pytestmark = pytest.mark.slow
BARE_HEAD = ("--num-cpus", 0, "--include-dashboard", "false")


def held_on(shop, node, after):
    return lambda: any(start.node == node for start in shop.starts()[after:])


def test_a_sweep_outlives_its_nodes(tmp_path):
    shop = Workshop(tmp_path, seeds=8, pause=0.5)  # too long for a second job to be queued behind it
    shop.hold_after(2)
    with machines(4) as cluster:
        cluster.head(*BARE_HEAD)
        with cluster.sweep(shop, "--job-timeout", 300) as running:
            running.wait_for("no free CPU")
            first = cluster.worker(1)
            running.wait_for(held_on(shop, "node1", 2))
            cluster.worker(2)
            running.wait_for(held_on(shop, "node2", 2))

            first.kill_all()
            cluster.hosts[2].ip("link", "set", "eth0", "down")
            cluster.worker(3)
            shop.release()
            output = running.finish()
        token = (cluster.home / ".ray" / "auth_token").read_bytes().strip()
    assert {start.node for start in shop.starts()} == {"node1", "node2", "node3"}
    assert {start.threads for start in shop.starts()} == {1}
    assert len(shop.starts()) == 16 + 2
    shop.assert_undisturbed()
    shop.assert_mirrored()
    assert (
        token not in b"".join(path.read_bytes() for path in shop.store.rglob("*") if path.is_file()) + output.encode()
    )


def test_a_tuning_outlives_a_node(tmp_path):
    shop = TuningShop(tmp_path, pause=0.05)
    shop.hold_after(14)
    with machines(3) as cluster:
        cluster.head(*BARE_HEAD)
        doomed, _ = cluster.worker(1), cluster.worker(2)
        with cluster.sweep(shop) as running:
            running.wait_for(held_on(shop, "node1", 14))
            doomed.kill_all()
            shop.release()
            running.finish()
    assert f"(10.77.{SUBNET}.2) is lost" in (shop.store / "trial" / "engine.log").read_text()
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_node_that_lacks_a_module_fails_no_run_and_is_named(tmp_path):
    def reasons(shop, *arguments, status=0):
        with cluster.sweep(shop, "--no-mlflow", *arguments) as running:
            return running.finish(status), shop.results()["reason"].dropna().tolist()

    with machines(2) as cluster:
        cluster.head("--num-cpus", 1, "--include-dashboard", "false")
        cluster.worker(1, env={"TEST_LACKS": "absent_helper"})
        for shop in (Workshop(tmp_path / "sweep", seeds=30, pause=0.1), TuningShop(tmp_path / "tune", pause=0.1)):
            output, failures = reasons(shop)
            assert not failures
            assert output.count(f"(10.77.{SUBNET}.2) fails jobs that others solve") == 1
            assert "No module named 'absent_helper'" in output

        # A solver's own error is told as a sound node saw it, however often the other node fails the same job.
        _, failures = reasons(Workshop(tmp_path / "broken", seeds=6, pause=0.1, mishap="raise"), status=1)
        assert len(failures) == 6
        assert all("the planted error" in reason and reason.endswith(f"(10.77.{SUBNET}.1)]") for reason in failures)


def test_a_ray_that_the_caller_joined_is_asked_for_cpus(tmp_path):
    shop = Workshop(tmp_path, seeds=2)
    with machines(1) as cluster:
        cluster.head(*BARE_HEAD)
        token = {"RAY_AUTH_MODE": "token"}
        program = (
            f"import ray, voltsweep; ray.init('{cluster.head_address}'); voltsweep.sweep('sweep.yaml', mlflow=False)"
        )
        caller = cluster.start(0, sys.executable, "-c", program, cwd=tmp_path, env=token)
        status = ("ray", "status", "--address", cluster.head_address)
        caller.wait_for(lambda: "pending" in cluster.start(0, *status, env=token).finish().partition("Demands")[2])
        cluster.worker(0)
        caller.finish()
    shop.assert_undisturbed()


def test_a_head_fits_its_limits_and_the_driver_warns_of_too_few_open_files(tmp_path):
    shop, prlimit = Workshop(tmp_path, seeds=2, pause=0.3), needs.program("prlimit")
    (scratch := tmp_path / ("scratch-" + "x" * 60)).mkdir()
    batch_system = {"TMPDIR": str(scratch), "RAY_TMPDIR": str(scratch)}
    one_core = (needs.program("taskset"), "--cpu-list", min(os.sched_getaffinity(0)))
    with machines(1) as cluster:
        limited = (prlimit, "--nofile=1024:4096", *one_core)
        head = cluster.head("--include-dashboard", "false", before=limited, env=batch_system)
        [server] = [process for process in head.family() if process.name() == "gcs_server"]
        assert server.rlimit(resource.RLIMIT_NOFILE) == (4096, 4096)
        with cluster.sweep(shop, "--no-mlflow", before=(prlimit, "--nofile=100:100"), env=batch_system) as running:
            output = running.finish()
    assert output.count("warning:") == 1
    assert "this command may have only 100 open files" in output
    assert len({start.pid for start in shop.starts()}) == 1


def test_a_sweep_resumes_after_its_head_dies(tmp_path):
    shop = Workshop(tmp_path, pause=0.3)
    shop.hold_after(4)
    with machines(1) as cluster:
        head = cluster.head("--num-cpus", 1, "--include-dashboard", "false")
        with cluster.sweep(shop) as running:
            running.wait_for(lambda: len(shop.starts()) > 4 and shop.progress()["jobs_done"] == 4)
            head.kill_all()
            assert "run the same command again" in running.finish(1)
        shop.release()
        cluster.head("--num-cpus", 1, "--include-dashboard", "false")
        with cluster.sweep(shop) as running:
            running.finish()
    assert len(shop.starts()) == 12 + 1
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_driver_that_is_inside_ray_as_its_head_dies_still_says_how_to_go_on(tmp_path):
    script = f"""
import os, sys, time, ray
from voltsweep.engine.cluster.connection import connect
with connect(sys.argv[1], None):
    print("joined", flush=True)
    while not os.path.exists({str(tmp_path / "dead")!r}):
        time.sleep(0.05)
    ray.nodes()
"""
    with machines(1) as cluster:
        head = cluster.head("--num-cpus", 1, "--include-dashboard", "false")
        driver = cluster.start(
            0, sys.executable, "-c", script, cluster.head_address, env={"RAY_USAGE_STATS_ENABLED": "0"}
        )
        driver.wait_for("joined")
        head.kill_all()
        (tmp_path / "dead").touch()
        driver.wait_for("Ray is about to end this process")
        assert "run the same command again" in driver.output


def test_a_node_with_another_voltsweep_or_none_is_named_before_any_work(tmp_path):
    shop = Workshop(tmp_path / "shop")
    older = shutil.copytree(Path(voltsweep.__file__).parent, tmp_path / "older" / "voltsweep")
    (older / "version.py").write_text('__version__ = "0.0.7"\n')
    (tmp_path / "none").mkdir()
    (tmp_path / "none" / "voltsweep.py").write_text("raise ModuleNotFoundError('No module named voltsweep')\n")
    with machines(3) as cluster:
        cluster.head("--num-cpus", 1, "--include-dashboard", "false")
        shop.hold_after(0)
        with cluster.sweep(shop, "--no-mlflow") as running:
            running.wait_for(shop.starts)
            cluster.worker(1, env={"PYTHONPATH": str(older.parent)})
            running.wait_for("so it is not used")
            shop.release()
            running.finish()
        assert {start.node for start in shop.starts()} == {"node0"}

        cluster.worker(2, env={"PYTHONPATH": str(tmp_path / "none")})
        shop.study["seeds"] += 1
        with cluster.sweep(shop, "--no-mlflow") as running:
            refusal = running.finish(2)
        assert f"(10.77.{SUBNET}.2) has voltsweep 0.0.7" in refusal
        assert f"(10.77.{SUBNET}.3) has no voltsweep" in refusal
        with cluster.sweep(shop, "--no-mlflow", env={"RAY_AUTH_TOKEN": "not-the-token"}) as running:
            assert "needs its token" in running.finish(2)
    assert len(shop.starts()) == 12


def test_a_submitted_job_asks_for_cpus_frees_idle_ones_and_can_be_watched(tmp_path):
    shop = Workshop(tmp_path, seeds=4, pause=0.3)
    shop.hold_after(0)
    with machines(1) as cluster:
        head = cluster.head("--num-cpus", 2)

        def ray(*arguments):
            return cluster.start(0, "ray", *arguments, env={"RAY_AUTH_MODE": "token"}).finish()

        dashboard = ("--address", "http://127.0.0.1:8265")
        command = ("voltsweep", "sweep", tmp_path / "sweep.yaml", "--store", shop.store, "--address", "auto")
        ray("job", "submit", *dashboard, "--no-wait", "--submission-id", "night", "--", *command)
        wait_until(lambda: len(shop.starts()) == 2)
        assert shop.progress()["state"] == "running"
        wait_until(lambda: "pending" in ray("status").partition("Demands")[2], "the autoscaler to see demand")
        shop.hold_after(7)
        wait_until(lambda: "1.0/2.0 CPU" in ray("status"), "the idle actor to be let go")
        shop.release()
        wait_until(lambda: "succeeded" in ray("job", "status", *dashboard, "night"))
        assert "4/4" in ray("job", "logs", *dashboard, "night")
        head.process.send_signal(signal.SIGINT)
        wait_until(lambda: not head.family(), "the head to stop")
    shop.assert_undisturbed()
    shop.assert_mirrored()


def test_a_worker_without_the_token_says_so():
    with machines(1) as cluster:
        assert "no Ray token" in cluster.start(0, SCRIPTS / "worker.sh", cluster.head_address).finish(2)
