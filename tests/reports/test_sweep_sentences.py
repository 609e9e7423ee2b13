"""What a sweep's report and summary say of holes, ties and references. No figure is rendered."""

from dataclasses import replace

import pytest

from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from voltsweep.cli.summary_view import say_runs
from voltsweep.reports.document import Caution, Finding, Prose, Table, cells_of
from voltsweep.reports.sweep.outline import sweep_outline
from voltsweep.results.ranking import results_of

pytestmark = pytest.mark.integration

SECTIONS = ("Progress", "What was not run", "Ranking", "Is it chance?", "Along each axis")
THREE = {"gwo": {"population": [5, 6]}, "ts": {}}


@pytest.fixture
def told(tmp_path):
    """The sentences of a sweep's report, and its tables by name."""

    def told(sweep, cost):
        with stored_study_of(sweep, tmp_path, lambda run: costing(run, cost(run))) as stored:
            sections = [section for section in sweep_outline(stored).sections if section.title in SECTIONS]
            items = [item for section in sections for item in section.items]
        sentences = " ".join(item.text for item in items if isinstance(item, Finding | Caution | Prose))
        return sentences, {item.name: item for item in items if isinstance(item, Table)}

    return told


def test_missing_the_hard_variant_does_not_win_first_place(told):
    def cost(run):
        easy, hard = {"ts": 100, "gwo": 101 + instance_number(run) / 10, "random": 120}, {"ts": 150, "random": 100}
        return (hard if run.asked["variant"] == "hard" else easy)[run.asked["label"]]

    exclude = [{"label": "gwo", "variant": "hard"}]
    sweep = tiny_sweep(8, THREE | {"random": {}}, variants={"easy": {}, "hard": {}}, exclude=exclude)
    text, tables = told(sweep, cost)
    assert "gwo was not run on hard." in text
    assert "On the 8 of 16 instance variants that all settings ran, ts ranks first, with a mean RPI of 0.00%" in text
    assert (
        "ran on all 16 instance variants, random ranks first, with a mean RPI of 10.00%, ahead of ts (25.00%)" in text
    )
    effects = tables["tests"].frame.set_index(["first", "second"])["effect"]
    assert (effects["ts", "gwo population=5"], effects["ts", "random"]) == pytest.approx((-1.45, 15))
    assert "Over all where both have a plan, random is better" in text
    row = [cell.text for cell in cells_of(tables["rpi-by-instance"])[1]]
    assert row == ["gen-1x4-s1", "hard", "50.00", "not run", "not run", "0.00"]
    assert list(tables["holes"].frame["not run on"]) == [8, 8]


def test_settings_that_never_meet_are_not_ranked(told):
    exclude = [{"label": "gwo", "vary.rules.beta": 0}, {"label": "ts", "vary.rules.beta": 1}]
    text, _ = told(tiny_sweep(2, vary={"rules.beta": [0, 1]}, exclude=exclude), lambda run: 100)
    assert "they have no ranking" in text and "ts is not tested against gwo" in text
    assert "first place" not in text and "ranks first" not in text


def test_zipped_axes_are_one_axis(told):
    algorithms = {"gwo": {"population": [5, 10], "iterations": [4, 2]}}
    sweep = tiny_sweep(1, algorithms, zip=[["param.population", "param.iterations"]])
    text, tables = told(sweep, lambda run: 20 * run.asked["param.population"])
    assert "population and iterations move together" in text and "100.00% more at 10 / 2" in text
    assert [name for name in tables if name.startswith("axis")] == ["axis-population / iterations of gwo"]


def test_a_grid_that_is_nearly_empty_is_not_compared(told, monkeypatch):
    monkeypatch.setattr("voltsweep.results.ranking._MOST_CELLS", 8)
    sweep = tiny_sweep(3, {"gwo": {"population": [5, 6, 7]}}, zip=[["instance", "param.population"]])
    text, tables = told(sweep, lambda run: 100)
    assert "3 settings and 3 instance variants meet in only 3 pairs" in text and not tables


def test_equal_settings_share_their_place(told):
    text, tables = told(tiny_sweep(7, THREE), lambda run: 100 * instance_number(run))
    assert "gwo population=5, gwo population=6 and ts share first place" in text
    assert "exactly the same at 6" in text
    assert not any(words in text for words in ("ahead of", "lead", "too little", "points", "settings differ"))
    assert set(tables["tests"].frame["better"]) == {"equal"}


def test_a_copy_does_not_make_enough_instances_too_few(told):
    text, tables = told(tiny_sweep(6, THREE), lambda run: 100 + instance_number(run) * (run.setting != "ts"))
    assert "ts beats gwo population=5 and gwo population=6" in text and "too little" not in text
    assert list(tables["tests"].frame["better"]) == ["first", "first", "equal"]


def test_ties_are_not_blamed_on_too_few_instances(told):
    text, _ = told(tiny_sweep(7), lambda run: 100 + (run.setting == "ts" and instance_number(run) == 1))
    assert "too often to tell them apart: they differ on 1 instance, and the test needs 6" in text
    assert "too little" not in text


def test_a_tiny_difference_is_not_shown_as_none(told):
    text, tables = told(tiny_sweep(6), lambda run: 1e6 + instance_number(run) * (run.setting == "ts"))
    assert "0.0000%, ahead of ts (0.000" in text and "0.00 points" not in text
    assert "(95% interval 0.0001 to 0.0006;" in text
    assert cells_of(tables["tests"])[0][5].text.startswith("−0.000")


@pytest.mark.parametrize(("total", "warned"), [(527, True), (584, False), (600, False), (None, False)])
def test_a_run_well_below_its_reference_is_doubted(tmp_path, capsys, total, warned):
    def change(run):
        return replace(costing(run, total if run.setting == "ts" else 590), reference=585.43)

    with stored_study_of(tiny_sweep(), tmp_path, change) as stored:
        cautions = " ".join(item.text for item in sweep_outline(stored).sections[0].items)
        say_runs(results_of(stored))
    for text in (cautions, capsys.readouterr().err):
        assert ("reference" in text) == warned
        assert ("ts · gen-1x4-s1 · seed 1 costs 527.00 against 585.43, which is 9.98% less" in text) == warned


def test_a_timed_run_that_got_half_a_core_is_doubted(tmp_path):
    def change(run):
        return replace(run, metrics=run.metrics | {"core_share": 0.48}) if run.setting == "ts" else run

    with stored_study_of(tiny_sweep(), tmp_path, change) as stored:
        (caution,) = sweep_outline(stored).sections[0].items
    assert "In 1 of 2 runs" in caution.text and "48%" in caution.text


def test_the_summary_keeps_to_the_instances_that_all_settings_ran(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("voltsweep.cli.summary_view._MOST_ROWS_SHOWN", 2)
    sweep = tiny_sweep(2, THREE, exclude=[{"label": "ts", "instance": "gen-1x4-s2"}])
    with stored_study_of(
        sweep, tmp_path, lambda run: costing(run, 10 - run.asked.get("param.population", 9))
    ) as stored:
        say_runs(results_of(stored))
    screen = capsys.readouterr().out
    assert "means are over what all of them ran" in screen and "2 of 3 rows" in screen
    assert "population=6" in screen and "population=5" not in screen
