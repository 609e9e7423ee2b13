import json

import pytest

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.model.problem import problems_of

pytestmark = pytest.mark.filterwarnings("error::voltsweep.errors.VoltsweepWarning")

WHERE = {"depot": (11.55, 48.13), "010": (11.57, 48.14), "s": (11.6, 48.12)}
KM = ((0, 2.5, 4), (3, 0, 3.5), (4.25, 5, 0))


def city(distances, where=WHERE):
    depot, point, station = (
        {"id": name, "lon": at[0], "lat": at[1]} if at else {"id": name} for name, at in where.items()
    )
    zone = {"name": "north", "depot": depot, "points": [{**point, "waste": 1}], "stations": [station]}
    return {
        "vehicle_types": {"van": {"capacity": 10, "speed": 30}},
        "zones": [{**zone, "fleet": {"van": 1}, "distances": distances}],
    }


@pytest.fixture
def load(tmp_path):
    def load(content, where=WHERE, changes=None, **options):
        (tmp_path / "km").write_text(content if isinstance(content, str) else json.dumps(content))
        matrix = load_instance(city({"file": "km", **options}, where), changes, tmp_path).zones[0].distances
        assert matrix.ids == tuple(WHERE)
        return matrix.rows

    return load


def response(order=(0, 1, 2), **fields):
    waypoints = [{"location": [list(WHERE.values())[at][0] + 0.0002, list(WHERE.values())[at][1]]} for at in order]
    distances = [[KM[origin][target] * 1000 for target in order] for origin in order]
    return {"code": "Ok", "distances": distances, "sources": waypoints, "destinations": waypoints, **fields}


@pytest.mark.parametrize(
    "table",
    [
        ",depot,010,s\ndepot,0,2.5,4\n010,3,0,3.5\ns,4.25,5,0\n",
        "Road km\n\nfrom/to;s;depot;010\n010;3,5;3;\ns;-;4,25;5\ndepot;4;;2,5\n",
        "id\tdepot\tother\t010\ts\ndepot\t0\t\t2.5\t4\nother\t9\n010\t3\t9\t0\t3.5\ns\t4.25\t9\t5\t0\n",
        "depot,010,s\ndepot,0,2.5,4\n010,3,0,3.5\ns,4.25,5,0\n",
        {"ids": list(WHERE), "rows": KM},
    ],
    ids=["plain", "any order", "more places", "no corner", "json"],
)
def test_a_matrix_leads_from_row_to_column(load, table):
    assert load(table) == KM


def test_a_matrix_in_metres(load):
    table = ",depot,010,s\ndepot,0,2500,4000\n010,3000,0,3500\ns,4250,5000,0\n"
    assert load(table, unit="m") == KM
    with pytest.warns(VoltsweepWarning, match="times the straight distances"):
        load(table)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_an_osrm_response_is_matched_by_location(load, order):
    assert load(response(order)) == KM


def moved(metres):
    return WHERE | {"010": (WHERE["010"][0], WHERE["010"][1] + metres / 111_195)}


@pytest.mark.parametrize("metres", [100, 890])
def test_a_place_that_has_moved_since_the_osrm_response_is_named(load, metres):
    with pytest.raises(InputError, match=rf"near '010' \(the nearest is {metres // 10}\d m"):
        load(response(), moved(metres))
    with pytest.warns(VoltsweepWarning, match=rf"'010' lies {metres // 10}\d m from its place"):
        assert load(response(), moved(metres), ids=list(WHERE)) == KM


def test_the_snap_distance_that_the_response_states_is_allowed(load):
    snapped = response()
    snapped["sources"][1]["distance"] = 885
    assert load(snapped, moved(890)) == KM


def test_a_place_that_the_osrm_response_lacks_does_not_take_anothers_row(load):
    near_another = WHERE | {"010": (WHERE["s"][0], WHERE["s"][1] + 0.002)}
    with pytest.raises(InputError, match="near '010'"):
        load(response(), near_another)


def test_a_tiny_negative_distance_of_osrm_is_zero(load):
    assert load(response(distances=[[0, 2500, 4000], [3000, 0, -0.3], [4250, 5000, 0]]))[1] == (3, 0, 0)
    with pytest.raises(InputError, match="from '010' to 's' is -300 m"):
        load(response(distances=[[0, 2500, 4000], [3000, 0, -300], [4250, 5000, 0]]))


def test_an_osrm_response_takes_the_instances_unit(load):
    assert load(response(), changes={"units.distance_m": 1})[0] == (0, 2500, 4000)


def test_without_coordinates_an_osrm_response_goes_by_order_or_by_ids(load):
    nowhere = dict.fromkeys(WHERE)
    assert load(response(), nowhere) == KM
    assert load(response((2, 0, 1)), nowhere, ids=["s", "depot", "010"]) == KM


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",depot,010,s\ndepot,0,,4\n010,3,0,3.5\ns,inf,5,0", "from 'depot' to '010', from 's' to 'depot'"),
        (",depot,10,s\ndepot,0,2,4\n10,3,0,3\ns,4,5,0", "no column for '010'"),
        (",depot,010,s\ndepot,0,2,4\n010,3,0,3", "no row for 's'"),
        (",depot,010,s\ndepot,0,2,4\n010,3,0,3\ns,4,5,0\ns,4,5,0", "two rows for 's'"),
        (",depot,010,s\ndepot,0,2,4\n010,3,0,-3\ns,4,5,0", "row 3, column 's'.*negative"),
        (",depot,010,s\ndepot,0,2,5,4\n010,3,0,3\ns,4,5,0", "row 2: it has 5 cells"),
        (response(distances=[[0, 1, 1], [1, 0, None], [1, 1, 0]]), "unreachable from '010' to 's'"),
        (response((0, 1)), "no place in the response is near 's'"),
        ({"distances": [[0, 1], [1, 0]]}, "has 2 places, but 3 are needed"),
        ({"code": "Ok", "durations": KM}, "annotations=distance"),
        ({"code": "TooBig", "message": "Too many table coordinates"}, "OSRM answered 'TooBig'.*--max-table-size 3"),
    ],
    ids=range(11),
)
def test_refusal(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_the_hauls_matrix_is_keyed_by_zone_names(tmp_path):
    (tmp_path / "haul.csv").write_text(",north,plant\nnorth,0,7\nplant,9,0\n")
    haul = {"centre": {"id": "plant"}, "truck": {"capacity": 9, "speed": 50}, "distances": "haul.csv"}
    problem = problems_of(load_instance({**city(None), "haul": haul}, folder=tmp_path))[-1]
    assert (problem.distances.between("plant", "north#1"), problem.distances.between("north#1", "plant")) == (9, 7)


@pytest.mark.parametrize("home", [(11.55, 48.13), (13.4, 52.5), (-0.12, 51.5), (-74.0, 40.7), (77.2, 28.6)])
def test_a_whole_city_that_is_swapped(home):
    where = {name: (home[0] + step / 100, home[1]) for step, name in enumerate(WHERE)}
    load_instance(city(None, where))
    with pytest.warns(VoltsweepWarning, match="look swapped"):
        load_instance(city(None, {name: position[::-1] for name, position in where.items()}))


def test_degrees_given_as_x_and_y():
    points = [{"id": step, "x": 11.5 + step / 100, "y": 48.1 + step / 200, "waste": 1} for step in range(4)]
    changes = {"zones.0.depot": {"id": "d", "x": 11.5, "y": 48.1}, "zones.0.points": points, "zones.0.stations": []}
    with pytest.warns(VoltsweepWarning, match="look like degrees"):
        load_instance(city(None), changes)
