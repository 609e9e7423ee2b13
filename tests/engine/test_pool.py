"""Sessions in this process, on one real Ray."""

import os
import random
import signal

import psutil
import pytest
import ray

import voltsweep
from tests.command import wait_until
from tests.workshop import Workshop
from voltsweep.engine import session as sessions
from voltsweep.engine.cluster.connection import connect
from voltsweep.engine.cluster.environment import keep_ray_private
from voltsweep.engine.cluster.job_output import KEPT_BYTES
from voltsweep.engine.cluster.serialization import Serializer
from voltsweep.engine.options import Options
from voltsweep.engine.session import open_session
from voltsweep.errors import VoltsweepWarning
from voltsweep.mlflow.publisher import Publisher
from voltsweep.studies.study_text import read_study_text
from voltsweep.studies.sweep.expansion import expand
from voltsweep.studies.sweep.run import run_sweep

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def local_ray():
    with keep_ray_private(local=True), connect(None, 2):
        yield


def requests_of(shop):
    shop.save()
    return list(expand(read_study_text(shop.folder / "sweep.yaml")).requests)


def sweep(shop):
    shop.save()
    return voltsweep.sweep(shop.folder / "sweep.yaml", store=shop.store, mlflow=False)


def test_the_death_of_an_idle_worker_does_not_count_against_the_next_job(tmp_path):
    shop = Workshop(tmp_path, seeds=1, mishap=["none", "crash twice"])
    shop.city["zones"].pop()
    calm, one_life_left = requests_of(shop)
    with open_session("trial", "sweep", "", Options(shop.store, workers=1, mlflow=False), Publisher) as session:
        session.run([calm])
        os.kill(idle := shop.starts()[-1].pid, signal.SIGKILL)
        wait_until(lambda: not psutil.pid_exists(idle))
        [record] = session.run([one_life_left])
    assert (record.status, len(shop.starts())) == ("ok", 1 + 3)


def test_what_a_solver_prints_is_kept_by_job_and_cut_in_the_middle(tmp_path):
    shop = Workshop(tmp_path, seeds=1, mishap=["chatter", "flood", "none"])
    runs = sweep(shop).set_index("param.mishap")["run"]
    chatter, flood, nothing = map(voltsweep.show("trial", store=shop.store).output, runs)
    assert chatter == "--- zone 'north' ---\nabout to chatter\non stderr\nfrom a child\nfrom C\n"
    beginning, end = flood.split("[the middle is left out]")
    assert "about to flood\n0\n1\n2\n" in beginning
    assert end.endswith("499998\n499999\n")
    assert 2 * KEPT_BYTES < len(flood) < 2 * KEPT_BYTES + 100
    assert nothing == ""


def test_a_matrix_and_a_large_plugin_are_stored_once_whatever_the_jobs_and_variants(tmp_path):
    shop, numbers = Workshop(tmp_path, seeds=5), random.Random(1)
    ids = ["depot", *(f"p{number}" for number in range(1, 150))]
    rows = [[round(numbers.uniform(1, 9), 3) * (a != b) for b in ids] for a in ids]
    shop.city["zones"] = [shop.city["zones"][0] | {"distances": {"ids": ids, "rows": rows}}]
    shop.study["vary"] = {"vehicle_types.van.capacity": [50, 60]}
    with (tmp_path / "unruly.py").open("a") as source:
        print("#", numbers.randbytes(150_000).hex(), file=source)
    jobs = [job for request in requests_of(shop) for job in request.jobs]
    serializer, workers = Serializer(), [set(), set()]
    payloads = [[serializer.serialize([job], held) for job in jobs] for held in workers]
    for received in payloads:
        assert sum(len(payload.large) for payload in received) == 2
        assert sum(len(piece) for payload in received for piece in (*payload.jobs, *payload.small.values())) < 30_000
    stored = {reference for received in payloads for payload in received for reference in payload.large.values()}
    assert [len(content) > 150_000 for content in ray.get(list(stored))] == [True, True]
    sweep(shop)
    results = shop.results().query("`vary.vehicle_types.van.capacity` == 50")
    algorithm = f"{tmp_path / 'unruly.py'}:search"
    expected = [voltsweep.solve(shop.city, algorithm, seed=seed).total for seed in results["seed"]]
    assert results["total_cost"].tolist() == pytest.approx(expected)


def test_commits_do_not_grow_with_the_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sessions, "COMMIT_SECONDS", 3600)
    commits = []
    for seeds in (2, 20):
        sweep(shop := Workshop(tmp_path / str(seeds), seeds=seeds))
        commits.append(int.from_bytes((shop.store / "ledger.db").read_bytes()[24:28]))  # SQLite's count of changes
    assert commits[0] == commits[1] < 20


def test_workers_are_let_go_and_a_batch_script_is_told_before_the_report(tmp_path, monkeypatch):
    shop, seen = Workshop(tmp_path, seeds=2), []
    monkeypatch.setenv("VOLTSWEEP_SOLVED_FILE", str(tmp_path / "solved"))

    def write_report(stored):
        wait_until(lambda: not any(psutil.pid_exists(start.pid) for start in shop.starts()), "the workers to end")
        seen.append((tmp_path / "solved").exists())

    run_sweep(expand(read_study_text(tmp_path / "sweep.yaml")), Options(shop.store, mlflow=False), write_report)
    assert seen == [True]


def test_the_api_warns_of_a_run_far_below_its_reference(tmp_path):
    shop = Workshop(tmp_path, seeds=1)
    (tmp_path / "best.csv").write_text("instance,total\ntown,10000\n")
    shop.study["instances"] = [{"file": "city.yaml", "reference": "best.csv"}]
    with pytest.warns(VoltsweepWarning, match="well below its reference"):
        sweep(shop)
    assert "warning: 1 run is well below its reference" in shop.sweep("--no-mlflow")
