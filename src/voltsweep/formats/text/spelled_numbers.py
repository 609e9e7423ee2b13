"""Numbers that remember their spelling, so that `010` is 10 as an amount and stays `010` as an id."""

import re
from typing import Any

import yaml

_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:_[0-9]{3}){1,9}")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}


class SpelledInt(int):
    spelling: str


class SpelledFloat(float):
    spelling: str


# They pass through sweep files into whatever is written from those.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(SpelledInt, lambda dumper, value: dumper.represent_int(int(value)))
    _dumper.add_representer(SpelledFloat, lambda dumper, value: dumper.represent_float(float(value)))


def plain_scalar(text: str) -> Any:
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
