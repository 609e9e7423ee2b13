"""One instance at a time. Nothing here starts Ray or MLflow."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from voltsweep.api.listener import listener
from voltsweep.api.options import FilePath, checked
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance, write_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.text.validation import validate
from voltsweep.generator import USUAL_POINTS, generate_instance, zone_sizes
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of
from voltsweep.model.usage import loopholes, routes_of
from voltsweep.solvers.clocks import limited_to
from voltsweep.solvers.contract import Budget
from voltsweep.solvers.names import Named, name_of
from voltsweep.solvers.registry import installed_names, locate
from voltsweep.solvers.run import solve_instance
from voltsweep.studies.parameter_file import ParameterFile, read_parameter_file
from voltsweep.studies.simulation.risk import Risk, Sampling, simulate_plan

InstanceSource = FilePath | Instance | Mapping[str, Any]
PlanSource = FilePath | Plan | Mapping[str, Any]
DEFAULT_ALGORITHM = "lns"


@checked
def load(instance: InstanceSource, *, set: Mapping[str, Any] | None = None) -> Instance:
    """Read an instance, and check it.

    Args:
        instance: A file in any of the known formats, the content of an instance file as a mapping, or an `Instance`.
        set: Changes to make, by path, as in `{"vehicle_types.*.capacity": 400}`. They are made in this order.
    """
    return load_instance(instance if isinstance(instance, Instance | Mapping) else Path(instance), set)


@checked
def generate(
    zones: int | None = None,
    points: int | Sequence[int] = USUAL_POINTS,
    *,
    layout: FilePath | None = None,
    seed: int = 1,
    out: FilePath | None = None,
) -> Instance:
    """Make a random city by the paper's recipe.

    Args:
        zones: How many zones. The default is five, or as many as `points` lists.
        points: The points of a zone: one number for all zones, or a number for each.
        layout: A Solomon file from which to take the places.
        seed: The same seed gives the same city.
        out: A `.yaml` or `.json` file to write it to.
    """
    sizes = zone_sizes(zones, points)
    instance = generate_instance(sizes, seed, Path(layout) if layout else None)
    if out:
        write_instance(instance, Path(out))
    return instance


@checked
def solve(
    instance: InstanceSource,
    algorithm: Named | None = None,
    params: Mapping[str, Any] | FilePath | None = None,
    *,
    params_file: FilePath | None = None,
    seed: int = 1,
    seconds: float | None = None,
    seconds_per_point: float | None = None,
    clock: str = "wall",
    evaluations: int | None = None,
    set: Mapping[str, Any] | None = None,
    out: FilePath | None = None,
    job_timeout: float | None = None,
) -> Plan:
    """Solve one instance in this process, without Ray or MLflow.

    Each zone and the haul get the whole budget.

    Args:
        instance: As for `load`.
        algorithm: A built-in algorithm's name, `module:function`, a program's YAML file, or a function. The default is
            the one that a file of parameters names, or else `lns`.
        params: The algorithm's parameters, or a file of them such as a tuning's `best.yaml`.
        params_file: A file of parameters, of which `params` may then override some.
        seed: With a budget of evaluations, the same seed gives the same plan.
        seconds: A budget of time.
        seconds_per_point: A budget of time that grows with the zone: so much for each of its points.
        clock: Whether seconds are `wall` time, or `cpu` time with that of child processes.
        evaluations: A budget of plans priced, which gives the same result on any machine. With no budget, the
            algorithm's own parameters end the search.
        set: Changes to the instance, as for `load`.
        out: A file for the plan. Its extension chooses the format: `.json`, `.sol`, a timetable (`.csv`,
            `.xlsx`), a map (`.png`, `.svg`, `.geojson`), drivers' sheets (`.html`), or `.gpx` for a navigator.
        job_timeout: The seconds after which a program is stopped, on one zone.

    Returns:
        The best plan found. An infeasible one is returned too, and says so in `feasible` and `violations`.
    """
    from voltsweep.reports.exports import check_destination, write_plan

    if params is not None and not isinstance(params, Mapping):
        if params_file:
            raise InputError("params and params_file are both files; give one, and overrides as a mapping in params")
        params, params_file = None, params
    stored = read_parameter_file(Path(params_file), algorithm) if params_file else ParameterFile()
    name = algorithm or stored.algorithm or DEFAULT_ALGORITHM
    limits = {"seconds": seconds, "seconds_per_point": seconds_per_point, "evaluations": evaluations}
    budget = validate(Budget, {**limits, "clock": clock}, "the budget")
    if job_timeout is not None and not job_timeout > 0:
        raise InputError(f"job_timeout must be greater than 0, not {job_timeout}")
    city = load(instance, set=set)
    if out:
        check_destination(Path(out), city)
    solver = locate(name, stored.home()).solver({**stored.params, **(params or {})})
    with limited_to(job_timeout):
        plan = solve_instance(city, solver, seed, budget)
    _tell_of(plan, city)
    if out:
        write_plan(plan, city, Path(out))
    return plan


@checked
def check(
    instance: InstanceSource, plan: PlanSource, *, set: Mapping[str, Any] | None = None, out: FilePath | None = None
) -> Plan:
    """Price a plan from anywhere, and list the rules that it breaks.

    Args:
        instance: As for `load`.
        plan: A JSON or `.sol` file, the content of a JSON plan as a mapping, or a `Plan`. Only its routes are used.
        set: Changes to the instance, as for `load`.
        out: A file for the priced plan, as for `solve`.
    """
    city = load(instance, set=set)
    priced = price_plan(city, _routing_of(plan, city))
    _tell_of(priced, city)
    if out:
        from voltsweep.reports.exports import write_plan

        write_plan(priced, city, Path(out))
    return priced


@checked
def simulate(
    instance: InstanceSource,
    plan: PlanSource,
    *,
    samples: int = 10_000,
    seed: int = 1,
    set: Mapping[str, Any] | None = None,
) -> Risk:
    """See how a plan fares when waste, speed and energy vary.

    The plan is driven as it stands, many times, with each uncertain number drawn from its triangle.

    Args:
        instance: As for `load`.
        plan: As for `check`.
        samples: How many times the plan is driven.
        seed: The same seed gives the same draws.
        set: Changes to the instance, as for `load`.
    """
    sampling = validate(Sampling, {"samples": samples, "seed": seed}, "simulate")
    city = load(instance, set=set)
    priced = price_plan(city, _routing_of(plan, city))
    if not city.rules.fuzzy:
        message = "rules.fuzzy is off, so nothing varies; set rules.fuzzy=true to draw from the instance's triangles"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    if not priced.feasible:
        message = f"the plan is infeasible, and is driven all the same: {priced.violations[0].message}"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return simulate_plan(problems_of(city), priced.parts, sampling)


@checked
def export_model(
    instance: InstanceSource, out: FilePath, *, zone: str | None = None, set: Mapping[str, Any] | None = None
) -> dict[str, int]:
    """Write a zone's mixed-integer model, for CPLEX, Gurobi or another solver.

    Args:
        instance: As for `load`.
        out: A `.lp` or `.mps` file.
        zone: A zone's name, or `haul`. It is needed if the instance has more than one part.
        set: Changes to the instance, as for `load`.

    Returns:
        The model's size: its `variables`, `integer_variables` and `constraints`.
    """
    from voltsweep.solvers.exact.export import write_model

    model = write_model(load(instance, set=set), Path(out), zone)
    return {"variables": len(model.cost), "integer_variables": int(model.integer.sum()), "constraints": model.row_count}


@checked
def algorithms(name: Named | None = None) -> dict[str, dict[str, dict[str, Any]]]:
    """List the algorithms and their parameters.

    Args:
        name: One algorithm, named as for `solve`. Without it, all that are installed.

    Returns:
        By algorithm and parameter, its `meaning` and, unless it is required, its `default`.
    """
    return {
        name_of(algorithm): {
            parameter: {"meaning": field.description or ""}
            | ({} if field.is_required() else {"default": field.get_default(call_default_factory=True)})
            for parameter, field in locate(algorithm).algorithm.parameters.model_fields.items()
        }
        for algorithm in ([name] if name else installed_names())
    }


@checked
def init(
    folder: FilePath,
    table: FilePath | None = None,
    *,
    zone: str | None = None,
    crs: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a city with a sweep and a tuning to start from. No file with other content is replaced.

    Args:
        folder: Where to write them. It is made if it is missing.
        table: Your table of bins, as CSV, Excel or GeoJSON (the command's `--from`). Without it, the city is a small
            made-up one.
        zone: A column of the table. Each of its values makes a zone.
        crs: The coordinate system of the table's x and y, such as `EPSG:25831`, or `metres` for a flat map.
        options: More options of the table (the command's `--with`), such as `{"where": {"TYPE": "glass"}}`.

    Returns:
        The files that were written.
    """
    from voltsweep.starter.folder import STARTER_FILES, write_from_table, write_starter

    files = list(STARTER_FILES)
    if table is not None:
        draft, files = write_from_table(Path(folder), Path(table), zone, crs, dict(options or {}))
        listener().drafted(draft)
        listener().guessed(draft.guesses)
    elif zone is not None or crs is not None or options:
        raise InputError("--zone, --crs and --with describe a table; name it with --from FILE")
    else:
        listener().guessed(write_starter(Path(folder)))
    return [Path(folder, name) for name in files]


def _tell_of(plan: Plan, instance: Instance) -> None:
    listener().planned(instance)
    for warning in loopholes(routes_of(problems_of(instance), plan.parts)):
        warnings.warn(warning, VoltsweepWarning, stacklevel=4)


def _routing_of(plan: PlanSource, instance: Instance) -> Routing:
    if isinstance(plan, Plan):
        return plan.routing()
    return read_plan(plan if isinstance(plan, Mapping) else Path(plan), instance)
