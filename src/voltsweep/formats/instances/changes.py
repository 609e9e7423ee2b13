"""Change an instance by dotted paths, before it is validated."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, get_origin

from voltsweep.errors import InputError, suggest
from voltsweep.formats.instances.unchecked import options_of
from voltsweep.formats.tables.options import TableFile
from voltsweep.formats.text.validation import Row, child_of, choices, is_model, key_hint, keys_of
from voltsweep.model.fuzzy import Triangle
from voltsweep.model.instance import Instance

# Given a section and one of its keys, the value there, with a file's content in place of its name.
Opener = Callable[[Mapping[str, Any], str], Any]


class _NoMatch(Exception):
    pass


def apply_change(city: dict[str, Any], path: str, value: Any, source: str, opened: Opener) -> dict[str, Any]:
    """A changed copy of `city`. `*` stands for every item that has the rest of the path."""
    steps = [step.strip() for step in path.split(".")]
    try:
        changed: dict[str, Any] = _Change(steps, value, opened).within(city, Instance, 0)
    except _NoMatch as reason:
        raise InputError(f"{source}: cannot set '{path}': {reason}") from None
    return changed


class _Change:
    def __init__(self, steps: list[str], value: Any, opened: Opener) -> None:
        self._steps = steps
        self._value = value
        self._opened = opened

    def within(self, node: Any, annotation: Any, depth: int) -> Any:
        if depth == len(self._steps):
            return self._value
        node = self._spelled_out(node, annotation, depth)
        keys = self._matching_keys(node, annotation, depth)
        misses = []
        for key in keys:
            try:
                node[key] = self.within(*self._child(node, key, annotation, depth), depth + 1)
            except _NoMatch as miss:
                misses.append(miss)
        if len(misses) == len(keys):
            raise misses[0] if misses else _NoMatch(f"{self._above(depth)} is empty")
        return node

    def _above(self, depth: int) -> str:
        return f"'{'.'.join(self._steps[:depth])}'" if depth else "an instance"

    def _child(self, node: Any, key: str | int, annotation: Any, depth: int) -> tuple[Any, Any]:
        """The value below a key, and its annotation. Below a table's name lie its options and its rows."""
        kind = child_of(annotation, key)
        if depth + 1 == len(self._steps):
            return None, kind
        if isinstance(node, list) or not keys_of(annotation):
            return node[key], kind
        assert isinstance(key, str)
        table = node.get(key)
        if isinstance(table, TableFile) and self._steps[depth + 1] in type(table).model_fields:
            return options_of(table), type(table)
        if node.get(key) is not None:
            return self._opened(node, key), kind
        field = choices(annotation)[0].model_fields.get(key)
        return None if field is None or field.is_required() else field.default, kind

    def _spelled_out(self, node: Any, annotation: Any, depth: int) -> Any:
        """A copy that can be changed, with defaults and short forms written in full."""
        kind = next(iter(choices(annotation)), None)
        if is_model(type(node)):
            return node.model_dump(mode="json", exclude_defaults=True)
        if isinstance(node, Row):
            return copy.copy(node)
        if isinstance(node, Mapping):
            return {str(key): value for key, value in node.items()}
        if node is None:
            if "*" in self._steps[:depth] or not (is_model(kind) or get_origin(kind) is dict):
                raise _NoMatch(f"{self._above(depth)} is not given; set it as a whole")
            return {}
        if get_origin(kind) is dict and self._steps[depth - 1] == "waste":
            return {"1": node}
        if isinstance(node, list | tuple):
            return list(node)
        if kind is Triangle:
            return [node] * 3
        raise _NoMatch(f"{self._above(depth)} is a single value, with nothing below it")

    def _matching_keys(self, node: Any, annotation: Any, depth: int) -> list[Any]:
        step = self._steps[depth]
        if isinstance(node, list):
            return self._matching_positions(node, depth)
        fields = keys_of(annotation)
        known = list(fields or node)
        if step == "*":
            return known
        if step in known or (not fields and depth + 1 == len(self._steps)):
            return [step]
        hint = key_hint(Instance, step, known) if fields else suggest(step, known)
        raise _NoMatch(f"{self._above(depth)} has no '{step}'. {hint}")

    def _matching_positions(self, items: list[Any], depth: int) -> list[int]:
        step = self._steps[depth]
        if step == "*":
            return list(range(len(items)))
        if step.isdecimal():
            if len(step) > 9 or int(step) >= len(items):
                raise _NoMatch(f"{self._above(depth)} has {len(items)} items, and positions count from 0")
            return [int(step)]
        names = [str(item.get("name", item.get("id"))) for item in items if isinstance(item, Mapping)]
        if step in names and len(names) == len(items):
            return [names.index(step)]
        hint = f" {suggest(step, names)}" if names else ""
        raise _NoMatch(f"{self._above(depth)} has no '{step}'; give a position from 0, a name or *.{hint}")
