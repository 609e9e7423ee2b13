"""Tables as cities publish them are read without an edit, or refused with a remedy that works."""

import contextlib
import io
import itertools
import json
import warnings
import zipfile

import pyproj
import pytest

from tests.formats.shapes import DEPOT, FILES, PLACES, SHAPES, UTM, features, projected, table
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.formats.plans.geojson import geojson_text
from voltsweep.formats.text.documents import parse_value
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price, price_plan
from voltsweep.model.problem import problems_of

pytestmark = pytest.mark.filterwarnings("ignore::voltsweep.errors.VoltsweepWarning")

VAN = {"capacity": 900, "speed": 20, "fixed_cost": 80, "distance_cost": 0.4}
BARCELONA = {"id": "depot", "x": 431000, "y": 4582000}


def city(points, depot=DEPOT, **zone):
    zones = [{"name": "north", "depot": depot, "fleet": {"van": 2}, "points": points, **zone}]
    return {"vehicle_types": {"van": VAN}, "zones": zones}


@pytest.fixture
def read(tmp_path):
    def read(content, depot=DEPOT, **options):
        (tmp_path / "bins").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_instance(city({"file": "bins", **options}, depot), folder=tmp_path).zones[0].points

    return read


@contextlib.contextmanager
def messages():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        texts = []
        yield texts
    texts += [str(warning.message) for warning in caught if "ignored columns" not in str(warning.message)]


def least_total(instance):
    (problem,) = problems_of(instance)
    orders = itertools.permutations(point.id for point in problem.points)
    return min(price(problem, [Route("van", stops)]).total for stops in orders)


def kg(points):
    return [amount.middle for point in points for amount in point.waste.values()]


@pytest.mark.parametrize(
    ("file", "depot", "options", "total", "amounts"),
    [
        ("no-id-no-waste.csv", {"lat": 40.41, "lon": -3.7}, {"defaults": {"waste": 50}}, 81.275, [50] * 3),
        (
            "prefixed.csv",
            {"lat": 52.36, "lon": 4.89},
            {"columns": {"waste": "collected_kg"}, "where": {"district": "North"}},
            81.254,
            [120, 85],
        ),
        ("one-cell.csv", DEPOT, {}, 81.794, [40, 55.5]),
        ("wkt.csv", DEPOT, {}, 81.794, [40, 55.5]),
        ("bins.geojson", DEPOT, {"columns": {"waste": "kg"}}, 81.794, [40, 55.5]),
        ("title.csv", DEPOT, {"columns": {"waste": "Menge"}}, 81.794, [40, 55.5]),
        ("utm.csv", BARCELONA, {"crs": "EPSG:25831"}, 80.73, [50] * 3),
    ],
)
def test_the_right_total(file, depot, options, total, amounts):
    with messages() as said:
        instance = load_instance(city({"file": file, **options}, {"id": "depot", **depot}), folder=FILES)
    assert least_total(instance) == pytest.approx(total, abs=0.005 if "crs" in options else 0.0005)
    assert (kg(instance.zones[0].points), said) == (amounts, [])


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_places(read, shape):
    content, options = SHAPES[shape]
    points = read(content, defaults={"waste": 50}, **options)
    assert [value for point in points for value in (point.lat, point.lon)] == pytest.approx(sum(PLACES, ()), abs=1e-6)
    assert [(point.waste, point.window) for point in points] == [({"1": (50, 50, 50)}, (0, None))] * 3


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_serves_stations_too(tmp_path, shape):
    content, options = SHAPES[shape]
    (tmp_path / "sites").write_text(content, encoding="utf-8")
    stations = load_instance(city([], stations={"file": "sites", **options}), folder=tmp_path).zones[0].stations
    assert [station.lon for station in stations] == pytest.approx([lon for _, lon in PLACES], abs=1e-6)


@pytest.mark.parametrize(
    "heading", ["Quantity", "Capacity", "Menge", "Anzahl", "Volume (l)", "max_weight", "Waste route", "Road class"]
)
@pytest.mark.parametrize("id_column", ["id", "Ort"])
def test_a_guess_about_amounts_is_never_silent(read, heading, id_column):
    with messages() as said:
        try:
            read(table(f"{id_column},lat,lon,{heading}", "{n},{lat},{lon},2"))
        except InputError as refusal:
            said.append(str(refusal).partition("The header has")[0])
    assert heading in said[0]


