"""One table, in each form that people save it in, must give the city that its inline form gives."""

import csv
import io
import zipfile
from datetime import time

import openpyxl
import pytest

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of

pytestmark = pytest.mark.filterwarnings("error::voltsweep.errors.VoltsweepWarning")

HEADER = ["id", "lat", "lon", "waste", "earliest", "latest", "service", "elevation"]
ROWS = [
    ["010", 48.137, 11.575, 12.5, 7.5, 13.75, 0.25, 520],
    ["no", 48.151, 11.561, 1250, 8, 9.25, 0.1, 515.5],
    ["Café Süd", 48.122, 11.592, 40, None, 12, 0, 530],
    ["1.10", 48.144, 11.603, 7.25, 12.5, None, 0.05, 498],
]
INLINE = [
    {"id": name, "lat": lat, "lon": lon, "waste": kg, "window": [opens, closes], "service": stay, "elevation": height}
    for name, lat, lon, kg, opens, closes, stay, height in ROWS
]
PHYSICS = {"mass": 3322, "efficiency": 0.7, "acceleration": 0.011, "frontal_area": 5, "rolling": 0.01, "drag": 0.6}


def city(points, classes=None, **zone):
    depot = {"id": "depot", "lat": 48.13, "lon": 11.55, "elevation": 510}
    return {
        "rules": {"windows": "penalty"},
        "prices": {"energy": 0.3, "early": 5, "late": 20},
        "vehicle_types": {"van": {"capacity": 2000, "speed": 30, "physics": PHYSICS, "classes": classes}},
        "zones": [{"name": "north", "depot": depot, "fleet": {"van": 1}, "points": points, **zone}],
    }


def text(separator=",", end="\n", header=HEADER, rows=ROWS, cell=lambda value, column: value, **options):
    buffer = io.StringIO()
    cells = [["" if value is None else cell(value, column) for column, value in enumerate(row)] for row in rows]
    csv.writer(buffer, delimiter=separator, lineterminator=end, **options).writerows([header, *cells])
    return buffer.getvalue()


def with_commas(value, column):
    return str(value).replace(".", ",") if column else value


def by_clock(pattern):
    def cell(value, column):
        if column not in (4, 5):
            return value
        moment = time(int(value), round(value % 1 * 60))
        return moment.strftime(pattern).lstrip("0") if pattern else moment

    return cell


def workbook(cell=lambda value, column: value, above=(), edit=lambda book: None):
    book = openpyxl.Workbook()
    cells = [[None if value is None else cell(value, column) for column, value in enumerate(row)] for row in ROWS]
    for row in [*above, HEADER, *cells]:
        book.active.append(row)
    edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def padded_number_as_id(book):
    book.active["A2"], book.active["A2"].number_format = 10, "000"


def open_document():
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        content = f'<table:table-cell office:value-type="{kind}" office:value="{value}"><text:p>{value}</text:p>'
        return f"{content.replace(' office:value=', ' other=') if kind == 'string' else content}</table:table-cell>"

    rows = (
        "".join("<table:table-cell/>" if value is None else cell(value) for value in row) for row in [HEADER, *ROWS]
    )
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<office:spreadsheet><table:table table:name="a">{table}</table:table></office:spreadsheet>'
        )
    return buffer.getvalue()


OTHER_NAMES = [
    "Cust No.",
    "LATITUDE",
    " Longitude ",
    "Demand (kg)",
    "Ready  Time",
    "due_date",
    "ServiceTime",
    "Altitude",
]
FORMS = {
    "utf-8": text(),
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": text("\t", "\r\n").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + text()).encode("utf-16-be"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "semicolons": text(";"),
    "tabs": text("\t"),
    "sep line": "sep=;\r\n" + text(";", "\r\n"),
    "decimal commas": text(";", cell=with_commas),
    "decimal commas and tabs": text("\t", cell=with_commas),
    "decimal commas in quotes": text(cell=with_commas),
    "thousands with a comma": text().replace("1250", '"1,250"'),
    "thousands with a point": text(";", cell=with_commas).replace("1250", "1.250"),
    "thousands with a space": text(";", cell=with_commas).replace("1250", "1\u202f250,00"),
    "all in quotes": text(quoting=csv.QUOTE_ALL),
    "spaces around cells": text().replace(",", " , "),
    "title": "Bins, north; week 12\nExported 2024-03-01\n\n" + text(";"),
    "empty rows": text().replace("\n", "\n\n,,,,,,,\n"),
    "trailing columns": text(end=",,,\n"),
    "leading column": "".join(f",{line}\n" for line in text().splitlines()),
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "no last line end": text().rstrip(),
    "other names": text(header=OTHER_NAMES),
    "other order": text(header=HEADER[::-1], rows=[row[::-1] for row in ROWS]),
    "clock times": text(cell=by_clock("%H:%M")),
    "clock times with seconds": text(cell=by_clock("%H:%M:%S")),
    "am and pm": text(cell=by_clock("%I:%M %p")),
    "units in headings": text(
        header=[*HEADER[:3], "waste [g]", *HEADER[4:6], "service_min", "elevation"],
        cell=lambda value, column: value * {3: 1000, 6: 60}.get(column, 1),
    ),
    "excel": workbook(),
    "excel with a title": workbook(above=[["Bins"], []]),
    "excel time cells": workbook(by_clock(None)),
    "excel numbers as text": workbook(lambda value, column: str(value)),
    "excel id shown as 010": workbook(edit=padded_number_as_id),
    "excel behind a sheet of notes": workbook(edit=lambda book: book.create_sheet("Notes", 0).append(["Ask first"])),
    "open document": open_document(),
}


