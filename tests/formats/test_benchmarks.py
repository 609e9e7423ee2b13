import re

import pytest

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.tables.references import read_references
from voltsweep.model.pricing import price_plan

pytestmark = pytest.mark.filterwarnings("error::voltsweep.errors.VoltsweepWarning")

CAPACITY = {"vehicle_types.vehicle.capacity": 90}
FLEET = "VEHICLE\nNUMBER     CAPACITY\n  3         90\n\n"
HEADINGS = "CUST NO.  XCOORD.   YCOORD.    DEMAND   READY TIME  DUE DATE   SERVICE   TIME\n"
NODES = "  0  10  12   0   0  500  0\n  1  14  15  20  30   80  5\n  2   3  19  35  60  200  7\n"
SOLOMON = f"TINY\n\n{FLEET}CUSTOMER\n{HEADINGS} \n{NODES}"
AS_CSV = "".join(",".join(line.split()) + "\n" for line in NODES.splitlines())
CSV_HEADINGS = "CUST NO.,XCOORD.,YCOORD.,DEMAND,READY TIME,DUE DATE,SERVICE TIME\n"

SCHNEIDER = """StringID Type x y demand ReadyTime DueDate ServiceTime
D0 d 10.0 12.0 0.0 0.0 500.0 0.0
S1 f 11.0 30.0 0.0 0.0 500.0 0.0
C7 c 14.0 15.0 20.0 30.0 80.0 5.0

Q Vehicle fuel tank capacity /61.5/
C Vehicle load capacity /90.0/
r fuel consumption rate /1.5/
g inverse refueling rate /4.0/
v average Velocity /2.0/
"""
VRPLIB = """NAME : tiny
TYPE : CVRP
DIMENSION : 3
CAPACITY : 90
EDGE_WEIGHT_TYPE : EUC_2D
NODE_COORD_SECTION
1 10 12
2 14 15
3 3 19
DEMAND_SECTION
1 0
2 20
3 35
DEPOT_SECTION
1
-1
EOF
"""
WITH_WINDOWS = VRPLIB.replace("CVRP", "VRPTW\nVEHICLES : 3\nSERVICE_TIME : 5").replace(
    "DEPOT_", "TIME_WINDOW_SECTION\n1 0 500\n2 30 80\n3 60 200\nDEPOT_"
)
WCCI = (
    VRPLIB.replace("CVRP", "EVRP\nVEHICLES: 1\nSTATIONS: 1\nENERGY_CAPACITY: 61\nENERGY_CONSUMPTION: 1.20")
    .replace("DEMAND_", "4 11 30\nDEMAND_")
    .replace("DEPOT_", "STATIONS_COORD_SECTION\n4\nDEPOT_")
)


@pytest.fixture
def load(tmp_path):
    def load(text, changes=None):
        (tmp_path / "tiny.txt").write_text(text)
        return load_instance(tmp_path / "tiny.txt", changes)

    return load


def test_solomon(load):
    points = [
        {"id": "1", "x": 14, "y": 15, "waste": 20, "window": [30, 80], "service": 5},
        {"id": "2", "x": 3, "y": 19, "waste": 35, "window": [60, 200], "service": 7},
    ]
    depot = {"id": "0", "x": 10, "y": 12, "window": [0, 500]}
    zone = {"name": "tiny", "depot": depot, "fleet": {"vehicle": 3}, "points": points}
    vehicles = {"vehicle": {"capacity": 90, "speed": 1}}
    city = {"name": "tiny", "rules": {"windows": "hard"}, "vehicle_types": vehicles, "zones": [zone]}
    assert load(SOLOMON) == load_instance(city)


SAME_AS_SOLOMON = {
    "short header": f"TINY\n3 90\n{NODES}",
    "numbers only": f"3 90\n{NODES}",
    "labelled lines": f"VEHICLE NUMBER 3\nCAPACITY: 90\n{HEADINGS}{NODES}",
    "capacity first": f"CAPACITY NUMBER\n90 3\n{NODES}",
    "long headings": f"Number of vehicles  Vehicle capacity\n3 90\n{NODES}",
    "decimals": SOLOMON.replace("  14  15  20", "  14.00  15.00  20.000"),
    "decimal commas": SOLOMON.replace("  14  15  20", "  14,00  15,00  20,00"),
    "tabs": f"{FLEET}{CSV_HEADINGS}{AS_CSV}".replace(",", "\t"),
    "tabs that align": SOLOMON.replace("   ", "\t\t").replace("  ", "\t"),
    "csv": f"NUMBER,CAPACITY,,\n3,90,,\n{CSV_HEADINGS}{AS_CSV}",
    "csv with spaces": f"3,90\n{CSV_HEADINGS}{AS_CSV}".replace(",", ", "),
    "decimals throughout": FLEET + re.sub(r"(\d+)", r"\1.00", NODES),
    "semicolons": f"sep=;\nNUMBER,CAPACITY\n3,90\n{CSV_HEADINGS}{AS_CSV}".replace(",", ";"),
    "comment and end mark": f"# 3 nodes, 1 2 3 4 5\n{SOLOMON}EOF\n\x1a",
}