@pytest.mark.parametrize(
    ("header", "waste"),
    [
        ("amount,Gewicht", {"1": 3}),
        ("quantity,collected_kg", {"1": 8}),
        ("waste glass,waste bags", {"glass": 3, "bags": 8}),
    ],
)
def test_documented_headings_keep_their_meaning_and_a_doubt_is_voiced(read, header, waste):
    with pytest.warns(VoltsweepWarning, match="is taken for the kg"):
        (point,) = read(f"id,lat,lon,{header}\na,52.5,13.4,3,8\n")
    assert {name: amount.middle for name, amount in point.waste.items()} == waste


def test_a_count_of_containers_gets_a_warning_until_it_is_named():
    with pytest.warns(VoltsweepWarning, match="'Quantity' is taken for the kg.*a count or litres"):
        load_instance(city("quantity.csv"), folder=FILES)
    with messages() as said:
        load_instance(city({"file": "quantity.csv", "columns": {"waste": "Quantity"}}), folder=FILES)
    assert not said


def test_one_message_has_all_that_is_missing_and_a_line_that_mends_it(read):
    content = table("Punkt,A,B,Inhalt", "p{n},{lon},{lat},1{n}")
    with pytest.raises(InputError, match=r"no position.*no column 'waste'") as refusal:
        read(content)
    points = read(content, **parse_value(f"{{{str(refusal.value).splitlines()[-1]}}}"))
    assert ([(point.lat, point.lon) for point in points], kg(points)) == (PLACES, [11, 12, 13])


def test_two_candidates_are_both_named(read):
    content = table("bin_lat,bin_lon,yard_lat,yard_lon,kg", "{lat},{lon},52.1,13.1,5")
    with pytest.raises(InputError, match="'bin_lat' and 'yard_lat' could each be meant"):
        read(content)


ROUNDS = """GID,kind,round,lat,lon,waste
9,A, D02 ,52.5,13.4,1
4,A,d03,52.5,13.4,
7,B,7,52.5,13.4,3
5,C,D02,52.5,13.4,4
"""


@pytest.mark.parametrize(
    ("options", "ids", "amounts"),
    [
        ({"where": {"round": "D02"}}, ["9", "5"], [1, 4]),
        ({"where": {"ROUND": ["D03", "D02"]}, "defaults": {"waste": 120}}, ["9", "4", "5"], [1, 120, 4]),
        ({"where": {"round": 7}}, ["7"], [3]),
        ({"where": {"round": "D02", "kind": "C"}, "columns": {"id": None}}, ["4"], [4]),
        ({"where": {"round": "D02"}, "columns": {"id": "kind", "waste (t)": "GID"}}, ["A", "C"], [9000, 5000]),
    ],
)
def test_options(read, options, ids, amounts):
    points = read(ROUNDS, **options)
    assert ([point.id for point in points], kg(points)) == (ids, amounts)


def test_an_amount_may_carry_its_unit(read):
    assert kg(read("lat;lon;Gewicht\n52,5;13,4;120 kg\n52,5;13,4;0,5t\n52,5;13,4;7\n")) == [120, 500, 7]


def test_defaults_fill_empty_cells_and_missing_columns(read):
    content = "lat,lon,service (min)\n52.5,13.4,6\n52.5,13.4,\n"
    points = read(content, defaults={"waste": [1, 2, 4], "service": "3 min", "window": ["7:30", None]})
    assert [(point.service, point.window, point.waste["1"]) for point in points] == [
        (0.1, (7.5, None), (1, 2, 4)),
        (0.05, (7.5, None), (1, 2, 4)),
    ]


def test_a_name_that_repeats_is_no_id_but_an_id_that_repeats_is_an_error(read):
    assert [point.id for point in read(table("name,lat,lon,waste", "a,{lat},{lon},1"))] == ["1", "2", "3"]
    with pytest.raises(InputError, match=r"row 3, column 'id'.*already used at .*row 2"):
        read(table("id,lat,lon,waste", "a,{lat},{lon},1"))


def test_the_limit_on_a_zone_applies_after_where(read, monkeypatch):
    monkeypatch.setattr("voltsweep.formats.tables.places.table.MAX_POINTS", 2)
    assert len(read(ROUNDS, where={"round": "D02"})) == 2
    with pytest.raises(InputError, match="limit is 2 points"):
        read(ROUNDS)


def test_bad_rows_are_left_out_only_on_request(read):
    content = table("lat,lon,kg", "{lat},{lon},1", below="0,0,1\n,,1\n13.4,52.5,1\n52.5,13.4,x\n" + "52.5,13.4,1\n" * 9)
    with pytest.raises(InputError, match="row 8"):
        read(content)
    with pytest.warns(VoltsweepWarning, match="4 left out as unreadable: row 5, 6, 7, 8"):
        assert len(read(content, skip_bad_rows=True)) == 12


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, "")
    return buffer.getvalue()


