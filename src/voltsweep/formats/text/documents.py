"""Read YAML and JSON with care: no value changes its meaning, and no key is lost to a second one.

Numbers remember their spelling, so that `010` is 10 as an amount and stays `010` as an id.
"""

import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import yaml

from voltsweep.errors import InputError
from voltsweep.formats.text.files import decode, read_bytes
from voltsweep.model.limits import (
    MAX_ALIAS_VALUES,
    MAX_CONTAINERS,
    MAX_NESTING,
    MAX_VALUES,
    MAX_YAML_CHARACTERS,
    MAX_YAML_ITEMS,
)

_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:_[0-9]{3}){1,9}")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_STANDARD_TAG = "tag:yaml.org,2002:"
_COMMENT = re.compile(r"#(?<![^ \t\n]#).*")
_JAVASCRIPT = re.compile(
    r"""\s*(?://.*\n\s*)*((?:\w+ ){0,2}[\w$.]+\s*[=(]|export default)\s*(?:\[\s*)?\{\s*(?:"|\w+\s*:)"""
)
_USE_TABLES = "Split it, or put points and distances in CSV files"
_TOO_DEEP = f"lists and mappings are nested deeper than the limit of {MAX_NESTING}"


class SpelledInt(int):
    spelling: str


class SpelledFloat(float):
    spelling: str


# They pass through sweep files into whatever is written from those.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(SpelledInt, lambda dumper, value: dumper.represent_int(int(value)))
    _dumper.add_representer(SpelledFloat, lambda dumper, value: dumper.represent_float(float(value)))


