"""The working day in every file that is read or written."""

import csv
import json

import pytest
import yaml

import voltsweep
from tests.cities import random_day
from tests.test_docs import blocks
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.reports.exports import write_plan

DAY = yaml.safe_load(blocks("working-day.md", "yaml")[0])
PLAN = json.loads(blocks("working-day.md", "json")[0])
KIM = """\
28.0 \t\t// vehicle capacity (yards), real number
40.0\t\t// total yardage allowed for a vehicle per day, real number
500\t\t// total number of regular stops for a vehicle allowed per day
1800\t\t// lunch time duration in second, lunch time should start between 11:00am and 12:00 pm
40\t\t// speed: MPH
Stop_ID\tX(feet)\tY(feet)\tEarly_St_Time (HHMM)\tLate_St_Time (HHMM)\tSvice_Time(Sec)\tLoad (Yards)\tStop_Type
0   528000.00   1056000.00  0430 1500 0  9999.00 0
7   533280.00   1056000.00  0000 2400 900  9999.00 2
3   538560.00   1061280.00  0700 2400 180    12.00 1
4   528000.00   1061280.00  0 945 36     0.00 1
"""


def routes(*stops, **more):
    return {"zones": [{"name": "north", "routes": [{"vehicle": "truck", "stops": list(stops), **more}]}]}


def test_the_manuals_example_has_its_times_and_its_price():
    city = voltsweep.load(DAY)
    truck, zone = city.vehicle_types["truck"], city.zones[0]
    assert (truck.shift, truck.break_.duration, truck.break_.window, zone.tips[0].service) == (8, 0.5, (9, 11), 0.2)
    plan = voltsweep.check(city, PLAN)
    assert plan.feasible and plan.total == pytest.approx(647.71, abs=0.005)


def test_changes_reach_the_new_fields():
    changes = {
        "units.time_s": 60,
        "vehicle_types.*.break.duration": "45 min",
        "vehicle_types.truck.shift": "7:30",
        "vehicle_types.truck.trips": None,
        "zones.0.depot.service": "5 min",
        "zones.north.tips.transfer.window": ["6:00", "1 PM"],
        "zones.0.stations.*.power": 2,
    }
    city = voltsweep.load(DAY, set=changes)
    truck, zone = city.vehicle_types["truck"], city.zones[0]
    assert (truck.break_.duration, truck.break_.window, truck.shift, truck.trips) == (45, (540, 660), 450, None)
    assert (zone.depot.service, zone.tips[0].window, zone.stations[0].power) == (5, (360, 780), 2)
    assert (
        voltsweep.load(city, set={"vehicle_types.truck.break.window.1": "12:00"}).vehicle_types["truck"].break_.latest
        == 720
    )


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
@pytest.mark.parametrize("name", ["city.yaml", "city.json"])
def test_a_written_instance_reads_back(name, tmp_path):
    for city in map(random_day, range(8)):
        write_instance(city, tmp_path / name)
        assert load_instance(tmp_path / name).to_dict() == city.to_dict()


def test_tips_and_chargers_come_from_tables(tmp_path):
    (tmp_path / "tips.csv").write_text("x;y;opens;closes;service (min)\n9;2;6:00;14:30;12\n1;1;;;\n")
    (tmp_path / "stations.csv").write_text("id,x,y,Power (kW),price\na,1,2,120,0\nb,2,1,,\nc,3,3,60 kW,40\n")
    tables = {f"zones.0.{key}": str(tmp_path / f"{key}.csv") for key in ("tips", "stations")}
    zone = voltsweep.load(DAY, set={"units.time_s": 60, **tables}).zones[0]
    assert [(tip.id, tip.window, tip.service) for tip in zone.tips] == [("t1", (360, 870), 12), ("t2", (0, None), 0)]
    assert [(station.power, station.price) for station in zone.stations] == [(2, 0), (None, None), (1, 40)]


def test_a_tariff_is_not_the_price_of_a_station(tmp_path):
    (tmp_path / "stations.csv").write_text("id,x,y,power,price (EUR/kWh)\na,1,2,AC,0.45\n")
    with pytest.warns(voltsweep.VoltsweepWarning, match="ignored columns: 'power', 'price"):
        (station,) = voltsweep.load(DAY, set={"zones.0.stations": str(tmp_path / "stations.csv")}).zones[0].stations
    assert (station.power, station.price) == (None, None)


