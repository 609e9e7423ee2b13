"""From a sweep file to its runs. Every mistake in the file shows here, before Ray starts.

The runs are first laid out as positions on the axes, then counted, excluded and admitted.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from voltsweep.engine.requests import City, RunRequest
from voltsweep.engine.store import check_study_name
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.formats.text.validation import validate
from voltsweep.results.idle_axes import idle_axes
from voltsweep.solvers.contract import Plugin
from voltsweep.solvers.run import admit
from voltsweep.studies.axes import seeds_of
from voltsweep.studies.simulation.risk import SIMULATION_SUPPORTS
from voltsweep.studies.sources import (
    Original,
    count_originals,
    keeps_sizes,
    least_zones,
    load_originals,
    require_memory,
)
from voltsweep.studies.study_text import StudyText
from voltsweep.studies.sweep.exclusion import AskedColumns, Mask, Part, as_written
from voltsweep.studies.sweep.grid import Axes, Positions, check_zips, column_of, combine, count_runs
from voltsweep.studies.sweep.settings import AlgorithmAxes, Setting, vary_values
from voltsweep.studies.sweep.sweep_file import SweepFile

MOST_RUNS = 100_000
_MOST_BEFORE_EXCLUDE = 1_000_000


MOST_JOBS = 1_000_000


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

    @property
    def job_count(self) -> int:
        """Of each run: one for each zone, and one for the haul."""
        changes = {path.strip(): value for path, value in (*self.changes.items(), *self.vary.items())}
        zones = changes.get("zones", self.original.instance.zones)
        has_haul = changes.get("haul", self.original.instance.haul) is not None
        return (len(zones) if isinstance(zones, list | tuple) else 0) + has_haul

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
    algorithms = [AlgorithmAxes(label, file, folder, functions) for label in file.algorithms]
    vary = {path: vary_values(path, given) for path, given in file.vary.items()}
    variants, seeds = list(file.variants), seeds_of(file.seeds)

    def axes_over(instances: Sequence[Any]) -> dict[str, Axes]:
        shared = {"instance": instances, "variant": variants, **{f"vary.{path}": vary[path] for path in vary}}
        shared["seed"] = seeds
        fixed = {name for name, values in shared.items() if not values[1:]}
        return {each.label: Axes(shared | each.axes, fixed | each.fixed) for each in algorithms}

    instance_count = count_originals(file.instances, folder)
    count = sum(count_runs(axes, file.zip) for axes in axes_over(range(instance_count)).values())
    if file.exclude:
        _require_at_most(count, _MOST_BEFORE_EXCLUDE, "runs before exclude")
    else:
        _require_at_most(count, MOST_RUNS, "runs")
        if _keeps_sizes(file):  # before the instances are generated
            _require_at_most(count // instance_count * least_zones(file.instances, folder), MOST_JOBS, "jobs or more")
    originals = load_originals(file.instances, folder)
    by_label = axes_over([original.name for original in originals])
    check_zips(by_label, file.zip)
    width = 2 + len(vary)  # of a site's positions; the seed's follows
    combined = [combine(by_label[algorithm.label], file.zip) for algorithm in algorithms]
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
    if not file.exclude:  # before the settings are validated
        _require_room(file, sites, site_of_run)
    settings: list[Setting] = []
    setting_of_run = []
    for algorithm, rows in zip(algorithms, combined, strict=True):
        points, point_of_run = _distinct_rows(rows[:, width + 1 :])
        _require_at_most(len(settings) + len(points), MOST_RUNS, "settings")
        setting_of_run.append(len(settings) + point_of_run)
        settings += map(algorithm.setting, points)
    runs = np.column_stack([site_of_run, shared[:, width], np.concatenate(setting_of_run)])
    own = dict.fromkeys(name for each in algorithms for name, values in each.axes.items() if len(values) > 1)
    axes = ["label", *own, *sites[0].columns]
    return Layout(sites, seeds, settings, runs[np.lexsort(runs.T[::-1])], axes)


def _keeps_sizes(file: SweepFile) -> bool:
    return all(map(keeps_sizes, (file.vary, *file.variants.values())))


def _require_room(file: SweepFile, sites: Sequence[Site], site_of_run: Positions) -> None:
    """Count the jobs and the points of these runs before any city is made, which takes long and fills the memory."""
    runs = np.bincount(site_of_run, minlength=len(sites)).tolist()
    used = [(site, count) for site, count in zip(sites, runs, strict=True) if count]
    _require_at_most(sum(count * site.job_count for site, count in used), MOST_JOBS, "jobs")
    if _keeps_sizes(file):
        require_memory(sum(site.original.point_count for site, _ in used))


def _require_at_most(count: int, limit: int, things: str) -> None:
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


class Requests(Sequence[RunRequest]):
    """Each is made when it is asked for, so a large sweep holds only its cities and its settings."""

    def __init__(self, layout: Layout, cities: Mapping[int, City], runs: Positions) -> None:
        self._layout, self._cities, self._runs = layout, cities, runs

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[RunRequest]:
        return map(self._request, *self._runs.T.tolist())

    @overload
    def __getitem__(self, index: int) -> RunRequest: ...
    @overload
    def __getitem__(self, index: slice) -> "Requests": ...
    def __getitem__(self, index: int | slice) -> "RunRequest | Requests":
        if isinstance(index, slice):
            return Requests(self._layout, self._cities, self._runs[index])
        return self._request(*self._runs[index].tolist())

    def _request(self, site: int, seed: int, setting: int) -> RunRequest:
        label, title, solver, budget, _ = self._layout.settings[setting]
        return RunRequest(self._cities[site], solver, self._layout.seeds[seed], budget, label, title)


@dataclass(frozen=True)
class Sweep:
    file: SweepFile
    text: str
    source: Path | None  # its file
    requests: Sequence[RunRequest]  # no two have the same key
    cities: Sequence[City]
    job_count: int  # a job that several runs share counts for each
    excluded: int  # runs


def expand(study: StudyText) -> Sweep:
    file = validate(SweepFile, study.document, study.label)
    try:
        check_study_name(file.name)
        layout = lay_out(file, study.folder, study.functions)
        kept = layout.columns().kept(file.exclude) if file.exclude else np.ones(len(layout.runs), dtype=bool)
        _require_at_most(int(kept.sum()), MOST_RUNS, "runs")
        if file.exclude:
            _require_room(file, layout.sites, layout.runs[kept, 0])
        cities = _admitted_cities(file, layout, kept)
        runs = _without_repeats(layout, layout.runs[kept])
        job_count = sum(len(cities[site].problems) for site in runs[:, 0].tolist())
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from error
    columns = {str(site): city.columns for site, city in cities.items()}
    for axis in idle_axes(columns, lambda site: cities[int(site)].problems):
        warnings.warn(f"{study.label}: {axis.warning}", VoltsweepWarning, stacklevel=1)
    requests = Requests(layout, cities, runs)
    return Sweep(file, study.text, study.path, requests, list(cities.values()), job_count, int((~kept).sum()))


def _admitted_cities(file: SweepFile, layout: Layout, kept: Mask) -> dict[int, City]:
    """All refusals are gathered, so that one `exclude` gets round them all."""
    site_of_run, _, setting_of_run = layout.runs.T
    refused = kept & np.array([setting.refusal is not None for setting in layout.settings])[setting_of_run]
    reasons = [layout.settings[setting].refusal for setting in setting_of_run[refused][:1]]
    if reasons:
        labels = np.array([setting.label for setting in layout.settings])
        if hopeless := set(labels[setting_of_run[refused]]) - set(labels[setting_of_run[kept & ~refused]]):
            asked = (layout.settings[setting] for setting in setting_of_run[refused])
            raise InputError(next(setting.refusal for setting in asked if setting.label in hopeless))
    cities: dict[int, City] = {}
    open_runs = np.flatnonzero(kept & ~refused)
    for runs in np.split(open_runs, np.flatnonzero(np.diff(site_of_run[open_runs])) + 1):
        site = int(site_of_run[runs[0]])
        try:
            city = cities[site] = layout.sites[site].city()
            for problem in city.problems if file.simulate else ():
                SIMULATION_SUPPORTS.require(problem)
        except InputError as error:
            refused[runs] = True
            reasons.append(str(error))
            continue
        settings = [layout.settings[setting] for setting in setting_of_run[runs].tolist()]
        for label, solver in {setting.label: setting.solver for setting in settings}.items():
            try:
                admit(city.problems, solver)
            except InputError as error:
                refused[runs[[setting.label == label for setting in settings]]] = True
                reasons.append(f"{solver.name} on {city.name}{f' ({city.case})' if city.case else ''}: {error}")
    if reasons:
        raise InputError(f"{reasons[0]}{_exclude_hint(file, layout, refused, kept & ~refused)}")
    return cities


def _exclude_hint(file: SweepFile, layout: Layout, refused: Mask, wanted: Mask) -> str:
    if not wanted.any():
        return ""
    entries, missed = layout.columns().entries_for(refused, wanted, layout.axes[::-1])
    which = f"the first {int((refused & ~missed).sum()):,} of them" if missed.any() else "them"
    return (
        f"\n{int(refused.sum()):,} of the {int((refused | wanted).sum()):,} runs cannot be made. To skip {which}, "
        f"{'change exclude to' if file.exclude else 'add'}:\n"
        f"exclude: {yaml_line([*map(as_written, file.exclude), *entries])}"
    )


def _without_repeats(layout: Layout, runs: Positions) -> Positions:
    """Values such as 1 and 1.0 make the same run, which keeps its first place and takes its last title."""
    identities = {
        position: (setting.label, setting.solver.key, setting.budget)
        for position in np.unique(runs[:, 2]).tolist()
        for setting in [layout.settings[position]]
    }
    last = {identity: position for position, identity in identities.items()}
    same = np.arange(len(layout.settings))
    same[list(identities)] = [last[identity] for identity in identities.values()]
    runs = np.column_stack([runs[:, :2], same[runs[:, 2]]])
    codes = np.ravel_multi_index(runs.T, runs.max(axis=0) + 1)
    return runs[np.sort(np.unique(codes, return_index=True)[1])]
