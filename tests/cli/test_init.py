"""The starter files, and the pages that a new user follows with them."""

import json
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tests.command import voltsweep
from tests.formats.shapes import FILES
from voltsweep import sweep, tune
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.model.pricing import price_plan
from voltsweep.starter.folder import write_starter

pytestmark = pytest.mark.integration

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_starter_sweep_and_tuning_are_valid_and_name_their_schemas(tmp_path):
    write_starter(tmp_path)
    for command, name in (("sweep", "sweep.yaml"), ("tune", "tuning.yaml")):
        assert "warning" not in voltsweep(command, name, "--dry-run", cwd=tmp_path).stderr
    for file in tmp_path.glob("*.yaml"):
        assert (tmp_path / re.search(r"\$schema=(.*)", file.read_text())[1]).is_file()


def test_options_for_the_table_and_the_studies_of_a_drafted_city(tmp_path):
    options = ("--with", "where: {district: North}", "--with", "columns: {waste: collected_kg}")
    said = voltsweep("init", ".", "--from", FILES / "prefixed.csv", *options, cwd=tmp_path).stdout
    assert "2 points in 1 zone" in said and "amounts" not in said
    with pytest.warns(VoltsweepWarning) as caught:
        assert len(sweep(tmp_path / "sweep.yaml", store=tmp_path / "store", dry_run=True)) == 15
        tune(tmp_path / "tuning.yaml", store=tmp_path / "store", dry_run=True)
    assert all("ignored columns" in str(warning.message) for warning in caught)
    assert "--from FILE" in voltsweep("init", "other", "--zone", "district", cwd=tmp_path, status=2).stderr


def test_no_file_of_the_user_is_replaced(tmp_path):
    write_starter(tmp_path)
    write_starter(tmp_path)
    (tmp_path / "bins.csv").write_text("mine")
    (tmp_path / "city.yaml").unlink()
    with pytest.raises(InputError, match=r"already has bins\.csv"):
        write_starter(tmp_path)
    assert ((tmp_path / "bins.csv").read_text(), (tmp_path / "city.yaml").exists()) == ("mine", False)


@pytest.mark.slow  # the kernels of a working day take more than a minute to compile
def test_the_page_from_a_table_to_a_fleet(tmp_path):
    folder, (draft, _, shortfall) = tmp_path, blocks("your-city.md", "text")
    (folder / "containers.csv").write_text(blocks("your-city.md", "csv")[0], encoding="utf-8")
    for program, *arguments in map(shlex.split, "".join(blocks("your-city.md", "sh")).splitlines()):
        if program == "cd":
            folder /= arguments[0]
            continue
        if arguments[0] == "sweep":
            (folder / "city.yaml").write_text(blocks("your-city.md", "yaml")[0], encoding="utf-8")
        done = voltsweep(*arguments, cwd=folder)
        assert "warning" not in done.stderr
        if arguments[0] == "init":
            assert done.stdout[: len(draft)] == draft
    scenarios = pd.read_csv(folder / "runs" / "my-sweep" / "scenarios.csv")
    assert scenarios[["vehicles_used", "vehicles_bound", "trips"]].values.tolist() == [[1, 1, 3]] * 5
    assert scenarios["energy_kwh"].tolist() == pytest.approx(
        [scenarios["energy_kwh"][0] * n for n in (1, 1.3, 1, 1.3, 0)]
    )
    stops = {row[3] for row in openpyxl.load_workbook(folder / "timetable.xlsx").active.values}
    assert stops == {"stop", "Yard", "Transfer station", "101", "102", "103", "104", "105", "106"}
    assert (folder / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "Estación" in (folder / "sheets.html").read_text(encoding="utf-8")
    changes = ("--set", "zones.0.fleet.truck=1", "--set", "vehicle_types.truck.trips=1")
    refused = voltsweep("solve", "city.yaml", *changes, "--json", cwd=folder, status=3)
    messages = [violation["message"] for violation in json.loads(refused.stdout)["violations"]]
    assert messages == shortfall.splitlines()


def test_the_made_up_town_lists_its_guesses(tmp_path):
    said = voltsweep("init", ".", cwd=tmp_path).stdout
    listed = set(re.findall(r"^  (\w+)  ", said, re.MULTILINE))
    assert listed == {"fleet", "shift", "break", "unloading", "windows", "charging"}
    city = load_instance(tmp_path / "city.yaml")
    truck = city.vehicle_types["truck"]
    assert (city.rules.windows, city.rules.charging_takes_time) == ("hard", True)
    assert (truck.shift, truck.break_.duration, truck.trips) == (8, 0.5, None)


def test_the_examples_on_the_formats_page(tmp_path):
    examples = [("least.yaml", "yaml", 0), ("demo.yaml", "yaml", 1), ("plan.json", "json", 0), ("roads.csv", "csv", 0)]
    for name, language, number in examples:
        (tmp_path / name).write_text(blocks("formats.md", language)[number], encoding="utf-8")
    assert len(load_instance(tmp_path / "least.yaml").zones[0].points) == 2
    city = load_instance(tmp_path / "demo.yaml")
    assert price_plan(city, read_plan(tmp_path / "plan.json", city)).feasible
    with_roads = load_instance(city, {"zones.0.stations": [], "zones.0.distances": "roads.csv"}, tmp_path)
    assert with_roads.zones[0].distances.between("p1", "depot") == 5.9
