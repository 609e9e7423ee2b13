"""One instance at a time. Nothing here starts Ray or MLflow."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.text.validation import validate
from voltsweep.generator import USUAL_POINTS, generate_instance, zone_sizes
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.solvers.clocks import limited_to
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.names import Named
from voltsweep.solvers.registry import locate
from voltsweep.solvers.run import solve_instance
from voltsweep.studies.parameter_file import ParameterFile, read_parameter_file

FilePath = str | os.PathLike[str]
InstanceSource = FilePath | Instance | Mapping[str, Any]
PlanSource = FilePath | Plan | Mapping[str, Any]
DEFAULT_ALGORITHM = "lns"


def load(instance: InstanceSource, *, set: Mapping[str, Any] | None = None) -> Instance:
    """Read an instance in any format. `set` changes it, as in `{"vehicle_types.*.capacity": 400}`."""
    return load_instance(instance if isinstance(instance, Instance | Mapping) else Path(instance), set)


def generate(
    zones: int | None = None,
    points: int | Sequence[int] = USUAL_POINTS,
    *,
    layout: FilePath | None = None,
    seed: int = 1,
    out: FilePath | None = None,
) -> Instance:
    """A city by the paper's recipe. `points` is per zone: one number for all (five by default), or one for each."""
    sizes = zone_sizes(zones, points if isinstance(points, Sequence) else int(points))
    instance = generate_instance(sizes, int(seed), Path(layout) if layout else None)
    if out:
        write_instance(instance, Path(out))
    return instance


def solve(
    instance: InstanceSource,
    algorithm: Named | None = None,
    params: Mapping[str, Any] | None = None,
    *,
    params_file: FilePath | None = None,
    seed: int = 1,
    seconds: float | None = None,
    evaluations: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    job_timeout: float | None = None,
) -> Plan:
    """Solve every zone and the haul, each with the whole budget. An infeasible plan is returned, and says so.

    `algorithm` is a name, a program's YAML file or a function. It is `lns` unless `params_file`, such as a tuning's
    `best.yaml`, names another. `params` override that file. `out` is written in the format that its extension names.
    `job_timeout` replaces the usual seconds after which a program is stopped.
    """
    from voltsweep.reports.exports import check_destination, write_plan

    stored = read_parameter_file(Path(params_file), algorithm) if params_file else ParameterFile()
    name = algorithm or stored.algorithm or DEFAULT_ALGORITHM
    budget = validate(Budget, {"seconds": seconds, "evaluations": evaluations}, "the budget")
    if job_timeout is not None and not job_timeout > 0:
        raise InputError(f"job_timeout must be greater than 0, not {job_timeout}")
    city = load(instance, set=set)
    if out:
        check_destination(Path(out), city)
    solver = locate(name, stored.home()).solver({**stored.params, **(params or {})})
    with limited_to(job_timeout):
        plan = solve_instance(city, solver, int(seed), budget)
    if out:
        write_plan(plan, city, Path(out))
    return plan


def check(
    instance: InstanceSource, plan: PlanSource, *, set: Mapping[str, Any] | None = None, out: FilePath | None = None
) -> Plan:
    """Price a plan from anywhere, and list the rules that it breaks. `out` is written as by `solve`."""
    city = load(instance, set=set)
    priced = price_plan(city, routing_of(plan, city))
    if out:
        from voltsweep.reports.exports import write_plan

        write_plan(priced, city, Path(out))
    return priced


def routing_of(plan: PlanSource, instance: Instance) -> Routing:
    if isinstance(plan, Plan):
        return plan.routing()
    return read_plan(plan if isinstance(plan, Mapping) else Path(plan), instance)
