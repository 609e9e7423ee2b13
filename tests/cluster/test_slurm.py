import os
import subprocess

import pytest
from filelock import FileLock

from tests import needs
from tests.cluster.machines import SCRIPTS, machines
from tests.command import wait_until
from tests.workshop import Workshop

pytestmark = pytest.mark.slow

CONFIGURATION = """\
ClusterName=test
SlurmctldHost=node0({first})
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=5
ReturnToService=2
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=2,batch_sched_delay=0
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/controller.pid
SlurmdPidFile={home}/%n.pid
NodeName=node0 NodeAddr={first} CPUs=1
NodeName=node1 NodeAddr={second} CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""


def test_a_batch_job_resumes_when_it_is_requeued(tmp_path):
    daemons = [needs.program(name) for name in ("slurmctld", "slurmd")]
    shop = Workshop(tmp_path, pause=0.3)
    (tmp_path / "cluster").symlink_to(SCRIPTS)
    shop.hold_after(3)
    with machines(2) as cluster:
        first, second = (host.address for host in cluster.hosts)
        home = cluster.home
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, first=first, second=second))
        (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (home / "hosts").write_text(f"127.0.0.1 localhost\n{first} node0\n{second} node1\n")
        cluster.env["SLURM_CONF"] = str(home / "slurm.conf")

        def as_node(number, daemon):
            script = f"hostname node{number} && mount --bind {home}/hosts /etc/hosts && exec {daemon} -D"
            return cluster.start(number, needs.program("unshare"), "--uts", "--mount", "sh", "-c", script)

        def slurm(*command):
            environment = cluster.env | {name: value for name, value in os.environ.items() if name == "PYTHONPATH"}
            place = {"cwd": tmp_path, "env": environment | {"VOLTSWEEP_TEST_MARK": nodes[1].mark}}
            return subprocess.run([*cluster.hosts[0].enter, *command], capture_output=True, text=True, **place).stdout

        nodes = [as_node(0, daemons[0]), as_node(0, daemons[1]), as_node(1, daemons[1])]
        for daemon in nodes:
            daemon.wait_for(lambda: slurm("sinfo", "--noheader", "--format=%D %t").strip() == "2 idle")
        job = slurm("sbatch", "--parsable", "--cpus-per-task=1", "cluster/slurm.sbatch", "sweep", "sweep.yaml").strip()

        def state():
            return slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}").strip()

        def both_nodes_are_busy():
            assert state() in ("PENDING", "RUNNING"), (tmp_path / f"slurm-{job}.out").read_text()
            return len(shop.starts()) == 3 + 2

        wait_until(both_nodes_are_busy)
        slurm("scancel", "--batch", "--signal=USR1", job)  # what SLURM sends before the wall time
        wait_until(lambda: state() == "PENDING", "the job to be requeued")
        shop.release()
        # Sooner than its usual two minutes, but not in the second in which SLURM revoked the job's credential.
        slurm("scontrol", "update", f"JobId={job}", "StartTime=now+8")
        with FileLock(shop.store / ".mlflow.lock"):  # so that MLflow cannot catch up
            wait_until(lambda: slurm("squeue", "--noheader", "--format=%T %D").strip() == "RUNNING 1", "a node to go")
            wait_until(lambda: "idle" in slurm("sinfo", "--noheader", "--nodes=node1", "--format=%t"))
            assert (state(), shop.progress()["pending"]) == ("RUNNING", 0)
        wait_until(lambda: state() not in ("PENDING", "RUNNING", "COMPLETING"))
        log = (tmp_path / f"slurm-{job}.out").read_text()
        assert state() == "COMPLETED", "\n".join([log, *(daemon.output[-1500:] for daemon in nodes)])
    assert "requeueing" in log
    assert "the other nodes are given back" in log
    assert not list(tmp_path.glob("slurm_job_*"))
    assert "to do: 6 runs and 12 jobs" in log
    assert "and 9 jobs" in log
    assert len(shop.starts()) == 12 + 2
    shop.assert_undisturbed()
    shop.assert_mirrored()