METRES = table("id,x,y,waste", "{n},{x},{y},1")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ROUNDS, {"where": {"round": "D9"}}, "keeps no row.*'7', 'D02', 'd03'"),
        (ROUNDS, {"where": {"rounds": "D02"}}, "Did you mean 'round'"),
        (ROUNDS, {"columns": {"GID": "id"}}, "column first and its heading second"),
        (METRES, {}, "coordinate system.*units"),
        (METRES, {"crs": "EPSG:99"}, "no known coordinate system"),
        (METRES, {"crs": "EPSG:4326"}, "look like metres"),
        (METRES, {"crs": "EPSG:2056"}, "far outside the region"),
        (table("id,x,y,waste", "{n},33{x},{y},1"), UTM, "number of its UTM zone"),
        ("Nr;Lat;Lon;kg\n1;52.520.008;13.404.954;1\n", {}, "a spreadsheet has taken its decimal point"),
        (features().replace("Point", "LineString", 1), {"defaults": {"waste": 1}}, "feature 1.*LINESTRING"),
        ('{"a": [{"b": 1}], "c": [{"d": 1}]}', {}, "this JSON is no table"),
        ('<?xml version="1.0"?><kml/>', {}, "XML, such as KML"),
        ("<!DOCTYPE html><html>", {}, "a web page"),
        (zipped("bins.shp", "bins.dbf"), {}, "zipped shapefile"),
        (zipped("bins.csv"), {}, "Unpack it"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusal(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_wide_plane_is_not_taken_for_projected_metres(read):
    assert read("id,x,y,waste\na,56000,13000,1\n", {"id": "depot", "x": 0, "y": 0})[0].x == 56000
    with pytest.raises(InputError, match="projected metres"):
        read(METRES, {"id": "depot", "x": 0, "y": 0})


def test_projected_metres_need_a_system_or_units(tmp_path):
    with pytest.raises(InputError, match=r"projected metres.*crs: EPSG.*units: \{distance_m: 1\}"):
        load_instance(city("utm.csv", BARCELONA), folder=FILES)
    flat = load_instance(city("utm.csv", BARCELONA) | {"units": {"distance_m": 1}}, folder=FILES)
    assert least_total(flat) == pytest.approx(809.88, abs=0.005)
    write_instance(flat, tmp_path / "city.yaml")
    assert load_instance(tmp_path / "city.yaml") == flat


@pytest.mark.parametrize("code", [3857, 25833])
@pytest.mark.parametrize("depot_in_metres", [True, False])
def test_distances_and_geojson_are_true_in_any_system(tmp_path, code, depot_in_metres):
    (tmp_path / "bins.csv").write_text(table("id,x,y,waste", "{n},{x},{y},1", code))
    x, y = projected(code, DEPOT["lat"], DEPOT["lon"])
    depot = {"id": "depot", "x": x, "y": y} if depot_in_metres else DEPOT
    instance = load_instance(city({"file": "bins.csv", "crs": f"EPSG:{code}"}, depot), folder=tmp_path)
    plan = price_plan(instance, Routing({"north": [Route("van", ("1", "2", "3"))]}))
    lats, lons = zip((DEPOT["lat"], DEPOT["lon"]), *PLACES, (DEPOT["lat"], DEPOT["lon"]), strict=True)
    assert plan.zones[0].distance == pytest.approx(pyproj.Geod(ellps="WGS84").line_length(lons, lats) / 1000, rel=0.004)
    line = json.loads(geojson_text(plan, instance))["features"][0]["geometry"]["coordinates"]
    assert [lon for lon, _ in line] == pytest.approx(lons, abs=1e-6)


def test_a_change_reaches_the_options_of_a_table():
    given = city({"file": "prefixed.csv", "where": {"district": "North"}}, {"id": "depot", "lat": 52.36, "lon": 4.89})
    instance = load_instance(given, {"zones.0.points.where.district": "South"}, FILES)
    assert [point.id for point in instance.zones[0].points] == ["73"]


def test_numbered_points_and_stations_do_not_clash(tmp_path):
    (tmp_path / "places.csv").write_text(table("nr,lat,lon,kg", "{n},{lat},{lon},1"))
    zone = load_instance(city("places.csv", stations="places.csv"), folder=tmp_path).zones[0]
    assert " ".join(place.id for place in (*zone.points, *zone.stations)) == "1 2 3 s1 s2 s3"
