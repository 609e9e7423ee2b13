"""`init --from` gives a city that can be served as it is, and hides no guess."""

import json

import openpyxl
import pytest
import yaml
from jsonschema import validate

from tests.formats.shapes import FILES, PLACES, SHAPES, table
from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.driving import drive
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.starter.folder import write_from_table

pytestmark = pytest.mark.filterwarnings("ignore::voltsweep.errors.VoltsweepWarning")


def alone(problem, point):
    """With the break where it can be taken, if it needs one."""
    routes = [Route("truck", stops) for stops in ([point], ["break", point], [point, "break"])]
    return min(routes, key=lambda route: len(drive(problem, route)[1]))


def drafted(folder, file, zone=None, crs=None, **options):
    draft, _ = write_from_table(folder, file, zone, crs, options)
    city, text = load_instance(folder / "city.yaml"), (folder / "city.yaml").read_text(encoding="utf-8")
    for problem in problems_of(city):
        assert problem.rules.windows == "hard" and problem.rules.charging_takes_time
        assert price(problem, [alone(problem, point.id) for point in problem.points]).feasible
    assert [subject for subject in draft.guesses if f"# GUESS ({subject})" not in text] == []
    assert {"depot", "fleet", "shift", "break", "unloading", "windows", "charging"} <= draft.guesses.keys()
    return draft, city


@pytest.fixture
def start(tmp_path):
    def start(content, *arguments, **options):
        (tmp_path / "my bins.csv").write_text(content, encoding="utf-8")
        return drafted(tmp_path / "town", tmp_path / "my bins.csv", *arguments, **options)

    return start


def positions(city):
    return [value for point in city.zones[0].points for value in (point.lat, point.lon)]


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_needs_no_depot(start, shape):
    content, options = SHAPES[shape]
    draft, city = start(content, crs=str(options["crs"]) if options else None)
    assert positions(city) == pytest.approx(sum(PLACES, ()), abs=1e-6)
    assert "100 kg" in draft.guesses["amounts"]


@pytest.mark.parametrize(
    ("file", "amounts", "guess"),
    [
        ("one-cell.csv", [40, 55.5], None),
        ("prefixed.csv", [120, 85, 60], "'collected_kg' is taken"),
        ("quantity.csv", [100, 100], "'Quantity' may be a count"),
    ],
)
def test_amounts(tmp_path, file, amounts, guess):
    draft, city = drafted(tmp_path, FILES / file)
    assert [point.waste["1"].middle for point in city.zones[0].points] == amounts
    assert guess in draft.guesses["amounts"] if guess else "amounts" not in draft.guesses


def test_a_zone_for_each_value(start, tmp_path):
    values = ["no", "010", "10", " No ", "", "a: #b", '"x\ny"', "010", "depot"]
    rows = (f"{n or 'depot'},{value},52.5{n},13.4,{n or ''}\n" for n, value in enumerate(values))
    draft, city = start("id,Bezirk,lat,lon,kg\n" + "".join(rows), "bezirk")
    assert {zone.name: [point.id for point in zone.points] for zone in city.zones} == {
        "no": ["depot", "3"],
        "010": ["1", "7"],
        "10": ["2"],
        "(empty)": ["4"],
        "a: #b": ["5"],
        "x y": ["6"],
        "depot": ["8"],
    }
    assert "4.5 kg" in draft.guesses["amounts"]
    schema = json.loads((tmp_path / "town" / ".schemas" / "instance.schema.json").read_text())
    validate(yaml.safe_load((tmp_path / "town" / "city.yaml").read_text()), schema)


@pytest.mark.parametrize(
    ("header", "row", "lat"),
    [
        ("name,geo", 'a,"2.17{n},41.38{n}"', 41.381),
        ("name,geo", 'a,"-1.29{n},36.82{n}"', -1.291),
        ("name,geo", 'a,"-122.33{n},47.6{n}"', 47.61),
        ("name,wkt", "a,POINT(52.37{n} 4.9{n})", 52.371),
        ("X,Y", "48.85{n},2.35{n}", 48.851),
        ("a,b", "139.70{n},35.68{n}", 35.681),
    ],
)
def test_an_open_order_is_guessed_and_shown(start, header, row, lat):
    draft, city = start(table(header, row))
    assert positions(city)[0] == lat
    assert f"lat {positions(city)[2]:.2f}" in draft.guesses["position"]


