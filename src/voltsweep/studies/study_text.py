"""Read a sweep or a tuning, from a file or from a mapping."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from voltsweep.formats.text.charsets import decode
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import read_bytes


class StudyText(NamedTuple):
    """A sweep or tuning before it is validated."""

    document: Any
    text: str
    label: str  # for errors
    folder: Path  # that the files it names are relative to
    path: Path | None = None


def read_study_text(source: Path | Mapping[str, Any]) -> StudyText:
    """A file's study is called after the file, unless it says otherwise."""
    if isinstance(source, Mapping):
        text = yaml.safe_dump(json.loads(json.dumps(source, default=_as_json)), sort_keys=False, allow_unicode=True)
        return StudyText(yaml.safe_load(text), text, "the study", Path())
    text = decode(read_bytes(source), source)
    document = parse_document(text, source)
    named = {"name": source.stem, **document} if isinstance(document, dict) else document
    return StudyText(named, text, str(source), source.parent, source)


def _as_json(value: Any) -> Any:
    """Paths, ranges and numpy's values, as a notebook has them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else str(value)
