"""The routes of the best plan, and the battery and load along one of them."""

import math
from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from voltsweep.engine.records import BASE_VARIANT, RunRecord
from voltsweep.formats.plans.map_layout import can_be_drawn
from voltsweep.model.plan import PricedRoute, ZonePlan
from voltsweep.model.problem import Problem, problems_of
from voltsweep.reports.canvas import GREY, INK, panels
from voltsweep.reports.document import Chart, Command, Item, Prose
from voltsweep.reports.maps import draw_routes
from voltsweep.results.ranking import Results
from voltsweep.results.scenarios import has_scenarios
from voltsweep.results.wording import decimal

_MOST_ZONES, _MOST_POINTS = 8, 4000

Part = tuple[Problem, ZonePlan]


def best_plan(results: Results) -> Iterator[Item]:
    record = _chosen(results)
    if record is None:
        return
    plan = results.stored.plan(record)
    parts = list(zip(problems_of(results.stored.instance(record)), plan.parts, strict=True))
    scenario = f" in the scenario “{record.case or BASE_VARIANT}”" if has_scenarios(results.stored) else ""
    which = (
        f"The cheapest run on {record.asked['instance']}{scenario} costs {decimal(plan.total)}. It is {record.name}."
        if plan.feasible
        else f"No plan is feasible. This one is from {record.name}, where {record.reason}."
    )
    yield Prose(f"{which} To list its routes:")
    yield Command(
        ["voltsweep", "show", results.stored.name, record.key[:12]], results.stored.ledger.store.root.resolve()
    )
    drawable = [part for part in parts if can_be_drawn(part[0])]
    if shown := _within_limits(drawable):
        caption = "A panel for each zone" + (", and one for the haul." if shown[-1][0].is_haul else ".")
        caption += f" {len(drawable) - len(shown)} more zones are not drawn." if len(shown) < len(drawable) else ""
        caption += " Here a colour is a route. Coordinates are in the instance's units."
        yield Chart("routes", "Routes", caption, _maps(shown))
    routes = [
        (problem, number, route)
        for problem, part in parts[: len(plan.zones)]
        for number, route in enumerate(part.routes, 1)
    ]
    if routes:
        problem, number, route = min(routes, key=lambda found: (_reserve(found[0], found[2]), -len(found[2].stops)))
        limited = math.isfinite(_reserve(problem, route))
        caption = (
            f"Route {number} ({route.vehicle}) of {problem.title}, which "
            f"{'comes closest to a flat battery' if limited else 'has the most stops'}. Values are as planned."
        )
        title = f"{'Battery and load' if limited else 'Load'} along a route"
        yield Chart("route-profile", title, caption, _profile(problem, route))


def _chosen(results: Results) -> RunRecord | None:
    """Costs compare only on one city, so it is the best on the first that has a plan."""
    runs = results.runs[results.runs["status"] == "infeasible"] if results.feasible.empty else results.feasible
    if runs.empty:
        return None
    return results.records_at([int(runs.loc[runs["city"] == runs["city"].iloc[0], "total_cost"].idxmin())])[0]


def _within_limits(parts: Sequence[Part]) -> list[Part]:
    zones: list[Part] = []
    for problem, part in parts:
        points = len(problem.points) + sum(len(zone.points) for zone, _ in zones)
        if not problem.is_haul and (not zones or (len(zones) < _MOST_ZONES and points <= _MOST_POINTS)):
            zones.append((problem, part))
    return zones + [part for part in parts if part[0].is_haul]


def _maps(parts: Sequence[Part]) -> Figure:
    columns = 1 if len(parts) == 1 else 2
    rows = math.ceil(len(parts) / columns)
    figure, grid = panels(columns, 6.0 if columns == 1 else 4.3 * rows, rows)
    for axes, (problem, part) in zip(grid, parts, strict=False):
        axes.grid(visible=False)
        draw_routes(axes, problem, part, labels=problem.is_haul or len(problem.places) <= 20)
    for axes in grid[len(parts) :]:
        axes.remove()
    return figure


def _reserve(problem: Problem, route: PricedRoute) -> float:
    """The share of the battery that is left at the worst moment."""
    battery = problem.vehicle_types[route.vehicle].battery
    return min(visit.battery or 0.0 for visit in route.timetable) / battery if battery else math.inf


def _profile(problem: Problem, route: PricedRoute) -> Figure:
    vehicle = problem.vehicle_types[route.vehicle]
    figure, grid = panels(height=4.2 if vehicle.battery else 2.6, rows=2 if vehicle.battery else 1, sharex=True)
    distances = [0.0, *(visit.distance for visit in route.timetable)]
    loads = [0.0, *(visit.load for visit in route.timetable)]
    grid[-1].fill_between(distances, loads, step="post", color=INK, alpha=0.08, linewidth=0)
    grid[-1].step(distances, loads, where="post", color=INK)
    metres = problem.units.distance_m
    grid[-1].set(ylabel="load (kg)", xlabel=f"distance driven ({'km' if metres == 1000 else f'units of {metres:g} m'})")
    limits = [(grid[-1], vehicle.capacity, "capacity")]
    if vehicle.battery:
        stations = {station.id for station in problem.stations}
        charge = [(0.0, vehicle.battery)]
        for visit in route.timetable:
            charge.append((visit.distance, visit.battery or 0.0))
            if visit.stop in stations:
                added = math.inf if visit.charged is None else visit.charged  # an older plan does not say
                charge.append((visit.distance, min(vehicle.battery, (visit.battery or 0.0) + added)))
                grid[0].plot(*charge[-2], "^", color="gold", markeredgecolor="black", markersize=9, zorder=3)
        along, left = zip(*charge, strict=True)
        grid[0].fill_between(along, left, color=INK, alpha=0.08, linewidth=0)
        grid[0].plot(along, left, color=INK, marker="o", markersize=3)
        grid[0].set_ylabel("battery (kWh)")
        limits.append(
            (grid[0], vehicle.battery, "full; a triangle is a station" if len(charge) > len(loads) else "full")
        )
    for axes, limit, name in limits:
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=1)
        axes.annotate(name, (0, limit), (0, 4), textcoords="offset points", fontsize=8.5, color=GREY)
        axes.set_ylim(top=1.18 * max(limit, axes.dataLim.y1))
    return figure
