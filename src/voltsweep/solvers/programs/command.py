"""The placeholders in a program's command."""

import re
from collections.abc import Mapping, Sequence

GIVEN = ("instance", "solution", "seed", "seconds", "evaluations")
NAME = r"[A-Za-z][\w-]*"
# Also what is meant as one, such as `{ seed }` or `{seconds:.0f}`, so that it is refused and not passed on.
_INSIDE = rf" *{NAME}(?:\.\w+)*(?:[:!][^{{}}\s]+)? *"
_PLACEHOLDER = re.compile(rf"\{{(\{{{_INSIDE}\}})\}}|\{{({_INSIDE})\}}")


def placeholders(command: Sequence[str]) -> list[str]:
    found = (match[2] for argument in command for match in _PLACEHOLDER.finditer(argument))
    return list(dict.fromkeys(filter(None, found)))


def filled(command: Sequence[str], values: Mapping[str, object]) -> list[str]:
    """`{{name}}` gives `{name}`. Other braces stay, and so do those in a value."""

    def text(match: re.Match[str]) -> str:
        value = match[1] or values[match[2]]
        return str(value).lower() if isinstance(value, bool) else str(value)

    return [_PLACEHOLDER.sub(text, argument) for argument in command]