def _plain_scalar(text: str) -> Any:
    """An unquoted value, much as YAML 1.2 reads it: `no` and `8:30` are text, `010` is ten, `1e3` is a thousand."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text) or _GROUPED.fullmatch(text):
        return spelled(int(text), text)
    if _DECIMAL.fullmatch(text):
        return spelled(float(text), text)
    return text


def spelled(value: float, text: str) -> float:
    if repr(value) == text:
        return value
    number = SpelledInt(value) if isinstance(value, int) else SpelledFloat(value)
    number.spelling = text
    return number


def read_document(path: Path) -> Any:
    """The content of a YAML or JSON file. Keys are always text, and numbers remember their spelling."""
    return parse_document(decode(read_bytes(path), path), path)


def parse_document(text: str, path: Path) -> Any:
    if path.suffix.lower() == ".json":
        return parse_json(text, str(path))
    if text.lstrip().startswith(("{", "[")):
        with contextlib.suppress(json.JSONDecodeError):
            return _parse_json(text, str(path))
    return _parse_yaml(text, str(path))


def parse_json(text: str, source: str) -> Any:
    try:
        return _parse_json(text, source)
    except json.JSONDecodeError as error:
        refuse_javascript(text, source)
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg.lower()}). "
            "Look for a missing or extra comma, quote or bracket; JSON has no comments."
        ) from None


def refuse_javascript(text: str, source: str) -> None:
    """Web maps keep their data as a variable, or as the argument of a call."""
    if found := _JAVASCRIPT.match(text[:2000]):
        raise InputError(
            f"{source}: this is JavaScript around JSON. Remove `{' '.join(found[1].split())}` from its start, with any "
            "comment above that, and any `)` or `;` from its end."
        )


def parse_value(text: str) -> Any:
    """The VALUE of `--set PATH=VALUE` or `-p NAME=VALUE`: a number, text, `null`, a [list] or a {mapping}."""
    text = text.strip()
    if text.startswith(("[", "{", '"', "'")):
        return _parse_yaml(text, f"the value {text[:60]!r}")
    return _plain_scalar(text) if text else text


def require_few_values(text: str, source: str) -> None:
    """By its commas and brackets, since to parse such a file takes minutes and gigabytes."""
    if len(text) > MAX_CONTAINERS and text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise InputError(
            f"{source}: it has more than the limit of {MAX_CONTAINERS:,} lists and mappings. {_USE_TABLES}."
        )
    if len(text) > MAX_VALUES and text.count(",") > MAX_VALUES:
        raise InputError(f"{source}: it has more than the limit of {MAX_VALUES:,} values. {_USE_TABLES}.")


def _parse_json(text: str, source: str) -> Any:
    require_few_values(text, source)

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result = dict(pairs)
        if len(result) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            first, second, *_ = (repr(value)[:40] for name, value in pairs if name == key)
            raise InputError(f"{source}: the key {key!r} is given twice, as {first} and as {second}; keep one")
        return result

    try:
        document = json.loads(text, object_pairs_hook=mapping, parse_float=_plain_scalar, parse_int=_plain_scalar)
    except RecursionError:
        raise InputError(f"{source}: {_TOO_DEEP}") from None
    if _depth(document) > MAX_NESTING:
        raise InputError(f"{source}: {_TOO_DEEP}")
    return document


def _depth(document: Any) -> int:
    depth, level = 0, [document]
    while level := [node for node in level if isinstance(node, dict | list)]:
        depth += 1
        level = [child for node in level for child in (node.values() if isinstance(node, dict) else node)]
    return depth


def _parse_yaml(text: str, source: str) -> Any:
    content = _COMMENT.sub("", text) if len(text) > MAX_CONTAINERS else text
    if len(content) > MAX_YAML_CHARACTERS:
        sizes = f"{len(content) / 10**6:.0f} MB of YAML, and the limit is {MAX_YAML_CHARACTERS // 10**6} MB"
        raise InputError(f"{source}: it has {sizes}. {_USE_TABLES}.")
    require_few_values(content, source)
    try:
        return _YamlBuilder(yaml.parse(text, _PARSER), source).document()
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # the parser's own limit, met while it looked ahead
            raise InputError(f"{source}: {_TOO_DEEP}") from None
        raise InputError(_syntax_message(error, text, source)) from None
    except (yaml.YAMLError, UnicodeError):
        found = re.search("[^\t\n -~\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        raise InputError(f"{source}, line {line}: it holds a control character; remove that") from None


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    mark = error.problem_mark or error.context_mark
    number, column = (mark.line, mark.column) if mark else (0, 0)
    line = "".join(text.split("\n")[number : number + 1])
    if "\t" in line[: column + 1]:
        remedy = "Indent with spaces, not tabs."
    elif "\xa0" in "".join(text.split("\n")[max(0, number - 1) : number + 1]):
        remedy = "There is a no-break space on this line or the one above; type a plain one."
    elif line[column : column + 1] == "*" or "alias" in (error.context or ""):
        remedy = "Put text that starts with * in quotes."
    else:
        start = error.context_mark.line if error.context_mark else number
        since = f" from line {start + 1} on" if start != number else ""
        remedy = f"Check the indentation, brackets and quotes{since}."
    shown = f" in {line.strip()[:80]!r}" if line.strip() else ""
    return (
        f"{source}, line {number + 1}, column {column + 1}: this is not valid YAML ({error.problem}){shown}. {remedy}"
    )


class _YamlBuilder:
    """Builds values from the parser's events, because PyYAML's own loader has neither limits nor spellings."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, Any] = {}
        self._repeated = 0

    def document(self) -> Any:
        document = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), 1)
                if document is not None and value is not None:
                    self._refuse(event, "a second document starts here; keep one in a file")
                document = document if value is None else value
        return document

    def _refuse(self, event: Any, reason: str) -> NoReturn:
        raise InputError(f"{self._source}, line {event.start_mark.line + 1}: {reason}")

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f"no &{event.anchor} is complete before *{event.anchor}; if it is text, quote it")
            return self._repeat(self._anchors[event.anchor], event, depth)
        tag = (event.tag or "").removeprefix(_STANDARD_TAG)
        if tag not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            self._refuse(event, f"the tag {event.tag!r} is not read; remove it, or put the text in quotes")
        if isinstance(event, yaml.ScalarEvent):
            is_text = tag == "str" or (event.style and not tag)
            value = event.value if is_text else _plain_scalar(event.value)
        elif depth > MAX_NESTING:
            self._refuse(event, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = islice(self._until(yaml.SequenceEndEvent), MAX_YAML_ITEMS + 1)
            if len(value := [self._value(item, depth + 1) for item in items]) > MAX_YAML_ITEMS:
                self._refuse(event, f"this list has more than the limit of {MAX_YAML_ITEMS:,} items. {_USE_TABLES}.")
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self._refuse(event, "a key must be plain text; put it in quotes")
            key = event.value
            if key in lines:
                self._refuse(event, f"the key {key!r} is given twice, first on line {lines[key]}; keep one")
            lines[key] = event.start_mark.line + 1  # type: ignore[union-attr]
            value = self._value(next(self._events), depth + 1)
            if key != "<<" or event.style:
                own[key] = value
                continue
            for parent in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    self._refuse(event, "<< merges mappings only, as in `<<: *van`")
                inherited.update(parent)
        return {**inherited, **own} if inherited else own

    def _repeat(self, value: Any, alias: Any, depth: int) -> Any:
        """A copy, so that a change to one use of an anchor leaves the others."""
        self._repeated += 1
        if self._repeated > MAX_ALIAS_VALUES:
            self._refuse(alias, f"aliases repeat more than the limit of {MAX_ALIAS_VALUES:,} values; use tables")
        if not isinstance(value, dict | list):
            return value
        if depth > MAX_NESTING:
            self._refuse(alias, _TOO_DEEP)
        if isinstance(value, list):
            return [self._repeat(item, alias, depth + 1) for item in value]
        return {key: self._repeat(item, alias, depth + 1) for key, item in value.items()}
