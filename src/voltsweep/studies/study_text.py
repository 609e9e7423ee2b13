"""Read a sweep or a tuning, from a file or from a mapping."""

import json
import os
import reprlib
from collections.abc import Iterator, Mapping, MappingView
from datetime import date, time, timedelta
from enum import Enum
from itertools import chain, count, islice, starmap
from numbers import Number
from pathlib import Path, PurePath
from types import MappingProxyType
from typing import Any, NamedTuple

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.formats.text.pretty_printing import yaml_text
from voltsweep.model.instance import Instance
from voltsweep.model.limits import MAX_NESTING, MAX_YAML_ITEMS
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.names import name_of
from voltsweep.solvers.python.functions import packed

_SPELLED_AS_TEXT = (os.PathLike, Number, Enum, date, time, timedelta)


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
        document = _as_document(_with_names(source, functions))
        return StudyText(
            document, yaml_text(_as_document(document, to_show=True)), "the study", Path(), None, functions
        )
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


def _as_document(value: Any, steps: tuple[str, ...] = (), to_show: bool = False) -> Any:
    """What a file could hold, from the paths, ranges and numpy values of a notebook. Instances stay as they are."""
    place = f"the study: {'.'.join(steps)}"
    if len(steps) > MAX_NESTING:
        raise InputError(f"the study: {steps[0]} is nested deeper than the limit of {MAX_NESTING}, or contains itself")
    if isinstance(value, Instance):
        return f"<the instance {value.name} from Python>" if to_show else value
    if isinstance(value, BaseModel):  # such as a Budget
        value = value.model_dump(mode="json", exclude_unset=True)
    elif hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        items = ((_as_key(key, steps), item) for key, item in value.items())
        return {key: _as_document(item, (*steps, key), to_show) for key, item in items}
    if isinstance(value, list | tuple | range | Iterator | MappingView):
        if len(listed := list(islice(value, MAX_YAML_ITEMS + 1))) > MAX_YAML_ITEMS:  # type: ignore[arg-type]
            raise InputError(f"{place}: this list has more than the limit of {MAX_YAML_ITEMS:,} items")
        return [_as_document(item, (*steps, str(position)), to_show) for position, item in enumerate(listed)]
    if value is None or isinstance(value, str | int | float):
        return json.loads(json.dumps(value))  # without its subclass
    if isinstance(value, _SPELLED_AS_TEXT):
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    hint = "; a set has no order, so give a list" if isinstance(value, set | frozenset) else ""
    raise InputError(f"{place}: a study cannot hold a value of the type {type(value).__name__}{hint}")


def _as_key(key: Any, steps: tuple[str, ...]) -> str:
    plain = _as_document(key, steps)
    if isinstance(plain, dict | list | Instance):
        raise InputError(f"the study: {'.'.join(steps) or 'its top'}: a key must be text, not {reprlib.repr(key)}")
    return plain if isinstance(plain, str) else json.dumps(plain)
