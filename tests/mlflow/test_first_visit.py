"""What a new user sees in Chromium, with a fresh profile at 1440 × 900. The screenshots stay in pytest's folder."""

import json
import math
import re
import shutil
import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import pandas as pd
import pytest
from playwright.sync_api import expect

import voltsweep
from tests import command
from tests.browser import open_page
from tests.ledgers import solving_here, stored_study_of
from tests.mlflow.mirrors import HOSTILE, MIXED, mixed, with_seeds
from tests.namespaces import loopback_only
from tests.reports import pages
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.anytime import convergence
from voltsweep.results.ranking import results_of

pytestmark = pytest.mark.slow
expect.set_options(timeout=90_000)


def cities(*seeds):
    return [{"generate": {"zones": 1, "points": 8, "seed": list(seeds)}}]


SWEEP = MIXED | {"algorithms": MIXED["algorithms"] | {HOSTILE: {"algorithm": "ts"}}, "budget": {"evaluations": 400}}
TUNING = {
    "name": "tuned",
    "algorithm": "gwo",
    "train": cities(1, 2),
    "test": cities(3, 4),
    "optuna": {"solves": 160, "space": {"population": {"low": 5, "high": 400}}},
    "seeds": 1,
    "budget": {"evaluations": 400},
}
TRACES = """plot => plot.data.filter(({mode}) => mode !== "lines").map(
    ({names, x, y}) => ({names, x, y: y.map(value => String(value) === "NaN" ? null : value)}))"""


@pytest.fixture(scope="module")
def store(tmp_path_factory, empty_database):
    """A sweep of 116 runs and a tuning of over 100 trials: more than the UI loads."""
    store = tmp_path_factory.mktemp("first-visit")
    shutil.copy(empty_database, store / "mlflow.db")
    with stored_study_of(SWEEP, store, mixed) as stored:
        with_seeds(stored, [2, 3, 4])
    voltsweep.report("study", store=store)
    with solving_here():
        voltsweep.tune(TUNING, store=store)
    return store


@pytest.fixture(scope="module")
def host():
    with loopback_only() as host:
        yield host


@pytest.fixture(scope="module")
def server(store, host):
    with command.background(*host.enter, *command.VOLTSWEEP, "ui", "study", "--store", store) as ui:
        ui.wait_for("Ctrl-C")
        yield re.search(r"http\S+", ui.output).group()


@pytest.fixture
def page(host):
    with open_page(host, 1440, 900) as page:
        yield page


def assert_table(page, *columns):
    page.get_by_text("matching runs").wait_for()
    for column in columns:
        expect(page.get_by_test_id(f"sort-header-{column}")).to_be_in_viewport(ratio=1)
    assert_undisturbed(page)


def assert_undisturbed(page):
    expect(page.get_by_role("link", name="Model registry")).to_be_visible()  # the menu of the training mode
    expect(page.locator("button[data-assistant-ui]")).to_be_visible()  # it stands in for the closed panel
    expect(page.get_by_text("viewing a shared view")).to_have_count(0)


def first_names(page, count):
    links = page.locator(".ag-pinned-left-cols-container .ag-row a")
    expect(links.nth(count - 1)).to_be_visible()
    return [link.inner_text() for link in sorted(links.all(), key=lambda link: link.bounding_box()["y"])][:count]


def cards(page):
    return page.get_by_test_id("experiment-view-compare-runs-card")


def chart(page, title, place=0):
    """The card, once something is drawn in it."""
    card = cards(page).filter(has=page.get_by_role("heading", name=title, exact=True)).nth(place)
    card.evaluate("card => card.scrollIntoView()")  # the UI draws a card only once it comes into view
    card.locator(".point, .scatterlayer .js-line").first.wait_for(state="attached")
    return card


def assert_bars_are_the_reports(page, store, deleted=()):
    table = pages.table(store / "study", "summary").set_index("setting")
    table["share"] = table["feasible"] / table["runs"]
    columns = {"rpi": "mean RPI %", "total_cost": "mean cost", "feasible_share": "share", "seconds": "seconds per run"}
    for metric, column in (pair for pair in columns.items() if pair[0] not in deleted):
        [bars] = chart(page, metric).locator(".js-plotly-plot").evaluate(TRACES)
        shown = dict(zip(bars["names"][::-1], bars["x"][::-1], strict=True))  # the last is drawn on top
        assert list(shown) == list(table[column].dropna().index)
        assert shown == pytest.approx(table[column].dropna().to_dict(), abs=0.0051)


