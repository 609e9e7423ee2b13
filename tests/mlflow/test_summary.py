"""The summary experiment, and that it says what the terminal, the CSV files and the report say."""

import html
import json
import math
import re
from dataclasses import replace
from urllib.parse import parse_qs

import pandas as pd
import pytest
from typer.testing import CliRunner

import voltsweep
from tests.ledgers import costing
from tests.mlflow.mirrors import (
    HOSTILE,
    MIXED,
    catch_up,
    client_of,
    copies,
    mixed,
    runs_of,
    save,
    summaries_of,
    with_seeds,
)
from tests.reports import pages
from voltsweep.cli.main import app
from voltsweep.mlflow.changes import Palette
from voltsweep.mlflow.summary import summary_of

pytestmark = pytest.mark.integration

NOTE = "mlflow.note.content"


def view_of(stored, experiment, key="voltsweep"):
    tags = client_of(stored).get_experiment_by_name(experiment).tags
    return json.loads(json.loads(tags[f"mlflow.sharedViewState.{key}"])["state"])


def history(stored, run, metric):
    points = client_of(stored).get_metric_history(run.info.run_id, metric)
    return {point.step: point.value for point in points}


def linked_runs(stored, summary):
    experiment, query = re.fullmatch(r"\[Its runs]\(#/experiments/(\d+)/runs\?(.*)\)", summary.data.tags[NOTE]).groups()
    return client_of(stored).search_runs([experiment], parse_qs(query)["searchFilter"][0])


def same(figure, printed):
    return pd.isna(printed) if figure is None else figure == pytest.approx(float(printed), abs=0.0051)


def test_the_terminal_the_files_the_report_and_mlflow_agree(study):
    stored = study(change=mixed, **MIXED)
    with_seeds(stored, [2, 3])
    store = stored.ledger.store.root
    voltsweep.report("study", store=store)
    assert catch_up(stored)
    rows, runs, summaries = pd.read_csv(stored.folder / "results.csv"), runs_of(stored), summaries_of(stored)
    assert set(rows["status"]) == {"ok", "infeasible", "failed"} and runs.keys() == set(rows["run"])
    for row in rows.itertuples():
        for name in ("rpi", "total_cost"):
            assert runs[row.run].data.metrics.get(name, math.nan) == pytest.approx(getattr(row, name), nan_ok=True)

    # By hand from results.csv: feasible runs on what all ran; seeds first, then variants, then instances.
    common = rows[(rows["status"] == "ok") & ~((rows["instance"] == "gen-1x4-s3") & (rows["vary.rules.beta"] == 0.9))]
    by_city = common.groupby(["setting", "instance", "vary.rules.beta"])[["rpi", "total_cost"]].mean()
    means = by_city.groupby(["setting", "instance"]).mean().groupby("setting").mean()
    assert means.loc["ts", "rpi"] != pytest.approx(rows.query("setting == 'ts'")["rpi"].mean(), abs=0.1)
    table, intervals = pages.table(stored.folder, "summary"), pages.table(stored.folder, "rpi-intervals")
    assert list(summaries)[:4] == list(table["setting"]) == ["gwo", "ts", "twin", "cheat"]
    for row in table.merge(intervals, how="left").to_dict("records"):
        metrics = summaries[row["setting"]].data.metrics
        columns = {"rpi": "mean RPI %", "rpi_low": "RPI from", "rpi_high": "RPI to", "total_cost": "mean cost"}
        assert all(same(metrics.get(name), row[column]) for name, column in columns.items()), row
        assert (metrics["runs"], metrics["feasible_share"]) == (row["runs"], row["feasible"] / row["runs"])
        if row["setting"] != "cheat":
            assert [metrics["rpi"], metrics["total_cost"]] == pytest.approx(list(means.loc[row["setting"]]))
    assert not summaries["cheat"].data.metrics.keys() & {"total_cost", "rpi", "convergence"}

    terminal = CliRunner().invoke(app, ["show", "study", "--store", str(store)], env={"COLUMNS": "200"}).stdout
    variants = pages.table(stored.folder, "summary-by-variant").to_dict("records")
    fleet = pd.read_csv(stored.folder / "scenarios.csv").set_index("name")[["total_cost", "vehicles_used", "hours"]]
    for name, figures in fleet.iterrows():
        assert [summaries[name].data.metrics[column] for column in fleet] == pytest.approx(list(figures))
        assert f"{figures['total_cost']:,.2f}" in re.search(rf"(?m)^{re.escape(name)} .*", terminal).group().split()
    assert len(summaries) - len(fleet) == 4 + len(variants) == 12
    for row in variants:
        run = summaries[f"{row['setting']} · {row['variant']}"]
        [line] = re.findall(rf"(?m)^\s*{row['setting']} +{re.escape(row['variant'])} .*", terminal)
        for name, column in (("rpi", "mean RPI %"), ("total_cost", "mean cost")):
            assert same(run.data.metrics.get(name), row[column])
            assert name not in run.data.metrics or f"{run.data.metrics[name]:,.2f}" in line.split()
        assert len(linked_runs(stored, run)) == run.data.metrics["runs"]

    for name in ("study", "study (summary)"):
        text = client_of(stored).get_experiment_by_name(name).tags[NOTE]
        sentences = [re.sub(r" ?\*\*Read with care.*?\*\* ?", "", html.unescape(line)) for line in text.split("\n\n")]
        said = [line for line in sentences[:-1] if not line.startswith(("[", "|")) and "runs are done" not in line]
        assert "Read with care" in text and f"{means.loc['gwo', 'rpi']:.2f}" in said[0]
        assert sorted(" ".join(said)) == sorted(pages.findings(stored.folder))
    assert view_of(stored, "study")["compareRunCharts"] == []


