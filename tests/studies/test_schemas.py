import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from tests.cities import CASES, random_city
from voltsweep.formats.text.documents import read_document
from voltsweep.starter.folder import write_starter
from voltsweep.studies.schemas import FOLDER, schemas

ROOT = Path(__file__).parents[2]


def shipped(name):
    return json.loads((FOLDER / name).read_text())


def faults(kind, document):
    return [error.message for error in Draft202012Validator(shipped(f"{kind}.schema.json")).iter_errors(document)]


def keys(node, path=""):
    """The fields that a schema describes, whichever release of pydantic has laid it out."""
    if isinstance(node, list):
        return {key for item in node for key in keys(item, path)}
    if not isinstance(node, dict):
        return set()
    own = {f"{path}.{name}" for name in node.get("properties", ())}
    return own.union(*(keys(value, key if key.istitle() else path) for key, value in node.items()))


@pytest.mark.parametrize("name", schemas())
def test_a_shipped_schema_has_the_models_fields(name):
    Draft202012Validator.check_schema(shipped(name))
    assert keys(shipped(name)) == keys(schemas()[name]), "run: python -m voltsweep.studies.schemas"


@pytest.fixture
def starter(tmp_path):
    write_starter(tmp_path)
    return tmp_path


def test_valid_instances_fit(starter):
    for path in (starter / "city.yaml", *CASES.glob("*.yaml")):
        assert faults("instance", read_document(path)) == [], path
    assert faults("instance", random_city(3, haul=True).to_dict()) == []


@pytest.mark.parametrize(("kind", "folder"), [("sweep", "sweeps"), ("tuning", "tuning")])
def test_valid_studies_fit(kind, folder, starter):
    for path in (starter / f"{kind}.yaml", *(ROOT / folder).glob("*.yaml")):
        if "vehicle_types" not in (document := read_document(path)):
            assert faults(kind, document) == [], path


@pytest.mark.parametrize(
    ("kind", "name", "mistake"),
    [
        ("instance", "city", {"rules": {"beta": 2}}),
        ("instance", "city", {"rules": {"windows": "soft"}}),
        ("instance", "city", {"price": {}}),
        ("sweep", "sweep", {"instances": [{"fiel": "city.yaml"}]}),
        ("tuning", "tuning", {"optuna": {"trials": "many"}}),
    ],
)
def test_mistakes_do_not_fit(kind, name, mistake, starter):
    assert faults(kind, read_document(starter / f"{name}.yaml") | mistake)
