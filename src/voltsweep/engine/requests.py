"""What a study asks the engine for: runs of a solver on a city."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from voltsweep.engine.jobs import SharedProblem, SolveJob
from voltsweep.engine.records import BASE_VARIANT, RunRecord
from voltsweep.hashing import digest
from voltsweep.model.instance import Instance
from voltsweep.model.problem import Problem, problems_of
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.registry import Solver


@dataclass(frozen=True, eq=False)
class City:
    """One variant of one instance. RPI compares the runs on the same city."""

    name: str
    instance: Instance
    variant: str = BASE_VARIANT
    vary: Mapping[str, Any] = field(default_factory=dict)
    reference: float | None = None
    published: Mapping[str, float | str] = field(default_factory=dict)

    @cached_property
    def problems(self) -> list[Problem]:
        return problems_of(self.instance)

    @cached_property
    def shared_problems(self) -> list[SharedProblem]:
        return [SharedProblem.of(problem) for problem in self.problems]

    @cached_property
    def content_key(self) -> str:
        """The same for equal instances, whatever they are called."""
        return digest([shared.key for shared in self.shared_problems])

    @cached_property
    def key(self) -> str:
        return digest([self.name, self.variant, dict(self.vary), self.content_key])

    @cached_property
    def columns(self) -> dict[str, Any]:
        """What results.csv says of it."""
        varied = {f"vary.{path.replace('*', 'all')}": plain(value) for path, value in self.vary.items()}
        return {"instance": self.name, "variant": self.variant, **varied}

    @cached_property
    def case(self) -> str:
        """What sets it apart from the instance's other variants, in a few words."""
        variant = [] if self.variant == BASE_VARIANT else [self.variant]
        return " ".join([*variant, *(f"{_short(path, self.vary)}={plain(value)}" for path, value in self.vary.items())])


@dataclass(frozen=True, eq=False)
class RunRequest:
    city: City
    solver: Solver
    seed: int
    budget: Budget
    label: str
    setting: str = ""  # the label with the values of its axes, where it has any
    tags: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def jobs(self) -> list[SolveJob]:
        return [SolveJob.of(shared, self.solver, self.seed, self.budget) for shared in self.city.shared_problems]

    @cached_property
    def key(self) -> str:
        return digest([self.city.key, self.label, [job.key for job in self.jobs]])

    def record(self) -> RunRecord:
        city, setting = self.city, self.setting or self.label
        asked = {
            "instance": city.name,
            "variant": city.variant,
            "label": self.label,
            "algorithm": self.solver.name,
            "seed": self.seed,
            **{f"param.{name}": plain(value) for name, value in self.solver.values.items()},
            **city.columns,
            **{f"budget.{name}": value for name, value in self.budget.model_dump().items()},
        }
        return RunRecord(
            key=self.key,
            name=" · ".join(filter(None, [setting, city.name, city.case, f"seed {self.seed}"])),
            asked=asked,
            setting=setting,
            case=city.case,
            city=city.key,
            jobs=[job.key for job in self.jobs],
            reference=city.reference,
            published=dict(city.published),
            tags=dict(self.tags),
        )


def plain(value: Any) -> Any:
    """A value that fits in one cell."""
    return json.dumps(value, sort_keys=True) if isinstance(value, list | tuple | Mapping) else value


def _short(path: str, paths: Mapping[str, Any]) -> str:
    last = path.rpartition(".")[2]
    return last if sum(other.rpartition(".")[2] == last for other in paths) == 1 else path
