"""How the three methods, and the scores of their settings, are shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from voltsweep.reports.canvas import COLOURS, GREY, Look
from voltsweep.reports.document import Formats, Table
from voltsweep.results.sensitivity import level_text
from voltsweep.results.tuning import DesignRow, Estimated, Scored, TrialFindings
from voltsweep.results.wording import decimal

RESPONSE = "mean cost ÷ reference"
ESTIMATE, INACTIVE = "the model's estimate", "–"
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


def standing(score: Scored) -> float:
    """A trial's few runs say less than the model, which also knows its neighbours'."""
    return (score.estimate if isinstance(score, Estimated) else None) or score.mean


def scores_table(
    name: str, title: str, caption: str, scores: Sequence[DesignRow | Estimated], order: Sequence[str]
) -> Table:
    """The best is bold: by the model's estimate, or else the lowest mean among those with the most solves."""
    names = [parameter for parameter in order if any(parameter in score.params for score in scores)]
    has_estimates = any(isinstance(score, Estimated) and score.estimate is not None for score in scores)
    frame = pd.DataFrame(
        {
            "number": score.number,
            **({"state": score.state} if isinstance(score, TrialFindings) else {}),
            **{f"param.{key}": _cell(score.params[key]) if key in score.params else INACTIVE for key in names},
            RESPONSE: score.mean,
            **({ESTIMATE: standing(score)} if has_estimates else {"S/N (dB)": score.sn}),
            "solves": score.solves,
            "infeasible or failed": score.infeasible + score.failed,
        }
        for score in scores
    )
    judged = frame[ESTIMATE] if ESTIMATE in frame else frame.loc[frame["solves"] == frame["solves"].max(), RESPONSE]
    bold = [(int(judged.index[int(judged.argmin())]), list(frame).index(judged.name))]
    formats: Formats = {RESPONSE: three_places, ESTIMATE: three_places, **dict.fromkeys(names, value_text)}
    return Table(
        name, title, caption, frame.rename(columns=lambda column: column.removeprefix("param.")), formats, bold
    )


def _cell(value: Any) -> Any:
    return value if type(value) in (int, float) else level_text(value)