def assert_curves_are_the_reports(page, store):
    with closing(Ledger(Store(store))) as ledger:
        results = results_of(StoredStudy(ledger, "study"))
        bands = convergence(results, results.ranked)["evaluations"]
    curves = "plot => plot.data.map(({name, x, y}) => [name, x, y])"
    drawn = chart(page, "convergence").locator(".js-plotly-plot").evaluate(curves)
    medians = (zip(band.spent, band.median, strict=True) for band in bands.values())
    expected = [{math.ceil(at - 1e-6): to for at, to in curve if math.isfinite(to)} for curve in medians]
    # The UI has two traces for each run, of which one would be smoothed.
    assert sorted(list(zip(x, y, strict=True)) for _, x, y in drawn if x) == sorted(
        list(curve.items()) for curve in expected * 2
    )


def assert_fleet_is_the_reports(page, store):
    table = pd.read_csv(store / "study" / "scenarios.csv").set_index("name")
    for metric in ("vehicles_used", "total_cost"):
        [bars] = chart(page, metric).locator(".js-plotly-plot").evaluate(TRACES)
        assert dict(zip(bars["names"], bars["x"], strict=True)) == pytest.approx(table[metric].to_dict(), abs=0.0051)


def assert_every_trial_is_drawn(page, store):
    trials = json.loads((store / "tuned" / "tuning.json").read_text())["optuna"]["trials"]
    assert len(trials) > 100
    for metric, field in (("all.estimate", "estimate"), ("all.mean_response", "mean")):
        card = chart(page, metric, place=1)
        expect(card.locator(".scatterlayer .point")).to_have_count(len(trials))
        traces = card.locator(".js-plotly-plot").evaluate(TRACES)
        drawn = [(x, y) for trace in traces for x, y in zip(trace["x"], trace["y"], strict=True) if y is not None]
        assert sorted(drawn) == sorted((trial["params"]["population"], trial[field]) for trial in trials)


def assert_map(page, run, picture):
    run.click()
    page.get_by_text(re.compile("Total cost .* Solved on")).wait_for()
    assert_undisturbed(page)
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_text("timetable.csv").first.click()
    page.get_by_text("arrival", exact=True).first.wait_for()
    page.get_by_text("map.svg").first.click()
    page.wait_for_function("[...document.images].some(i => i.src.startsWith('blob:') && i.naturalWidth > 400)")
    page.screenshot(path=picture)


def address_of(page, link):
    """One in a description."""
    anchor = page.get_by_text(link, exact=True).and_(page.locator("p a"))
    return page.url.partition("#")[0] + anchor.get_attribute("href")


def choose_view(page, title):
    page.locator("[data-component-id='mlflow.experiment_page.saved_views.trigger']").click()
    page.get_by_role("menuitem").filter(has_text=title).first.click()


def test_a_sweep(page, server, store):
    page.goto(server)
    assert_table(page, "rpi", "rpi_low", "rpi_high", "total_cost", "feasible_share")
    assert first_names(page, 5) == list(pages.table(store / "study", "summary")["setting"])
    page.screenshot(path=store / "sweep-table.png")
    expect(page.locator("td").filter(has_text=HOSTILE)).to_have_count(1)  # in the description, letter for letter
    report, runs = address_of(page, "The report"), address_of(page, "Runs")

    page.evaluate("localStorage.setItem('_mlflow_dark_mode_toggle_enabled', 'true')")
    choose_view(page, "Charts")
    labels = chart(page, "rpi").locator(".bartext").all_text_contents()
    assert [label.rpartition(": ")[0] for label in labels] == [f"{HOSTILE[:10]}…{HOSTILE[-15:]}", "twin", "ts", "gwo"]
    page.screenshot(path=store / "sweep-charts-dark.png")
    assert_bars_are_the_reports(page, store)
    assert_undisturbed(page)
    assert_curves_are_the_reports(page, store)

    choose_view(page, "Fleet")
    page.get_by_test_id("sort-header-vehicles_bound").wait_for()
    page.screenshot(path=store / "fleet-table.png")
    page.locator("label:has(input[value=CHART])").click()
    assert_fleet_is_the_reports(page, store)

    page.goto(runs)
    assert_table(page, "rpi", "total_cost", "feasible")
    page.locator("label:has(input[value=CHART])").click()
    page.get_by_text("The summary has the charts").wait_for()
    expect(cards(page)).to_have_count(0)
    page.screenshot(path=store / "runs-charts.png")
    page.locator("label:has(input[value=TABLE])").click()
    run = page.get_by_role("link", name="gwo · gen-1x4-s1").first
    assert run.evaluate("link => link.scrollWidth <= link.clientWidth")
    assert_map(page, run, store / "sweep-map.png")
    page.get_by_role("link", name="Runs", exact=True).first.click()
    assert_table(page, "rpi", "total_cost", "feasible")

    page.goto(report)
    frame = page.frame_locator("iframe")
    details = frame.get_by_role("link", name="Details").last
    section = frame.locator(details.get_attribute("href"))
    expect(section).not_to_be_in_viewport()
    details.click()
    expect(section).to_be_in_viewport()


