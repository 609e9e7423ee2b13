"""Drive one route many times at once, each time with its own waste, speeds and energy factors."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from voltsweep.model.fuzzy import Triangle
from voltsweep.model.places import Point, TimedPlace
from voltsweep.model.plan import PricedRoute
from voltsweep.model.problem import TOLERANCE, Problem

Sampled = Any  # an array with a value per sample, or one number where nothing varies


class Draws:
    """Each point has a random stream of its own, so that two plans for one zone meet the same waste."""

    def __init__(self, problem: Problem, samples: int, entropy: tuple[int, int]) -> None:
        self.samples, self._entropy = samples, entropy
        self._streams = {point.id: number for number, point in enumerate(problem.points, start=1)}
        self._road = self._stream(0)

    def waste(self, point: Point) -> Sampled:
        stream = self._stream(self._streams[point.id])
        return sum(self._draw(stream, point.waste[waste_class]) for waste_class in sorted(point.waste))

    def on_the_road(self, triangle: Triangle) -> Sampled:
        return self._draw(self._road, triangle)

    def _stream(self, number: int) -> np.random.Generator:
        seed, zone = self._entropy
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zone, number)))

    def _draw(self, stream: np.random.Generator, triangle: Triangle) -> Sampled:
        if triangle.low == triangle.high:
            return triangle.middle
        return stream.triangular(triangle.low, triangle.middle, triangle.high, self.samples)


class Trips(NamedTuple):
    """A value per sample."""

    overloaded: np.ndarray
    flat: np.ndarray
    late: np.ndarray
    cost: np.ndarray


def drive_many(problem: Problem, route: PricedRoute, draws: Draws) -> Trips:
    """The vehicle leaves when the plan says and keeps to its stops, even overloaded or with a flat battery."""
    vehicle, rules, prices = problem.vehicle_types[route.vehicle], problem.rules, problem.prices
    load, drain, deepest_drain, most_late = np.zeros((4, draws.samples))
    clock = np.full(draws.samples, route.departure)
    cost = np.full(draws.samples, route.costs.vehicles + route.costs.distance)
    path = [problem.depot, *(problem.places[stop] for stop in route.stops), problem.depot]
    for origin, place in pairwise(path):
        length, speed = problem.distance(origin, place), draws.on_the_road(vehicle.speed)
        empty, per_kg = vehicle.crisp_energy(length, place.elevation - origin.elevation, speed, problem.units)
        kwh = draws.on_the_road(vehicle.energy_factor) * (empty + per_kg * load)
        cost += prices.energy * kwh
        clock += length / speed
        drain += kwh
        np.maximum(deepest_drain, drain, out=deepest_drain)
        if isinstance(place, TimedPlace):
            early, late = np.maximum(0.0, place.earliest - clock), np.maximum(0.0, clock - place.latest)
            np.maximum(most_late, late, out=most_late)
            cost += 0.0 if rules.windows == "hard" else prices.late * late
            if rules.windows == "penalty":
                cost += prices.early * early
            else:
                clock += early
        else:
            charging_time = drain / vehicle.charge_rate if vehicle.charge_rate else 0.0
            cost += prices.recharge * charging_time
            clock += charging_time if rules.charging_takes_time else 0.0
            drain[:] = 0.0
        if isinstance(place, Point):
            load += draws.waste(place)
            clock += place.service
    flat = deepest_drain > (vehicle.battery or np.inf) + TOLERANCE
    return Trips(load > vehicle.capacity + TOLERANCE, flat, most_late > TOLERANCE, cost)
