"""What a new user sees in Chromium, with a fresh profile at 1440 × 900. The screenshots stay in pytest's folder."""

import re
from contextlib import ExitStack

import pytest
import yaml
from playwright.sync_api import expect

from tests import command
from tests.browser import open_page
from tests.mlflow.mirrors import HOSTILE
from tests.namespaces import loopback_only

pytestmark = pytest.mark.slow
expect.set_options(timeout=90_000)


def cities(*seeds):
    return [{"generate": {"zones": 1, "points": 8, "seed": list(seeds)}}]


SWEEP = {
    "name": "swept",
    "instances": cities(1, 2),
    "algorithms": {"gwo": {"population": [30, 70]}, HOSTILE: {"algorithm": "ts"}},
    "seeds": 2,
    "budget": {"evaluations": 400},
}
TUNING = {
    "name": "tuned",
    "algorithm": "gwo",
    "train": cities(1, 2),
    "test": cities(3, 4),
    "optuna": {"solves": 24, "space": {"population": {"low": 5, "high": 40}}},
    "seeds": 1,
    "budget": {"evaluations": 400},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-visit")
    for verb, study in (("sweep", SWEEP), ("tune", TUNING)):
        (folder / f"{verb}.yaml").write_text(yaml.safe_dump(study))
        command.voltsweep(verb, f"{verb}.yaml", "--workers", 1, cwd=folder)
    return folder


@pytest.fixture
def visit(folder):
    with ExitStack() as stack:

        def visit(name):
            host = stack.enter_context(loopback_only())
            ui = stack.enter_context(command.background(*host.enter, *command.VOLTSWEEP, "ui", name, cwd=folder))
            ui.wait_for("Ctrl-C")
            page = stack.enter_context(open_page(host, 1440, 900))
            page.goto(re.search(r"http\S+", ui.output).group())
            return page

        yield visit


def assert_table(page, *columns):
    page.get_by_text("matching runs").wait_for()
    for column in columns:
        expect(page.get_by_test_id(f"sort-header-{column}")).to_be_in_viewport(ratio=1)
    assert_undisturbed(page)


def assert_undisturbed(page):
    expect(page.get_by_role("link", name="Model registry")).to_be_visible()  # the menu of the training mode
    expect(page.locator("button[data-assistant-ui]")).to_be_visible()  # it stands in for the closed panel
    expect(page.get_by_text("viewing a shared view")).to_have_count(0)


def assert_charts(page, picture, *titles):
    """Each has something drawn in it, and no other is shown."""
    page.locator("label:has(input[value=CHART])").click()
    cards = page.get_by_test_id("experiment-view-compare-runs-card")
    for number, title in enumerate(titles):
        card = cards.filter(has=page.get_by_role("heading", name=title, exact=True))
        card.evaluate("card => card.scrollIntoView()")  # the UI makes a card only once it comes into view
        card.locator(".scatterlayer .point, .scatterlayer .js-line, canvas").first.wait_for(state="attached")
        page.screenshot(path=picture.with_stem(f"{picture.stem}-{number}"))
    assert set(cards.get_by_role("heading").all_inner_texts()) <= set(titles)
    page.locator("label:has(input[value=TABLE])").click()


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


def follow(page, link):
    """One in the experiment's description."""
    page.goto(
        page.url.partition("#")[0] + page.get_by_text(link, exact=True).and_(page.locator("p a")).get_attribute("href")
    )


def test_a_sweep(visit, folder):
    page = visit("swept")
    assert_table(page, "rpi", "total_cost", "feasible")
    page.get_by_text("12 matching runs").wait_for()
    page.screenshot(path=folder / "sweep-table.png")
    expect(page.locator("td").filter(has_text=HOSTILE)).to_have_count(1)  # in the description, letter for letter
    titles = ("setting vs. rpi", "convergence", "Parallel Coordinates", "param.population vs. rpi")
    assert_charts(page, folder / "sweep-charts.png", *titles)
    run = page.get_by_role("link", name="gwo population=30 · gen-1x8-s1 · seed 2")
    assert run.evaluate("link => link.scrollWidth <= link.clientWidth")
    assert_map(page, run, folder / "sweep-map.png")
    page.get_by_role("link", name="Runs", exact=True).first.click()
    assert_table(page, "rpi", "total_cost", "feasible")
    follow(page, "The report")
    page.frame_locator("iframe").get_by_role("heading", name="Findings").wait_for()


def test_a_tuning(visit, folder):
    page = visit("tuned")
    assert_table(page, "mean_response", "param.population")
    page.screenshot(path=folder / "tuning-table.png")
    titles = ("trial vs. mean_response", "param.population vs. mean_response")
    assert_charts(page, folder / "tuning-charts.png", *titles)
    follow(page, "Runs")
    assert_table(page, "rpi", "total_cost", "feasible")
    assert_map(page, page.get_by_role("link", name="gen-1x8").first, folder / "tuning-map.png")
