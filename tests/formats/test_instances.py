import copy

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cities import CASES, case, random_city
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.model.instance import Instance
from voltsweep.model.limits import MAX_POINTS

CITY = """
vehicle_types:
  van: &van {capacity: 900, speed: 30, consumption: {per_distance: 0.4}}
  big: *van
  bike: {capacity: 50, speed: 12}
zones:
  - name: north
    depot: {id: depot, x: 0, y: 0}
    fleet: {van: 1}
    points:
      - {id: 010, x: 3, y: 4, waste: 1e1, window: [8:30, 1:45 PM], service: 6 min}
      - {id: no, x: 5, y: 1, waste: {2: [1, 2, 3]}}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "town.yaml").write_text(CITY)
    return tmp_path / "town.yaml"


def test_yaml_gets_the_care_that_tables_get(file):
    instance = load_instance(file)
    first, second = instance.zones[0].points
    assert (first.id, first.waste["1"].middle, first.window, first.service) == ("010", 10, (8.5, 13.75), 0.1)
    assert (second.id, instance.name, instance.clock_times) == ("no", "town", True)


def test_plain_numbers_beside_clock_times_are_doubted_unless_the_unit_is_the_hour(file):
    with pytest.warns(VoltsweepWarning, match="depot.window.0 has a plain number"):
        load_instance(file, {"units.time_s": 60, "zones.0.depot.window": [6, None]})


@pytest.mark.parametrize("path", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_worked_cases_load_as_they_stand(path):
    assert load_instance(path) == case(path.stem)


@pytest.mark.parametrize(
    ("changes", "read", "expected"),
    [
        ({"rules.beta": 0.9}, lambda city: city.rules.beta, 0.9),
        ({"prices.*": 2, "prices.late": 3}, lambda city: (city.prices.early, city.prices.late), (2, 3)),
        ({"vehicle_types.van.capacity": 5}, lambda city: city.vehicle_types["big"].capacity, 900),
        ({"vehicle_types.*.battery": 5}, lambda city: {kind.battery for kind in city.vehicle_types.values()}, {5}),
        ({"vehicle_types.*.consumption.per_distance": 1}, lambda city: city.vehicle_types["bike"].consumption, None),
        ({"vehicle_types.van.speed.2": 40}, lambda city: city.vehicle_types["van"].speed, (30, 30, 40)),
        ({"zones.*.fleet": {"big": None}}, lambda city: city.zones[0].fleet, {"big": None}),
        ({"zones.north.fleet.bike": 2}, lambda city: city.zones[0].fleet, {"van": 1, "bike": 2}),
        ({"zones.0.depot.window.1": "17:30"}, lambda city: city.zones[0].depot.window, (0, 17.5)),
        ({"zones.0.points.0.waste.2": 4}, lambda city: list(city.zones[0].points[0].waste), ["1", "2"]),
        ({"zones.0.points.no.service": 1}, lambda city: city.zones[0].points[1].service, 1),
    ],
)
def test_a_change_does_the_same_to_a_file_and_to_an_instance(file, changes, read, expected):
    changed = load_instance(file, changes)
    assert read(changed) == expected
    assert load_instance(load_instance(file), changes) == changed


def test_a_change_leaves_its_arguments_alone():
    city, changes = case("hills").to_dict(), {"zones.0.fleet": {"small": 1}, "zones.0.fleet.large": 2}
    before = copy.deepcopy((city, changes))
    load_instance(city, changes)
    assert (city, changes) == before


def test_a_file_is_relative_to_what_names_it(file, tmp_path, monkeypatch):
    here = tmp_path / "here"
    here.mkdir()
    monkeypatch.chdir(here)
    for folder in (tmp_path, here):
        (folder / "bins.csv").write_text(f"id,x,y,waste\n{'near' if folder is here else 'beside'},1,1,1")
    file.write_text(CITY.partition("    points:")[0] + "    points: bins.csv")

    def point(*arguments):
        return load_instance(file, *arguments).zones[0].points[0]

    assert point().id == point({"zones.0.points": "bins.csv"}, tmp_path).id == "beside"
    changed = point({"zones.0.points": "bins.csv", "zones.*.points.*.service": 2})
    assert (changed.id, changed.service) == ("near", 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules.bta": 1}, "cannot set 'rules.bta'.*Did you mean 'beta'"),
        ({"vehicle_types.vann.capacity": 1}, "Did you mean 'van'"),
        ({"vehicle_types.*.physics.mass": 1}, "is not given"),
        ({"zones.1.name": "x"}, "positions count from 0"),
        ({"zones.0.stations.*.x": 1}, "is empty"),
        ({"rules.beta.low": 1}, "single value"),
        ({"zones.0.fleet.vann": 1}, "not a vehicle type. Did you mean 'van'"),
        ({"rules.beta": 2}, r"town.yaml \(with rules.beta set\): rules.beta: 2 is not valid"),
        ({"rules.windows": "soft"}, "'penalty', 'wait' or 'hard'"),
        ({"zones.0.points.0.waste": float("nan")}, r"points.0.waste \(in '010'\): nan is not valid"),
        ({"zones.0.points.0.waste": [3, 2, 1]}, "rising order"),
        ({"zones.0.points.0.x": "3,5"}, "decimal point"),
        ({"zones.0.points.0.x": 1e300}, "limit for any number"),
        ({"zones.0.points.0.window": "8:00-9:00"}, r"a window is \[earliest, latest\]"),
        ({"zones.0.points.1.id": "010"}, "the id '010' is used 2 times"),
        ({"zones.0.points.1.id": "a\x1b[2J"}, "control character"),
        ({"zones.0.points": [{"id": n} for n in range(MAX_POINTS + 1)]}, "the limit is 10,000 points"),
        ({"zones.0.points": "nowhere.csv"}, "nowhere.csv: there is no such file"),
        ({"waste_spread": 0.2}, "three factors"),
        ({"format": 2}, "format: 2 is not valid"),
    ],
)
def test_refusal(file, changes, message):
    with pytest.raises(InputError, match=message):
        load_instance(file, changes)


@pytest.mark.filterwarnings("ignore::voltsweep.errors.VoltsweepWarning")
@pytest.mark.parametrize("name", ["city.yaml", "city.json"])
def test_what_is_written_reads_back_the_same(tmp_path, name):
    for seed in range(40):
        instance = random_city(seed, zones=2, haul=True)
        write_instance(instance, tmp_path / name)
        assert load_instance(tmp_path / name) == instance
        assert Instance.model_validate(yaml.safe_load((tmp_path / name).read_text())) == instance
    assert (
        (tmp_path / name).read_text().count("waste")
        == 12
        == sum("waste" in line for line in (tmp_path / name).read_text().splitlines())
    )


TRICKY = st.sampled_from(
    ["010", "no", "null", "~", "1e3", "8:30", "<<", "a: b", "a #b", " a", "=1+1", "*a", "a\u2028b"]
)
TEXT = TRICKY | st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), min_size=1, max_size=8)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(text=TEXT, number=st.floats(0, 1e15), name=st.sampled_from(["city.yaml", "city.json"]))
def test_any_text_and_number_read_back_the_same(tmp_path_factory, text, number, name):
    point = {"id": text, "x": -number, "y": 0, "waste": {text: number}}
    zone = {"name": text, "depot": {"id": "the depot", "x": 0, "y": 0}, "fleet": {text: 1}, "points": [point]}
    vehicles = {text: {"capacity": 1, "speed": 1, "classes": [text]}}
    instance = Instance.model_validate({"name": text, "vehicle_types": vehicles, "zones": [zone]})
    path = tmp_path_factory.getbasetemp() / name
    write_instance(instance, path)
    assert load_instance(path) == instance


def test_fixed_words_may_have_any_case_and_the_format_may_be_quoted():
    city = case("hills").to_dict()
    spelled = {**city, "format": "1", "rules": {"windows": "HARD", "rounding": "Dimacs"}}
    assert load_instance(spelled) == load_instance({**city, "rules": {"windows": "hard", "rounding": "dimacs"}})
    with pytest.raises(InputError, match="format: '2' is not valid"):
        load_instance({**city, "format": "2"})
