"""results.csv and zones.csv, which are made a page at a time."""

from contextlib import closing
from dataclasses import replace
from io import StringIO

import pandas as pd
import pytest

from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from tests.released import RELEASES, unpack
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.csv_files import write_tables
from voltsweep.results.rpi import Standings
from voltsweep.results.runs import runs_of

pytestmark = pytest.mark.integration

FILES = ("results.csv", "zones.csv")


def written(stored, monkeypatch, page):
    for module in ("columns", "csv_files"):
        monkeypatch.setattr(f"voltsweep.results.{module}.PAGE", page)
    write_tables(StoredStudy(stored.ledger, stored.name))
    return [(stored.folder / name).read_text() for name in FILES]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("study", ["sweep", "finished"])
def test_they_are_what_a_release_wrote(tmp_path, monkeypatch, release, study):
    with closing(Ledger(Store(unpack(release, tmp_path) / "runs"))) as ledger:
        stored = StoredStudy(ledger, study)
        released = [(stored.folder / name).read_text() for name in FILES]
        for name in FILES:
            (stored.folder / name).unlink()
        for text, as_released in zip(written(stored, monkeypatch, page=7), released, strict=True):
            now, then = (pd.read_csv(StringIO(file), dtype=str, keep_default_na=False) for file in (text, as_released))
            assert now.drop(columns=["cost_time", "trips", "duration"]).to_csv() == then.to_csv()
            solved = now[now["total_cost"] != ""]
            assert set(solved["cost_time"].astype(float)) == {0} and set(solved["duration"]) <= {"", "0.0"}
            assert list(solved["trips"].astype(float)) == list(solved["vehicles_used"].astype(float))


def test_they_do_not_depend_on_where_pages_end(tmp_path, monkeypatch):
    def change(run):
        if instance_number(run) == 1:
            return replace(run.failed('=bad, "very"'), metrics={})
        return costing(run, None) if run.asked["vary.rules.beta"] == 1 and run.setting == "ts" else run

    algorithms = {"gwo": {"population": [5, 6]}, "ts": {"budget": {}, "iterations": 2}}
    with stored_study_of(tiny_sweep(2, algorithms, vary={"rules.beta": [1, 0.5]}), tmp_path, change) as stored:
        assert written(stored, monkeypatch, page=1) == written(stored, monkeypatch, page=100)
        standings = Standings(stored.records)
        rpi = [standings.relative_metrics(run).get("rpi", float("nan")) for run in stored.records]
        assert list(runs_of(stored).table["rpi"]) == pytest.approx(rpi, nan_ok=True)
    cells = pd.read_csv(stored.folder / "results.csv", dtype=str, keep_default_na=False)
    assert set(cells["param.population"]) == {"5", "6", ""} and set(cells["budget.evaluations"]) == {"60", ""}
    assert cells["reason"][0] == '\'=bad, "very"'