def test_a_users_columns_and_charts_stay(page, server, store):
    def assert_edited():
        assert_table(page, "rpi", "total_cost")
        expect(page.get_by_test_id("sort-header-rpi_low")).to_have_count(0)

    page.goto(server)
    assert_table(page, "rpi_low")
    page.get_by_role("button", name="Columns").click()
    page.get_by_test_id("column-selector-tree").get_by_text("rpi_low", exact=True).click()
    page.keyboard.press("Escape")
    assert_edited()
    page.locator("label:has(input[value=CHART])").click()
    chart(page, "seconds").get_by_test_id("experiment-view-compare-runs-card-menu").click()
    page.get_by_role("menuitem", name="Delete").click()
    page.locator("label:has(input[value=TABLE])").click()
    first_tab, scenarios = page.url, address_of(page, "By scenario")

    with closing(Ledger(Store(store))) as ledger:  # a longer name changes the study's view
        stored = StoredStudy(ledger, "study")
        with_seeds(stored, [5], lambda run: mixed(run) if run.setting != "twin" else renamed(mixed(run)))
    voltsweep.report("study", store=store)
    voltsweep.sync("study", store=store)
    page.goto(scenarios)
    page.get_by_text("viewing a shared view").wait_for()
    for address in (first_tab, server):
        page.goto("about:blank")
        page.goto(address)
        assert_edited()
    page.locator("label:has(input[value=CHART])").click()
    assert_bars_are_the_reports(page, store, deleted=["seconds"])
    expect(cards(page).get_by_role("heading", name="seconds", exact=True)).to_have_count(0)


def renamed(run):
    return replace(run, setting=f"a setting with a name that is longer than all others: {HOSTILE}")


def test_a_tuning(page, server, store):
    page.goto(server)
    page.get_by_role("link", name="Experiments", exact=True).first.click()
    page.get_by_role("link", name="tuned (summary)").click()
    assert_table(page, "mean_rpi", "estimate", "param.population")
    findings = json.loads((store / "tuned" / "tuning.json").read_text())
    best = min(findings["optuna"]["trials"], key=lambda trial: (trial["estimate"], trial["mean"]))
    names = first_names(page, 3)
    assert names[0].startswith("recommended: ") and re.fullmatch(rf"trial {best['number']}( \(chosen\))?", names[2])
    assert {name.removeprefix("recommended: ") for name in names[:2]} == {"Optuna's choice", "the defaults"}
    page.screenshot(path=store / "tuning-table.png")
    runs = address_of(page, "Runs")
    choose_view(page, "Charts")
    assert_every_trial_is_drawn(page, store)
    page.screenshot(path=store / "tuning-charts.png")
    page.goto(runs)
    assert_table(page, "rpi", "total_cost", "feasible")
    assert_map(page, page.get_by_role("link", name="gen-1x8").first, store / "tuning-map.png")


def test_a_shared_server_has_the_same_charts(page, host, store, empty_database, tmp_path):
    uri, database = "http://127.0.0.1:5050", shutil.copy(empty_database, tmp_path / "server.db")
    start = (sys.executable, "-m", "mlflow", "server", "--port", 5050, "--workers", 1)
    start += ("--backend-store-uri", f"sqlite:///{database}", "--artifacts-destination", tmp_path / "files")
    with ExitStack() as stack:
        lean = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        stack.enter_context(command.background(*host.enter, *start, cwd=tmp_path, env=lean)).wait_for("Uvicorn running")
        for name, check in (("study", assert_bars_are_the_reports), ("tuned", assert_every_trial_is_drawn)):
            said = command.voltsweep("ui", name, "--store", store, "--tracking-uri", uri, before=host.enter).stdout
            page.goto("about:blank")
            page.goto(re.search(r"http\S+", said).group())
            charts = address_of(page, "Charts")
            page.goto("about:blank")
            page.goto(charts)
            check(page, store)
            if name == "study":
                assert_curves_are_the_reports(page, store)
            page.screenshot(path=store / f"shared-{name}.png")
