"""Read a sweep or a tuning, from a file or from a mapping."""

import json
from collections.abc import Mapping
from itertools import chain, count, starmap
from pathlib import Path, PurePath
from types import MappingProxyType
from typing import Any, NamedTuple

from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.formats.text.pretty_printing import yaml_text
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.names import name_of
from voltsweep.solvers.python.functions import packed


class StudyText(NamedTuple):
    """A sweep or tuning before it is validated."""

    document: Any
    text: str
    label: str  # for errors
    folder: Path  # that the files it names are relative to
    path: Path | None = None
    functions: Mapping[str, Plugin] = MappingProxyType({})  # by the names that stand for them in the document


def read_study_text(source: Path | Mapping[str, Any]) -> StudyText:
    """A file's study is called after the file, unless it says otherwise."""
    if isinstance(source, Mapping):
        functions: dict[str, Plugin] = {}
        plain = json.loads(json.dumps(_with_names(source, functions), default=_as_json))
        return StudyText(plain, yaml_text(plain), "the study", Path(), functions=functions)
    text = decode(read_bytes(source), source)
    document = parse_document(text, source)
    named = {"name": source.stem, **document} if isinstance(document, dict) else document
    return StudyText(named, text, str(source), source.parent, source)


def _with_names(study: Mapping[str, Any], functions: dict[str, Plugin]) -> dict[str, Any]:
    """A name in place of each function or path that stands for an algorithm. The functions are added to `functions`."""

    def named(algorithm: Any) -> Any:
        if not callable(algorithm):
            return str(algorithm) if isinstance(algorithm, PurePath) else algorithm
        function, first = packed(algorithm), name_of(algorithm)
        names = chain([first], (f"{first.removesuffix('()')}#{number}()" for number in count(2)))
        return next(name for name in names if functions.setdefault(name, function) == function)

    def entry(given: Any) -> Any:
        if isinstance(given, Mapping):
            return {key: named(value) if key == "algorithm" else value for key, value in given.items()}
        return {"algorithm": named(given)} if callable(given) else given

    def labelled(label: Any, given: Any) -> tuple[Any, Any]:
        name = named(label)
        if callable(label) and isinstance(given := entry(given) or {}, Mapping):
            return name.removesuffix("()"), {"algorithm": name, **given}
        return name, entry(given)

    document: dict[str, Any] = entry(study)
    algorithms = document.get("algorithms")
    listed = algorithms if isinstance(algorithms, list | tuple) else [algorithms]
    if isinstance(algorithms, Mapping):
        document["algorithms"] = dict(starmap(labelled, algorithms.items()))
    elif any(map(callable, listed)):
        document["algorithms"] = dict(labelled(algorithm, {}) for algorithm in listed)
    return document


def _as_json(value: Any) -> Any:
    """Paths, ranges and numpy's values, as a notebook has them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else str(value)
