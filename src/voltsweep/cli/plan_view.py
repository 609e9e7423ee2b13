"""A plan on the terminal."""

import typer

from voltsweep.cli.status import INFEASIBLE
from voltsweep.cli.terminal import counted, figure, say, say_json, say_table
from voltsweep.model.plan import COST_PARTS, Plan

_MOST_VIOLATIONS_SHOWN = 50


def answer_with_plan(plan: Plan, as_json: bool) -> None:
    say_json(plan.to_dict()) if as_json else say_plan(plan)
    if not plan.feasible:
        raise typer.Exit(INFEASIBLE)


def say_plan(plan: Plan) -> None:
    if any(part.routes for part in plan.parts):
        _say_routes(plan)
        say()
        _say_costs(plan)
        say()
        say(f"{plan.instance}: {'feasible' if plan.feasible else 'NOT feasible'}, total cost {figure(plan.total)}")
    else:
        say(f"{plan.instance}: {'nothing to collect' if plan.feasible else 'NOT feasible'}, and no routes")
    for violation in plan.violations[:_MOST_VIOLATIONS_SHOWN]:
        say(f"  {violation.kind}: {violation.message}")
    if len(plan.violations) > _MOST_VIOLATIONS_SHOWN:
        say(f"  … and {len(plan.violations) - _MOST_VIOLATIONS_SHOWN:,} more; --json lists them all")
    if plan.evaluations:
        say(f"The search made {counted(plan.evaluations, 'evaluation')} in {figure(plan.seconds)} s.")
    if plan.optimal is not None:
        say(_proof(plan))


def _say_routes(plan: Plan) -> None:
    rows = [
        [part.name, str(number), route.vehicle, figure(route.costs.total), " ".join(route.stops)]
        for part in plan.parts
        for number, route in enumerate(part.routes, start=1)
    ]
    say_table(["zone", "route", "vehicle", "cost", "stops"], rows, left=(0, 2, 4))


def _say_costs(plan: Plan) -> None:
    lines = [(part.name, part.costs) for part in plan.parts] + ([("all", plan.costs)] if len(plan.parts) > 1 else [])
    rows = [[name, *(figure(getattr(costs, part)) for part in (*COST_PARTS, "total"))] for name, costs in lines]
    say_table(["cost of", *COST_PARTS, "total"], rows)


def _proof(plan: Plan) -> str:
    if plan.optimal:
        return "It is proved optimal."
    if plan.proved_infeasible:
        return "It is proved that no feasible plan exists."
    if not plan.feasible:
        return "No feasible plan was found in time. One may exist: try a larger --seconds."
    if plan.mip_gap is None:
        return "It is not proved optimal, and no bound was reached."
    return f"It is not proved optimal: no plan costs less than {figure(plan.bound)}, a gap of {plan.mip_gap:.2%}."
