"""How the three methods, and the scores of their settings, are shown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from voltsweep.reports.document import Formats, Table
from voltsweep.reports.palette import COLOURS, GREY, Look
from voltsweep.reports.wording import decimal
from voltsweep.studies.analysis.sensitivity import level_text

Document = Mapping[str, Any]  # tuning.json, or a part of it

RESPONSE = "mean cost ÷ reference"
METHODS = {
    "default": Look(GREY, "D", ":"),
    "taguchi": Look(COLOURS[4], "s", "--"),
    "optuna": Look(COLOURS[6], "o", "-"),
}
NAMES = {"default": "defaults", "taguchi": "Taguchi", "optuna": "Optuna"}


def value_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1000 else level_text(value)


def three_places(value: float) -> str:
    return decimal(value, 3)


def ceiling_for(means: Sequence[float]) -> tuple[float, str]:
    """A few penalised settings would flatten all others, so they are drawn at a ceiling. Also the words to say so."""
    ceiling = 1.6 * float(np.median(means))
    return ceiling, f" Values above {decimal(ceiling)} are drawn at that level." if max(means) > ceiling else ""


def scores_table(name: str, title: str, caption: str, scores: Sequence[Document]) -> Table:
    """The lowest mean among those with the most solves is bold."""
    frame = pd.DataFrame(
        {
            **{key: score[key] for key in ("number", "state") if key in score},
            **{f"param.{parameter}": _cell(value) for parameter, value in score["params"].items()},
            RESPONSE: score["mean"],
            "S/N (dB)": score["sn"],
            "solves": score["solves"],
            "infeasible or failed": score["infeasible"] + score["failed"],
        }
        for score in scores
    )
    best = int(frame.loc[frame["solves"] == frame["solves"].max(), RESPONSE].idxmin())
    bold = [(best, list(frame).index(RESPONSE))]
    formats: Formats = {RESPONSE: three_places, **dict.fromkeys(scores[0]["params"], value_text)}
    return Table(
        name, title, caption, frame.rename(columns=lambda column: column.removeprefix("param.")), formats, bold
    )


def _cell(value: Any) -> Any:
    return value if type(value) in (int, float) else level_text(value)
