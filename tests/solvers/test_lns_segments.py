"""A head joined to a tail, in constant time, against the kernel's price of the whole route."""

import random
from functools import cache
from itertools import product
from typing import NamedTuple

import numba
import numpy as np
import pytest

from tests.cities import careless_route, random_city
from voltsweep.model.problem import problems_of
from voltsweep.solvers.kernel.route import price_route
from voltsweep.solvers.kernel.tables import HARD, PENALTY, WAIT, fold, is_point, leg_between
from voltsweep.solvers.lns.partition import Column
from voltsweep.solvers.lns.segments import battery_lasts, drive, joined_cost, read_head
from voltsweep.solvers.lns.state import simplified
from voltsweep.solvers.lns.walk import LnsParameters, Walk


class Join(NamedTuple):
    windows: int
    by_load: bool  # whether energy depends on the load
    priced_charging: bool
    timed_charging: bool
    joined: float  # inf where the route is held infeasible
    whole: float
    without_windows: float


@numba.njit
def join(tables, vehicle, before, origin, after, stop):
    arrival = drive(vehicle, read_head(before.head), leg_between(tables, vehicle, origin, stop))
    return joined_cost(vehicle, arrival, after.tail) if battery_lasts(vehicle, arrival, after.tail) else np.inf


def joins_in(seed):
    """Two feasible routes are cut anywhere, and the start of either is joined to the end of either."""
    rng = random.Random(seed)
    (problem,) = problems_of(random_city(seed, points=7, stations=3))
    tables, ids = simplified(fold(problem)), list(problem.places)
    walk, kind = Walk(tables, LnsParameters(), seed), rng.randrange(len(problem.fleet))
    plan, kinks, vehicle = walk.plan, walk.work.kinks, walk.plan.fleet[kind]
    drawn = [np.array([ids.index(stop) for stop in careless_route(problem, rng).stops]) for _ in range(40)]
    priced = [(stops, *price_route(tables, kind, stops, kinks)) for stops in drawn]
    routes = sorted((Column(kind, *route) for *route, excess in priced if not excess), key=lambda r: -len(r.stops))[:2]
    walk.adopt(routes)
    relaxed = tables._replace(vehicles=tables.vehicles.copy(), windows=WAIT, late_price=0.0)
    relaxed.vehicles["battery"] = np.inf
    traits = (tables.kwh["drain_per_kg"][kind].any(), vehicle["charge_cost"] > 0, vehicle["charge_time"] > 0)
    slots = enumerate(routes, start=len(plan.fleet))
    cuts = [(slot, route.stops, cut) for slot, route in slots for cut in range(len(route.stops) + 1)]
    for (one, start, kept), (other, end, dropped) in product(cuts, repeat=2):
        stops = np.concatenate([start[:kept], end[dropped:]])
        served = stops[is_point(tables, stops)].tolist()
        if not served or len(set(served)) < len(served):
            continue
        without_windows, other_faults = price_route(relaxed, kind, stops, kinks)
        if not other_faults:  # the segments leave the capacity and the order of stations to their callers
            head, tail = plan.gaps[one, kept], plan.gaps[other, dropped]
            joined = join(tables, vehicle, head, plan.stops[one, kept], tail, plan.stops[other, dropped + 1])
            whole, excess = price_route(tables, kind, stops, kinks)
            yield Join(tables.windows, *traits, joined, np.inf if excess else whole, without_windows)


@cache
def all_joins():
    return [found for seed in range(300) for found in joins_in(seed)]


def joins(**traits):
    return [found for found in all_joins() if all(getattr(found, name) == value for name, value in traits.items())]


def assert_equal(found):
    assert len(found) > 100
    assert [one.joined for one in found] == pytest.approx([one.whole for one in found], abs=1e-7)


def test_under_hard_windows_a_join_has_the_kernels_price():
    assert_equal(joins(windows=HARD, by_load=False, priced_charging=False))


def test_it_has_that_price_too_where_energy_depends_on_the_load():
    found = joins(windows=HARD, by_load=True, priced_charging=False)
    assert_equal([one for one in found if max(one.joined, one.whole) < np.inf])


@pytest.mark.parametrize("windows", [HARD, WAIT, PENALTY])
def test_a_join_is_feasible_just_where_the_kernel_says_so(windows):
    found = joins(windows=windows, by_load=False)
    assert [one.joined < np.inf for one in found] == [one.whole < np.inf for one in found]
    assert 10 < sum(one.whole == np.inf for one in found) < len(found) / 2


@pytest.mark.parametrize("windows", [WAIT, PENALTY])
def test_under_soft_windows_a_join_lacks_only_a_part_of_their_cost(windows):
    found = [one for one in joins(windows=windows, priced_charging=False, timed_charging=False) if one.joined < np.inf]
    found = [one for one in found if one.whole < np.inf]
    assert_equal([one for one in found if one.whole == pytest.approx(one.without_windows, abs=1e-9)])
    assert [one for one in found if not one.without_windows - 1e-7 <= one.joined <= one.whole + 1e-7] == []
    assert sum(one.joined > one.without_windows + 1 for one in found) > 100
