"""Gather rows into the columns of results.csv and zones.csv, a page at a time."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from voltsweep.model.plan import COST_PARTS

Item = TypeVar("Item")

PAGE = 2000  # runs
_ASKED = ("run", "zone", "instance", "variant", "label", "algorithm", "seed", "param.", "vary.")
_BUDGET = ("budget.evaluations", "budget.seconds")
_COSTS = ("total_cost", *(f"cost_{part}" for part in COST_PARTS), "cost_first_echelon", "cost_haul")
_FIGURES = ("rpi", "rpi_first_echelon", "gap", "distance", "energy_kwh", "stations_built", "vehicles_used")
_COLUMNS = (
    *_ASKED,
    *_BUDGET,
    "budget.",
    "status",
    *_COSTS,
    *_FIGURES,
    "vehicles_used.",
    "trucks_used",
    "trips",
    "duration",
    "evaluations",
    "seconds",
)
_NUMBERS = (*_BUDGET, *_COSTS, *_FIGURES, "trips", "duration", "seconds")


def pages(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while page := list(itertools.islice(remaining, PAGE)):
        yield page


def gathered(row_pages: Iterable[list[dict[str, Any]]]) -> pd.DataFrame:
    """The type of a column does not depend on where the pages end."""
    frames = []
    for rows in filter(None, row_pages):
        page = pd.DataFrame(rows, dtype=object)
        # Copied, since a view would keep all the page's objects alive.
        columns = {name: page[name].copy() if _is_users(name) else page[name].infer_objects().copy() for name in page}
        frames.append(pd.DataFrame(columns))
    frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    for name in [name for name, kind in frame.dtypes.items() if kind == np.dtype(object)]:
        frame[name] = _typed(str(name), frame[name].where(frame[name].notna(), None).tolist())
    return frame


def _is_users(name: object) -> bool:
    return str(name).startswith(("param.", "vary."))


def _typed(name: str, cells: list[Any]) -> "pd.Series[Any]":
    whole = name.startswith("param.") and None in cells and all(cell is None or type(cell) is int for cell in cells)
    typed: pd.Series[Any] = pd.Series(cells, dtype="Int64" if whole else None)
    return typed


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """With every usual column. A name that ends with a dot stands for all that begin so, and others come last."""
    present = list(map(str, frame.columns))
    columns: list[str] = []
    for name in _COLUMNS if "zone" in present else (name for name in _COLUMNS if name != "zone"):
        columns += [found for found in present if found.startswith(name)] if name.endswith(".") else [name]
    columns += [name for name in present if name not in columns and name != "reason"]
    frame = frame.reindex(columns=[*dict.fromkeys(columns), "reason"])
    if not frame.empty:  # a solver that does not count says 0
        frame["evaluations"] = frame["evaluations"].mask((frame["evaluations"] == 0) & (frame["seconds"] > 0))
    texts = {name: object for name in frame if name not in present and name not in _NUMBERS and frame.empty}
    return frame.astype({name: float for name in _NUMBERS if frame[name].dtype == object} | texts)
