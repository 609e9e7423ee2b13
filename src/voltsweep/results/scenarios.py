"""The fleet answer: for each scenario of a sweep, its cheapest feasible plan and what that takes.

A scenario is one variant of one instance, and its siblings are that instance's other variants. Each scenario's best
plan is priced under its siblings too. One that is cheaper there shows that the sibling's own search was too short.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from voltsweep.engine.records import BASE_VARIANT
from voltsweep.engine.stored_study import SHORTEST_KEY_PREFIX, StoredStudy
from voltsweep.errors import InputError
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, Route, ZonePlan, add_costs, join_plans
from voltsweep.model.pricing import price
from voltsweep.model.problem import TOLERANCE, Problem, problems_of
from voltsweep.model.screening import fleet_bound
from voltsweep.model.usage import loopholes, routes_of, usage_of, vehicles_text
from voltsweep.results.idle_axes import IdleAxis, idle_axes
from voltsweep.results.runs import once, runs_of
from voltsweep.results.wording import decimal

MOST_SCENARIOS = 5_000
FLEET_DECIMALS: dict[Any, int] = {"distance": 1, "hours": 1, "kWh": 1, "lowest battery": 1, "cost": 2}
FLEET_EXPLAINED = (
    "Each row is the scenario's cheapest feasible plan. No plan has fewer vehicles than “at least”. The lowest battery "
    "is in kWh, and “most at one” is the most vehicles on one charger at a time."
)
_MOST_POINTS_PRICED = 200_000  # under siblings, in all; that takes some seconds
_FEWEST_SIBLINGS = 2
_INSTANCES_IN_MEMORY = 64
_USAGE_COLUMNS = {"lowest_battery_kwh": "lowest_battery_kwh", "chargers_built": "chargers"}
_USAGE_COLUMNS |= {"most_at_one_charger": "most_at_one_charger", "late_stops": "late_stops"}
_COUNTS = ("vehicles_", "trucks_used", "trips", "chargers_built", "most_at_one_charger", "late_stops")
_FIGURES = ("trucks_used", "trips", "distance", "hours", "energy_kwh", *_USAGE_COLUMNS, "own_cost")


class Found(NamedTuple):
    """A scenario's cheapest feasible run."""

    run: str
    scenario: str  # its key
    cost: float
    routes: list[list[Route]]  # of each zone, and then of the haul


@dataclass(frozen=True)
class Scenario:
    key: str
    columns: dict[str, Any]  # instance, variant and vary.PATH
    name: str  # with the instance's, where the sweep has several
    vehicles_bound: int
    own: Found | None
    answer: Found | None = None  # with its routes and its cost as they are here
    figures: dict[str, float] = field(default_factory=dict)  # of the answer, by the columns of scenarios.csv
    reason: str | None = None  # why it has no answer
    warnings: Sequence[str] = ()

    @property
    def is_undercut(self) -> bool:
        return self.answer is not None and self.answer.scenario != self.key

    @property
    def excess(self) -> float:
        """The percent by which its own runs missed the answer; inf if they found no plan, and a sibling's did."""
        if not (self.answer and self.is_undercut):
            return 0.0
        return 100 * (self.own.cost / self.answer.cost - 1) if self.own and self.answer.cost > 0 else math.inf

    @property
    def vehicles(self) -> dict[str, int]:
        prefix = "vehicles_used."
        return {name.removeprefix(prefix): int(used) for name, used in self.figures.items() if name.startswith(prefix)}


class FleetAnswer(NamedTuple):
    scenarios: dict[str, Scenario]  # by key, in the study's order. Empty unless the sweep has variants or `vary`.
    idle_axes: list[IdleAxis]
    siblings_tried: int | None  # for each scenario, where that is not all of them
    warnings: list[str]  # of what plans get for nothing

    @property
    def undercut(self) -> list[Scenario]:
        """The furthest first."""
        return sorted((row for row in self.scenarios.values() if row.is_undercut), key=lambda row: -row.excess)


NO_FLEET_ANSWER = FleetAnswer({}, [], None, [])


def has_scenarios(stored: StoredStudy) -> bool:
    return stored.entry.kind == "sweep" and any(runs_of(stored).asked.cases.values())


