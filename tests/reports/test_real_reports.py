"""A real sweep with `simulate` and a real tuning, and their reports in a browser."""

import json
import shlex
import shutil
from contextlib import closing

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

import voltsweep
from tests import command
from tests.browser import open_page
from tests.ledgers import tiny_sweep
from tests.namespaces import loopback_only
from tests.reports.pages import figures, findings, table
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store

pytestmark = pytest.mark.slow

SWEEP = tiny_sweep(
    6,
    {"gwo": {"population": [5, 9]}, "ts": {}},
    vary={"rules.beta": [0, 1]},
    simulate={"samples": 200, "seed": 4},
)
TUNING = {
    "name": "tuned",
    "algorithm": "gwo",
    "train": [{"generate": {"zones": 1, "points": 10, "seed": [1, 2]}}],
    "test": [{"generate": {"zones": 1, "points": 10, "seed": [3, 4]}}],
    "taguchi": {"population": [5, 10], "iterations": [2, 4]},
    "optuna": {"trials": 10, "space": {"population": {"low": 4, "high": 30, "log": True}, "iterations": [2, 3, 9]}},
    "seeds": 1,
}
FIGURES = {
    "study": "rpi effects ranks convergence cost-against-time axis-rules-beta axis-population-of-gwo risk cost-parts "
    "routes route-profile profile time-to-target",
    "tuned": "cross-check main-effects interactions history importances grid-over-trials cost-against-effort",
}
# For each figure: whether it takes up room and has marks, and the texts that reach beyond its edges.
INSPECT = """svgs => svgs.map(svg => {
    const box = svg.getBoundingClientRect();
    const outside = [...svg.querySelectorAll('text')].filter(text => {
        const r = text.getBoundingClientRect();
        return r.left < box.left - 2 || r.right > box.right + 2 || r.top < box.top - 2 || r.bottom > box.bottom + 2;
    });
    const wide = box.width > Math.min(500, 0.9 * innerWidth);
    const drawn = wide && box.height > 80 && svg.querySelectorAll('path').length > 5;
    return [drawn, outside.map(t => t.textContent)];
})"""
LETTER_PIXELS = """svgs => svgs.flatMap(svg => [...svg.querySelectorAll('text')].map(
    text => parseFloat(getComputedStyle(text).fontSize) * svg.getScreenCTM().a))"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    (folder / "sweep.yaml").write_text(yaml.safe_dump(SWEEP))
    (folder / "tuning.yaml").write_text(yaml.safe_dump(TUNING))
    assert "runs/study/report.html" in command.voltsweep("sweep", "sweep.yaml", "--workers", 1, cwd=folder).stdout
    command.voltsweep("tune", "tuning.yaml", "--workers", 1, "--no-mlflow", cwd=folder)
    return folder / "runs"


@pytest.fixture
def copy(store, tmp_path):
    return shutil.copytree(store, tmp_path / "Ann's runs")


def test_both_reports_open_with_no_network_and_show_every_figure(store, tmp_path):
    with loopback_only() as host, open_page(host) as page:
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        for name, expected in FIGURES.items():
            alone = shutil.copy(store / name / "report.html", tmp_path / f"{name}.html")
            page.goto(alone.as_uri())
            assert figures(store / name) == set(expected.split())
            assert page.eval_on_selector_all(".full svg", INSPECT) == [[True, []]] * len(expected.split())
            assert page.locator("h2").all_inner_texts()[:: page.locator("h2").count() - 1] == [
                "Findings",
                "To repeat this study",
            ]
            named = page.locator("code.file").all_inner_texts()
            assert sorted(store / name / path for path in named) == sorted((store / name).glob("*/*.*"))
    assert errors == []
    assert [url for url in requests if not url.startswith(("data:", tmp_path.as_uri()))] == []


def test_on_a_phone_figures_fit_and_a_wide_table_keeps_its_first_column(copy):
    with loopback_only() as host, open_page(host, width=375, height=700) as page:
        for name, expected in reversed(FIGURES.items()):
            page.goto((copy / name / "report.html").as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            assert page.eval_on_selector_all(".narrow svg", INSPECT) == [[True, []]] * len(expected.split())
            assert min(page.eval_on_selector_all(".narrow svg", LETTER_PIXELS)) >= 8
        wide = page.locator("#instance-by-instance .table")
        assert wide.locator(".hint").is_visible() and not page.locator(".hint").last.is_visible()
        first, last = wide.locator("tbody td").first, wide.locator("tbody td").last
        before = first.bounding_box()["x"], last.bounding_box()["x"]
        wide.locator(".scroll").evaluate("box => box.scrollLeft = 200")
        assert (first.bounding_box()["x"], last.bounding_box()["x"]) == (before[0], before[1] - 200)
        assert shlex.split(page.inner_text(".command"))[-2:] == ["--store", str(copy)]  # not where it was written


def test_a_runs_risks_are_those_that_simulate_gives_for_its_plan(store):
    study = voltsweep.show("study", store=store)
    results = pd.read_csv(store / "study" / "results.csv", dtype={"run": str})
    assert results["p_late"].notna().equals(results["status"] == "ok")
    row = results.loc[results["p_late"].sub(0.5).abs().idxmin()]
    city = voltsweep.generate(1, 4, seed=int(row["instance"][-1]))
    changes = {"rules.beta": float(row["vary.rules.beta"])}
    risk = voltsweep.simulate(city, study.plan(row["run"]), samples=200, seed=4, set=changes)
    recorded = row[["p_overload", "p_flat_battery", "p_late", "p_late_low", "simulated_cost_q95"]]
    expected = [risk.p_overload, risk.p_flat_battery, risk.p_late, risk.p_late_interval[0], risk.cost.quantiles["0.95"]]
    assert 0 < risk.p_late < 1 and list(recorded) == pytest.approx(expected)
    drawn = table(store / "study", "risk").set_index(["setting", "β"])["late %"]
    assert drawn["ts", 0] == pytest.approx(
        100 * results.groupby(["setting", "vary.rules.beta"])["p_late"].mean()["ts", 0]
    )


def test_mlflow_has_the_risks_and_the_report(store):
    client = MlflowClient(f"sqlite:///{store / 'mlflow.db'}")
    runs = client.search_runs([client.get_experiment_by_name("study").experiment_id])
    assert all("p_late" in run.data.metrics for run in runs if run.data.tags["status"] == "ok")
    (host,) = [run for run in runs if "voltsweep.report" in run.data.tags]
    assert "report.html" in [artifact.path for artifact in client.list_artifacts(host.info.run_id)]


def test_run_again_it_neither_simulates_nor_draws(store):
    written = (store / "study" / "report.html").stat().st_mtime_ns
    assert "Ran 0 jobs" in command.voltsweep("sweep", "sweep.yaml", "--no-mlflow", cwd=store.parent).stdout
    assert (store / "study" / "report.html").stat().st_mtime_ns == written


def test_without_simulate_the_risks_go_and_a_report_that_cannot_be_written_loses_nothing(copy):
    (copy / "study" / "report.html").unlink()
    (copy / "study" / "report.html").mkdir()
    with pytest.warns(voltsweep.VoltsweepWarning, match="The results are safe"):
        results = voltsweep.sweep(SWEEP | {"simulate": None}, store=copy, mlflow=False)
    assert len(results) == 36 and "p_late" not in results
    assert voltsweep.show("study", store=copy).progress["state"] == "finished"


def test_a_deterministic_plan_meets_the_triangles_too(copy):
    sweep = tiny_sweep(3, ["gwo"], vary={"rules.fuzzy": [False]}, simulate={"samples": 50})
    results = voltsweep.sweep(sweep, store=copy, mlflow=False, workers=1)
    assert (results["simulated_cost_q05"] < results["simulated_cost_q95"]).all()
    assert "In simulation, a plan of gwo has a chance of" in findings(copy / "study")


def test_a_tunings_report_leads_with_its_verdict_or_says_that_there_is_none_yet(copy):
    path = copy / "tuned" / "tuning.json"
    document = json.loads(path.read_text())
    assert findings(path.parent).startswith(document["verdict"][0])

    def keep(text):
        with closing(Ledger(Store(copy), create=True)) as ledger:
            ledger.save_file("tuned", "tuning.json", text)
        path.unlink(missing_ok=True)

    keep(json.dumps(document | {"finished": False, "cross_check": None, "optuna": None}))
    command.voltsweep("report", "tuned", "--store", copy)
    assert "not finished, and has no verdict yet. Done so far: Taguchi's 4 rows." in findings(path.parent)
    assert "main-effects" in figures(path.parent) and "history" not in figures(path.parent)
    keep(None)
    assert "Neither method has a result yet" in findings(voltsweep.report("tuned", store=copy).parent)
