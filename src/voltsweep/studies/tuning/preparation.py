"""From a tuning file to its instances, design and space. Every mistake in the file shows here, before Ray starts."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from voltsweep.engine.requests import City
from voltsweep.engine.store import check_study_name
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.validation import validate
from voltsweep.hashing import digest
from voltsweep.model.problem import Problem
from voltsweep.results.statistics import fewest_instances
from voltsweep.solvers.run import admit, admit_budget
from voltsweep.studies.axes import matches, seeds_of
from voltsweep.studies.sources import Source, count_originals, load_originals
from voltsweep.studies.study_text import StudyText
from voltsweep.studies.sweep.expansion import MOST_RUNS
from voltsweep.studies.tuning.arrays import Design, choose_design, count_rows
from voltsweep.studies.tuning.named_samplers import sampler_maker
from voltsweep.studies.tuning.search import Allocation, OptunaSearch, SearchSetup, SeedSets
from voltsweep.studies.tuning.space import Params, Space
from voltsweep.studies.tuning.tunable import Tunable, declared_space, describe, starting_settings
from voltsweep.studies.tuning.tuning_file import OptunaSection, TuningFile

NO_BUDGET = (
    "There is no budget, so settings do unequal work, and more work can hardly lose. "
    "Weigh cost against evaluations on the Pareto front, or set `budget`."
)


@dataclass(frozen=True)
class Tuning:
    file: TuningFile
    text: str
    path: Path | None
    tunable: Tunable
    train: list[City]
    test: list[City]
    levels: dict[str, list[Any]]
    design: Design | None
    search: SearchSetup | None

    @cached_property
    def seeds(self) -> SeedSets:
        return SeedSets.after(seeds_of(self.file.seeds))

    @property
    def rows(self) -> list[Params]:
        return [
            {name: levels[level] for (name, levels), level in zip(self.levels.items(), row, strict=True)}
            for row in (self.design.matrix if self.design else ())
        ]

    @property
    def most_runs(self) -> dict[str, int]:
        return _most_runs(self.file, len(self.train), len(self.test))

    @property
    def workers(self) -> int:
        """How many it can keep busy: the jobs that are out at once, for most of its time."""
        stages = self.most_runs
        runs = self.search.allocation.in_flight if self.search else stages["reference"] + stages["taguchi"]
        return runs * sum(len(city.problems) for city in self.train) // len(self.train)

    def new_search(self) -> OptunaSearch:
        assert self.search is not None
        return OptunaSearch(self.file.name, self.search, len(self.train), self.seeds)

    def takes(self, changes: Params, name: str) -> bool:
        """Whether the algorithm accepts these changes to its defaults, and the parameter `name` is then active."""
        others = {other: value for other, value in changes.items() if other != name}
        return not self.tunable.refusal(changes) and name in self.completed(others, "ablation")

    def completed(self, params: Params, source: str) -> Params:
        """With the defaults of what its stage or method does not tune, and without what is not active."""
        values = self.tunable.defaults | params
        if not self.search:
            return values
        space = self.search.space
        if source in ("optuna", "race"):
            return {name: value for name, value in values.items() if name in params or name not in space.dimensions}
        active = dict(values)
        for name in space.parents_first:
            if name not in params and not matches(space.when.get(name, {}), active):
                del active[name]
        return active

    def with_nulls(self, params: Params) -> Params:
        """With None for each inactive parameter that the algorithm can do without, as a program's command can."""
        optional = self.tunable.default.algorithm.optional
        if not self.search or not optional:
            return params
        space, active = self.search.space, {**self.tunable.default.values, **params}
        for name in space.parents_first:
            if not matches(space.when.get(name, {}), active):
                del active[name]
        return params | dict.fromkeys(sorted(optional - active.keys()))


