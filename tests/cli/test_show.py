import json
import zlib
from dataclasses import replace

import openpyxl
import pytest
from typer.testing import CliRunner

import voltsweep
from tests import command
from tests.ledgers import stored_study_of
from voltsweep.cli.main import app

pytestmark = pytest.mark.integration

POINTS = [{"id": str(n), "lat": 48 + n % 3 / 50, "lon": 11 + n / 70, "waste": 10} for n in range(1, 7)]
CITY = {
    "name": "town",
    "vehicle_types": {"van": {"capacity": 30, "speed": 30}},
    "zones": [{"name": "north", "depot": {"id": "0", "lat": 48, "lon": 11}, "fleet": {"van": 3}, "points": POINTS}],
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("show")
    (folder / "town.json").write_text(json.dumps(CITY))
    sweep = {"name": "study", "instances": [str(folder / "town.json")], "algorithms": ["ts"], "seeds": 2}
    with stored_study_of(sweep | {"budget": {"evaluations": 50}}, folder / "runs") as stored:
        yield stored


def content(path):
    if path.suffix == ".xlsx":
        return list(openpyxl.load_workbook(path).active.values)
    return voltsweep.check(CITY, path) if path.suffix == ".json" else path.read_bytes()


@pytest.mark.parametrize("extension", ["json", "csv", "xlsx", "geojson", "sol", "png", "svg"])
def test_a_stored_run_is_written_as_solve_writes_it(stored, tmp_path, extension):
    record, (shown, solved) = stored.records[0], (tmp_path / f"{name}.{extension}" for name in ("shown", "solved"))
    store = str(stored.ledger.store.root)
    done = CliRunner().invoke(app, ["show", "study", record.key[:6], "--store", store, "--out", str(shown)])
    assert done.exit_code == 0, done.exception
    voltsweep.solve(CITY, "ts", seed=record.asked["seed"], evaluations=50, out=solved)
    assert content(shown) == content(solved)


def test_out_needs_a_run(stored):
    done = command.voltsweep("show", "study", "--store", stored.ledger.store.root, "--out", "plan.csv", status=2)
    assert "show NAME RUN --out FILE" in done.stderr


def test_a_failed_run_shows_what_its_solver_printed(stored):
    failed = replace(stored.records[1], metrics={}).failed("it ran out of ideas")
    stored.ledger.save("study", [(1, failed)], {}, {failed.jobs[0]: zlib.compress(b"step 1\n\x1b[2Jstep 2\n")})
    show = ("show", "study", failed.key, "--store", stored.ledger.store.root)
    done = command.voltsweep(*show, status=2)
    assert "step 1\n\\x1b[2Jstep 2" in done.stdout and "it ran out of ideas" in done.stderr
    for_a_script = command.voltsweep(*show, "--json", status=2)
    assert for_a_script.stdout == "" and "step 1" in for_a_script.stderr
