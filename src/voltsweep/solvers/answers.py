"""What a search returned, in the one form that pricing takes, or the reason why it is no answer."""

import math
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from voltsweep.errors import VoltsweepError
from voltsweep.model.places import Place
from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Proof, Solution, TracePoint


class WrongAnswer(VoltsweepError):
    pass


def checked(answer: object, problem: Problem, name: str) -> Solution:
    if not isinstance(answer, Solution):
        raise WrongAnswer(f"{name} must return a voltsweep.Solution of voltsweep.Route, not {_shown(answer)}")
    try:
        if not (answer.proof is None or isinstance(answer.proof, Proof)):
            raise WrongAnswer(f"a Solution takes routes, evaluations and a trace, and not also {_shown(answer.proof)}")
        routes = _listed(answer.routes, "its routes must be a sequence of voltsweep.Route")
        return replace(
            answer,
            routes=[_route(route, number, problem) for number, route in enumerate(routes, start=1)],
            evaluations=int(_amount(answer.evaluations, "its evaluations")),
            trace=_trace(answer.trace),
        )
    except WrongAnswer as error:
        raise WrongAnswer(f"{name} gave a wrong answer for {problem.title}: {error}") from None


def _route(route: object, number: int, problem: Problem) -> Route:
    if not isinstance(route, Route):
        raise WrongAnswer(f"route {number} must be a voltsweep.Route(vehicle, stops), not {_shown(route)}")
    if not isinstance(route.vehicle, str):
        names = ", ".join(problem.fleet)
        raise WrongAnswer(f"the vehicle of route {number} must be a type's name ({names}), not {_shown(route.vehicle)}")
    stops = _listed(route.stops, f"the stops of route {number} must be a sequence of ids")
    return Route(str(route.vehicle), tuple(_stop(stop, number, problem) for stop in stops))


def _stop(stop: object, route: int, problem: Problem) -> str:
    if isinstance(stop, str) or (isinstance(stop, Integral) and str(stop) in problem.places):
        return str(stop)
    remedy = f"a stop is an id, such as {problem.points[0].id!r}"
    if isinstance(stop, Place):
        raise WrongAnswer(f"route {route} holds the place '{stop.id}' itself; give its `id`")
    if isinstance(stop, Real):
        raise WrongAnswer(f"route {route} holds the number {stop}, but {remedy}, and not a position")
    raise WrongAnswer(f"route {route} holds {_shown(stop)}, but {remedy}")


def _trace(trace: object) -> list[TracePoint]:
    need, points = "its trace must be a sequence of (evaluations, seconds, cost)", []
    for point in () if trace is None else _listed(trace, need):
        if len(values := _listed(point, need)) != len(TracePoint._fields):
            raise WrongAnswer(f"{need}, but holds {_shown(point)}")
        evaluations, seconds, cost = values
        if cost != math.inf and cost == cost:  # those stand for no feasible plan yet
            spent = (_amount(value, "each number of its trace") for value in (evaluations, seconds))
            points.append(TracePoint(int(next(spent)), next(spent), _amount(cost, "a cost in its trace", -math.inf)))
    return points


def _listed(items: Any, need: str) -> list[Any]:
    """A set has no order, and a text would be read letter by letter."""
    items = items.tolist() if hasattr(items, "tolist") else items
    is_unordered = isinstance(items, Mapping) or (isinstance(items, Set) and not hasattr(items, "__reversed__"))
    is_sequence = isinstance(items, Iterable) or hasattr(items, "__getitem__")
    if isinstance(items, str | bytes) or is_unordered or not is_sequence:
        raise WrongAnswer(f"{need}, not {_shown(items)}")
    return list(items)


def _amount(value: Any, what: str, least: float = 0.0) -> float:
    try:
        if least <= float(value) < math.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise WrongAnswer(f"{what} must be a finite number that is not negative, not {_shown(value)}")


def _shown(value: object) -> str:
    return "None" if value is None else f"the {type(value).__name__} {value!r:.80}"
