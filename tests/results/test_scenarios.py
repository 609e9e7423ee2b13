"""The fleet answer, and that noise in the search is not told as a finding."""

import html
import re
import warnings
from contextlib import contextmanager

import pandas as pd
import pytest

import voltsweep
from tests.ledgers import stored_study_of
from tests.reports import pages
from voltsweep.cli.summary_view import say_runs
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.mlflow.summary import FLEET, summary_of
from voltsweep.mlflow.views import summary_views
from voltsweep.reports.writing import write_report
from voltsweep.results import scenarios
from voltsweep.results.csv_files import write_tables
from voltsweep.results.findings import sweep_findings
from voltsweep.results.ranking import results_of

VAN = {"capacity": 100, "speed": 10, "fixed_cost": 50, "battery": 40, "consumption": {"per_distance": 1}}
TOWN = {
    "name": "town",
    "prices": {"energy": 0.5},
    "vehicle_types": {"van": VAN, "diesel": {"capacity": 100, "speed": 10}},
    "zones": [
        {
            "name": "north",
            "depot": {"id": "yard", "x": 0, "y": 0},
            "fleet": {"van": 2},
            "points": [{"id": f"p{x}", "x": x, "y": 0, "waste": 10} for x in (3, 5)],
        }
    ],
}
TOGETHER, APART = 50 + 10 + 5, 100 + 16 + 8  # the vehicles, the distance and the energy
FLEET_PATH, FACTOR = "zones.0.fleet.van", "vehicle_types.van.energy_factor"


def with_all_vehicles(problem, params, seed, budget):
    """As a search that is too short, it uses as many vehicles as it may."""
    ((kind, count),) = problem.fleet.items()
    ids = [point.id for point in problem.points]
    return voltsweep.Solution([voltsweep.Route(kind, ids[first::count]) for first in range(count)])


def lucky_in_winter(problem, params, seed, budget):
    count = 1 if problem.vehicle_types["van"].energy_factor.middle > 1 else 2
    return with_all_vehicles(problem.model_copy(update={"fleet": {"van": count}}), params, seed, budget)


@contextmanager
def swept(folder, algorithm=with_all_vehicles, **fields):
    sweep = {"name": "study", "instances": [voltsweep.load(TOWN)], "algorithms": {"mine": {"algorithm": algorithm}}}
    with stored_study_of(sweep | fields, folder) as stored:
        write_tables(stored)
        yield stored


def told(stored):
    return " ".join(sentence.text for sentences in sweep_findings(results_of(stored)) for sentence in sentences)


def test_a_larger_fleet_is_not_said_to_cost_more(tmp_path, capsys):
    with swept(tmp_path, vary={FLEET_PATH: [1, 2]}) as stored:
        write_report(stored)
        say_runs(results_of(stored))
        summary = summary_of(stored, is_final=True)
    one, two = pd.read_csv(stored.folder / "scenarios.csv").to_dict("records")
    assert (one["instance"], one["variant"], one[f"vary.{FLEET_PATH}"]) == ("town", "base", 1)
    assert (two["run"], two["plan_from"], two["own_cost"]) == (one["run"], "van=1", APART)
    figures = {"total_cost": TOGETHER, "vehicles_used": 1, "vehicles_bound": 1, "vehicles_used.van": 1, "trips": 1}
    figures |= {"distance": 10, "hours": 1, "energy_kwh": 10, "lowest_battery_kwh": 30, "late_stops": 0}
    for row in (one, two, *(run.metrics for run in summary.of_scope(FLEET))):
        assert {name: row[name] for name in figures} == figures

    findings = pages.findings(stored.folder)
    assert findings.startswith("Every scenario takes 1 vehicle. No plan can do with fewer. Each costs 65.00.")
    assert "The search was too short" in findings and "No effect is claimed" in findings
    assert not re.search(r"% (more|less)", findings)
    assert pages.table(stored.folder, "fleet")["cost"].tolist() == [TOGETHER] * 2
    page = html.unescape((stored.folder / "report.html").read_text())
    assert re.findall("<h2>(.*?)<", page)[:2] == ["Findings", "The fleet"]
    assert "The cheapest run on town in the scenario “van=1” costs 65.00" in page

    terminal = capsys.readouterr()
    assert [line.split() for line in terminal.out.splitlines()[2:4]] == [
        ["van=1", "1", "van", "1", "1", "10.0", "1.0", "10.0", "30.0", "0", "0", "0", "65.00"],
        ["van=2", "1", "van", "1", "1", "10.0", "1.0", "10.0", "30.0", "0", "0", "0", "65.00", "van=1"],
    ]
    assert "warning: The search was too short" in terminal.err
    assert summary.statements[0].startswith("Every scenario") and len(summary.of_scope(FLEET)) == 2
    assert summary_views(summary, is_sweep=True)[0][:2] == ("voltsweep", "Fleet")