@pytest.mark.parametrize("form", SAME_AS_SOLOMON)
def test_solomon_form(load, form):
    assert load(SAME_AS_SOLOMON[form]) == load(SOLOMON)


WITH_AN_EXTRA_COLUMN = {
    "vehicles, last": SOLOMON.replace("CAPACITY", "CAPACITY  MAX SPEED").replace("90", "90  50"),
    "vehicles, first": SOLOMON.replace("NUMBER", "DEPOT NUMBER").replace("  3         90", "1 3 90"),
    "vehicles, no headings": f"3 90 1\n{NODES}",
    "nodes, last": FLEET + HEADINGS.replace("\n", " PRIORITY LEVEL\n") + NODES.replace("\n", " 9\n"),
    "nodes, text": FLEET + HEADINGS.replace("\n", " NOTE\n") + NODES.replace("5\n", "5 rear\n"),
    "nodes, first": f"{FLEET}ROW INDEX {HEADINGS}" + "".join(f"9 {line}\n" for line in NODES.splitlines()),
    "nodes, no heading": FLEET + NODES.replace("\n", " 9\n"),
    "nodes, an index in csv": f"3,90\n,{CSV_HEADINGS}" + "".join(f"9,{line}\n" for line in AS_CSV.splitlines()),
}


@pytest.mark.parametrize("form", WITH_AN_EXTRA_COLUMN)
def test_an_extra_column_is_ignored_with_a_warning(load, form):
    with pytest.warns(VoltsweepWarning, match="ignored"):
        assert load(WITH_AN_EXTRA_COLUMN[form]) == load(SOLOMON)


@pytest.mark.parametrize("text", [NODES, HEADINGS + NODES, CSV_HEADINGS + AS_CSV, AS_CSV])
def test_a_missing_capacity_is_asked_for_and_a_missing_count_is_no_limit(load, text):
    with pytest.raises(InputError, match=r"--set vehicle_types\.vehicle\.capacity="):
        load(text)
    assert load(text, CAPACITY) == load(SOLOMON, {"zones.0.fleet.vehicle": None})


def test_ids_may_start_at_one(load):
    zone = load(
        "3 90\n" + "".join(f"{int(line[0]) + 1}{line[1:]}\n" for line in AS_CSV.replace(",", " ").splitlines())
    ).zones[0]
    assert [place.id for place in (zone.depot, *zone.points)] == ["1", "2", "3"]


def test_schneider(load):
    instance = load(SCHNEIDER)
    assert instance.to_dict()["vehicle_types"]["vehicle"] == {
        "capacity": 90,
        "speed": 2,
        "fixed_cost": 10000,
        "battery": 61.5,
        "charge_rate": 0.25,
        "consumption": {"per_distance": 1.5},
    }
    rules = {"windows": "hard", "charge_first": True, "stations_in_a_row": 2, "charging_takes_time": True}
    assert instance.to_dict()["rules"] == rules
    zone = instance.zones[0]
    assert (zone.depot.id, zone.stations[0].id, zone.points[0].id, zone.fleet) == ("D0", "S1", "C7", {"vehicle": None})


@pytest.mark.parametrize(
    "text",
    [
        SCHNEIDER.replace("/", ""),
        SCHNEIDER.replace(" /", " : ").replace("/", ""),
        SCHNEIDER.replace(" ", "\t"),
        SCHNEIDER.replace(" ", ";").replace(".", ","),
        SCHNEIDER.partition("\n")[2],
        "\n".join(SCHNEIDER.split("\n\n")[::-1]),
    ],
    ids=["no slashes", "colons", "tabs", "decimal commas", "no header", "parameters first"],
)
def test_schneider_form(load, text):
    assert load(text) == load(SCHNEIDER)


def test_vrplib_rounds_only_without_windows(load):
    plain, timed = load(VRPLIB), load(WITH_WINDOWS)
    assert (plain.rules.rounding, plain.zones[0].fleet) == ("round", {"vehicle": None})
    assert (timed.rules.rounding, timed.zones[0].fleet) == ("none", {"vehicle": 3})
    assert [(point.id, point.window, point.service) for point in timed.zones[0].points] == [
        ("2", (30, 80), 5),
        ("3", (60, 200), 5),
    ]


