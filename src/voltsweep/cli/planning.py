"""The commands that work on one instance."""

import json
import logging
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import voltsweep
from voltsweep.api.listener import listening
from voltsweep.cli.options import AsJson, Changes, InstanceFile, PlanFile, PlanOut, Seed, assignments
from voltsweep.cli.plan_view import PlanPrinter
from voltsweep.cli.terminal import counted, figure, say, say_json, say_table
from voltsweep.errors import InputError

if TYPE_CHECKING:
    from voltsweep import Risk

_TROUBLES = {"p_overload": "overload", "p_flat_battery": "flat battery", "p_late": "late"}


def solve(
    instance: InstanceFile,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "-a",
            "--algorithm",
            metavar="NAME",
            help="lns (default), exact, gwo, ts, random, pyvrp, your module:function, or a program's YAML file.",
        ),
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option("-p", "--param", metavar="PARAM=VALUE", help="Repeatable. `voltsweep algorithms` lists them."),
    ] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Parameters, such as a tuning's best.yaml.")
    ] = None,
    seed: Seed = 1,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="A budget for each zone and the haul.")] = None,
    seconds_per_point: Annotated[
        float | None, typer.Option(metavar="S", help="A budget that grows with the zone's points.")
    ] = None,
    clock: Annotated[str, typer.Option(metavar="wall|cpu", help="Seconds of wall or processor time.")] = "wall",
    evaluations: Annotated[int | None, typer.Option(metavar="N", help="A budget whose result can be repeated.")] = None,
    job_timeout: Annotated[
        float | None, typer.Option(metavar="S", help="Stop a program after this long on one zone.")
    ] = None,
    changes: Changes = None,
    out: PlanOut = None,
    as_json: AsJson = False,
) -> None:
    """Solve one instance, without Ray or MLflow."""
    notices = logging.getLogger("voltsweep.solvers")
    notices.addHandler(logging.StreamHandler())
    notices.setLevel(logging.INFO)
    with redirect_stdout(sys.stderr), listening(PlanPrinter()) as printer:  # a user's own algorithm may print
        plan = voltsweep.solve(
            instance,
            algorithm,
            assignments(param, "-p"),
            params_file=params,
            seed=seed,
            seconds=seconds,
            seconds_per_point=seconds_per_point,
            clock=clock,
            evaluations=evaluations,
            set=assignments(changes, "--set"),
            out=out,
            job_timeout=job_timeout,
        )
    printer.answer(plan, out, as_json)


def check(
    instance: InstanceFile, plan: PlanFile, changes: Changes = None, out: PlanOut = None, as_json: AsJson = False
) -> None:
    """Price a plan from anywhere, and list the rules it breaks."""
    with listening(PlanPrinter()) as printer:
        priced = voltsweep.check(instance, plan, set=assignments(changes, "--set"), out=out)
    printer.answer(priced, out, as_json)


def simulate(
    instance: InstanceFile,
    plan: PlanFile,
    samples: Annotated[int, typer.Option(min=1, metavar="N", help="How many times the plan is driven.")] = 10_000,
    seed: Seed = 1,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """See how a plan fares when waste, speed and energy vary."""
    risk = voltsweep.simulate(instance, plan, samples=samples, seed=seed, set=assignments(changes, "--set"))
    say_json(risk.to_dict()) if as_json else _say_risk(risk)


def _say_risk(risk: "Risk") -> None:
    routes = [
        [route.zone, str(route.route), route.vehicle, *(f"{getattr(route, name):.2%}" for name in _TROUBLES)]
        for route in risk.routes
    ]
    say_table(["zone", "route", "vehicle", *_TROUBLES.values()], routes, left=(0, 2))
    say()
    whole_plan = [
        [trouble, f"{getattr(risk, name):.2%}", "{:.2%} to {:.2%}".format(*getattr(risk, f"{name}_interval"))]
        for name, trouble in _TROUBLES.items()
    ]
    say_table(["at least once in the plan", "chance", "95% interval"], whole_plan)
    say()
    cost = risk.cost
    quantiles = {f"{float(share):.0%}": value for share, value in cost.quantiles.items()}
    costs = map(figure, (cost.planned, cost.mean, *quantiles.values()))
    say_table(["", "planned", "mean", *quantiles], [["cost", *costs]])
    say()
    say(f"From {counted(risk.samples, 'sample')}, drawn independently from triangular distributions.")


def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .yaml or .json file.")],
    zones: Annotated[int | None, typer.Option(metavar="N", help="Default: 5, or as many as --points lists.")] = None,
    points: Annotated[str, typer.Option(metavar="N", help="Per zone: 25, or 25,50,100 for one each.")] = "25",
    layout: Annotated[Path | None, typer.Option(metavar="FILE", help="A Solomon file to take places from.")] = None,
    seed: Seed = 1,
) -> None:
    """Make an instance by the paper's recipe."""
    try:
        sizes = [int(size) for size in points.split(",")]
    except ValueError:
        raise InputError(f"--points {points}: give a whole number, or one for each zone as in 25,50,100") from None
    city = voltsweep.generate(zones, sizes if len(sizes) > 1 else sizes[0], layout=layout, seed=seed, out=out)
    point_count = sum(len(zone.points) for zone in city.zones)
    say(f"Wrote {out}: {city.name}, with {counted(point_count, 'point')} in {counted(len(city.zones), 'zone')}.")


def export_model(
    instance: InstanceFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .lp or .mps file.")],
    zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="A zone's name, or haul. Needed if there is more than one.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Write a zone's mixed-integer model for CPLEX, Gurobi or another solver."""
    size = voltsweep.export_model(instance, out, zone=zone, set=assignments(changes, "--set"))
    variables = f"{counted(size['variables'], 'variable')} ({size['integer_variables']:,} integer)"
    say(f"Wrote {out}: {variables} and {counted(size['constraints'], 'constraint')}.")


def algorithms(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="One algorithm, your module:function, or a program's YAML file."),
    ] = None,
) -> None:
    """List the algorithms, with their parameters and defaults."""
    rows = []
    for algorithm, parameters in voltsweep.algorithms(name).items():
        for parameter, about in parameters.items():
            default = json.dumps(about["default"], default=str) if "default" in about else "required"
            rows.append([algorithm, parameter, default, about["meaning"]])
        if not parameters:
            rows.append([algorithm, "", "", "no parameters"])
    say_table(["algorithm", "parameter", "default", "meaning"], rows, left=(0, 1, 3))
