from typing import TYPE_CHECKING, Annotated

import typer

from voltsweep.cli.options import AsJson, Changes, InstanceFile, PlanFile, Seed, assignments
from voltsweep.cli.terminal import counted, figure, say, say_json, say_table

if TYPE_CHECKING:
    from voltsweep.studies.simulation.risk import Risk

_TROUBLES = {"p_overload": "overload", "p_flat_battery": "flat battery", "p_late": "late"}


def simulate(
    instance: InstanceFile,
    plan: PlanFile,
    samples: Annotated[int, typer.Option(min=1, metavar="N", help="How many times the plan is driven.")] = 10_000,
    seed: Seed = 1,
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """See how a plan fares when waste, speed and energy vary."""
    from voltsweep.api import reporting

    risk = reporting.simulate(instance, plan, samples=samples, seed=seed, set=assignments(changes, "--set"))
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
