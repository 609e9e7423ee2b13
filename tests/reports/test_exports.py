import csv
import json
import subprocess
import sys
from datetime import time
from xml.etree import ElementTree

import openpyxl
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from tests.cities import CASES, case
from tests.formats.test_benchmarks import WCCI
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of
from voltsweep.reports.exports import check_destination, write_plan
from voltsweep.reports.maps import draw_routes

IDS = ["depot", "=1+1", "<b>$é_{$", "010"]
CITY = {
    "vehicle_types": {"@van": {"capacity": 90, "speed": 30, "battery": 40, "consumption": {"per_distance": 1}}},
    "zones": [
        {
            "name": "north",
            "depot": {"id": "depot", "lat": 48.1, "lon": 11.5, "window": ["6:00", None]},
            "fleet": {"@van": 1},
            "points": [
                {"id": IDS[1], "lat": 48.2, "lon": 11.5, "waste": 10, "window": ["7:30", "9:00"], "service": "6 min"},
                {"id": IDS[2], "lat": 48.2, "lon": 11.6, "waste": 5},
            ],
            "stations": [{"id": "010", "lat": 48.1, "lon": 11.6}],
            "distances": {"ids": IDS, "rows": [[0 if i == j else 10 for j in range(4)] for i in range(4)]},
        }
    ],
}


@pytest.fixture
def export(tmp_path):
    def export(name, changes=None, stops=IDS[1:]):
        instance = load_instance(CITY, changes)
        write_plan(price_plan(instance, Routing({"north": [Route("@van", stops)]})), instance, tmp_path / name)
        return tmp_path / name

    return export


def table(path, *columns):
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    return [tuple(row[column] for column in columns) for row in rows]


def test_a_timetable_as_csv(export):
    assert table(export("plan.csv"), "vehicle", "stop", "kind", "arrival", "departure", "load_kg", "battery_kwh") == [
        ("'@van", "depot", "depot", "", "06:00", "0", "40"),
        ("'@van", "'=1+1", "point", "06:20", "07:36", "10", "30"),
        ("'@van", IDS[2], "point", "07:56", "07:56", "15", "20"),
        ("'@van", "010", "station", "08:16", "08:16", "15", "10"),
        ("'@van", "depot", "depot", "08:36", "", "15", "30"),
    ]


def test_times_are_numbers_without_clock_times(export):
    assert table(export("plan.csv", {"clock_times": False}), "departure")[:2] == [("6",), ("7.6",)]


def test_a_timetable_says_what_is_wrong_with_its_plan(export):
    rows = table(export("plan.csv", {"vehicle_types.*.capacity": 9}, IDS[1:2]), "stop", "violation")
    assert "passes the capacity" in rows[1][1]
    assert rows[-1] == (IDS[2], f"zone 'north': point '{IDS[2]}' is not served")


def test_a_timetable_in_excel_has_time_cells_and_no_formula(export):
    header, *rows = openpyxl.load_workbook(export("plan.xlsx")).active.rows
    stop, arrival = ([cell.value for cell in header].index(name) for name in ("stop", "arrival"))
    assert [(row[stop].value, row[stop].data_type) for row in rows] == [(name, "s") for name in [*IDS, "depot"]]
    assert rows[1][arrival].value == time(6, 20)


def test_geojson_has_longitude_first(export):
    line, *points = json.loads(export("plan.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"] == [[11.5, 48.1], [11.5, 48.2], [11.6, 48.2], [11.6, 48.1], [11.5, 48.1]]
    assert [point["properties"]["id"] for point in points] == IDS
    assert (points[1]["properties"]["arrival_clock"], points[3]["properties"]["built"]) == ("06:20", True)


def test_a_map_shows_ids_as_text(export):
    texts = [element.text for element in ElementTree.parse(export("plan.svg")).findall(".//{*}text")]
    assert set(IDS) <= set(texts)
    assert imread(export("plan.PNG")).std() > 0.02


def test_routes_are_drawn_through_their_stops():
    instance = case("three-zones-and-haul")
    plan = price_plan(instance, read_plan(CASES / "three-zones-and-haul.optimal.json", instance))
    for problem, part in zip(problems_of(instance), plan.parts, strict=True):
        axes = Figure().subplots()
        draw_routes(axes, problem, part)
        for line, route in zip(axes.lines[: len(part.routes)], part.routes, strict=True):
            assert list(map(tuple, line.get_xydata()[1:-1])) == [problem.places[stop].position for stop in route.stops]


@pytest.mark.parametrize("name", ["plan.json", "plan.sol"])
def test_a_plan_reads_back_the_same(tmp_path, name):
    (tmp_path / "tiny.evrp").write_text(WCCI)
    instance = load_instance(tmp_path / "tiny.evrp")
    plan = price_plan(instance, Routing({"tiny": [Route("vehicle", ["3", "4"]), Route("vehicle", ["2"])]}))
    write_plan(plan, instance, tmp_path / name)
    assert price_plan(instance, read_plan(tmp_path / name, instance)) == plan


def test_geojson_of_x_and_y_comes_with_a_warning(tmp_path):
    with pytest.warns(VoltsweepWarning, match="holds x and y"):
        write_plan(price_plan(case("hills"), Routing({})), case("hills"), tmp_path / "plan.geojson")


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("plan.pdf", {}, "end the name with one of .json, .csv"),
        ("plan.sol", {"vehicle_types.b": {"capacity": 1, "speed": 1}, "zones.0.fleet.b": 1}, "one vehicle type"),
        ("plan.png", {"zones.0.depot": {"id": "depot"}}, "a map needs coordinates, and 'depot' has none"),
    ],
)
def test_a_bad_destination_is_refused(tmp_path, name, changes, message):
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / name, load_instance(CITY, changes))


def test_a_plan_replaces_a_plan_but_not_a_citys_own_files(export, tmp_path):
    for name in ("plan.json", "plan.csv", "plan.xlsx") * 2:
        export(name)
    write_instance(load_instance(CITY), tmp_path / "city.json")
    (tmp_path / "roads.json").write_text('{"code": "Ok", "distances": [[0]]}')
    (tmp_path / "bins.csv").write_text("id;lat;lon;waste\na;1;1;1")
    (tmp_path / "km.csv").write_text(",depot,010\ndepot,0,1\n010,1,0")
    for name in ("city.json", "roads.json", "bins.csv", "km.csv"):
        with pytest.raises(InputError, match="choose another name"):
            export(name)


def test_loading_and_exporting_import_no_heavy_library():
    code = "import sys, voltsweep.formats.instances.loading, voltsweep.reports.exports; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "pandas", "openpyxl"} & set(modules)
