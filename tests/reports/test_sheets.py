"""What drivers get: sheets, a navigator's file, and the columns that a table keeps for them."""

import csv
import json
import random
import re
from xml.etree import ElementTree

import openpyxl
import pytest

import voltsweep
from tests.browser import open_page
from tests.ledgers import solving_here
from tests.namespaces import loopback_only
from voltsweep.errors import InputError
from voltsweep.formats.plans import map_layout
from voltsweep.model.problem import problems_of

pytestmark = pytest.mark.filterwarnings("error::voltsweep.VoltsweepWarning")

HOSTILE = '=1+1 <script>alert("x")</script> & é'
TRUCK = {"capacity": 3000, "speed": 30, "battery": 900, "charge_rate": 50, "consumption": {"per_distance": 1}}


def town(folder, bins=4, keep=("ADDRESS", "NOTES", "stop"), first_address="Mill Street 1"):
    rng = random.Random(1)
    rows = [
        [f"b{n}", rng.gauss(48.1, 0.02), rng.gauss(11.5, 0.03), 100, f"Church Street {n}", "", "007"]
        for n in range(1, bins + 1)
    ]
    rows[0][4:6] = first_address, f"{HOSTILE}\r\nring twice"
    with (folder / "bins.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["id", "lat", "lon", "waste", "ADDRESS", "NOTES", "stop"], *rows])
    zone = {
        "name": "north",
        "depot": {"id": "yard", "lat": 48.1, "lon": 11.5, "window": ["6:00", None]},
        "fleet": {"truck": None},
        "points": {"file": str(folder / "bins.csv"), "keep": list(keep)},
        "stations": [{"id": "plug", "lat": 48.11, "lon": 11.5}],
        "tips": [{"id": "tip", "lat": 48.12, "lon": 11.52, "notes": {"NOTES": "gate 2"}}],
    }
    day = TRUCK | {"break": {"duration": "30 min", "window": ["6:00", "23:00"]}}
    return {"rules": {"charging_takes_time": True}, "vehicle_types": {"truck": day}, "zones": [zone]}


def written(city, path, *routes):
    routes = routes or (["b1", "b2", "tip", "plug", "break", "b3", "tip"], ["b4", "tip"])
    plan = {"zones": [{"name": "north", "routes": [{"vehicle": "truck", "stops": stops} for stops in routes]}]}
    assert voltsweep.check(city, plan, out=path).feasible
    return path


def test_kept_columns_reach_timetables_and_geojson_as_text(tmp_path):
    city, note = town(tmp_path), f"{HOSTILE} ring twice"
    rows = list(csv.DictReader(written(city, tmp_path / "plan.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [rows[1][name] for name in ("stop", "ADDRESS", "NOTES", "stop (kept)")] == [
        "b1",
        "Mill Street 1",
        f"'{note}",
        "007",
    ]
    header, _, first, *_ = openpyxl.load_workbook(written(city, tmp_path / "plan.xlsx")).active.rows
    assert [(cell.value, cell.data_type) for cell in first[-2:]] == [(note, "s"), ("007", "s")]
    assert header[-2].value == "NOTES"
    features = json.loads(written(city, tmp_path / "plan.geojson").read_text(encoding="utf-8"))["features"]
    places = {found["properties"].get("id"): found["properties"] for found in features}
    assert (places["b1"]["NOTES"], places["b1"]["stop"], places["tip"]["NOTES"]) == (note, "007", "gate 2")
    assert "NOTES" not in places["b2"]


def test_a_column_to_keep_must_exist(tmp_path):
    with pytest.raises(InputError, match=r"`keep` names 'ADRESS'.*Did you mean 'ADDRESS'"):
        voltsweep.load(town(tmp_path, keep=["ADRESS"]))


def one_by_one(problem, params, seed, budget):
    return voltsweep.Solution([voltsweep.Route("truck", [point.id]) for point in problem.points])


def test_a_corrected_address_solves_nothing_again_and_shows_in_stored_plans(tmp_path):
    plain = {"vehicle_types.truck.break": None, "zones.0.tips": []}
    for address, jobs in (("Mill Street 1", 1), ("Mill Street 2", 0)):
        city = voltsweep.load(town(tmp_path, first_address=address), set=plain)
        assert all(place.notes is None for place in problems_of(city)[0].places.values())
        sweep = {"name": "study", "instances": [city], "algorithms": {"mine": {"algorithm": one_by_one}}}
        with solving_here() as solved:
            [run] = voltsweep.sweep(sweep, store=tmp_path / "store", mlflow=False)["run"]
        voltsweep.show("study", run, store=tmp_path / "store", out=tmp_path / "sheets.html")
        assert len(solved) == jobs and address in (tmp_path / "sheets.html").read_text()


def test_a_navigator_gets_each_route_in_order(tmp_path):
    city = town(tmp_path)
    root = ElementTree.parse(written(city, tmp_path / "routes.gpx")).getroot()
    assert (root.tag, root.get("version")) == ("{http://www.topografix.com/GPX/1/1}gpx", "1.1")
    first, second = (route.findall("{*}rtept") for route in root.findall("{*}rte"))
    names = [[point.findtext("{*}name") for point in route] for route in (first, second)]
    assert names == [
        ["yard", "1. b1", "2. b2", "tip", "plug", "3. b3", "tip", "yard"],
        ["yard", "1. b4", "tip", "yard"],
    ]
    assert (float(first[3].get("lat")), float(first[3].get("lon"))) == (48.12, 11.52)
    assert HOSTILE in first[1].findtext("{*}desc") and "then break until" in first[4].findtext("{*}desc")
    with pytest.raises(InputError, match="a navigator needs latitude and longitude"):
        voltsweep.solve(voltsweep.generate(1, 3), out=tmp_path / "flat.gpx")


def test_a_sheet_without_positions_has_no_map_and_an_infeasible_one_says_so(tmp_path):
    zone = {"name": "z", "depot": {"id": "d"}, "fleet": {"van": 1}, "points": [{"id": "p", "waste": 9}]}
    zone["distances"] = {"ids": ["d", "p"], "rows": [[0, 1], [1, 0]]}
    plan = {"zones": [{"name": "z", "routes": [{"vehicle": "van", "stops": ["p"]}]}]}
    voltsweep.check(
        {"vehicle_types": {"van": {"capacity": 5, "speed": 1}}, "zones": [zone]}, plan, out=tmp_path / "s.html"
    )
    page = (tmp_path / "s.html").read_text()
    assert "<svg" not in page and "This plan is not feasible" in page and "passes the capacity" in page


def test_routes_on_the_common_map_differ_and_have_a_legend(tmp_path):
    most = map_layout.MOST_IN_A_LEGEND
    city = town(tmp_path, most + 4)
    root = ElementTree.parse(
        written(city, tmp_path / "map.svg", *([f"b{n + 1}", "tip"] for n in range(most + 4)))
    ).getroot()
    lines = [
        (group.get("stroke"), line.get("stroke-dasharray"))
        for group in root.iter()
        for line in group.findall("{*}polyline")
    ]
    assert len(set(lines[:most])) == most
    texts = [text.text for text in root.findall(".//{*}text")]
    assert {"1: truck", f"{most}: truck; and 4 more, by their numbers", *map(str, range(1, most + 5))} <= set(texts)


@pytest.mark.integration
def test_each_vehicle_prints_on_one_page_with_its_stops_numbered(tmp_path):
    city, ids = town(tmp_path, 150), [f"b{n}" for n in range(1, 151)]
    long = [stop for first in range(0, 100, 25) for stop in (*ids[first : first + 25], "tip")]
    routes = (long, [*ids[100:125], "plug", "break", "tip", *ids[125:149], "tip"], [ids[149], "tip"])
    path = written(city, tmp_path / "sheets.html", *routes)
    with loopback_only() as host, open_page(host) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert requests == [path.as_uri()] and page.locator("script").count() == 0
        sheets = page.locator("section").all()
        assert HOSTILE in sheets[0].inner_text()
        for sheet, count in zip(sheets, (100, 49, 1), strict=True):
            numbers = [str(number) for number in range(1, count + 1)]
            assert list(filter(str.isdigit, sheet.locator("svg text").all_text_contents())) == numbers
            assert list(filter(None, sheet.locator("td:first-child").all_text_contents())) == numbers
        assert {"depot", "tip", "charger", "break"} <= set(sheets[1].locator("svg text").all_text_contents())
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 3
