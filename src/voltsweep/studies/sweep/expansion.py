"""From a sweep file to its runs. Every mistake in the file shows here, before Ray starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from voltsweep.engine.requests import City, RunRequest, plain
from voltsweep.engine.store import check_study_name
from voltsweep.errors import InputError
from voltsweep.formats.text.validation import validate
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.registry import Solver, make_solver
from voltsweep.solvers.run import admit
from voltsweep.studies.axes import combinations, count_combinations, seeds_of
from voltsweep.studies.parameter_file import ParameterFile, read_parameter_file
from voltsweep.studies.sources import count_originals, load_originals
from voltsweep.studies.study_text import StudyText
from voltsweep.studies.sweep.sweep_file import AlgorithmEntry, SweepFile

MOST_RUNS, MOST_JOBS = 100_000, 1_000_000


class Setting(NamedTuple):
    label: str
    title: str
    solver: Solver
    budget: Budget


@dataclass(frozen=True)
class Sweep:
    file: SweepFile
    text: str
    requests: list[RunRequest]


def expand(study: StudyText) -> Sweep:
    file = validate(SweepFile, study.document, study.label)
    try:
        check_study_name(file.name)
        _require_at_most(_count_runs(file, study.folder), MOST_RUNS, "runs")
        settings = [setting for label in file.algorithms for setting in _settings(label, file, study.folder)]
        cities, seeds = list(_cities(file, study.folder)), seeds_of(file.seeds)
        _require_at_most(sum(len(city.problems) for city in cities) * len(settings) * len(seeds), MOST_JOBS, "jobs")
        for solver in {setting.solver.name: setting.solver for setting in settings}.values():
            for city in cities:
                _admit(city, solver)
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from error
    requests = [
        RunRequest(city, setting.solver, seed, setting.budget, setting.label, setting.title)
        for city in cities
        for seed in seeds
        for setting in settings
    ]
    return Sweep(file, study.text, list({request.key: request for request in requests}.values()))


def _count_runs(file: SweepFile, folder: Path) -> int:
    settings = sum(
        count_combinations(entry.axes) * count_combinations((entry.budget or file.budget).axes)
        for entry in file.algorithms.values()
    )
    cities = count_originals(file.instances, folder) * len(file.variants) * count_combinations(file.vary)
    return cities * settings * (file.seeds if isinstance(file.seeds, int) else len(file.seeds))


def _require_at_most(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"it asks for {count:,} {things}, and the limit of one sweep is {limit:,}. "
            "Use fewer seeds or values, or split it into several sweeps."
        )


def _admit(city: City, solver: Solver) -> None:
    try:
        admit(city.problems, solver)
    except InputError as error:
        raise InputError(f"{solver.name} on {city.name}: {error}") from error


def _cities(file: SweepFile, folder: Path) -> Iterator[City]:
    for original in load_originals(file.instances, folder):
        for variant, changes in file.variants.items():
            for vary in combinations(file.vary):
                yield original.city(variant, changes, vary)


def _settings(label: str, file: SweepFile, folder: Path) -> Iterator[Setting]:
    entry, place = file.algorithms[label], f"algorithms.{label}"
    stored = _stored_parameters(entry, folder)
    name = entry.algorithm or stored.algorithm or label
    budget_axes = (entry.budget or file.budget).axes
    varied = {axis for axes in (entry.axes, budget_axes) for axis, values in axes.items() if len(values) > 1}
    for axis in entry.axes:
        if not entry.axes[axis]:
            raise InputError(f"{place}.{axis}: the list is empty; give at least one value")
    for values in combinations(entry.axes):
        solver = make_solver(name, stored.params | values, folder, place)
        for limits in combinations(budget_axes):
            shown = [f"{axis}={plain(value)}" for axis, value in (values | limits).items() if axis in varied]
            yield Setting(label, " ".join([label, *shown]), solver, Budget(**limits))


def _stored_parameters(entry: AlgorithmEntry, folder: Path) -> ParameterFile:
    if entry.params is None:
        return ParameterFile()
    # A store lies in the current folder by default, so a path into it is also looked for there.
    beside, here = folder / entry.params, Path(entry.params)
    return read_parameter_file(here if here.exists() and not beside.exists() else beside, entry.algorithm)
