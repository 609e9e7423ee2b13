"""The few pieces of Markdown that descriptions need. Names from users' files stay text in them."""

import re
from collections.abc import Iterable, Sequence

from voltsweep.mlflow.limits import shortened

# Only what the UI would act on is replaced, so that a description also reads well through the API.
_ACTIVE = re.compile(
    r"""[\\`*~|\[\]]
    | [<&:@](?=\S)                                  # tags, entities, addresses, emoji and mentions
    | (?<![^\W_])_ | _(?![^\W_])                    # inside a word it is plain
    | (?<=www)\. | \.(?=\.\.)
    | ^[#>+=-] | (?<=^\d)\.(?=\s) | (?<=^\d\d)\.(?=\s)  # headings, quotes and lists
    """,
    re.VERBOSE | re.IGNORECASE,
)
_LONGEST_NAME = 120


def text(words: str) -> str:
    return _ACTIVE.sub(lambda found: f"&#{ord(found.group())};", " ".join(words.split()))


def name(words: str) -> str:
    return text(shortened(words, _LONGEST_NAME))


def code(command: str) -> str:
    return "\n".join(f"    {line}" for line in command.splitlines())


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The UI leaves no room between cells, so each ends in a wide space."""
    lines = [f"| {'&emsp; | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "| --- " * len(header) + "|", *lines[1:]])
