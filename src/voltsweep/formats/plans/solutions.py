"""VRPLIB's solution files: a line of stops for each route, and a cost, which is compared with the price here."""

import math
import re
import warnings
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.benchmarks.lines import type_names
from voltsweep.formats.text.quantities import read_number
from voltsweep.model.instance import Instance
from voltsweep.model.plan import BREAK, Plan, Route, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of

_ROUTE_LINE = re.compile(r"\s*route\s*#?\s*(\d+)\s*:(.*)", re.IGNORECASE)
_COST_LINE = re.compile(r"^[ \t]*(?:total )?cost\b[ \t:=]*(.*)", re.IGNORECASE | re.MULTILINE)
_MOST_UNUSED_VEHICLES_WRITTEN = 100_000

_ROUNDINGS = {"none": "unrounded distances", "round": "whole distances", "dimacs": "distances cut to one decimal"}
_DRIFT = 2e-6  # solvers that count in integers round each leg to some thousandths
_CLOSE_ENOUGH_TO_SCALE = 1e-3  # a cost of few digits would match some power of ten by chance


def has_route_lines(text: str) -> bool:
    return any(map(_ROUTE_LINE.match, text.split("\n", 100)[:100]))


def solution_fleet(instance: Instance, path: Path) -> dict[str, int | None]:
    """The one type that a solution's routes can mean, or a benchmark's mixed fleet, whose route k is vehicle k's."""
    fleet = instance.zones[0].fleet
    numbered = list(fleet) == type_names(len(fleet)) and None not in fleet.values()
    usable = fleet if numbered and len(fleet) > 1 else {name: count for name, count in fleet.items() if count != 0}
    if len(instance.zones) > 1 or instance.haul or not (len(usable) == 1 or (numbered and usable)):
        raise InputError(
            f"{path}: a .sol file names no zones and no vehicles, so it suits only an instance with one zone and no "
            "haul, and with one vehicle type or the numbered vehicles of a mixed-fleet .vrp file. Use a .json plan."
        )
    return usable


def require_fit_for_solution(instance: Instance, path: Path) -> None:
    solution_fleet(instance, path)
    if instance.rules.charging == "partial" and instance.zones[0].stations:
        raise InputError(f"{path}: a .sol file cannot hold the amounts of partial charging. Use a .json plan.")


def _stops_by_word(instance: Instance) -> dict[str, str]:
    """The depot is 0, and the points, the stations and the tips follow."""
    return {str(number): place.id for number, place in enumerate(instance.zones[0].places)}


def _possible_stops(instance: Instance) -> dict[str, str]:
    problem, stops = problems_of(instance)[0], _stops_by_word(instance)
    if not problem.reloads_at_depot:
        del stops["0"]
    return stops | ({BREAK: BREAK} if any(problem.vehicle_types[name].break_ for name in problem.fleet) else {})


def read_solution(text: str, instance: Instance, path: Path) -> tuple[Routing, str | None]:
    """The routes, and the cost as the file spells it."""
    fleet, stops = solution_fleet(instance, path), _possible_stops(instance)
    names, last_numbers = list(fleet), list(accumulate(count or 0 for count in fleet.values()))
    routes, driven = [], set()
    for number, line in enumerate(text.split("\n"), start=1):
        where = f"{path}, line {number}"
        match = _ROUTE_LINE.match(line)
        if not match:
            if re.match(r"\s*(route\b.*\d|\d+\s+\d|\d+\s*$)", line, re.IGNORECASE):
                raise InputError(f"{where}: write each route on one line, as in `Route #1: 5 3 7`")
            continue
        vehicle = int(match[1][:20])
        if len(fleet) > 1 and (vehicle in driven or not 1 <= vehicle <= last_numbers[-1]):
            fault = "stands twice" if vehicle in driven else "is none of them"
            raise InputError(
                f"{where}: in a mixed fleet, route k is that of vehicle k, so each number from 1 to "
                f"{last_numbers[-1]} may stand once; {vehicle} {fault}"
            )
        driven.add(vehicle)
        kind = names[bisect_left(last_numbers, vehicle) if len(fleet) > 1 else 0]
        routes.append(Route(kind, _stops(match[2], stops, where)))
    cost = _COST_LINE.search(text)
    if not routes and not cost:
        raise InputError(f"{path}: it has no route; write each on a line, as in `Route #1: 5 3 7`")
    return Routing({instance.zones[0].name: routes}), cost[1].strip() if cost else None