@pytest.fixture
def load(tmp_path):
    def load(content, classes=None, changes=None, **options):
        (tmp_path / "bins.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_instance(city({"file": "bins.csv", **options}, classes), changes, tmp_path)

    return load


def assert_is_the_inline_city(instance):
    inline = load_instance(city(INLINE))
    routing = Routing({"north": [Route("van", [row[0] for row in ROWS])]})
    assert instance.zones == inline.zones
    assert price_plan(instance, routing) == price_plan(inline, routing)
    assert problems_of(instance)[0].key == problems_of(inline)[0].key


@pytest.mark.parametrize("form", FORMS)
def test_form(load, form):
    instance = load(FORMS[form])
    assert_is_the_inline_city(instance)
    assert instance.clock_times == any(word in form for word in ("clock", "am and", "time cells"))


def test_a_windows_code_page_is_read_and_named(load):
    with pytest.warns(VoltsweepWarning, match="cp1252.*Café"):
        assert_is_the_inline_city(load(text().encode("cp1252")))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Улица Ленина", "Северный рынок", "Школа"]),
        ("cp1251", ["Роси Герето"]),
        ("cp1250", ["Łódź Główna", "Plac Wolności", "Żabieniec"]),
        ("cp1250", ["Náměstí Míru", "Hlavní nádraží", "Třída Přátelství"]),
        ("cp1253", ["Πλατεία Συντάγματος", "Αγορά", "Σχολείο"]),
        ("cp1254", ["Çarşı", "Beşiktaş İskelesi", "Bağdat"]),
        ("cp1252", ["Ærø", "São João", "Größe", "Crème à l’œuf", "Peñón"]),
        ("cp932", ["東京駅前", "さくら公園", "市役所の北"]),
    ],
)
def test_other_code_pages(load, encoding, names):
    content = ("id,lat,lon,waste\n" + "".join(f"{name},48.1,11.5,1\n" for name in names)).encode(encoding)
    with pytest.warns(VoltsweepWarning, match="not UTF-8"):
        assert [point.id for point in load(content).zones[0].points] == names
    assert [point.id for point in load(content, encoding=encoding).zones[0].points] == names


def first_point(load, header, row, **options):
    return load(f"id;lat;lon;{header}\np;48,1;11,5;{row}\n", **options).zones[0].points[0]


@pytest.mark.parametrize(
    ("header", "row", "waste"),
    [
        ("waste;waste low;Waste High", "10;8;13", {"1": (8, 10, 13)}),
        ("min;demand;max", "8;10;", {"1": (8, 10, 10)}),
        ("waste_1;waste_1_low;waste_1_high;waste 2;waste3", "10;8;13;25;", {"1": (8, 10, 13), "2": (25, 25, 25)}),
        ("Waste class 2 (kg);waste_2_high_kg", "4;5", {"2": (4, 4, 5)}),
        ("glass;Paper waste (t);paper max (t)", "3;0,5;1", {"Glass": (3, 3, 3), "paper": (500, 500, 1000)}),
        ("waste (glass);waste (2)", "3;4", {"Glass": (3, 3, 3), "2": (4, 4, 4)}),
        ("waste_kg;waste type", "3;glass", {"Glass": (3, 3, 3)}),
    ],
)
def test_waste_columns(load, header, row, waste):
    assert first_point(load, header, row, classes=["Glass", "paper"]).waste == waste


