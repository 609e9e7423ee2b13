"""From a tuning file to its instances, design and space. Every mistake in the file shows here, before Ray starts."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.engine.requests import City
from voltsweep.engine.store import check_study_name
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.validation import validate
from voltsweep.hashing import digest
from voltsweep.model.problem import Problem
from voltsweep.solvers.run import admit
from voltsweep.studies.analysis.statistics import fewest_instances
from voltsweep.studies.axes import seeds_of
from voltsweep.studies.sources import Source, count_originals, load_originals
from voltsweep.studies.study_text import StudyText
from voltsweep.studies.sweep.expansion import MOST_RUNS
from voltsweep.studies.tuning.arrays import Design, choose_design, count_rows
from voltsweep.studies.tuning.space import Params, Space, Tunable, describe
from voltsweep.studies.tuning.tuning_file import TuningFile

NO_BUDGET = (
    "There is no budget, so settings do unequal work, and more work can hardly lose. "
    "Weigh cost against evaluations on the Pareto front, or set `budget`."
)


class Seeds(NamedTuple):
    train: Sequence[int]
    fresh: Sequence[int]  # for Taguchi's confirmation and Optuna's race
    test: Sequence[int]


@dataclass(frozen=True)
class Tuning:
    file: TuningFile
    text: str
    tunable: Tunable
    train: list[City]
    test: list[City]
    levels: dict[str, list[Any]]
    design: Design | None
    space: Space

    @property
    def seeds(self) -> Seeds:
        train = list(seeds_of(self.file.seeds))
        later = list(range(max(train) + 1, max(train) + 1 + 2 * len(train)))
        return Seeds(train, later[: len(train)], later[len(train) :])

    @property
    def rows(self) -> list[Params]:
        return [
            {name: levels[level] for (name, levels), level in zip(self.levels.items(), row, strict=True)}
            for row in (self.design.matrix if self.design else ())
        ]

    @property
    def most_runs(self) -> dict[str, int]:
        return _most_runs(self.file, len(self.train), len(self.test))


def prepare(study: StudyText) -> Tuning:
    file = validate(TuningFile, study.document, study.label)
    try:
        check_study_name(file.name)
        _require_modest(file, study.folder)
        tunable = Tunable(file, study.folder)
        levels, space = tunable.levels(), tunable.space()
        design = choose_design([len(values) for values in levels.values()]) if levels else None
        train, test = (_cities(sources, tunable) for sources in (file.train, file.test))
        tuning = Tuning(file, study.text, tunable, train, test, levels, design, space)
        for params in tuning.rows:
            tunable.solver(params, f"taguchi: the row {describe(params)}")
        _require_apart(train, test)
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from error
    for caution in _cautions(tuning):
        warnings.warn(caution, VoltsweepWarning, stacklevel=1)
    return tuning


def _most_runs(file: TuningFile, train: int, test: int) -> dict[str, int]:
    """By stage. Pruning makes Optuna's fewer."""
    seeds = file.seeds if isinstance(file.seeds, int) else len(file.seeds)
    settings = {"reference": 1}
    if file.taguchi:
        settings |= {"taguchi": count_rows([len(values) for values in file.taguchi.values()]), "confirmation": 1}
    if file.optuna:
        settings |= {"optuna": file.optuna.trials, "race": min(file.optuna.race, file.optuna.trials)}
    runs = {stage: count * train * seeds for stage, count in settings.items()}
    return runs | ({"cross_check": (1 + bool(file.taguchi) + bool(file.optuna)) * test * seeds} if test else {})


def _require_modest(file: TuningFile, folder: Path) -> None:
    runs = sum(_most_runs(file, count_originals(file.train, folder), count_originals(file.test, folder)).values())
    if runs > MOST_RUNS:
        raise InputError(
            f"it asks for up to {runs:,} runs, and the limit of one tuning is {MOST_RUNS:,}. "
            "Use fewer trials, levels, instances or seeds."
        )


def _cities(sources: Sequence[Source], tunable: Tunable) -> list[City]:
    """An instance that comes under two names counts once: it is one piece of evidence."""
    cities: dict[tuple[str, ...], City] = {}
    for city in (original.city() for original in load_originals(sources, tunable.folder)):
        cities.setdefault(tuple(map(_likeness, city.problems)), city)
        try:
            admit(city.problems, tunable.default)
        except InputError as error:
            raise InputError(f"{tunable.default.name} on {city.name}: {error}") from error
    return list(cities.values())


def _require_apart(train: Sequence[City], test: Sequence[City]) -> None:
    """Zones are solved one by one, so a city that shares one with a training city has been seen too."""
    seen = {_likeness(zone): city for city in train for zone in city.problems if zone.points and not zone.is_haul}
    for city in test:
        for zone in city.problems:
            if twin := seen.get(_likeness(zone)):
                what = f"'{city.name}'" if twin.name == city.name else f"{zone.title} of '{city.name}'"
                raise InputError(
                    f"{what} is in both train and test{'' if twin.name == city.name else f' (see {twin.name!r})'}. "
                    "A choice must be judged on instances that it has not seen; take it out of one of them."
                )


def _likeness(problem: Problem) -> str:
    """A public file's zone is named after the file, and a copy under another name is still the same zone."""
    return digest(problem.model_dump(mode="json", exclude={"name"}))


def _cautions(tuning: Tuning) -> list[str]:
    cautions = [] if tuning.file.budget.is_set else [NO_BUDGET]
    needed = fewest_instances(3 if tuning.levels and tuning.space else 1)
    if len(tuning.test) < needed:
        cautions.append(f"A verdict takes at least {needed} instances under `test`, and it has {len(tuning.test)}.")
    return cautions
