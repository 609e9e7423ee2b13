"""The errors and the warning that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class VoltsweepError(Exception):
    """A failure whose message is complete: the command prints it without a traceback."""


class InputError(VoltsweepError, ValueError):
    """Bad input. The message names the file, the place, the value and the remedy."""


class VoltsweepWarning(UserWarning):
    """Something that a user should know, and that does not stop the work."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return "There are none."
    return f"Known: {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."
