"""Opening hours and positions as published tables have them, named as a zone's `points` and imported by `init`."""

import json
import warnings

import pytest

import voltsweep
from tests.formats.shapes import FILES
from voltsweep import InputError, VoltsweepWarning
from voltsweep.starter.folder import write_from_table

TAIPEI = {"lat": 25.05, "lon": 121.55}


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return table


def named(file, depot=TAIPEI, time_s=3600, **options):
    points = {"file": str(file), "defaults": {"waste": 5}, **options}
    zone = {"name": "z", "depot": {"id": "depot", **depot}, "fleet": {"van": 1}, "points": points}
    vehicles = {"van": {"capacity": 900, "speed": 20}}
    return voltsweep.load({"name": "a", "units": {"time_s": time_s}, "vehicle_types": vehicles, "zones": [zone]})


@pytest.fixture(params=["named", "imported"])
def read(request, tmp_path):
    """The windows in minutes, and all warnings."""

    def read(file, depot=TAIPEI, **options):
        with warnings.catch_warnings(record=True, action="always") as said:
            if request.param == "imported":
                write_from_table(tmp_path / "city", file, options=options)
            city = (
                named(file, depot, **options)
                if request.param == "named"
                else voltsweep.load(tmp_path / "city/city.yaml")
            )
        windows = [[end and round(60 * end) for end in point.window] for point in city.zones[0].points]
        return windows, "\n".join(str(warning.message) for warning in said)

    return read


def test_times_without_a_colon(read):
    assert read(FILES / "hhmm-hours.csv")[0] == [[990, 998], [1000, 1009], [1020, 1030], [1095, 1100]]


@pytest.mark.parametrize("times", ["730.0,1630.0", '730,"1,630"', "730,1\xa0630"])
def test_times_without_a_colon_that_a_spreadsheet_has_formatted(read, table, times):
    assert read(table(f"id,lat,lon,opens,closes\n1,25.03,121.5,{times}\n"))[0] == [[450, 990]]


@pytest.mark.parametrize("cell", ["0730-1300", "730-1300,"])
def test_a_whole_window_without_colons(read, table, cell):
    file = table(f"id,lat,lon,window\n1,25,121.5,{cell}\n2,25,121.6,1500-1630\n")
    assert read(file)[0] == [[450, 780], [900, 990]]


@pytest.mark.filterwarnings("ignore:.*ignored columns")
@pytest.mark.parametrize(
    ("times", "time_s"), [("540,1020", 3600), ("480,1080", 3600), ("8,1630", 3600), ("900,1630", 60)]
)
def test_numbers_that_the_column_or_the_units_leave_open_are_refused_with_the_option(table, times, time_s):
    with pytest.raises(InputError, match=r'columns: {"earliest \(hhmm\)": opens, "latest \(hhmm\)": closes}'):
        named(table(f"id,lat,lon,opens,closes\n1,25,121.5,{times}\n"), time_s=time_s)


@pytest.mark.parametrize(
    ("unit", "window"), [("hhmm", (5 + 40 / 60, 10 + 20 / 60)), ("min", (9, 17)), ("h", (540, 1020))]
)
def test_a_unit_settles_them(table, unit, window):
    file = table("id,lat,lon,opens,closes\n1,25,121.5,540,1020\n")
    city = named(file, columns={f"earliest ({unit})": "opens", f"latest ({unit})": "closes"})
    assert city.zones[0].points[0].window == pytest.approx(window)


def test_plain_numbers_stay_in_minutes_and_on_a_plane(table):
    city = named(table("id,lat,lon,opens,closes\n1,25,121.5,540,1020\n"), time_s=60)
    assert city.zones[0].points[0].window == (540, 1020)
    city = named(table("id,x,y,opens,closes\n1,3,4,912,1630\n"), {"x": 0, "y": 0})
    assert city.zones[0].points[0].window == (912, 1630)


def test_always_open(read):
    assert read(FILES / "hours-24-7.csv", {"lat": 47.8, "lon": 13.04})[0] == [[0, None], [420, 1200], [0, None]]


MIXED_HOURS = "id,lat,lon,route,{}\n1,25,121.5,A,7:00-20:00\n2,25,121.6,B,by appointment\n"


@pytest.mark.parametrize("heading", ["opening_hours", "horario"])
def test_hours_that_cannot_be_read_are_reported(read, table, heading):
    windows, said = read(table(MIXED_HOURS.format(heading)))
    assert windows == [[0, None], [0, None]] and "'by appointment' cannot be read" in said


@pytest.mark.parametrize("heading", ["opening_hours", "horario"])
def test_only_kept_rows_count(read, table, heading):
    windows, said = read(table(MIXED_HOURS.format(heading)), where={"route": "A"})
    assert windows == [[420, 1200]] and "appointment" not in said


def test_a_row_that_is_not_kept_costs_no_hours(read, table):
    text = (FILES / "hours-of-dropped-row.csv").read_text() + "5,B,99:99,1:00,121.5,25.03\n"
    windows, said = read(table(text), where={"route": "A"})
    assert windows == [[990, 998], [1000, 1009], [1020, 1030]] and "next day" not in said


def test_a_window_over_midnight_goes_on_into_the_next_day(read):
    windows, said = read(FILES / "hours-of-dropped-row.csv")
    assert windows[3] == [23 * 60 + 50, 24 * 60 + 10] and "23:50 to 0:10 ends on the next day" in said


def test_a_stray_is_named(read):
    assert "'61' lies 10" in read(FILES / "stray-100km.csv")[1]


def test_no_stray_no_warning(read, table):
    assert "lies" not in read(table("".join((FILES / "stray-100km.csv").read_text().splitlines(True)[:-1])))[1]


@pytest.mark.parametrize(
    ("start", "end"), [("bins =", ""), ("var bins =", ";"), ("export default", ""), ("maps.show(", ");")]
)
@pytest.mark.parametrize("name", ["bins.geojson", "bins.js"])
def test_javascript_around_json_is_named(tmp_path, name, start, end):
    (tmp_path / name).write_text((FILES / "js-prefix.geojson").read_text().replace("bins =", start) + end)
    with pytest.raises(InputError, match="JavaScript around JSON") as refusal:
        named(tmp_path / name)
    assert f"Remove `{start}`" in str(refusal.value)


@pytest.mark.parametrize("system", [{"wkid": 102718}, {"wkid": 102718, "latestWkid": 2263}])
def test_a_coordinate_system_with_only_an_esri_code(table, system):
    """The Empire State Building, in the feet of New York's state plane."""
    features = [{"attributes": {"id": 1}, "geometry": {"x": 988_212, "y": 211_939}}]
    with warnings.catch_warnings(action="error", category=VoltsweepWarning):
        city = named(table(json.dumps({"spatialReference": system, "features": features})), {"lat": 40.7, "lon": -74})
    assert city.zones[0].points[0].position == pytest.approx((-73.9857, 40.7484), abs=2e-4)