def prepare(study: StudyText) -> Tuning:
    file = validate(TuningFile, study.document, study.label)
    try:
        check_study_name(file.name)
        _require_modest(file, study.folder)
        tunable = Tunable(file, study.folder, study.functions)
        admit_budget(tunable.default, file.budget)
        levels, space = tunable.levels(), file.optuna and declared_space(file.optuna, tunable)
        design = choose_design([len(values) for values in levels.values()]) if levels else None
        train, test = (_cities(sources, tunable) for sources in (file.train, file.test))
        search = _search_setup(file.optuna, space, tunable, len(train)) if file.optuna and space else None
        tuning = Tuning(file, study.text, study.path, tunable, train, test, levels, design, search)
        _require_accepted_rows(tuning)
        _require_apart(train, test)
    except InputError as error:
        raise InputError(f"{study.label}: {error}") from error
    for caution in _cautions(tuning):
        warnings.warn(caution, VoltsweepWarning, stacklevel=1)
    return tuning


def _search_setup(search: OptunaSection, space: Space, tunable: Tunable, train: int) -> SearchSetup:
    allocation = _allocation(tunable.file, search, train, math.inf if space.listed is None else len(space.listed))
    starts, new_sampler = starting_settings(search, space, tunable), sampler_maker(search, space, allocation, tunable)
    return SearchSetup(search, space, starts, allocation, tunable.refusal, new_sampler)


def _allocation(file: TuningFile, search: OptunaSection, train: int, settings: float = math.inf) -> Allocation:
    """With no budget the Pareto front is the result, and only settings that ran on everything can be on it."""
    return Allocation.of(search, train * len(seeds_of(file.seeds)), not file.budget.is_set, settings)


def _most_runs(file: TuningFile, train: int, test: int) -> dict[str, int]:
    """By stage."""
    seeds = len(seeds_of(file.seeds))
    runs = {"reference": train * seeds}
    if file.taguchi:
        rows = count_rows([len(values) for values in file.taguchi.values()])
        runs |= {"taguchi": rows * train * seeds, "confirmation": train * seeds}
    if file.optuna:
        allocation = _allocation(file, file.optuna, train)
        runs |= {"optuna": allocation.search, "race": allocation.race}
    choices = 1 + bool(file.taguchi) + bool(file.optuna)
    runs["cross_check" if test else "playoff"] = choices * (test or train) * seeds
    if file.ablation:  # each step tries every change that is left
        runs["ablation"] = (math.comb(len(file.tuned) + 1, 2) - 1) * test * seeds
    return runs


def _require_modest(file: TuningFile, folder: Path) -> None:
    runs = sum(_most_runs(file, count_originals(file.train, folder), count_originals(file.test, folder)).values())
    if runs > MOST_RUNS:
        raise InputError(
            f"it asks for up to {runs:,} runs, and the limit of one tuning is {MOST_RUNS:,}. "
            "Use fewer solves, trials, levels, instances or seeds."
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


def _require_accepted_rows(tuning: Tuning) -> None:
    """An orthogonal array can have no holes, so this names the fewest levels that clash."""
    refusal, rows = tuning.tunable.refusal, tuning.rows
    for row in rows:
        if reason := refusal(row):
            clash = dict(row)
            for name in row:
                rest = {other: level for other, level in clash.items() if other != name}
                if all(refusal(row | {name: level} | rest) for level in tuning.levels[name]) and rest:
                    clash = rest
            refused = sum(refusal(other) is not None for other in rows)
            raise InputError(
                f"taguchi: {tuning.file.algorithm} refuses the levels {describe(clash)}: {reason}. It refuses "
                f"{refused} of the design's {len(rows)} rows, and a design needs all of them. Change those levels, or "
                "leave one of these parameters to `optuna`, which goes round what the algorithm refuses."
            )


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
    needed = fewest_instances(3 if tuning.levels and tuning.search else 1)
    if len(tuning.test) < needed:
        cautions.append(f"A verdict takes at least {needed} instances under `test`, and it has {len(tuning.test)}.")
    if tuning.search and 2 * (allocation := tuning.search.allocation).batch >= allocation.most_trials:
        cautions.append(
            f"This is random search: the first two rounds are drawn at random, and with a batch of "
            f"{allocation.batch:,} they are all {allocation.most_trials:,} trials. "
            "Give it a larger budget or a smaller `batch`."
        )
    return cautions
