"""What the writers of the formats share."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from voltsweep.model.features import has_hard_windows
from voltsweep.model.places import Place, TimedPlace
from voltsweep.model.problem import Problem


class Written(NamedTuple):
    text: str
    stops: Mapping[str, str]  # the zone's ids, by those in the text; the points come first
    names_vehicles: bool = False


def number(value: float) -> str:
    """Whole where it can be, since many programs read only that, and never with an exponent."""
    if abs(value - (whole := round(value))) <= 1e-12 * abs(value):
        return str(whole)
    return f"{value:.20f}".rstrip("0") if abs(value) < 1e-4 else repr(float(value))


def one_word(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII)


def is_on_a_plane(problem: Problem) -> bool:
    return problem.distances is None and not problem.depot.geographic


def position(problem: Problem, place: Place) -> list[str]:
    """On a plane it is stretched by the detour, so that straight lines have the true lengths."""
    stretch = problem.rules.detour if is_on_a_plane(problem) else 1
    return [number(value * stretch) for value in place.position or ()]


def longest_leg(problem: Problem) -> float:
    """A bound."""
    if problem.distances:
        return max(map(max, problem.distances.rows))
    return 2 * max(problem.distance(problem.depot, place) for place in problem.places.values()) + 2


def windows(problem: Problem, time_per_leg: float) -> dict[str, tuple[float, float]]:
    """By id. An open end is an hour that no route reaches, and windows that change nothing are wide open."""
    places: list[TimedPlace] = [problem.depot, *problem.points]
    hours = [(place.earliest, place.latest) if has_hard_windows(problem) else (0.0, math.inf) for place in places]
    busy = math.fsum(point.service for point in problem.points) + len(places) * time_per_leg
    never = math.ceil(max(opens for opens, _ in hours) + busy)
    return {
        place.id: (opens, never if closes == math.inf else closes)
        for place, (opens, closes) in zip(places, hours, strict=True)
    }
