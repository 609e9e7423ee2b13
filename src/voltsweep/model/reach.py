"""The least length and energy with which a point can be reached and left.

A matrix, rounding or a hill can make a way past other points cheaper than the direct leg, so these are shortest paths.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from voltsweep.model.fuzzy import Triangle
from voltsweep.model.problem import EARTH_RADIUS_M, ROUNDING_GUARD, TOLERANCE, Problem
from voltsweep.model.vehicles import AIR_DENSITY, GRAVITY, JOULES_PER_KWH, VehicleType

Floats = NDArray[np.float64]
_DEPOT = 0


class Reach:
    """Results have one entry per point. With `thorough` off they may be too high, since few ways are tried."""

    def __init__(self, problem: Problem, thorough: bool) -> None:
        self._problem = problem
        places = list(problem.places.values())
        self._points = slice(1, 1 + len(problem.points))
        self._is_station = np.arange(len(places)) >= self._points.stop
        self._elevations = np.array([place.elevation for place in places])
        if problem.distances:
            self._matrix_rows = problem.distances.rows
            self._order = [problem.distances.index[place.id] for place in places]
        else:
            self._x, self._y = np.array([place.position for place in places]).T
        self._lengths = self._leg_lengths if thorough else cache(self._leg_lengths)
        self._passable = self._is_station | thorough
        self._passable[1 + np.argmin(self._lengths(_DEPOT, False)[self._points])] = True  # a first stop before stations

    def shortest(self, homeward: bool) -> Floats:
        """The length from the depot, or back to it."""
        return self._least(lambda node: self._lengths(node, homeward), battery=None)

    def least_drain(self, vehicle: VehicleType, loads: Floats) -> Floats:
        """The kWh from the last full charge before a point to the next after it, carrying that point's load only."""
        outward = self._least(lambda node: self._leg_energy(vehicle, node, False)[0], vehicle.battery, outward=True)
        homeward = self._least(lambda node: self._leg_energy(vehicle, node, True)[0], vehicle.battery)
        per_kg = self._least(lambda node: self._leg_energy(vehicle, node, True)[1], np.inf)
        return outward + homeward + per_kg * loads

    def _least(self, legs: Callable[[int], Floats], battery: float | None, outward: bool = False) -> Floats:
        """Dijkstra's method from the depot. With a `battery`, the sum starts anew at each station within its reach."""
        rules = self._problem.rules
        spent = np.full(len(self._is_station), np.inf)
        in_a_row = np.where(self._is_station, rules.stations_in_a_row + 1, 0)  # the fewest with which it was reached
        waiting = np.zeros(len(spent), dtype=bool)
        spent[_DEPOT], waiting[_DEPOT] = 0.0, True
        while waiting.any():
            node = int(np.argmin(np.where(waiting, spent, np.inf)))
            waiting[node] = False
            arrival = spent[node] + legs(node)
            improved = arrival < spent
            if battery is not None:
                charged = (arrival <= battery + 2 * TOLERANCE) & (in_a_row[node] + 1 < in_a_row)
                charged &= rules.charge_first or not outward or node != _DEPOT
                in_a_row[charged], arrival[charged] = in_a_row[node] + 1, 0.0
                improved = np.where(self._is_station, charged, improved)
            spent[improved] = arrival[improved]
            waiting |= improved & self._passable
        return spent[self._points]

    def _leg_lengths(self, node: int, backward: bool) -> Floats:
        """From a node to all, or from all to it."""
        problem = self._problem
        if problem.distances:
            rows, own = self._matrix_rows, self._order[node]
            return np.array([rows[other][own] if backward else rows[own][other] for other in self._order])
        if problem.depot.geographic:
            lon, lat = np.radians(self._x), np.radians(self._y)
            across = np.cos(lat) * np.cos(lat[node]) * np.sin((lon - lon[node]) / 2) ** 2
            angles = 2 * np.arcsin(np.sqrt(np.minimum(1.0, np.sin((lat - lat[node]) / 2) ** 2 + across)))
            straight = angles * EARTH_RADIUS_M / problem.units.distance_m
        else:
            straight = np.hypot(self._x - self._x[node], self._y - self._y[node])
        lengths: Floats = straight * problem.rules.detour
        if problem.rules.rounding == "dimacs":
            return np.floor(lengths * 10 + ROUNDING_GUARD) / 10
        return np.floor(lengths + 0.5 + ROUNDING_GUARD) if problem.rules.rounding == "round" else lengths

    def _leg_energy(self, vehicle: VehicleType, node: int, backward: bool) -> tuple[Floats, Floats]:
        """`VehicleType.leg_energy` at β, for all legs of a node at once: when empty, and per kg."""
        lengths = self._lengths(node, backward)
        units, beta, physics = self._problem.units, self._problem.rules.beta, vehicle.physics
        if physics is None:
            flat = vehicle.leg_energy(1.0, 0.0, units)
            return flat.empty.at(beta) * lengths, flat.per_kg.at(beta) * lengths
        metres = lengths * units.distance_m
        climbs = (self._elevations - self._elevations[node]) * (-1 if backward else 1)
        sines = np.clip(climbs, -metres, metres) / np.where(metres > 0, metres, 1.0)
        slope = np.maximum(0.0, physics.acceleration + GRAVITY * (sines + physics.rolling * np.sqrt(1 - sines**2)))
        squares = (factor * speed**2 for factor, speed in zip(vehicle.energy_factor, vehicle.speed, strict=True))
        squared_speed = Triangle(*squares).at(beta) * (units.distance_m / units.time_s) ** 2
        air = 0.5 * physics.drag * physics.frontal_area * AIR_DENSITY * squared_speed
        kwh_per_newton = metres / physics.efficiency / JOULES_PER_KWH
        per_kg = vehicle.energy_factor.at(beta) * slope * kwh_per_newton
        return per_kg * physics.mass + air * kwh_per_newton, per_kg