def test_a_summary_follows_its_study_and_keeps_what_a_user_gave_it(study):
    stored = study(budget={"evaluations": 300})
    gwo, ts = stored.records
    assert catch_up(stored, summary=lambda stored, is_final: summary_of(stored, False))  # as while it runs
    client, first = client_of(stored), summaries_of(stored)
    client.update_run(first["ts"].info.run_id, name="my favourite")
    client.set_tag(first["ts"].info.run_id, "mine", "kept")
    assert catch_up(stored)
    run = summaries_of(stored)["my favourite"]
    assert run.info.run_id == first["ts"].info.run_id and len(history(stored, run, "convergence")) > 1

    save(stored, costing(gwo, ts.metrics["total_cost"] / 2))
    assert catch_up(stored)
    (winner, _), (name, run) = summaries_of(stored).items()
    assert (winner, name, run.data.tags["mine"]) == ("gwo", "my favourite", "kept")
    assert run.data.metrics["rpi"] == min(history(stored, run, "convergence").values()) == pytest.approx(100)
    assert run.data.tags["mlflow.runColor"] == first["ts"].data.tags["mlflow.runColor"]

    save(stored, replace(ts, current=False))
    assert catch_up(stored) and list(summaries_of(stored)) == ["gwo"]
    client.delete_run(summaries_of(stored)["gwo"].info.run_id)
    save(stored, costing(ts, None))
    assert catch_up(stored)
    [(name, run)] = summaries_of(stored).items()
    assert name == "my favourite" and "rpi" not in run.data.metrics and run.data.tags["mine"] == "kept"


def test_more_settings_than_the_ui_loads_are_charted_from_a_few_runs(study):
    stored = study(algorithms=["gwo"])
    [model] = stored.records
    others = [
        replace(costing(run, 1e6 + number), setting=f"s{number}", asked=run.asked | {"param.population": number})
        for number, run in enumerate(copies(model, 170))
    ]
    save(stored, *others)
    assert catch_up(stored)
    runs = summaries_of(stored).values()
    settings, points = ([run for run in runs if run.data.tags["voltsweep.scope"] == it] for it in ("setting", "points"))
    assert (len(settings), len(points)) == (171, 2)
    assert view_of(stored, "study (summary)")["compareRunCharts"] == []
    view = view_of(stored, "study (summary)", "voltsweep-charts")
    [chart] = [chart for chart in view["compareRunCharts"] if "population" in chart["selectedXAxisMetricKey"]]
    drawn = []
    for run in points:
        xs, ys = history(stored, run, chart["selectedXAxisMetricKey"]), history(stored, run, chart["metricKey"])
        assert len(ys) <= 320 and all(math.isnan(ys[step]) for step in ys if step % 2 == 0)
        drawn += [(xs[step], ys[step]) for step in ys if step % 2]
    assert sorted(drawn) == sorted(
        (float(run.data.params["param.population"]), run.data.metrics["rpi"]) for run in settings
    )


def test_a_summary_links_to_its_runs_whatever_its_name(study):
    stored = study()
    names = [HOSTILE, 'it\'s "so" \\', "x" * 9000]
    save(stored, *(replace(run, setting=name) for run, name in zip(copies(stored.records[0], 3), names, strict=True)))
    assert catch_up(stored)
    for run in summaries_of(stored).values():
        assert [linked.data.tags["setting"] for linked in linked_runs(stored, run)] == [run.data.tags["setting"]]


def test_colours_differ_and_show_on_white_and_on_the_dark_page():
    def luminance(colour):
        parts = [int(colour[at : at + 2], 16) / 255 for at in (1, 3, 5)]
        light = [part / 12.92 if part <= 0.04045 else ((part + 0.055) / 1.055) ** 2.4 for part in parts]
        return 0.05 + 0.2126 * light[0] + 0.7152 * light[1] + 0.0722 * light[2]

    palette = Palette()
    colours = {palette.colour({"setting": f"s{number}"}) for number in range(100)}
    assert len(colours) == 100
    assert all(3 * luminance("#11171c") < luminance(colour) < luminance("#ffffff") / 2 for colour in colours)