def test_a_repeated_id_and_unreadable_hours_cost_no_row(start):
    draft, city = start(table("id,lat,lon,kg,opens,closes,service", "7,{lat},{lon},5,22,6,6"))
    assert [(point.id, point.window, point.service) for point in city.zones[0].points] == [
        (name, (0, None), 0.1) for name in "123"
    ]
    assert "'opens' and 'closes'" in draft.notes[0] and "'7' repeats" in draft.notes[1]


def test_a_heavy_and_a_distant_point_can_be_served(start):
    _, city = start("x,y,waste,earliest,latest\n" + "1,1,1,7:00,9:00\n" * 40 + "900,-700,123456,,\n")
    assert (len(city.zones[0].points), city.zones[0].points[0].window) == (41, (7, 9))


@pytest.mark.parametrize("hours", ["3:00,4:00", "16:30,16:38", "23:50,0:10", "22:00,", ",5:30"])
def test_the_day_is_wide_enough_for_any_hours(start, hours):
    draft, _ = start(f"x,y,waste,earliest,latest\n1,1,1,7:00,9:00\n2,2,1,,\n9,9,1,{hours}\n")
    assert draft.day.shift == 8


def test_a_guess_that_a_stray_has_widened_says_so(start):
    draft, _ = start("lat,lon,waste\n" + "".join(f"48.1{n},11.5{n},9\n" for n in range(10)) + "49.1,11.55,9\n")
    assert all("to reach a point 106 km out" in draft.guesses[subject] for subject in ("fleet", "shift"))


def test_whole_metres_with_thousands_and_a_row_of_totals(start):
    rows = 'id,X,Y,kg\n1,"431,200","4,582,300",5\n2,"431,650","4,582,100",6\nTotal,"431,425","4,582,200",11\n'
    assert positions(start(rows, crs="25831")[1]) == pytest.approx([41.38929, 2.17708, 41.38753, 2.18249], abs=1e-5)


def test_projected_metres_have_two_remedies(tmp_path):
    with pytest.raises(InputError, match=r"--crs EPSG:25831.*--crs metres"):
        drafted(tmp_path, FILES / "utm.csv")
    assert not list(tmp_path.iterdir())
    cities = [drafted(tmp_path / crs[:4], FILES / "utm.csv", crs=crs)[1] for crs in ("EPSG:25831", "metres")]
    true, flat = (price(problems_of(city)[0], [Route("truck", ("1", "2", "3"))]).costs for city in cities)
    assert (flat.distance, flat.energy) == pytest.approx((true.distance, true.energy), rel=0.05)


def test_the_users_own_options_are_kept(tmp_path):
    options = {"where": {"district": "North"}, "columns": {"waste": "box_no", "id": None}}
    draft, city = drafted(tmp_path, FILES / "prefixed.csv", "box_type", **options)
    assert [(point.id, point.waste["1"].middle) for point in city.zones[0].points] == [("1", 71), ("2", 72)]
    assert "amounts" not in draft.guesses


def test_the_longest_sheet_of_a_workbook_in_the_folder(tmp_path):
    book = openpyxl.Workbook()
    for sheet, places in ((book.active, PLACES[:1]), (book.create_sheet("Tuesday"), PLACES)):
        for row in [("Latitud", "Longitud"), *places]:
            sheet.append(row)
    (tmp_path / "data").mkdir()
    book.save(tmp_path / "data" / "week.xlsx")
    draft, city = drafted(tmp_path, tmp_path / "data" / "week.xlsx")
    assert (len(city.zones[0].points), "Tuesday" in draft.guesses["sheet"]) == (3, True)
    assert not (tmp_path / "week.xlsx").exists()


def test_a_table_too_long_for_one_zone_is_told_how_to_split(start, monkeypatch):
    monkeypatch.setattr("voltsweep.starter.draft.MAX_POINTS", 50)
    with pytest.raises(InputError, match=r"60 rows.*--zone could split it by 'ward' \(3 values\)"):
        start("ward,lat,lon\n" + "".join(f"{n % 3},52.5,13.4\n" for n in range(60)))


def test_an_edited_city_is_not_replaced(tmp_path):
    drafted(tmp_path, FILES / "wkt.csv")
    drafted(tmp_path, FILES / "wkt.csv")
    (tmp_path / "city.yaml").write_text("mine")
    with pytest.raises(InputError, match=r"already has city\.yaml"):
        drafted(tmp_path, FILES / "wkt.csv")
    assert (tmp_path / "city.yaml").read_text() == "mine"
