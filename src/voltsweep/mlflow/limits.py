"""Fit names and values to what MLflow takes on any of its databases. What differs before still differs after."""

import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import TypeVar

from voltsweep.hashing import digest

LONGEST_RUN_NAME = LONGEST_USER = 250
LONGEST_DATASET_NAME = 500
LONGEST_PARAM = 6000
LONGEST_TAG = 5000  # 8,000 on newer servers
LONGEST_EXPERIMENT_TAG = 20_000
_LONGEST_NAME = 200
_LAST_STEP = 2**63 - 1
_REFUSED = re.compile(r"[^\w .-]")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")  # PostgreSQL takes no NUL, and nothing takes half a character

Value = TypeVar("Value")


@lru_cache(maxsize=4096)
def safe_name(name: str) -> str:
    """For a metric, a param or a tag. Stores have runs under these names, so they must not change."""
    safe = _REFUSED.sub("_", name)[:_LONGEST_NAME]
    if safe in ("", ".") or safe.startswith(".."):  # MLflow takes a name for a path
        safe = f"_{safe}"
    return name if safe == name else f"{safe}-{digest(name)[:4]}"


def with_safe_names(values: Mapping[str, Value]) -> dict[str, Value]:
    named = {safe_name(name): value for name, value in values.items()}
    if len(named) == len(values):
        return named
    uses = Counter(map(safe_name, values))
    return {safe_name(name) + (digest(name)[4:] if uses[safe_name(name)] > 1 else ""): values[name] for name in values}


def shortened(text: str, longest: int) -> str:
    """It keeps both ends, where a run's name has its setting and its seed, and puts a digest between them."""
    if len(text) <= longest and not _UNSTORABLE.search(text):
        return text
    mark, text = f"…{digest(text)[:12]}…", _UNSTORABLE.sub("\ufffd", text)
    room = longest - len(mark)
    return text + mark if len(text) <= room else text[: room - room // 2] + mark + text[-(room // 2) :]


def step(evaluations: float) -> int:
    return int(min(evaluations, _LAST_STEP))


def as_text(values: Mapping[str, object], longest: int) -> dict[str, str]:
    return with_safe_names({name: shortened(str(value), longest) for name, value in values.items()})
