"""What the engine finds out about the machine that it runs on."""

import json
import logging
import socket
from dataclasses import replace

import pytest

from tests.ledgers import tiny_sweep
from voltsweep.engine.cluster.connection import answers
from voltsweep.engine.cores import cpu_quotas
from voltsweep.engine.records import CORE_SHARE
from voltsweep.solvers.contract import Budget
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand

pytestmark = pytest.mark.integration

V1 = {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100000", "job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("group", "root", "mount", "files", "quotas"),
    [
        ("0::/job/step", "/", "cgroup2 none rw", {"job/step/cpu.max": "max 1000", "job/cpu.max": "2500 1000"}, [2.5]),
        ("0::/", "/", "cgroup2 none rw", {"cpu.max": "50000 100000"}, [0.5]),
        ("3:cpu,cpuacct:/job", "/", "cgroup none rw,cpu,cpuacct", V1 | {"job/cpu.cfs_quota_us": "300000"}, [3]),
        ("3:cpu:/pod/a", "/pod/a", "cgroup none rw,cpu", V1 | {"cpu.cfs_quota_us": "200000"}, [2]),
        ("3:cpuset:/job", "/", "cgroup none rw,cpuset", V1 | {"job/cpu.cfs_quota_us": "300000"}, []),
    ],
)
def test_a_quota_is_found_in_either_kind_of_control_group(tmp_path, group, root, mount, files, quotas):
    (tmp_path / "groups" / "job" / "step").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "groups" / name).write_text(text + "\n")
    (tmp_path / "cgroup").write_text(group + "\n")
    (tmp_path / "mountinfo").write_text(f"30 20 0:26 {root} {tmp_path / 'groups'} rw shared:4 - {mount}\n")
    assert list(cpu_quotas(tmp_path)) == quotas


def test_a_timed_job_that_got_little_of_a_core_is_flagged():
    sleeper = {"mine": {"algorithm": "tests.unruly:search", "pause": 0.3}}
    [request] = expand(read_study_text(tiny_sweep(algorithms=sleeper))).requests

    def metrics(budget):
        run = replace(request, budget=budget)
        return run.record().solved([json.loads(job.run().summary) for job in run.jobs]).metrics

    assert metrics(Budget(seconds=0.3))[CORE_SHARE] < 0.5
    assert CORE_SHARE not in metrics(Budget(seconds=600))  # it ended of its own accord
    assert CORE_SHARE not in metrics(Budget(evaluations=10))


def test_a_head_that_misses_the_first_connection_is_tried_again():
    log, missed = logging.getLogger(answers.__module__), []
    with socket.socket() as head:
        head.bind(("127.0.0.1", 0))

        def start_listening(record):
            missed.append(record)
            head.listen()

        log.addFilter(start_listening)
        try:
            assert answers(f"127.0.0.1:{head.getsockname()[1]}")
        finally:
            log.removeFilter(start_listening)
    assert len(missed) == 1
