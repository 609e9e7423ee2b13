"""A plan on the terminal."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from voltsweep.api.listener import Listener
from voltsweep.cli.terminal import INFEASIBLE, counted, figure, note, say, say_json, say_table

if TYPE_CHECKING:
    from voltsweep import Instance, Plan
    from voltsweep.model.plan import PricedRoute
    from voltsweep.model.usage import Usage

_MOST_VIOLATIONS_SHOWN = 50


class PlanPrinter(Listener):
    def planned(self, instance: "Instance") -> None:
        self._instance = instance

    def show(self, plan: "Plan", out: Path | None, as_json: bool) -> None:
        if out:
            note(f"Wrote {out}")
        say_json(plan.to_dict()) if as_json else _say_plan(plan, self._instance)

    def answer(self, plan: "Plan", out: Path | None, as_json: bool) -> None:
        """Show it, and end with a status of its own if it is infeasible."""
        self.show(plan, out, as_json)
        if not plan.feasible:
            raise typer.Exit(INFEASIBLE)


def _say_plan(plan: "Plan", instance: "Instance") -> None:
    if any(part.routes for part in plan.parts):
        _say_routes(plan, instance)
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


def _say_routes(plan: "Plan", instance: "Instance") -> None:
    """Their stops, and then their figures. The total is that of the zones, as in a sweep's fleet answer."""
    from voltsweep.model.problem import problems_of
    from voltsweep.model.screening import fleet_bound
    from voltsweep.model.usage import routes_of, usage_of, vehicles_text

    problems = problems_of(instance)
    routes = routes_of(problems, plan.parts)
    names = [[part.name, str(n), route.vehicle] for part in plan.parts for n, route in enumerate(part.routes, start=1)]
    stops = [[*name, _stops(route)] for name, (_, route) in zip(names, routes, strict=True)]
    say_table(["zone", "route", "vehicle", "stops"], stops, left=(0, 2, 3))
    say()
    in_zones = [route for route in routes if not route[0].is_haul]
    total = usage_of(in_zones)
    rows = [[*name, *_figures(usage_of([route]))] for name, route in zip(names, routes, strict=True)]
    rows.insert(len(in_zones), ["all zones", "", "", *_figures(total)])
    figures = ["loads", "distance", "hours", "kWh", "lowest battery", "chargers", "late stops", "cost"]
    say_table(["zone", "route", "vehicle", *figures], rows, left=(0, 2))
    bound = fleet_bound(problems)
    sharing = f" The most on one charger at a time is {total.most_at_one_charger:,}." if total.chargers else ""
    say(f"Vehicles: {vehicles_text(total.vehicles)}. No feasible plan has fewer than {bound:,}.{sharing}")


def _figures(usage: "Usage") -> list[str]:
    measures = (usage.distance, usage.hours, usage.energy_kwh, usage.lowest_battery_kwh)
    counts = (f"{usage.chargers:,}", f"{usage.late_stops:,}")
    return [f"{usage.trips:,}", *(figure(value, 1) for value in measures), *counts, figure(usage.cost)]


def _stops(route: "PricedRoute") -> str:
    """Under partial charging, a station has the kWh that it adds."""
    return " ".join(
        visit.stop if route.charges is None or visit.charged is None else f"{visit.stop}(+{figure(visit.charged)})"
        for visit in route.timetable[:-1]
    )


def _say_costs(plan: "Plan") -> None:
    from voltsweep.model.plan import COST_PARTS

    lines = [(part.name, part.costs) for part in plan.parts] + ([("all", plan.costs)] if len(plan.parts) > 1 else [])
    parts = [part for part in (*COST_PARTS, "total") if part != "time" or plan.costs.time]
    rows = [[name, *(figure(getattr(costs, part)) for part in parts)] for name, costs in lines]
    say_table(["cost of", *parts], rows)


def _proof(plan: "Plan") -> str:
    if plan.optimal:
        return "It is proved optimal."
    if plan.proved_infeasible:
        return "It is proved that no feasible plan exists."
    if not plan.feasible:
        return "No feasible plan was found in time. One may exist: try a larger --seconds."
    if plan.mip_gap is None:
        return "It is not proved optimal, and no bound was reached."
    return f"It is not proved optimal: no plan costs less than {figure(plan.bound)}, a gap of {plan.mip_gap:.2%}."
