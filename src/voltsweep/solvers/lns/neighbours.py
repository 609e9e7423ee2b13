"""Which points are near each other, in space and in time (after Vidal, Crainic, Gendreau and Prins, 2013)."""

import numpy as np

from voltsweep.solvers.kernel.tables import Floats, Ints, Records, Tables

_MOST = 100
_WAITING = 0.2
"""What waiting counts for, beside driving or being late for as long."""


def nearest_points(tables: Tables) -> Ints:
    """By point: itself, and then the others. Those that are served hours apart seldom trade places, however close."""
    places = tables.nodes[1 : tables.points + 1]
    between = tables.distance[1 : tables.points + 1, 1 : tables.points + 1]
    pace = tables.vehicles["pace"].min()
    nearest = np.zeros((tables.points + 1, min(tables.points, _MOST)), np.int64)
    for index, place in enumerate(places):
        there, back = pace * between[index], pace * between[:, index]
        apart = (there + back) / 2 + np.minimum(_misfit(place, places, there), _misfit(places, place, back))
        apart[index] = -1
        nearest[index + 1] = 1 + np.argsort(apart, kind="stable")[:_MOST]
    return nearest


def _misfit(first: Records, second: Records, driving: Floats) -> Floats:
    """The waiting or the lateness that a vehicle cannot avoid if it serves one place right after the other."""
    passing = first["service"] + driving
    waiting = np.maximum(0.0, second["earliest"] - first["latest"] - passing)
    late = np.maximum(0.0, first["earliest"] + passing - second["latest"])
    misfit: Floats = _WAITING * waiting + late
    return misfit