def with_durations(tmp_path, text, **options):
    (tmp_path / "table").write_text(text)
    zone = {"name": "z", "depot": {"id": "d", "x": 0, "y": 0}, "fleet": {"van": 1}}
    zone["points"], zone["durations"] = (
        [{"id": "p", "x": 9, "y": 0, "waste": 1}],
        {"file": tmp_path / "table", **options},
    )
    return voltsweep.load({"vehicle_types": {"van": {"capacity": 1, "speed": 30}}, "zones": [zone]}).zones[0].durations


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",d,p\nd,0,0.25\np,0.5,0\n", {}),
        (",p,d\np,,30\nd,15,\n", {"unit": "min"}),
        (",d,p\nd,0,0:15:00\np,30 min,0\n", {}),
        ('{"ids": ["d", "p"], "rows": [[0, 0.25], [0.5, 0]]}', {}),
        ('{"code": "Ok", "durations": [[0, 900], [1800, 0]]}', {}),
        ('{"code": "Ok", "durations": [[0, 1800], [900, 0]], "distances": [[0, 1], [1, 0]]}', {"ids": ["p", "d"]}),
    ],
)
def test_durations_in_every_form(text, options, tmp_path):
    assert with_durations(tmp_path, text, **options).rows == ((0, 0.25), (0.5, 0))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",d,p\nd,0,1\np,1,0\n", {"unit": "km"}, "km is no unit of duration"),
        ('{"durations": [[0, null], [9, 0]]}', {}, "the duration is missing or unreachable from 'd' to 'p'"),
        ('{"distances": [[0, 9], [9, 0]]}', {}, "it has no durations"),
        ('{"durations": [[0, 9], [9, 0]]}', {"unit": "min"}, "in metres and seconds"),
    ],
)
def test_bad_durations_are_named(text, options, message, tmp_path):
    with pytest.raises(voltsweep.InputError, match=message):
        with_durations(tmp_path, text, **options)


def test_minutes_that_are_read_as_hours_get_a_warning(tmp_path):
    with pytest.warns(voltsweep.VoltsweepWarning, match="the durations are 50 times those at the vehicle's speed"):
        with_durations(tmp_path, ",d,p\nd,0,15\np,30,0\n")


def test_the_haul_takes_durations_from_a_file(tmp_path):
    (tmp_path / "haul.json").write_text('{"durations": [[0, 900], [1800, 0]]}')
    haul = {"centre": {"id": "c", "x": 9, "y": 9}, "truck": {"capacity": 2e4, "speed": 40}}
    city = voltsweep.load(DAY, set={"haul": haul | {"durations": str(tmp_path / "haul.json")}})
    assert city.haul.durations.between("north", "c") == 0.5


@pytest.mark.parametrize("text", [KIM, KIM.replace("\n", "\r\n"), "\t".join(KIM.replace("\t", " ").split(" "))])
def test_a_file_of_kims(text, tmp_path):
    (tmp_path / "4_stop.txt").write_text(text)
    city = voltsweep.load(tmp_path / "4_stop.txt")
    (zone,), vehicle = city.zones, city.vehicle_types["vehicle"]
    assert (zone.name, zone.fleet, zone.depot.window) == ("4_stop", {"vehicle": None}, (4.5, 15))
    assert (vehicle.capacity, vehicle.day_load, vehicle.day_points, vehicle.speed.middle) == (28, 40, 500, 40)
    assert (vehicle.break_.duration, vehicle.break_.window) == (0.5, (11, 12))
    assert [(point.window, point.service) for point in zone.points] == [((7, 24), 0.05), ((0, 9.75), 0.01)]
    plan = {"zones": [{"name": "4_stop", "routes": [{"vehicle": "vehicle", "stops": ["4", "3", "7"]}]}]}
    priced = voltsweep.check(city, plan)
    assert priced.feasible and priced.total == pytest.approx(1 + 2 + 2 + 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.00 1", "12.00 3", "line 9.*3 is no type"),
        ("180    ", "", "line 9: .* has 7 values"),
        ("40\t\t// speed: MPH\n", "", "lacks a line above the stops for: speed"),
        ("9999.00 2", "0 1", "no landfill"),
    ],
)
def test_a_damaged_file_of_kims_is_named(old, new, message, tmp_path):
    (tmp_path / "kim.txt").write_text(KIM.replace(old, new))
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.load(tmp_path / "kim.txt")


