"""All YAML that voltsweep writes comes from one writer, and reads back as it was."""

import re
from pathlib import Path

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

import voltsweep
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.pretty_printing import yaml_line, yaml_text
from voltsweep.studies.parameter_file import parameter_text, read_parameter_file
from voltsweep.studies.study_text import read_study_text

LOOKALIKES = [
    "1e3",
    "1E3",
    "010",
    "1_000",
    "0x1f",
    "8:30",
    "no",
    "NULL",
    "~",
    "",
    " a",
    "a ",
    "a: b",
    "a #b",
    "a:",
    "<<",
]
LOOKALIKES += ["a:b", "?", "True"]
LOOKALIKES += [".5", "5.", ".", "..", "../a", ".inf", "2020-01-01", "*a", "-", "a,b", "\x7f", "\x85", "a\n", "é" * 600]
TEXTS = st.sampled_from(LOOKALIKES) | st.text(max_size=4) | st.text("ae1.:/#( -", max_size=5)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXTS
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=8)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(TEXTS, VALUES, max_size=3))
@example({text: text for text in LOOKALIKES})
@example({"a": [{text: [text] for text in LOOKALIKES}], "b": [1.0, -0.0, 1e16, 1e-7]})
def test_what_is_written_reads_back_the_same(document):
    for text in (yaml_text(document), f"---\n{yaml_line(document)}"):
        assert repr(parse_document(text, Path("a.yaml"))) == repr(document)  # repr tells 1 from 1.0 and from True
        assert repr(yaml.safe_load(text)) == repr(document)


@pytest.mark.parametrize("value", ["1e3", "010", 1.0, ["1e3", 1e3]])
def test_parameters_and_a_study_from_a_mapping_keep_their_types(tmp_path, value):
    (tmp_path / "best.yaml").write_text(parameter_text("own:search", {"tag": value}, tmp_path, tmp_path))
    assert repr(read_parameter_file(tmp_path / "best.yaml", None).params) == repr({"tag": value})
    study = {"name": "a", "algorithms": {"own:search": {"tag": value}}}
    assert repr(parse_document(read_study_text(study).text, Path("a.yaml"))) == repr(study)


def test_a_parameter_has_a_line_of_its_own():
    text = parameter_text("own:search", {"size": 3, "rate": 0.5}, Path(), Path())
    assert text == "algorithm: own:search\nparams:\n  size: 3\n  rate: 0.5\n"


def test_there_is_no_second_writer():
    sources = Path(voltsweep.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if re.search(r"^\s*(import|from) yaml\b", path.read_text(), re.M)] == [
        "documents.py"
    ]
