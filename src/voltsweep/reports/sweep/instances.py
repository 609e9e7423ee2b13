"""The table that routing papers print: a row for each instance, and each setting's best, mean, gap and time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from voltsweep.reports.document import Formats, Item, Table, even_format, seconds_format
from voltsweep.results.instances import InstanceFigures, instance_figures
from voltsweep.results.ranking import DECIMALS, Results

_MOST_SETTINGS = 40  # LaTeX cannot set a much wider table
_PARTS = {"best": "best", "mean": "mean", "gap": "gap %", "seconds": "seconds"}


def instances(results: Results) -> Iterator[Item]:
    figures = instance_figures(results, list(results.figures.index[:_MOST_SETTINGS]))
    settings = {name: frame.reset_index(drop=True) for name, frame in figures.settings.items()}
    first = figures.names.assign(**{"best known" if figures.has_references else "best found": figures.known})
    columns, groups = dict(first.reset_index(drop=True).items()), {}

    def add(heading: str, frame: pd.DataFrame) -> dict[str, int]:
        """Returns where its columns stand."""
        places = {}
        for part in frame.columns:
            name, places[part] = f"{heading} {part}", len(columns)
            while name in columns:  # users choose both halves of it
                name += "'"
            columns[name], groups[name] = frame[part], heading
        return places

    add("published", figures.published.reset_index(drop=True))
    places = {name: add(name, _shown(own)) for name, own in settings.items()}
    frame, footer = pd.DataFrame(columns), int(bool(results.common))
    alike = {part: [own[part] for own in places.values()] for part in _PARTS.values()}
    formats = {frame.columns[len(first.columns) - 1]: (digits := _formats(figures, len(frame) - footer))["best"]}
    formats |= {frame.columns[place]: digits[part] for part in alike for place in alike[part]}
    news = pd.DataFrame({name: own["is_new"] for name, own in settings.items()})
    starred = [(row, places[name]["best"]) for name in settings for row in news.index[news[name]]]
    not_run = [
        (row, column)
        for name, own in settings.items()
        for row in own.index[own["runs"].isna()]
        for column in places[name].values()
    ]
    winners = pd.DataFrame({"new best": ["; ".join(news.columns[row]) for row in news.to_numpy()]}) if starred else None
    bold = [*_lowest(frame, alike["best"]), *_lowest(frame, alike["mean"])]
    caption = _caption(results, figures, bool(starred))
    yield Table(
        "instances", "Results by instance", caption, frame, formats, bold, not_run, footer, groups, starred, winners
    )


def _shown(figures: pd.DataFrame) -> pd.DataFrame:
    shown = figures[list(_PARTS)].rename(columns=_PARTS)
    if (figures["feasible"] < figures["runs"]).any():
        counts = zip(figures["feasible"], figures["runs"], strict=True)
        shown["feasible"] = [None if np.isnan(runs) else f"{feasible:.0f} of {runs:.0f}" for feasible, runs in counts]
    return shown


def _formats(figures: InstanceFigures, rows: int) -> Formats:
    """Columns that are compared across a row have the same decimals. A reference's rounding is no reason for more."""
    bodies = [frame.iloc[:rows] for frame in figures.settings.values()]
    bests = [figures.known.iloc[:rows], *(body["best"] for body in bodies)]
    is_whole = all((column.dropna().round(DECIMALS) % 1 == 0).all() for column in bests)
    return {
        "best": even_format(*bests, least=0 if is_whole else 2),
        "mean": even_format(*(body["mean"] for body in bodies)),
        "gap %": even_format(*(body["gap"].mask(body["matches"]) for body in bodies)),
        "seconds": seconds_format(*(body["seconds"] for body in bodies)),
    }


def _lowest(frame: pd.DataFrame, places: list[int]) -> list[tuple[int, int]]:
    values = frame.iloc[:, places].round(6)
    is_lowest = values.eq(values.min(axis=1), axis=0).to_numpy() & (len(places) > 1)
    return [(row, places[number]) for row, number in np.argwhere(is_lowest).tolist()]


def _caption(results: Results, figures: InstanceFigures, has_new: bool) -> str:
    base = "best known" if figures.has_references else "best that this study found"
    sentences = [
        f"Each setting's best and mean cost over its feasible seeds, the mean's gap to the {base}, and its mean time.",
        "The lowest best and the lowest mean of a row are bold." if len(figures.settings) > 1 else "",
        "A star marks a new best." if has_new else "",
        "The published columns are those of the reference file." if len(figures.published.columns) else "",
    ]
    if results.common and len(results.costed) < results.runs["city"].nunique():
        sentences.append(f"To be like for like, the mean costs at the foot are over {len(results.costed):,} rows only.")
    if len(figures.settings) < len(results.figures):
        sentences.append(f"These are the best {len(figures.settings)} of {len(results.figures):,} settings.")
    return " ".join(filter(None, sentences))