@pytest.mark.parametrize(
    ("changes", "plan", "message"),
    [
        ({"vehicle_types.truck.break.duration": "9 h"}, PLAN, "the break of 9 is longer than the shift of 8"),
        ({"vehicle_types.truck.shift": "long"}, PLAN, "vehicle_types.truck.shift: 'long' is not a time"),
        ({"rules.windows": "penalty"}, PLAN, "nobody waits"),
        ({"zones.0.points.0.id": "break"}, PLAN, "a place with the id 'break'"),
        ({"rules.charging": "full"}, PLAN, "it has charges, but every charge is full"),
        ({}, routes("market", "fast", charges=[1, 2]), "charges needs 1 amounts, not 2"),
        ({}, routes("market", "fast", charges=[-1]), "charges"),
        ({}, routes("market", "yard", "mall"), "'yard' is the depot, and this zone unloads only at its tips"),
    ],
)
def test_bad_input_is_named(changes, plan, message):
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.check(voltsweep.load(DAY, set=changes), plan)


def written(tmp_path, name, changes=None, plan=PLAN):
    city = voltsweep.load(DAY, set=changes)
    priced = voltsweep.check(city, plan)
    write_plan(priced, city, tmp_path / name)
    return city, priced, tmp_path / name


AT_THE_DEPOT = {"zones.0.tips": [], "zones.0.depot.service": "15 min", "rules.charging": "full"}
RELOADING = routes("market", "school", "yard", "break", "fast", "harbour", "mall")


@pytest.mark.parametrize(
    ("name", "changes", "plan"),
    [
        ("plan.json", None, PLAN),
        ("plan.sol", AT_THE_DEPOT, RELOADING),
        ("plan.sol", {"rules.charging": "full"}, routes(*PLAN["zones"][0]["routes"][0]["stops"])),
    ],
)
def test_a_written_plan_reads_back(name, changes, plan, tmp_path):
    city, priced, path = written(tmp_path, name, changes, plan)
    assert priced.feasible and voltsweep.check(city, path) == priced


def test_a_solution_file_refuses_partial_charging(tmp_path):
    with pytest.raises(voltsweep.InputError, match="cannot hold the amounts of partial charging"):
        written(tmp_path, "plan.sol")


def test_a_timetable_has_the_unloadings_the_break_and_the_charge(tmp_path):
    rows = list(csv.DictReader(written(tmp_path, "plan.csv")[2].read_text().splitlines()))
    assert [(row["kind"], row["load_kg"], row["charged_kwh"], row["x"]) for row in rows[3:6]] == [
        ("tip", "0", "", "9"),
        ("station", "0", "20", "10"),
        ("break", "0", "", "10"),
    ]
    assert (rows[5]["earliest"], rows[5]["latest"], rows[5]["departure"]) == ("09:00", "11:00", "09:30")
    rows = list(csv.DictReader(written(tmp_path, "plan.csv", AT_THE_DEPOT, RELOADING)[2].read_text().splitlines()))
    assert [bool(row["departure"]) for row in rows if row["stop"] == "yard"] == [True, True, False]


@pytest.mark.filterwarnings("ignore:.*holds x and y")
def test_maps_have_the_tip_and_the_break(tmp_path):
    features = json.loads(written(tmp_path, "plan.geojson")[2].read_text())["features"]
    by_kind = {feature["properties"]["kind"]: feature for feature in features}
    assert by_kind["break"]["geometry"]["coordinates"] == [10, 5]
    assert by_kind["tip"]["properties"]["unloadings"] == by_kind["route"]["properties"]["trips"] == 2
    svg = written(tmp_path, "plan.svg")[2].read_text()
    assert all(f">{label}<" in svg for label in ("tip", "break", "1: truck, 2 loads"))
