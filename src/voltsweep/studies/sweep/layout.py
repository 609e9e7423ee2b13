"""Every run that a sweep's axes make, before `exclude`: as a city, a seed and a setting, each kept once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from voltsweep.engine.requests import City
from voltsweep.errors import InputError
from voltsweep.solvers.contract import Plugin
from voltsweep.studies.axes import seeds_of
from voltsweep.studies.sources import Original, count_originals, load_originals
from voltsweep.studies.sweep.exclusion import AskedColumns, Part
from voltsweep.studies.sweep.grid import Axes, Positions, check_zips, column_of, combine, count_runs
from voltsweep.studies.sweep.settings import Contender, Setting
from voltsweep.studies.sweep.sweep_file import SweepFile
from voltsweep.studies.sweep.values import vary_values

MOST_RUNS = 100_000
_MOST_BEFORE_EXCLUDE = 1_000_000


class Site(NamedTuple):
    """A city that has not been made yet."""

    original: Original
    variant: str
    changes: Mapping[str, Any]
    vary: Mapping[str, Any]

    @property
    def columns(self) -> dict[str, Any]:
        varied = {column_of(f"vary.{path}"): value for path, value in self.vary.items()}
        return {"instance": self.original.name, "variant": self.variant, **varied}

    def city(self) -> City:
        return self.original.city(self.variant, self.changes, self.vary)


@dataclass(frozen=True)
class Layout:
    sites: list[Site]
    seeds: Sequence[int]
    settings: list[Setting]
    runs: Positions  # a row per run, in order: its site, its seed and its setting
    axes: list[str]  # the columns that tell runs apart

    def columns(self) -> AskedColumns:
        sites, settings = [site.columns for site in self.sites], [setting.columns for setting in self.settings]
        rows = (sites, [{"seed": seed} for seed in self.seeds], settings)
        return AskedColumns([Part(*part) for part in zip(rows, self.runs.T, strict=True)])


def lay_out(file: SweepFile, folder: Path, functions: Mapping[str, Plugin]) -> Layout:
    contenders = [Contender(label, file, folder, functions) for label in file.algorithms]
    vary = {path: vary_values(path, given) for path, given in file.vary.items()}
    variants, seeds = list(file.variants), seeds_of(file.seeds)

    def axes_over(instances: Sequence[Any]) -> dict[str, Axes]:
        shared = {"instance": instances, "variant": variants, **{f"vary.{path}": vary[path] for path in vary}}
        shared["seed"] = seeds
        fixed = {name for name, values in shared.items() if not values[1:]}
        return {each.label: Axes(shared | each.axes, fixed | each.fixed) for each in contenders}

    count = sum(
        count_runs(axes, file.zip) for axes in axes_over(range(count_originals(file.instances, folder))).values()
    )
    if file.exclude:
        require_at_most(count, _MOST_BEFORE_EXCLUDE, "runs before exclude")
    else:
        require_at_most(count, MOST_RUNS, "runs")
    originals = load_originals(file.instances, folder)
    by_label = axes_over([original.name for original in originals])
    check_zips(by_label, file.zip)
    width = 2 + len(vary)  # of a site's positions; the seed's follows
    combined = [combine(by_label[contender.label], file.zip) for contender in contenders]
    settings: list[Setting] = []
    setting_of_run = []
    for contender, rows in zip(contenders, combined, strict=True):
        points, point_of_run = _distinct_rows(rows[:, width + 1 :])
        require_at_most(len(settings) + len(points), MOST_RUNS, "settings")
        setting_of_run.append(len(settings) + point_of_run)
        settings += map(contender.setting, points)
    shared = np.concatenate([rows[:, : width + 1] for rows in combined])
    points, site_of_run = _distinct_rows(shared[:, :width])
    sites = [
        Site(
            originals[instance],
            variants[variant],
            file.variants[variants[variant]],
            {path: vary[path][position] for path, position in zip(vary, positions, strict=True)},
        )
        for instance, variant, *positions in points
    ]
    runs = np.column_stack([site_of_run, shared[:, width], np.concatenate(setting_of_run)])
    own = dict.fromkeys(name for each in contenders for name, values in each.axes.items() if len(values) > 1)
    axes = ["label", *own, *sites[0].columns]
    return Layout(sites, seeds, settings, runs[np.lexsort(runs.T[::-1])], axes)


def require_at_most(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"it asks for {count:,} {things}, and the limit of one sweep is {limit:,}. "
            "Use fewer seeds or values, or split it into several sweeps."
        )


def _distinct_rows(rows: Positions) -> tuple[list[list[int]], Positions]:
    """In rising order, and which of them each row is."""
    codes = np.zeros(len(rows), dtype=np.intp)
    for column in rows.T:
        codes = np.unique(codes * (column.max() + 1) + column, return_inverse=True)[1]
    return rows[np.unique(codes, return_index=True)[1]].tolist(), codes