@pytest.mark.parametrize(
    ("layout", "weights", "rows"),
    [
        ("LOWER_ROW", "5\n6 7", ((0, 5, 6), (5, 0, 7), (6, 7, 0))),
        ("UPPER_DIAG_ROW", "0 5 6 0 7 0", ((0, 5, 6), (5, 0, 7), (6, 7, 0))),
        ("FULL_MATRIX", "0 1 2\n3 0 4\n5 6 0", ((0, 1, 2), (3, 0, 4), (5, 6, 0))),
    ],
)
def test_vrplib_explicit_distances(load, layout, weights, rows):
    text = VRPLIB.replace("EUC_2D", f"EXPLICIT\nEDGE_WEIGHT_FORMAT : {layout}")
    text = text.replace("NODE_COORD_SECTION\n1 10 12\n2 14 15\n3 3 19", f"EDGE_WEIGHT_SECTION\n{weights}")
    assert load(text).zones[0].distances.rows == rows


def test_wcci(load):
    instance = load(WCCI)
    vehicle = {"capacity": 90, "speed": 1, "battery": 61, "consumption": {"per_distance": 1.2}}
    assert instance.to_dict()["vehicle_types"]["vehicle"] == vehicle
    assert instance.rules == load(SCHNEIDER).rules
    zone = instance.zones[0]
    assert ([station.id for station in zone.stations], len(zone.points), zone.fleet) == (["4"], 2, {"vehicle": None})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOLOMON.replace("  80  5", "  80"), "line 11: .* has 6 values"),
        (SOLOMON.replace("  80  5", "  80  5 1"), "line 11: .* has 8 values"),
        (SOLOMON.replace("  20  ", "  2O  "), "line 11, column 'DEMAND': '2O' is not a number"),
        (SOLOMON.replace("  20  ", "  -20  "), "line 11, column 'DEMAND'"),
        (SOLOMON.replace("  80", "  8"), "line 11, columns 'READY TIME', 'DUE DATE'.*closes before"),
        (SOLOMON.replace("  2   3", "  1   3"), "line 12.*already used at .*line 11"),
        (FLEET + NODES.partition("\n")[2], "stands for the depot"),
        (FLEET + NODES.replace("10  12   0   0", "1O  l2   O   O").replace("20", "0", 1), "line 5"),
        ("id,lat,lon,waste,ready,due,service\n" + AS_CSV, "goes under a zone's `points`"),
        (SOLOMON + "Total 27 46 55 90 780 12", "line 13.*totals"),
        ("Dear all,\nthe file follows.", "this is no instance"),
        (SCHNEIDER.replace("C Vehicle load capacity /90.0/\n", ""), "--set vehicle_types.vehicle.capacity="),
        (SCHNEIDER.replace("/4.0/", "//"), "line 9: the parameter g needs one number"),
        (SCHNEIDER.replace("S1 f", "S1 q"), "line 3, column 'Type': 'q' is no type"),
        (SCHNEIDER.replace("S1 f", "S1 d"), "2 depots"),
        (VRPLIB.replace("CAPACITY : 90\n", ""), "--set vehicle_types.vehicle.capacity="),
        (VRPLIB.replace("3 35\n", ""), "'3' has no line in DEMAND_SECTION"),
        (VRPLIB.replace("DIMENSION : 3", "DIMENSION : 4"), "DIMENSION is 4, but the file lists 3"),
        (VRPLIB.replace("EUC_2D", "GEO"), "GEO are not read"),
        (WITH_WINDOWS.replace("CAPACITY", "DISTANCE : 50\nCAPACITY"), "DISTANCE is not modelled"),
        (VRPLIB.replace("DEPOT_", "BACKHAUL_SECTION\n2\nDEPOT_"), "BACKHAUL_SECTION is not modelled"),
        (VRPLIB.replace("1\n-1", "1\n2\n-1"), "2 depots"),
        (WITH_WINDOWS.partition("TIME_WINDOW")[0], "no line in TIME_WINDOW_SECTION"),
    ],
    ids=range(23),
)
def test_refusal(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_every_published_solution_has_its_published_cost(benchmark_files):
    solutions = sorted([*benchmark_files.glob("solomon/*.sol"), *benchmark_files.glob("homberger/*.sol")])
    assert solutions
    for solution in solutions:
        (file,) = set(solution.parent.glob(f"{solution.stem}.*")) - {solution}
        instance = load_instance(file, {"rules.rounding": "dimacs"})
        plan = price_plan(instance, read_plan(solution, instance))
        assert plan.feasible, solution
        assert plan.total == pytest.approx(read_references(solution.with_name("best.csv"))[solution.stem], abs=1e-6)


def test_every_published_electric_instance_loads(benchmark_files):
    files = [*benchmark_files.glob("schneider-*/*.txt"), *benchmark_files.glob("wcci/*.evrp")]
    assert files
    for file in files:
        instance = load_instance(file)
        assert instance.zones[0].stations, file
        assert instance.name in read_references(file.with_name("best.csv"))
