"""The table of pairwise tests, which sweeps and tunings share."""

import math
from collections.abc import Sequence

import pandas as pd

from voltsweep.reports.document import Formats, Table
from voltsweep.reports.wording import decimal, p_text, places_to_show
from voltsweep.studies.analysis.statistics import Comparison


def pairs_table(comparisons: Sequence[Comparison]) -> Table:
    rows = [
        {
            **{name: getattr(pair, name) for name in ("first", "second", "wins", "ties", "losses", "effect")},
            **dict(zip(("95% from", "to"), pair.interval or (math.nan, math.nan), strict=True)),
            "p": pair.p_value if pair.instances else math.nan,
            "corrected p": pair.p_adjusted if pair.instances else math.nan,
            "better": _verdict(pair),
        }
        for pair in comparisons
    ]
    caption = (
        "Wins are the instances on which the first is cheaper. The effect is first − second where they differ, "
        "in points of RPI."
    )
    formats: Formats = {"effect": _points, "95% from": _points, "to": _points, "p": p_text, "corrected p": p_text}
    return Table("tests", "Pairwise tests", caption, pd.DataFrame(rows), formats)


def _points(difference: float) -> str:
    return decimal(difference, places_to_show(difference))


def _verdict(pair: Comparison) -> str:
    if pair.better:
        return "first" if pair.better == pair.first else "second"
    if pair.ties == pair.instances:
        return "equal" if pair.instances else "nothing in common"
    return "too few instances" if pair.too_few else "cannot tell"
