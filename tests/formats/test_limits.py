"""What is too large is refused by a count, before it is parsed. The limits are lowered, so that the files are small."""

import json

import pytest

from tests.formats.test_benchmarks import VRPLIB
from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance

VAN = {"vehicle_types": {"van": {"capacity": 9, "speed": 1}}}
POINTS = [{"id": f"p{number}", "x": number, "y": 1, "waste": 1} for number in range(4)]
TABLE = "id,x,y,waste,side\na,1,1,1,n\nb,2,1,1,n\nc,3,1,1,s\nd,4,1,1,s\n"


def city(*points):
    depot = {"id": "depot", "x": 0, "y": 0}
    zones = [{"name": f"z{at}", "depot": depot, "fleet": {"van": 1}, "points": own} for at, own in enumerate(points)]
    return json.dumps({**VAN, "zones": zones})


AS_JSON = city(POINTS)
AS_YAML = "".join(f"{key}: {json.dumps(value)}\n" for key, value in json.loads(AS_JSON).items())


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(text, limit, value):
        monkeypatch.setattr(f"voltsweep.formats.{limit}", value)
        (tmp_path / "bins.csv").write_text(TABLE)
        (tmp_path / "city").write_text(text)
        return load_instance(tmp_path / "city")

    return load


@pytest.mark.filterwarnings("ignore:.*ignored columns")
@pytest.mark.parametrize(
    ("text", "limit", "size", "message"),
    [
        (AS_YAML, "text.documents.MAX_YAML_CHARACTERS", len(AS_YAML), "MB of YAML"),
        (AS_YAML, "text.documents.MAX_YAML_ITEMS", 4, "line 2: this list has more"),
        (AS_YAML, "text.documents.MAX_VALUES", AS_YAML.count(","), "values"),
        (AS_JSON, "text.documents.MAX_VALUES", AS_JSON.count(","), "values"),
        (AS_JSON, "text.documents.MAX_CONTAINERS", 12, "lists and mappings"),
        (AS_JSON, "instances.loading.MAX_INSTANCE_POINTS", 4, "it has 4 points"),
        (city("bins.csv", "bins.csv", POINTS), "instances.zone_tables.MAX_INSTANCE_POINTS", 12, "points in all"),
        (city({"file": "bins.csv", "where": {"side": "n"}}), "instances.zone_tables.MAX_INSTANCE_POINTS", 2, "in all"),
        (city("bins.csv"), "tables.delimited.MAX_SHEET_CELLS", 20, "larger than the limit"),
        (VRPLIB, "benchmarks.lines.MAX_VALUES", len(VRPLIB.split()), "values"),
        (VRPLIB, "benchmarks.lines._MOST_LINES", 17, "17 lines"),
    ],
    ids=range(11),
)
def test_a_file_is_read_up_to_a_limit_and_refused_past_it(load, text, limit, size, message):
    assert load(text, limit, size).zones[0].points
    with pytest.raises(InputError, match=message):
        load(text, limit, size - 1)


def test_comments_do_not_count(load, monkeypatch):
    monkeypatch.setattr("voltsweep.formats.text.documents.MAX_CONTAINERS", 20)
    assert load(AS_YAML + f"# {'[a, b] ' * 200}", "text.documents.MAX_YAML_CHARACTERS", len(AS_YAML)).zones
