"""Write YAML and JSON for people to read: a point, a stop or a row of distances takes one line."""

import json
import re
from collections.abc import Iterator
from typing import Any

_SAFE_WITHOUT_QUOTES = re.compile(r"[^\W\d_][\w.#/-]*( [\w./-]+)*")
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


def yaml_text(document: dict[str, Any]) -> str:
    """Text that YAML 1.1 and 1.2 read alike."""
    return "".join(f"{line}\n" for line in _yaml_block(document))


def _yaml_block(value: dict[str, Any] | list[Any]) -> Iterator[str]:
    entries = value.items() if isinstance(value, dict) else ((None, item) for item in value)
    for key, item in entries:
        lead = "-" if key is None else f"{yaml_line(key)}:"
        if _fits_a_line(item):
            yield f"{lead} {yaml_line(item)}"
            continue
        lines = _yaml_block(item)
        yield f"- {next(lines)}" if key is None else lead
        yield from (f"  {line}" for line in lines)


def yaml_line(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{yaml_line(key)}: {yaml_line(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(yaml_line, value))}]"
    if isinstance(value, float):
        return re.sub(r"^(-?\d)e", r"\1.0e", repr(value).removesuffix(".0"))
    if isinstance(value, str):
        if _SAFE_WITHOUT_QUOTES.fullmatch(value) and value.lower() not in _WORDS_WITH_A_MEANING:
            return value
        quoted = json.dumps(value, ensure_ascii=False)
        return re.sub("[\u2028\u2029\ufeff]", lambda found: f"\\u{ord(found[0]):04x}", quoted)
    return json.dumps(value)
