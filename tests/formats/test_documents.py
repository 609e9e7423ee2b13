import json
import pickle

import pytest
import yaml
from pydantic import Field

from voltsweep.errors import InputError
from voltsweep.formats.text.documents import parse_value, read_document
from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import Count, Section, Text


@pytest.fixture
def read(tmp_path):
    def read(text, name="file.yaml"):
        (tmp_path / name).write_text(text)
        return read_document(tmp_path / name)

    return read


class Item(Section):
    id: Text
    count: Count = 0
    on: bool = True


class Box(Section):
    items: tuple[Item, ...] = Field(min_length=1)
    spare: Item | int | None = None


def test_values_keep_their_meaning(read):
    assert read("[8:30, 1e3, no, 010, 1_000, 2024-03-01, '7', ~, true, -.5]") == [
        *("8:30", 1000, "no", 10, 1000, "2024-03-01", "7", None, True, -0.5)
    ]


@pytest.mark.parametrize("name", ["010", "1.10", "1e3", "no", "8:30", "+5", "0x1F", "1_000", "12", "Café Süd"])
def test_an_id_comes_back_as_it_went_in(read, name):
    assert validate(Item, read(f"id: {name}"), "file").id == name
    assert list(read(f"{name}: 1")) == [name]


def test_json_numbers_keep_their_spelling_too(read):
    assert validate(Item, read('{\n\t"id": 1.10, "on": "no"}', "file.json"), "file") == Item(id="1.10", on=False)


def test_spelled_numbers_are_usable_anywhere(read):
    values = read("[010, 0.50]")
    assert json.dumps(values) == "[10, 0.5]"
    assert yaml.safe_load(yaml.safe_dump(values)) == pickle.loads(pickle.dumps(values)) == [10, 0.5]


def test_aliases_are_copies_and_merges_yield_to_own_keys(read):
    document = read("a: &a {x: [1], y: 2}\nb: {y: 3, <<: *a}\nc: *a")
    document["a"]["x"].append(9)
    assert (document["b"], document["c"]) == ({"x": [1], "y": 3}, {"x": [1], "y": 2})


LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("a: 1\nb: 2\na: 3", "f.yaml", "line 3: the key 'a' is given twice, first on line 1"),
        ("{1: a, '1': b}", "f.yaml", "given twice"),
        ('{"a": 1, "a": 2}', "f.json", "the key 'a' is given twice"),
        ('{"a": 1,\n}', "f.json", "line [12], column .*not valid JSON"),
        ("a:\n\tb: 1", "f.yaml", "line 2.*spaces, not tabs"),
        ("a: [1, 2\nb: 3", "f.yaml", "line 2.*from line 1 on"),
        ("a: *.txt", "f.yaml", "quot"),
        ("a: 1\n---\na: 2", "f.yaml", "line 2: a second document"),
        ("a: !!python/name:os.getcwd ''", "f.yaml", "the tag"),
        ("a: \x07", "f.yaml", "control character"),
        ("a: &a [*a]", "f.yaml", "no &a is complete"),
        (LAUGHS, "f.yaml", "aliases repeat more than the limit"),
        ("a: " + "[" * 100_000, "f.yaml", "nested deeper"),
        ("[" * 100_000, "f.json", "nested deeper"),
        ("[" * 50 + "]" * 50, "f.json", "nested deeper"),
    ],
    ids=range(15),
)
def test_refusal(read, text, name, message):
    with pytest.raises(InputError, match=message):
        read(text, name)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.9", 0.9),
        ("null", None),
        ("none", "none"),
        ("[1, 8:30]", [1, "8:30"]),
        ("{van: 3}", {"van": 3}),
        ("'12'", "12"),
        ("C:\\a #1: b.csv", "C:\\a #1: b.csv"),
    ],
)
def test_parse_value(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"itmes": []}, "box.yaml: itmes: unknown key 'itmes'. Did you mean 'items'?"),
        (
            {"items": [{"id": "a", "cont": 1}]},
            "box.yaml: items.0.cont (in 'a'): unknown key 'cont'. Did you mean 'count'?",
        ),
        ({"items": [{}]}, "box.yaml: items.0.id: this is required; add it"),
        ({"items": []}, "box.yaml: items: it needs at least 1 entry"),
        ({"items": [{"id": "a", "on": 7}]}, "box.yaml: items.0.on (in 'a'): 7 is not valid: write true or false"),
        (
            {"items": [{"id": "a"}], "spare": {"id": "b", "of": 1}},
            "box.yaml: spare.of: unknown key 'of'. Known: id, count, on.",
        ),
        (
            {"k" * 999: 1, "items": [{"id": 1}]},
            f"box.yaml: {'k' * 60}…{'k' * 59}: unknown key '{'k' * 59}…{'k' * 58}'. Known: items, spare.",
        ),
        ([1], "box.yaml: [1] is not valid: a mapping is needed, as in {key: value}"),
        (None, "box.yaml: it is empty. It needs keys such as items, spare."),
    ],
)
def test_a_fault_is_told_once_with_its_place_and_remedy(data, message):
    with pytest.raises(InputError) as caught:
        validate(Box, data, "box.yaml")
    assert str(caught.value) == message