def test_a_winter_is_not_said_to_cost_less_and_the_answer_can_be_shown(tmp_path):
    with swept(tmp_path, lucky_in_winter, vary={FACTOR: [1, 1.3]}) as stored:
        assert "No effect is claimed" in told(stored) and "% less" not in told(stored)
    table = voltsweep.show("study", store=tmp_path).scenarios
    assert table["total_cost"].tolist() == [TOGETHER, TOGETHER + 1.5]
    plan = voltsweep.show("study", table["scenario"][0][:8], store=tmp_path, out=tmp_path / "sheets.html")
    assert (plan.total, len(plan.zones[0].routes)) == (TOGETHER, 1)
    assert "10 kWh" in (tmp_path / "sheets.html").read_text()


def test_a_true_effect_is_told(tmp_path):
    with swept(tmp_path, vary={FACTOR: [1, 2]}) as stored:
        assert "cost 6.45% more at 2" in told(stored) and "too short" not in told(stored)


def test_a_siblings_plan_counts_only_where_it_is_feasible(tmp_path):
    variants = {"one": {FLEET_PATH: 1}, "small": {"vehicle_types.van.capacity": 10}}
    variants |= {"diesel": {"zones.0.fleet": {"diesel": 2}}, "flat": {"vehicle_types.van.battery": 5}}
    with swept(tmp_path, variants=variants) as stored:
        assert "No feasible plan was found for “flat”" in told(stored) and "too short" not in told(stored)
    table = pd.read_csv(stored.folder / "scenarios.csv")
    assert table["total_cost"].fillna(0).tolist() == [TOGETHER, APART, 16, 0]
    assert table["vehicles_bound"].tolist() == [1, 2, 1, 1]
    assert table["plan_from"].isna().all() and "out of reach" in table["reason"][3]
    with pytest.raises(InputError, match="flat has no feasible plan"):
        voltsweep.show("study", table["scenario"][3], store=tmp_path)


def test_a_scenario_whose_search_found_nothing_takes_a_siblings_plan(tmp_path):
    variants = {"winter": {FACTOR: 1.3}, "summer": {FLEET_PATH: 1}}
    with swept(tmp_path, lucky_in_winter, variants=variants) as stored:
        assert "whose own runs found none." in told(stored) and "found no feasible plan where" not in told(stored)
    assert pd.read_csv(stored.folder / "scenarios.csv")["total_cost"].tolist() == [TOGETHER + 1.5, TOGETHER]


def test_past_the_limits_it_says_what_it_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(scenarios, "_MOST_POINTS_PRICED", 0)
    with swept(tmp_path / "some", vary={FACTOR: [1, 2, 3, 4]}) as stored:
        assert "the plans of only 2 others" in told(stored)
    monkeypatch.setattr(scenarios, "MOST_SCENARIOS", 3)
    with swept(tmp_path / "none", vary={FACTOR: [1, 2, 3, 4]}) as stored:
        assert "There is no fleet answer" in told(stored)
    assert not (stored.folder / "scenarios.csv").exists()


def test_a_sweep_without_scenarios_has_no_fleet_answer(tmp_path):
    with swept(tmp_path) as stored:
        assert "scenario" not in told(stored)
    assert not (stored.folder / "scenarios.csv").exists()
    assert voltsweep.show("study", store=tmp_path).scenarios.empty


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"vary": {"vehicle_types.diesel.speed": [10, 20]}}, "diesel.speed changes nothing in the problem:"),
        ({"vary": {"rules.beta": [0.5, 0.9]}}, "rules.beta changes nothing"),
        ({"vary": {"prices.station": [0, 9]}}, "prices.station changes nothing"),
        ({"vary": {"prices.late": [0, 9]}}, "prices.late changes nothing"),
        (
            {
                "vary": {"vehicle_types.*.energy_factor": [1, 1.3]},
                "variants": {"electric": {}, "diesel": {"zones.0.fleet": {"diesel": 2}}},
            },
            "energy_factor changes nothing in the problem for diesel:",
        ),
        (
            {"variants": {"a": {}, "b": {FACTOR: 2}, "c": {"vehicle_types.van.charge_rate": 5}}},
            "variants “a” and “c” are the same problem",
        ),
    ],
)
def test_an_axis_that_changes_nothing_is_named_before_the_runs_and_in_the_report(tmp_path, fields, warning):
    with pytest.warns(VoltsweepWarning, match=re.escape(warning)), swept(tmp_path, **fields) as stored:
        assert warning in told(stored)


@pytest.mark.parametrize(
    "vary",
    [
        {FACTOR: [1, 1.3]},
        {"prices.energy": [0, 1]},
        {"rules.detour": [1, 2]},
        {"zones.0.points.0.waste": [1, 2]},
        {"zones.0.depot.x": [0, 1]},
        {"vehicle_types.van.speed": [[5, 10, 20]], "rules.beta": [0.5, 0.9]},
    ],
)
def test_an_axis_that_changes_something_gets_no_warning(tmp_path, vary):
    sweep = {"name": "study", "instances": [voltsweep.load(TOWN)], "algorithms": ["lns"], "vary": vary}
    with warnings.catch_warnings(action="error"):
        assert len(voltsweep.sweep(sweep, store=tmp_path, dry_run=True)) == 2
