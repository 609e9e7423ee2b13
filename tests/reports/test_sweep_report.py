"""What a sweep's report says, on runs whose outcomes are set here."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

import voltsweep
from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from tests.reports.pages import figures, findings, table
from voltsweep.reports.canvas import COLOURS, looks_of
from voltsweep.reports.writing import write_report, write_report_or_warn
from voltsweep.studies.outputs import refresh_outputs

pytestmark = pytest.mark.integration

# Table 21 of Ghobadi et al. (2022).
COSTS = {
    "ts": [8144.68, 4165.41, 4468.56, 8154.22, 4565.74, 4562.17, 7268.46, 7636.54, 8234.19, 4985.33],
    "gwo": [4236.65, 4987.95, 8265.85, 4896.74, 7236.14, 5167.52, 4898.66, 7821.84, 4986.15, 5236.14],
}
RPI = {
    "ts": [92.24, 0, 0, 66.52, 0, 0, 48.38, 0, 65.14, 0, 27.23],
    "gwo": [0, 19.75, 84.98, 0, 58.49, 13.27, 0, 2.43, 0, 5.03, 18.39],
}


def reported(sweep, store, change=lambda run: run):
    with stored_study_of(sweep, store, change) as stored:
        write_report(stored)
        return stored.folder


def test_the_papers_table_21_gives_its_rpi_and_no_significance(tmp_path):
    folder = reported(tiny_sweep(10), tmp_path, lambda run: costing(run, COSTS[run.setting][instance_number(run) - 1]))
    for setting, expected in RPI.items():
        assert list(table(folder, "rpi-by-instance")[setting].round(2)) == expected
    (test,) = table(folder, "tests").to_dict("records")
    assert (test["first"], test["wins"], test["losses"], round(test["p"], 2)) == ("gwo", 4, 6, 0.85)
    for words in ("mean RPI of 18.39%", "ts (27.23%)", "could be chance", "p = 0.85"):
        assert words in findings(folder)
    assert "mean & \\textbf{18.39} & 27.23 \\\\" in (folder / "tables" / "rpi-by-instance.tex").read_text()
    assert not figures(folder) & {"ranks", "risk"}


def test_eight_settings_with_awkward_names_and_unequal_budgets(tmp_path, monkeypatch, draw_for_phones):
    monkeypatch.setattr("voltsweep.reports.page._for_phones", draw_for_phones)
    names = [f"={n} <script>$x_$ & 50% 冬 {'very ' * 25}long" for n in range(8)]
    algorithms = {name: {"algorithm": "gwo", "budget": {"evaluations": 20 + n}} for n, name in enumerate(names)}

    def change(run):
        return costing(run, 100 + names.index(run.setting) * (1 + instance_number(run) / 100))

    folder = reported(tiny_sweep(12, algorithms), tmp_path, change)
    for words in (f"{names[0]} beats", "wins on 12 and loses on 0", "Friedman", "The budgets were unequal"):
        assert words in findings(folder)
    assert (folder / "report.html").read_text().count("<script") == 1  # the page's own
    assert {"ranks", "effects"} < figures(folder)
    for path in folder.glob("figures/*.svg"):
        assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert table(folder, "summary")["setting"][0] == f"'{names[0]}"
    assert r"$<$script$>$\$x\_\$ \& 50\%" in (folder / "tables" / "summary.tex").read_text()


def test_the_table_by_zone_agrees_with_zones_csv(tmp_path):
    sweep = tiny_sweep(seeds=2) | {"instances": [{"generate": {"zones": 2, "points": 7, "seed": [1, 2]}}]}
    with stored_study_of(sweep, tmp_path):
        folder = voltsweep.report("study", store=tmp_path).parent
    zones = voltsweep.show("study", store=tmp_path).zones
    expected = zones.groupby(["zone", "setting"])[["total_cost", "rpi", "vehicles_used.large"]].mean()
    found = table(folder, "zones").set_index(["zone", "setting"]).sort_index()
    assert found[["mean cost", "mean RPI %", "large used"]].to_numpy() == pytest.approx(expected.to_numpy())
    assert "zones" in figures(folder)


def test_a_half_done_sweep_says_so_first(tmp_path):
    def change(run):
        return run if instance_number(run) <= 2 else replace(run, status="pending", metrics={})

    with stored_study_of(tiny_sweep(4), tmp_path, change):
        folder = voltsweep.report("study", store=tmp_path).parent
    assert findings(folder).startswith("This sweep is not finished: 4 of 8 runs are done.")
    assert "too little data" in findings(folder)
    assert len((folder / "results.csv").read_text().splitlines()) == 1 + 4
    assert voltsweep.show("study", store=tmp_path).progress["state"] == "stopped"


def test_a_sweep_that_has_only_begun_has_a_report(tmp_path):
    folder = reported(tiny_sweep(), tmp_path, lambda run: replace(run, status="pending", metrics={}))
    assert "0 of 2 runs are done" in findings(folder) and not figures(folder)


def test_with_no_feasible_run_it_shows_why(tmp_path):
    sweep = tiny_sweep(2, vary={"vehicle_types.*.capacity": [1, 2]})
    folder = reported(sweep, tmp_path, lambda run: run.failed("ValueError: boom") if run.setting == "ts" else run)
    assert "No run found a feasible plan" in findings(folder)
    assert "4 found no feasible plan and 4 failed" in findings(folder)
    assert figures(folder) == {"routes"}
    assert table(folder, "troubles")["its reason"].str.contains("capacity|boom").all()


def test_plans_that_cost_nothing_divide_by_nothing(tmp_path):
    sweep = tiny_sweep(2, vary={"rules.beta": [0, 1]})
    folder = reported(sweep, tmp_path, lambda run: costing(run, 0 if run.setting == "gwo" else 5))
    assert "nan" not in findings(folder)


def test_it_removes_its_own_stale_files_and_no_others(tmp_path):
    with stored_study_of(tiny_sweep(1, ["gwo"]), tmp_path):
        folder = voltsweep.report("study", store=tmp_path, pdf=True).parent
    assert "Only gwo ran" in findings(folder)
    assert (folder / "figures" / "routes.pdf").read_bytes().startswith(b"%PDF")
    (folder / "figures" / "mine.svg").write_text("<svg/>")
    reported(tiny_sweep(1, ["gwo"]), tmp_path, lambda run: run.failed("boom"))
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.svg"]


def test_a_failure_in_drawing_is_a_warning_and_is_tried_again(tmp_path, monkeypatch):
    with stored_study_of(tiny_sweep(1, ["gwo"]), tmp_path) as stored:
        with monkeypatch.context() as patch, pytest.warns(voltsweep.VoltsweepWarning, match="Best plan: ZeroDivision"):
            patch.setattr("voltsweep.reports.sweep.best_plan.draw_routes", lambda *_, **__: 1 / 0)
            refresh_outputs(stored, write_report_or_warn)
        assert (stored.folder / "results.csv").exists()
        assert "cost-parts" in figures(stored.folder) and "routes" not in figures(stored.folder)
        assert "could not be finished" in (stored.folder / "report.html").read_text()
        refresh_outputs(stored, write_report_or_warn)
        assert "routes" in figures(stored.folder)


def test_colours_stay_with_their_algorithm():
    alone = looks_of([("ts", "ts", "ts")])
    crowded = looks_of([("tuned", "tuned", "ts"), *((name, name, name) for name in ["mine", "ts", *"abcde"])])
    assert alone["ts"].colour == crowded["ts"].colour
    assert {look.colour for look in crowded.values()} == set(COLOURS)


def test_an_unknown_study_is_bad_input(tmp_path):
    with pytest.raises(voltsweep.InputError, match="no study 'absent'"):
        voltsweep.report("absent", store=tmp_path)