def _stops(text: str, stops: dict[str, str], where: str) -> tuple[str, ...]:
    words = re.findall(r"[^\s,;]+", text)
    if len(words) > 1 and words[0] == words[-1] == "0":
        words = words[1:-1]
    keys = [str(int(word)) if word.isdecimal() and len(word) <= 9 else word.lower() for word in words]
    for word, key in zip(words, keys, strict=True):
        if key not in stops:
            raise InputError(
                f"{where}: there is no stop {word[:40]!r}. A .sol file holds positions among the "
                f"points, not ids, and leaves out the depot; here they go from 1 to {len(stops.keys() - {'0', BREAK})}."
            )
    return tuple(stops[key] for key in keys)


def solution_text(plan: Plan, instance: Instance) -> str:
    """In a mixed fleet, an unused vehicle has an empty route."""
    words = {BREAK: BREAK} | {stop: word for word, stop in _stops_by_word(instance).items()}
    fleet = solution_fleet(instance, Path(f"{instance.name}.sol"))
    routes: dict[int, tuple[str, ...]] = {}
    first = 1
    for name, count in fleet.items():
        own = [route.stops for route in plan.zones[0].routes if route.vehicle == name or len(fleet) == 1]
        places = len(own) if len(fleet) == 1 or count is None else count
        if len(own) > places:
            raise InputError(f"the plan uses more of '{name}' than the fleet has, which only a .json plan can hold")
        routes |= enumerate(own + [()] * min(places - len(own), _MOST_UNUSED_VEHICLES_WRITTEN), start=first)
        first += places
    lines = [" ".join([f"Route #{at}:", *(words[stop] for stop in stops)]) for at, stops in routes.items()]
    return "\n".join([*lines, f"Cost {round(plan.total, 6):.15g}\n"])


def states_cost(text: str, cost: float, drift: float = 0.0) -> bool:
    """Whether the text is this cost, to its digits. `drift` is a further share by which it may differ."""
    return any(_matches(cost, stated, tolerance + drift * abs(stated)) for stated, tolerance in _readings(text))


def warn_of_another_cost(text: str, plan: Plan, instance: Instance, source: str) -> None:
    if states_cost(text, plan.total):
        return
    if readings := _readings(text):
        cause = next(_causes(plan, instance, *readings[0]), None)
        message = f"{source}: it states a Cost of {readings[0][0]:.15g}, but its routes cost {plan.total:.10g} here. "
        message += cause or "No rounding and no power of ten explains that; it may be for another instance."
    else:
        message = f"{source}: its Cost {text[:60]!r} is no number, and is not compared"
    warnings.warn(message, VoltsweepWarning, stacklevel=2)


def _readings(text: str) -> list[tuple[float, float]]:
    """With a decimal point, and with a decimal comma. There are none for a text that is no number."""
    spelled = re.match(r"-?\d[\d.,]*(?:e[-+]?\d+)?", text[:60], re.IGNORECASE)
    try:
        return [_reading(spelled[0] if spelled else text, mark) for mark in ".,"]
    except ValueError:
        return []


def _reading(text: str, decimal: str) -> tuple[float, float]:
    """The number, and how far a true total may lie from it. Tables of two decimals often cut them off."""
    value = read_number(text, decimal)
    fraction = re.search(r"[.,](\d+)$", text)
    between_thousands = fraction and value.is_integer() and int(fraction[1])
    decimals = len(fraction[1]) if fraction and not between_thousands else 0
    return value, 10.0**-decimals * (1 if decimals >= 2 else 0.5) + abs(value) * _DRIFT


def _matches(total: float, stated: float, tolerance: float) -> bool:
    return abs(total - stated) <= tolerance


def _causes(plan: Plan, instance: Instance, stated: float, tolerance: float) -> Iterator[str]:
    totals = {"": plan.total}
    for rounding, words in _ROUNDINGS.items():
        if rounding != instance.rules.rounding:
            rules = instance.rules.model_copy(update={"rounding": rounding})
            other = price_plan(instance.model_copy(update={"rules": rules}), plan.routing())
            totals[f" with {words} (--set rules.rounding={rounding})"] = other.total
    totals[" for the distance alone"] = plan.zones[0].distance
    for how, total in sorted(totals.items(), key=lambda item: abs(item[1] - stated)):
        if _matches(total, stated, tolerance):
            yield f"It matches{how}."
    for how, total in totals.items():
        power = round(math.log10(stated) - math.log10(total)) if min(stated, total) > 0 else 0
        close = min(tolerance, stated * _CLOSE_ENOUGH_TO_SCALE)
        if 0 < abs(power) < 16 and _matches(total * 10.0**power, stated, close):
            scale = f"{'times' if power > 0 else 'divided by'} {10 ** abs(power)}"
            yield f"It matches the total{how} {scale} (10^{power}), so the file counts in another unit."