@pytest.mark.parametrize(
    ("hours", "window"),
    [("7:30-13:00", (7.5, 13)), ("12:30 am – 12:30 pm", (0.5, 12.5)), ("8 to 24:00", (8, 24)), ("7h30-", (7.5, None))],
)
def test_opening_hours_in_one_column(load, hours, window):
    assert first_point(load, "waste;Opening hours", f"1;{hours}").window == window


def test_times_follow_units_that_a_change_sets(load):
    point = first_point(load, "waste;earliest;latest;service (min)", "1;7:30;1:45 PM;5", changes={"units.time_s": 60})
    assert (point.window, point.service) == ((450, 825), 5)


def test_a_spread_makes_single_amounts_fuzzy(load):
    table = "id,lat,lon,waste,waste high\na,48.1,11.5,10,\nb,48.1,11.5,10,11\n"
    instance = load(table, changes={"waste_spread": [0.5, 1, 2]})
    assert [point.waste["1"] for point in problems_of(instance)[0].points] == [(5, 10, 20), (10, 10, 11)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,name,lat,lon,waste,lattest\na,A,48.1,11.5,1,9", "ignored columns: 'name', 'lattest'"),
        ("id,lat,lon,x,y,waste\na,48.1,11.5,1,1,4", "ignored columns: 'x', 'y'"),
        ("id,lat,lon,waste\na,11.5,48.1,1", "swapped, at 'a'"),
        ("id,lat,lon,waste\na,48.1,11.5,1\nb,48.1,11.5,1\nc,0,0,1", "'c' lies 5,"),
        ("id,lat,lon,waste,latest\na,48.1,11.5,1,7.30", "'7.30' is read as a plain number"),
        ("id,lat,lon,waste,latest\na,48.1,11.5,1,0730", "0730 under 'latest' is read as 7:30"),
        ("id,lat,lon,waste,latest\na,48.1,11.5,1,0430", "'0430' is read as a plain number"),
        ("id,lat,lon,waste,latest\na,48.1,11.5,1,0.3125", "'0.3125' is read as a plain number"),
        ("id;lat;lon;waste\na;48.1;11.5;1.250", "'1.250' is read as 1.25"),
        ("id,zone,lat,lon,waste\na,North,48.1,11.5,1\nb,nrth,48.1,11.5,1", r"'nrth' \(1, from row 3\)"),
        ("id,lat,lon,waste,latest\na,48.1,11.5,4,\nb,48.1,11.5,4,5,", "row 3 has more commas than the header"),
        ("z,48.1,11.5,1\nid,lat,lon,waste\na,48.1,11.5,1", "row 1 holds numbers"),
        (workbook(edit=lambda book: book.active.merge_cells("F2:F3")), r"merged cells \(F2:F3\)"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "excel",
)
def test_what_may_be_a_mistake_is_a_warning(load, table, message):
    with pytest.warns(VoltsweepWarning, match=message):
        load(table)


def set_cell(name, value):
    return workbook(edit=lambda book: book.active.__setitem__(name, value))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,lat,lon,waste\n\na,48.1,11.5,-3", r"bins.csv, row 3, column 'waste': -3\S* is not valid"),
        ("id,lat,lon,waste\na,48.1,11.5,NaN", "row 2, column 'waste': 'NaN' is not a number"),
        ("id,lat,lon,waste\na,48.1,11.5,", "row 2, column 'waste'.*write 0"),
        ("id,lat,lon,waste\na,48.1,11.5,4 bags", "'4 bags' is not a number"),
        ("id,lat,lon,waste\na,48.1,,4", "row 2: 'a' has half a position"),
        ("id,lat,lon,waste\na,48.1,11.5,4\nTotal,,,4", "row 3.*'Total' has no position"),
        ("id,lat,lon,waste\na,139.7,35.6,4", "row 2, column 'lat'.*swapped"),
        ("id,x,y,waste\na,1,1,4\nb,2,2,5\nTotal,3,3,9", "row 4: this row holds the totals"),
        ("id,lat,lon,waste\n,48.1,11.5,4", "row 2, column 'id': it is empty"),
        ("id,lat,lon,waste\na,48.1,11.5,4\na,48.1,11.5,4", "row 3, column 'id'.*already used at .*row 2"),
        ("id,lat,lon,waste\ndepot,48.1,11.5,4", "already used by the depot"),
        ("id,lat,lon,waste\na,48.1,11.5,4,5", "row 2: it has 5 cells, but the header has 4"),
        ('id,lat,lon,waste\n"a,48.1,11.5,4\nb,48.1,11.5,4', "row 2: it cannot be cut into cells"),
        ("id,lat,lon,waste,ready,due\na,48.1,11.5,4,9,8", "row 2, columns 'ready', 'due'.*9.*closes before"),
        ("id,lat,lon,waste,due\na,48.1,11.5,4,7:75", "row 2, column 'due': '7:75' is not a time"),
        ("id,lat,lon,waste,due\na,48.1,11.5,4,13:00 PM", "is not a time"),
        ("id,lat,lon,waste,hours\na,48.1,11.5,4,1-5 PM", "is not one window"),
        ("id,lat,lon,waste,low\na,48.1,11.5,4,5", "row 2, columns 'waste', 'low'.*rising order"),
        ("id;lat;lon;waste\na;48;11;1,250", "row 2, column 'waste': '1,250' could be 1.25 or 1250"),
        ("id;lat;lon;waste\na;48;11;1.250", "could be 1.25 or 1250"),
        ("id,lat,lon,waste,demand\na,48.1,11.5,4,4", "'waste' and 'demand' could each be meant"),
        ("id,lat,lon,waste,waste 2\na,48.1,11.5,4,4", "has no class"),
        ("id,lat,lon,waste (litres)\na,48.1,11.5,4", "the unit 'litres' cannot be converted"),
        ("id,lat,lon,wsate\na,48.1,11.5,4", "no column 'waste'.*'wsate'"),
        ("a,48.1,11.5,4", "no header was found"),
        ("id,lat,lon,waste\n", "no row below the header"),
        ("id,zone,lat,lon,waste\na,nord,48.1,11.5,4", "no row has 'north'.*Did you mean 'nord'"),
        ("\n\n", "it is empty"),
        ("id,lat,lon,waste\nCafé,48.1,11.5,4\n".encode() + b"S\xfcd,48.1,11.5,4", "line 3: this is not utf-8"),
        (set_cell("F3", "#N/A"), "sheet 'Sheet', row 3, column 'latest': '#N/A' is not a time"),
        (set_cell("F3", "=E3+1"), "row 3, column 'latest': '=E3\\+1' is not a time"),
        (workbook(edit=lambda book: book.copy_worksheet(book.active)), "could each be meant"),
        (workbook()[:900], "this workbook cannot be read"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_refusal(load, table, message):
    with pytest.raises(InputError, match=message):
        load(table)


@pytest.mark.parametrize("edit", [lambda book: None, padded_number_as_id], ids=["calamine", "openpyxl"])
@pytest.mark.parametrize(("days", "shown_as"), [(0.4375, "h:mm"), (1, "h:mm"), (1.0625, "h:mm"), (1.0625, "[h]:mm")])
def test_excel_times_up_to_and_past_midnight(load, edit, days, shown_as):
    def with_time(book):
        book.active["F3"], book.active["F3"].number_format = days, shown_as
        edit(book)

    assert load(workbook(edit=with_time)).zones[0].points[1].latest == days * 24


def test_a_stray_cell_in_the_farthest_corner_fills_no_memory(load):
    with pytest.raises(InputError, match="row 1048576, column 'waste'"):
        load(set_cell("XFD1048576", 1))


@pytest.mark.parametrize(("decimal", "kg"), [(",", 1.25), (".", 1250)])
def test_an_option_settles_the_decimal_mark(load, decimal, kg):
    assert load("id;lat;lon;waste\na;48;11;1,250", decimal=decimal).zones[0].points[0].waste["1"].middle == kg


def test_zones_share_a_table_and_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Points"
    for row in [["id", "zone", "lat", "lon", "waste"], [1, "north", 48.1, 11.5, 1], [1, 2, 48.2, 11.5, 2]]:
        book.active.append(row)
    stations = book.create_sheet("Stations")
    for row in [["id", "zone", "lat", "lon"], ["s", "north", 48.1, 11.6]]:
        stations.append(row)
    book.save(tmp_path / "city.xlsx")
    data = city("city.xlsx", stations="city.xlsx")
    data["zones"].append({**data["zones"][0], "name": 2})
    north, second = load_instance(data, folder=tmp_path).zones
    assert [(point.id, point.lat) for zone in (north, second) for point in zone.points] == [("1", 48.1), ("1", 48.2)]
    assert ([station.id for station in north.stations], second.stations) == (["s"], ())
