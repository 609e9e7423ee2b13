"""One real sweep, seen from every side."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version

import pandas as pd
import psutil
import pytest
import yaml
from mlflow import MlflowClient

import voltsweep
from tests import command
from tests.browser import open_page
from tests.cities import CASES
from tests.namespaces import loopback_only

pytestmark = pytest.mark.integration

CITY = CASES / "three-zones-and-haul.yaml"
SWEEP = {
    "name": "pair",
    "instances": [{"file": str(CITY), "reference": "best.csv"}],
    "algorithms": {"gwo": {"population": 5}, "ts": {}},
    "variants": {"=usual": {}, "tiny": {"vehicle_types.*.capacity": 1}},
    "seeds": 3,
    "budget": {"evaluations": 40},
}
PARTS = ["vehicles", "distance", "windows", "energy", "stations", "recharge", "time"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "sweep.yaml").write_text(yaml.safe_dump(SWEEP))
    (folder / "best.csv").write_text("instance,total\nthree-zones-and-haul,2000\n")
    done = command.voltsweep("sweep", "sweep.yaml", "--workers", 2, cwd=folder)
    (folder / "stdout").write_text(done.stdout)
    (folder / "stderr").write_text(done.stderr)
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return pd.read_csv(folder / "runs" / "pair" / "results.csv", dtype={"run": str})


def mlflow_runs(store):
    client = MlflowClient(f"sqlite:///{store / 'mlflow.db'}")
    runs = client.search_runs([client.get_experiment_by_name("pair").experiment_id])
    return client, runs


def test_it_prints_progress_and_a_summary_and_no_chatter(folder):
    assert re.search(r"gwo +=usual( +[\d,.]+){4} +3/3", (folder / "stdout").read_text())
    assert "voltsweep ui pair" in (folder / "stdout").read_text()
    own_lines = r"pair: 12 runs|Starting|Solving: \d+/42 jobs|Writing|6 runs found no feasible plan|  gwo ·"
    assert [line for line in (folder / "stderr").read_text().splitlines() if not re.match(own_lines, line)] == []
    assert {path.name for path in folder.iterdir()} == {"sweep.yaml", "best.csv", "runs", "stdout", "stderr"}


def test_one_worker_two_workers_and_solve_give_the_same_totals(folder, results, tmp_path):
    alone = voltsweep.sweep(folder / "sweep.yaml", store=tmp_path, workers=1, mlflow=False)
    assert alone["run"].tolist() == results["run"].tolist()
    assert alone["total_cost"].tolist() == pytest.approx(results["total_cost"].tolist(), rel=1e-14)
    for run in alone.query("status == 'ok'").itertuples():
        plan = voltsweep.solve(CITY, run.algorithm, SWEEP["algorithms"][run.label], seed=run.seed, evaluations=40)
        assert plan.total == run.total_cost


def test_rpi_and_gap_are_of_feasible_runs_alone(results):
    feasible, infeasible = results.query("status == 'ok'"), results.query("status == 'infeasible'")
    assert (len(feasible), len(infeasible)) == (6, 6)
    assert infeasible[["rpi", "rpi_first_echelon", "gap"]].isna().all(axis=None)
    for column, cost in (("rpi", feasible["total_cost"]), ("rpi_first_echelon", feasible["cost_first_echelon"])):
        assert feasible[column].tolist() == pytest.approx((100 * (cost / cost.min() - 1)).tolist())
    assert feasible["rpi"].max() > 0
    assert feasible["gap"].tolist() == pytest.approx((feasible["total_cost"] / 20 - 100).tolist())


def test_the_tables_add_up(folder, results):
    totals = pytest.approx(results["total_cost"].tolist())
    assert results[[f"cost_{part}" for part in PARTS]].sum(axis=1).tolist() == totals
    assert (results["cost_first_echelon"] + results["cost_haul"]).tolist() == totals
    zones = pd.read_csv(folder / "runs" / "pair" / "zones.csv", dtype={"run": str}).groupby("run", sort=False)
    assert zones["total_cost"].sum().tolist() == pytest.approx(results["cost_first_echelon"].tolist())
    assert set(results["variant"]) == {"'=usual", "tiny"}  # no formula for a spreadsheet


def test_mlflow_has_each_run_whole(folder, results):
    client, runs = mlflow_runs(folder / "runs")
    assert sorted(run.data.tags["voltsweep.run"] for run in runs) == sorted(results["run"])
    for run in runs:
        row = results.set_index("run").loc[run.data.tags["voltsweep.run"]]
        figures = row["total_cost":"seconds"].dropna().to_dict()
        assert {name: run.data.metrics[name] for name in figures} == pytest.approx(figures)
        assert run.data.metrics["feasible"] == (row["status"] == "ok") == ("rpi" in run.data.metrics)
        assert (run.data.params["algorithm"], run.data.params["budget.evaluations"]) == (row["algorithm"], "40")
        assert run.data.tags["version.ray"] == version("ray")
        assert run.data.tags["version.voltsweep"] == voltsweep.__version__
        if row["status"] == "ok":
            assert run.info.run_name == f"{row['label']} · three-zones-and-haul · =usual · seed {row['seed']}"
            plan = voltsweep.check(CITY, client.download_artifacts(run.info.run_id, "plan.json"))
            assert plan.total == pytest.approx(row["total_cost"])
            assert run.data.metrics["cost_zone.z2"] == plan.zones[1].total
            curve = sorted(
                (point.step, point.value) for point in client.get_metric_history(run.info.run_id, "convergence")
            )
            assert [cost for _, cost in curve] == sorted((cost for _, cost in curve), reverse=True)
            assert curve[0][1] > curve[-1][1] == plan.total


def test_a_second_sweep_starts_neither_ray_nor_mlflow(folder):
    before = (folder / "runs" / "pair" / "engine.log").read_text()
    again = command.voltsweep("sweep", "sweep.yaml", cwd=folder)
    assert "to do: 0 runs and 0 jobs" in again.stderr
    assert "Ray" not in again.stderr and "MLflow" not in again.stderr
    assert (folder / "runs" / "pair" / "engine.log").read_text() == before


def test_a_dry_run_counts_and_makes_nothing(folder, tmp_path):
    counted = command.voltsweep("sweep", folder / "sweep.yaml", "--dry-run", cwd=tmp_path)
    assert "12 runs and 42 jobs" in counted.stdout  # the two variants share their six hauls
    assert list(tmp_path.iterdir()) == []


def test_show_gives_studies_progress_and_plans(folder, results):
    def shown(*arguments):
        return json.loads(command.voltsweep("show", *arguments, "--json", cwd=folder).stdout)

    assert [(study["name"], study["state"], study["runs"]) for study in shown()] == [("pair", "finished", 12)]
    assert sorted(row["feasible"] for row in shown("pair")["summary"]) == [0, 0, 3, 3]
    assert shown("pair", results["run"][0][:8])["total"] == pytest.approx(results["total_cost"][0])
    assert "Did you mean 'pair'" in command.voltsweep("show", "pear", cwd=folder, status=2).stderr


def test_a_newer_store_is_refused_untouched(folder, tmp_path):
    store = shutil.copytree(folder / "runs", tmp_path / "runs")
    with closing(sqlite3.connect(store / "ledger.db")) as ledger:
        ledger.execute("PRAGMA user_version = 99")
    before = {path: path.is_file() and path.read_bytes() for path in store.rglob("*")}
    calls = {voltsweep.sweep: folder / "sweep.yaml", voltsweep.show: "pair", voltsweep.sync: "pair"}
    for call, argument in calls.items():
        with pytest.raises(voltsweep.InputError, match="newer voltsweep"):
            call(argument, store=store)
    assert {path: path.is_file() and path.read_bytes() for path in store.rglob("*")} == before


def test_the_link_from_ui_leads_to_the_runs_even_in_a_moved_store(folder, tmp_path):
    moved = shutil.copytree(folder / "runs", tmp_path / "on a laptop, 100%")
    hidden = (folder / "runs").rename(folder / "hidden")
    try:
        with (
            loopback_only() as host,
            open_page(host) as page,
            command.background(*host.enter, *command.VOLTSWEEP, "ui", "--store", moved) as ui,
        ):
            ui.wait_for("Ctrl-C")
            sockets = [found for process in ui.family() for found in process.net_connections()]
            assert {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN} <= {"127.0.0.1"}
            page.goto(re.search(r"http\S+", ui.output).group())
            runs = page.get_by_text("Runs", exact=True).and_(page.locator("p a"))  # in the summary's description
            page.goto(page.url.partition("#")[0] + runs.get_attribute("href"))
            page.get_by_text("12 matching runs").wait_for()
            for column in ("rpi", "total_cost"):
                page.get_by_role("columnheader").get_by_text(column, exact=True).wait_for()
            page.get_by_text("ts · three-zones-and-haul · =usual · seed 2").click()
            page.get_by_role("tab", name="Artifacts").click()
            page.get_by_text("plan.json").click()
            page.get_by_text('"three-zones-and-haul"').first.wait_for()
            ui.process.terminate()
            ui.finish(130)
            command.wait_until(lambda: not ui.family(), "the server to stop")
    finally:
        hidden.rename(folder / "runs")
