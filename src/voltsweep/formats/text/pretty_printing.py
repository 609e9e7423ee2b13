"""Write YAML and JSON for people to read: a point, a stop or a row of distances takes one line."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

_PLAIN = re.compile(r"[^\W\d_][\w.#/-]*( [\w./-]+)*")
_PLAIN_IN_A_BLOCK = re.compile(r"([^\W\d_]|\.\.?(?=/|$))([\w.#/()-]|:(?=\w))*( [\w./-]+)*")  # also `../own:search`
_NEEDS_AN_ESCAPE = re.compile("[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff\ud800-\udfff]")
_LONGEST_PLAIN_KEY = 250  # YAML's limit is 1,024 bytes
_WORDS_WITH_A_MEANING = {"null", "true", "false", "yes", "no", "on", "off"}


def _fits_a_line(value: Any) -> bool:
    if isinstance(value, list):
        return not any(isinstance(item, dict | list) for item in value)
    if isinstance(value, dict):
        return ("id" in value and isinstance(value["id"], str)) or not any(map(_is_nested, value.values()))
    return True


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or not _fits_a_line(value)


def json_text(document: Any) -> str:
    return _json_block(document, "") + "\n"


def _json_block(value: Any, indent: str) -> str:
    if _fits_a_line(value):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _json_block(item, inner) for item in value) + f"\n{indent}]"
    entries = (f"{inner}{_json_block(key, inner)}: {_json_block(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"


def yaml_text(document: Mapping[str, Any], in_blocks: Collection[str] = ()) -> str:
    """Text that reads back the same, here and in YAML 1.1 and 1.2. The keys `in_blocks` get a line for each entry."""
    return "".join(f"{line}\n" for line in _yaml_block(document, in_blocks)) or "{}\n"


def _yaml_block(value: Mapping[str, Any] | list[Any], in_blocks: Collection[str] = ()) -> Iterator[str]:
    entries = value.items() if isinstance(value, Mapping) else ((None, item) for item in value)
    for key, item in entries:
        *above, lead = ["-"] if key is None else (_key(key, "\n") + ":").split("\n")
        yield from above
        if isinstance(item, str):
            yield f"{lead} {_text(item, _PLAIN_IN_A_BLOCK)}"
        elif _fits_a_line(item) and not (key in in_blocks and item):
            yield f"{lead} {yaml_line(item)}"
        else:
            lines = _yaml_block(item)
            yield f"- {next(lines)}" if key is None else lead
            yield from (f"  {line}" for line in lines)


def yaml_line(value: Any) -> str:
    """One value, in flow style. Text that could pass for something else, such as `1e3` or `no`, is quoted."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(key, ' ')}: {yaml_line(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(yaml_line, value))}]"
    if isinstance(value, float):
        return re.sub(r"^(-?\d)e", r"\1.0e", float.__repr__(value).replace("inf", "1e+999"))
    return _text(value, _PLAIN) if isinstance(value, str) else json.dumps(value)


def _key(key: Any, gap: str) -> str:
    text = yaml_line(key)
    return text if len(text) <= _LONGEST_PLAIN_KEY else f"? {text}{gap}"


def _text(text: str, plain: re.Pattern[str]) -> str:
    if plain.fullmatch(text) and text.lower() not in _WORDS_WITH_A_MEANING:
        return text
    return _NEEDS_AN_ESCAPE.sub(lambda found: f"\\u{ord(found[0]):04x}", json.dumps(text, ensure_ascii=False))


def with_whole_numbers(value: Any) -> Any:
    """2000 in place of 2000.0, for values whose type the reader knows."""
    if isinstance(value, dict):
        return {key: with_whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e16 else value