@once
def fleet_answer(stored: StoredStudy) -> FleetAnswer:
    @lru_cache(_INSTANCES_IN_MEMORY)
    def problems_at(city: str) -> list[Problem]:
        return problems_of(Instance.model_validate(stored.ledger.city(city)))

    cities = runs_of(stored).asked.cities
    if not has_scenarios(stored) or len(cities) > MOST_SCENARIOS:
        first = next(_cheapest_runs(stored), None) if stored.entry.kind == "sweep" else None
        if not first or not (parts := _priced(problems_at(first.scenario), first.routes)):
            return NO_FLEET_ANSWER
        found_in = f"In the best plan for {cities[first.scenario]['instance']}, "
        return FleetAnswer(
            {}, [], None, [found_in + it for it in loopholes(routes_of(problems_at(first.scenario), parts))]
        )
    scenarios = _unanswered(stored, problems_at)
    siblings: dict[str, list[Found]] = {}
    for scenario in scenarios.values():
        siblings.setdefault(scenario.columns["instance"], []).extend([scenario.own] if scenario.own else [])
    points = sum(len(route.stops) for row in scenarios.values() if row.own for part in row.own.routes for route in part)
    most = max(_FEWEST_SIBLINGS, _MOST_POINTS_PRICED // max(1, points))
    order = {key: position for position, key in enumerate(scenarios)}
    for key in runs_of(stored).about["city"].unique():
        others = [found for found in siblings[scenarios[key].columns["instance"]] if found.scenario != key]
        others.sort(key=lambda found: abs(order[found.scenario] - order[key]))
        scenarios[key] = _answered(scenarios[key], problems_at(key), others[:most])
    warned = next((row for row in scenarios.values() if row.warnings), None)
    return FleetAnswer(
        scenarios,
        idle_axes({key: row.columns for key, row in scenarios.items()}, problems_at),
        most if max(map(len, siblings.values())) > most + 1 else None,
        [f"In {warned.name}, {warning}" for warning in warned.warnings] if warned else [],
    )


def _cheapest_runs(stored: StoredStudy) -> Iterator[Found]:
    runs = runs_of(stored)
    costs = runs.table["total_cost"][runs.table["status"] == "ok"]
    for city, row in costs.groupby(runs.about["city"], sort=False).idxmin().items():
        parts = stored.priced_parts(runs.about["jobs"][row].split())
        routes = [[Route(route.vehicle, route.stops, route.charges) for route in part.routes] for part in parts]
        yield Found(runs.table["run"][row], str(city), float(costs[row]), routes)


def _unanswered(stored: StoredStudy, problems_at: Callable[[str], list[Problem]]) -> dict[str, Scenario]:
    runs, own = runs_of(stored), {found.scenario: found for found in _cheapest_runs(stored)}
    reasons = runs.table["reason"].groupby(runs.about["city"]).first()
    columns = {city: _columns(asked) for city, asked in runs.asked.cities.items()}
    several = len({row["instance"] for row in columns.values()}) > 1
    return {
        city: Scenario(
            city,
            columns[city],
            f"{columns[city]['instance']} · " * several + (runs.asked.cases[city] or BASE_VARIANT),
            fleet_bound(problems_at(city)),
            own.get(city),
            reason=reasons.get(city, "none of its runs is done"),
        )
        for city in columns
    }


def _columns(asked: dict[str, Any]) -> dict[str, Any]:
    varied = {name: value for name, value in asked.items() if name.startswith("vary.")}
    return {"instance": asked.get("instance", ""), "variant": asked.get("variant", BASE_VARIANT), **varied}


def _answered(scenario: Scenario, problems: Sequence[Problem], others: Sequence[Found]) -> Scenario:
    answer = scenario.own
    parts = _priced(problems, answer.routes) if answer else None
    for found in others:
        # Amounts that suited one battery may not suit another. Without them, each visit adds what is lacking.
        as_needed = [[Route(route.vehicle, route.stops) for route in part] for part in found.routes]
        for routes in [found.routes, as_needed][: 1 + (as_needed != found.routes)]:
            ceiling = answer.cost - TOLERANCE if answer else math.inf
            if (not answer or routes != answer.routes) and (cheaper := _priced(problems, routes, ceiling)):
                cost = add_costs(part.costs for part in cheaper).total
                answer, parts = found._replace(cost=cost, routes=routes), cheaper
    if not (answer and parts):
        return scenario
    figures = {"total_cost": answer.cost, **_figures(problems, parts)}
    return replace(
        scenario, answer=answer, figures=figures, reason=None, warnings=loopholes(routes_of(problems, parts))
    )


def _priced(problems: Sequence[Problem], routes: list[list[Route]], ceiling: float = math.inf) -> list[ZonePlan] | None:
    """None unless the routes are feasible, and cost less than the ceiling."""
    parts: list[ZonePlan] = []
    with suppress(InputError):  # they name a vehicle or a stop that this scenario lacks
        for problem, own in zip(problems, routes, strict=False):
            parts.append(price(problem, own))
            if not parts[-1].feasible or math.fsum(part.total for part in parts) >= ceiling:
                return None
    return parts if len(parts) == len(problems) == len(routes) else None


def _figures(problems: Sequence[Problem], parts: Sequence[ZonePlan]) -> dict[str, float]:
    """As in results.csv, vehicles, trips and time are those of the zones, and distance includes the haul."""
    routes = routes_of(problems, parts)
    whole = usage_of(routes)
    zones = usage_of([route for route in routes if not route[0].is_haul])
    figures = {
        "vehicles_used": sum(zones.vehicles.values()),
        **{f"vehicles_used.{name}": used for name, used in zones.vehicles.items()},
        "trucks_used": len(routes) - sum(zones.vehicles.values()),
        "trips": zones.trips,
        "distance": whole.distance,
        "hours": zones.hours,
        "energy_kwh": whole.energy_kwh,
        **{column: getattr(whole, name) for column, name in _USAGE_COLUMNS.items()},
    }
    return {name: value for name, value in figures.items() if value is not None}


def scenarios_table(answer: FleetAnswer) -> pd.DataFrame:
    """The rows of scenarios.csv."""
    scenarios = answer.scenarios.values()
    types = sorted({f"vehicles_used.{name}" for row in scenarios for name in row.vehicles})
    rows = [
        {
            **row.columns,
            "run": row.answer and row.answer.run,
            **dict.fromkeys(types if row.answer else (), 0),
            **row.figures,
            "vehicles_bound": row.vehicles_bound,
            "own_cost": row.own and row.own.cost,
            "plan_from": answer.scenarios[row.answer.scenario].name if row.answer and row.is_undercut else None,
            "name": row.name,
            "scenario": row.key,
            "reason": row.reason,
        }
        for row in scenarios
    ]
    asked = list(next(iter(scenarios)).columns) if scenarios else ["instance", "variant"]
    numbers = ["total_cost", "vehicles_used", "vehicles_bound", *types, *_FIGURES]
    frame = pd.DataFrame(
        rows, columns=[*asked, "run", *numbers, "plan_from", "name", "scenario", "reason"], dtype=object
    )
    return frame.astype({name: "Int64" if name.startswith(_COUNTS) else float for name in numbers})


def fleet_table(scenarios: pd.DataFrame) -> pd.DataFrame:
    """Rows of scenarios.csv under plain headings, for reading."""
    headings = {
        "name": "scenario",
        "vehicles_used": "vehicles",
        "vehicles_bound": "at least",
        "trips": "loads",
        "distance": "distance",
        "hours": "hours",
        "energy_kwh": "kWh",
        "lowest_battery_kwh": "lowest battery",
        "chargers_built": "chargers",
        "most_at_one_charger": "most at one",
        "late_stops": "late stops",
        "total_cost": "cost",
        **({"plan_from": "plan found for"} if scenarios["plan_from"].notna().any() else {}),
    }
    by_type = scenarios.filter(regex=r"^vehicles_used\.").rename(columns=lambda name: name.partition(".")[2])
    vehicles = [
        "no plan" if pd.isna(run) else vehicles_text({str(name): used for name, used in row.items() if used})
        for run, (_, row) in zip(scenarios["run"], by_type.iterrows(), strict=True)
    ]
    return scenarios.assign(vehicles_used=vehicles).fillna({"plan_from": ""})[list(headings)].rename(columns=headings)


def fleet_texts(scenarios: pd.DataFrame) -> list[list[str]]:
    """The headings and the cells of `fleet_table`."""
    table = fleet_table(scenarios)

    def text(name: Hashable, cell: Any) -> str:
        return cell if isinstance(cell, str) else "–" if pd.isna(cell) else decimal(cell, FLEET_DECIMALS.get(name, 0))

    return [list(table.columns), *([text(*cell) for cell in row.items()] for row in table.to_dict("records"))]


def plan_of_scenario(stored: StoredStudy, key: str) -> tuple[Plan, Instance] | None:
    """Its answer, given its key or the beginning of it."""
    found = [city for city in runs_of(stored).asked.cities if city.startswith(key) and len(key) >= SHORTEST_KEY_PREFIX]
    if len(found) != 1 or not (scenario := fleet_answer(stored).scenarios.get(found[0])):
        return None
    if not scenario.answer:
        raise InputError(f"the scenario {scenario.name} has no feasible plan: {scenario.reason}")
    instance = Instance.model_validate(stored.ledger.city(scenario.key))
    parts = list(map(price, problems_of(instance), scenario.answer.routes))
    zones = len(instance.zones)
    return join_plans(scenario.columns["instance"], parts[:zones], parts[zones] if instance.haul else None), instance
