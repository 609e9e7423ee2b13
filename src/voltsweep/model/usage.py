"""What a plan takes of a fleet, in a planner's terms; and what it gets for nothing because a rule was left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from voltsweep.model.places import Station
from voltsweep.model.plan import PricedRoute, Visit, ZonePlan
from voltsweep.model.problem import TOLERANCE, Problem

Driven = tuple[Problem, PricedRoute]

_MOST_NAMED = 3


class Usage(NamedTuple):
    """Of one route, or of several together."""

    vehicles: dict[str, int]  # by type
    trips: int
    distance: float
    hours: float  # from leaving to being back
    energy_kwh: float
    lowest_battery_kwh: float | None  # on any arrival; None where no vehicle has a battery
    late_stops: int
    chargers: int  # stations that are visited; one that several zones have counts once
    most_at_one_charger: int  # at the same time
    cost: float  # without building stations, which the zones pay for


def routes_of(problems: Iterable[Problem], parts: Iterable[ZonePlan]) -> list[Driven]:
    return [(problem, route) for problem, part in zip(problems, parts, strict=True) for route in part.routes]


def usage_of(routes: Sequence[Driven]) -> Usage:
    stays = defaultdict(list)
    for _, _, station, visit in _at_stations(routes):
        stays[station.id, station.position].append(visit)
    left = (
        round(visit.battery, 9) + 0.0 for _, route in routes for visit in route.timetable if visit.battery is not None
    )
    return Usage(
        vehicles=dict(sorted(Counter(route.vehicle for _, route in routes).items())),
        trips=sum(route.trips for _, route in routes),
        distance=math.fsum(route.distance for _, route in routes),
        hours=math.fsum(route.duration * problem.units.time_s / 3600 for problem, route in routes),
        energy_kwh=math.fsum(route.energy_kwh for _, route in routes),
        lowest_battery_kwh=min(left, default=None),
        late_stops=sum(1 for _ in _late_visits(routes)),
        chargers=len(stays),
        most_at_one_charger=max(map(_most_at_once, stays.values()), default=0),
        cost=math.fsum(route.costs.total for _, route in routes),
    )


def vehicles_text(vehicles: Mapping[str, int]) -> str:
    return " + ".join(f"{used:,} {name}" for name, used in vehicles.items()) or "none"


def _at_stations(routes: Iterable[Driven]) -> Iterator[tuple[Problem, PricedRoute, Station, Visit]]:
    for problem, route in routes:
        for visit in route.timetable:
            if isinstance(place := problem.places.get(visit.stop), Station):
                yield problem, route, place, visit


def _late_visits(routes: Iterable[Driven]) -> Iterator[tuple[Problem, Visit]]:
    for problem, route in routes:
        yield from ((problem, at) for at in route.timetable if at.late > TOLERANCE and at.stop in problem.places)


def _most_at_once(visits: Sequence[Visit]) -> int:
    """One that arrives as another leaves does not meet it."""
    lasting = [visit for visit in visits if visit.departure - visit.arrival > TOLERANCE]
    changes = sorted(change for at in lasting for change in ((at.arrival, 1), (at.departure - TOLERANCE, -1)))
    return max(accumulate(step for _, step in changes), default=1)


def loopholes(routes: Sequence[Driven]) -> list[str]:
    """Warnings of what the default rules let a plan do at no cost. Stating the rule, with any value, ends each."""
    return [warning for warning in (_free_lateness(routes), _instant_charging(routes)) if warning]


def _free_lateness(routes: Sequence[Driven]) -> str | None:
    unpriced = [
        (problem, route)
        for problem, route in routes
        if problem.rules.windows != "hard" and not problem.prices.late and "late" not in problem.prices.model_fields_set
    ]
    late = sorted(_late_visits(unpriced), key=lambda found: -found[1].late)
    if not late:
        return None
    named = ", ".join(f"'{visit.stop}' by {problem.duration_text(visit.late)}" for problem, visit in late[:_MOST_NAMED])
    return (
        f"{len(late):,} {'stop is' if len(late) == 1 else 'stops are'} late, and that costs nothing: {named}"
        f"{f' and {len(late) - _MOST_NAMED:,} more' if late[_MOST_NAMED:] else ''}. "
        "To forbid it, set rules.windows: hard. To put a price on it, set prices.late."
    )


def _instant_charging(routes: Sequence[Driven]) -> str | None:
    """Under `penalty`, the paper's model, a rate is meant only to give the price of charging."""
    visits = [
        visit
        for problem, route, station, visit in _at_stations(routes)
        if not (problem.rules.charging_takes_time or "charging_takes_time" in problem.rules.model_fields_set)
        and problem.rules.windows != "penalty"
        and problem.vehicle_types[route.vehicle].charge_rate_at(station)
        and visit.charged
    ]
    if not visits:
        return None
    stations = list(dict.fromkeys(f"'{visit.stop}'" for visit in visits))
    return (
        f"{math.fsum(visit.charged or 0 for visit in visits):,.1f} kWh are charged in no time, at "
        f"{', '.join(stations[:_MOST_NAMED])}{' and more' if stations[_MOST_NAMED:] else ''}, although there is a "
        "rate of charging. For charging to take its time, set rules.charging_takes_time: true."
    )
