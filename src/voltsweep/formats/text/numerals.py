"""Numbers as spreadsheets spell them, with either decimal mark and with marks between thousands."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([., '’\xa0\u202f\u2009])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(text: str) -> bool:
    text = text.replace("−", "-")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Whether it is like 1,250, which is over a thousand in some countries and under two in others."""
    return bool(_EITHER_WAY.fullmatch(text.replace("−", "-")))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    marks = set()
    for text in texts:
        text = text.replace("−", "-")
        if ("." not in text and "," not in text) or _EITHER_WAY.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks.add("." if "." in text else ",")
        elif grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2] or ("," if grouped[1] == "." else "."))
    return marks


def read_number(text: str, decimal: str | None) -> float:
    """`decimal` settles only what could be read either way. A ValueError says what is wrong."""
    text = text.replace("−", "-")
    if _EITHER_WAY.fullmatch(text) and decimal is None:
        small, large = text.replace(",", "."), re.sub("[.,]", "", text)
        raise ValueError(f"{text!r} could be {float(small):g} or {large}; write {small}0 or {large}")
    if _PLAIN.fullmatch(text) and not (_EITHER_WAY.fullmatch(text) and decimal not in set(text)):
        number = float(text.replace(",", "."))
    elif grouped := _GROUPED.fullmatch(text):
        number = float(text.replace(grouped[1], "").replace(",", "."))
    else:
        raise ValueError(f"{text[:60]!r} is not a number; write digits only, with no unit" if text else "it is empty")
    if not math.isfinite(number):
        raise ValueError(f"{text[:60]!r} is too large a number")
    return number
