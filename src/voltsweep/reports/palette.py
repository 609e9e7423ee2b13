"""A colour for each algorithm, safe for the colour-blind, and a marker and a line for each of its settings."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.colors import to_hex, to_rgb

# Okabe and Ito's colours, with two of Paul Tol's in place of their yellow and black.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_BUILT_IN = dict(zip(("gwo", "ts", "lns", "exact"), COLOURS, strict=False))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "p", "<", ">", "h", "d")
_LINES = ("-", "--", "-.", ":")
INK, GREY, FAINT = "#1c2430", "#667085", "#e4e7ec"


class Look(NamedTuple):
    colour: str
    marker: str
    line: str

    @property
    def stroke(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "linestyle": self.line}

    @property
    def dot(self) -> dict[str, Any]:
        return self.stroke | {"linestyle": "none"}


def looks_of(settings: Iterable[tuple[str, str, str]]) -> dict[str, Look]:
    """By setting and by label, from (setting, label, algorithm). A built-in algorithm has one colour in all reports."""
    by_label: dict[str, dict[str, None]] = {}
    algorithms = {}
    for setting, label, algorithm in settings:
        by_label.setdefault(label, {})[setting] = None
        algorithms[label] = algorithm
    colours, markers = _label_colours(algorithms), itertools.cycle(MARKERS)
    looks = {}
    for label, members in by_label.items():
        for position, setting in enumerate(members):
            depth = position / (len(members) - 1) if len(members) > 1 else None
            looks[setting] = Look(_shade(colours[label], depth), next(markers), _LINES[position % len(_LINES)])
        looks[label] = looks[next(iter(members))]._replace(colour=colours[label])
    return looks


def _label_colours(algorithms: dict[str, str]) -> dict[str, str]:
    colours: dict[str, str] = {}
    for label in sorted(algorithms, key=lambda label: label != algorithms[label]):
        own = _BUILT_IN.get(algorithms[label])
        if own and own not in colours.values():
            colours[label] = own
    unreserved_first = (*COLOURS[len(_BUILT_IN) :], *COLOURS[: len(_BUILT_IN)])
    spare = itertools.cycle([colour for colour in unreserved_first if colour not in colours.values()])
    return {label: colours.get(label) or next(spare) for label in algorithms}


def _shade(colour: str, depth: float | None) -> str:
    """From a light tint at 0 to a dark shade at 1."""
    if depth is None:
        return colour
    toward, share = (1.0, 0.35 - 0.7 * depth) if depth < 0.5 else (0.0, 0.6 * depth - 0.3)
    red, green, blue = (channel + (toward - channel) * share for channel in to_rgb(colour))
    return to_hex((red, green, blue))
