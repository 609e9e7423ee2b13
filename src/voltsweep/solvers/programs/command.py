"""A program's command: words with placeholders, and groups of words that may be left out."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from voltsweep.model.fields import Section, as_text

GIVEN = ("instance", "solution", "seed", "seconds", "evaluations")
GIVEN_UNLESS_A_PARAMETER = ("round", "vehicles", "clock")
NAME = r"[A-Za-z][\w-]*"
# Also what is meant as one, such as `{ seed }` or `{seconds:.0f}`, so that it is refused and not passed on.
_INSIDE = rf" *{NAME}(?:\.\w+)*(?:[:!][^{{}}\s]+)? *"
_PLACEHOLDER = re.compile(rf"\{{(\{{{_INSIDE}\}})\}}|\{{({_INSIDE})\}}")


def as_word(value: Any) -> Any:
    if isinstance(value, dict) and list(value.values()) == [None]:  # YAML reads {seed} without quotes as a mapping
        return f"{{{next(iter(value))}}}"
    return str(value).lower() if isinstance(value, bool) else as_text(value)


def _conditions(when: Any) -> Any:
    if isinstance(when, str):
        return {when: [True]}
    if not isinstance(when, dict):
        raise ValueError("name a parameter that is true or false, or give values, as in {mode: [a, b]}")
    return {name: values if isinstance(values, list | tuple) else [values] for name, values in when.items()}


def _one_word_or_more(words: Any) -> Any:
    return words if isinstance(words, list | tuple) else [words]


_Scalar = str | float | bool
Word = Annotated[str, BeforeValidator(as_word, json_schema_input_type=_Scalar)]


class WordGroup(Section):
    """It is left out unless its conditions hold, and each of its placeholders has a value other than false."""

    words: Annotated[
        tuple[Word, ...],
        Field(min_length=1),
        BeforeValidator(_one_word_or_more, json_schema_input_type=list[Word] | Word),
    ]
    when: Annotated[
        dict[str, Annotated[list[Any], Field(min_length=1)]],
        BeforeValidator(_conditions, json_schema_input_type=str | dict[str, _Scalar | list[_Scalar]]),
    ] = Field(default_factory=dict, description="A parameter that must be true, or the values that some must have.")

    def applies(self, values: Mapping[str, Any]) -> bool:
        return all(values[name] in wanted for name, wanted in self.when.items())


Command = Sequence[str | WordGroup]


def groups(command: Command) -> list[WordGroup]:
    return [part for part in command if isinstance(part, WordGroup)]


def fixed_words(command: Command) -> list[str]:
    return [part for part in command if isinstance(part, str)]


def all_words(command: Command) -> list[str]:
    return [word for part in command for word in ([part] if isinstance(part, str) else part.words)]


def with_words(command: Command, change: Callable[[str], str]) -> tuple[str | WordGroup, ...]:
    return tuple(
        change(part) if isinstance(part, str) else part.model_copy(update={"words": tuple(map(change, part.words))})
        for part in command
    )


def placeholders(words: Sequence[str]) -> list[str]:
    found = (match[2] for word in words for match in _PLACEHOLDER.finditer(word))
    return list(dict.fromkeys(filter(None, found)))


def deciding(command: Command) -> set[str]:
    """The parameters that conditions name."""
    return {name for group in groups(command) for name in group.when}


def optional(command: Command) -> set[str]:
    """The names that only groups have, so that the command does without their values."""
    return {*placeholders(all_words(command)), *deciding(command)} - set(placeholders(fixed_words(command)))


def inactive(command: Command, values: Mapping[str, Any]) -> set[str]:
    """The parameters whose values make no difference, because the others rule out every group that has them."""
    passed = {name for group in groups(command) if group.applies(values) for name in placeholders(group.words)}
    return (optional(command) & values.keys()) - deciding(command) - passed


def filled(command: Command, values: Mapping[str, Any], in_fixed_words: Mapping[str, Any] = {}) -> Iterator[str]:
    """`in_fixed_words` stands in for values that are None, where a word cannot be left out."""
    given = {**values, **{name: value for name, value in in_fixed_words.items() if values[name] is None}}
    for part in command:
        if isinstance(part, str):
            yield _filled(part, given)
        elif part.applies(values) and all(_is_on(values[name]) for name in placeholders(part.words)):
            yield from (_filled(word, values) for word in part.words)


def _is_on(value: object) -> bool:
    return value is not None and value is not False


def _filled(word: str, values: Mapping[str, Any]) -> str:
    """`{{name}}` gives `{name}`. Other braces stay, and so do those in a value."""

    def text(match: re.Match[str]) -> str:
        value = match[1] or values[match[2]]
        return str(value).lower() if isinstance(value, bool) else str(value)

    return _PLACEHOLDER.sub(text, word)
