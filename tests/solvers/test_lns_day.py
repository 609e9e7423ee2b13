"""lns and its kernel under the rules of a working day, held against the model's own pricing."""

import random

import numpy as np
import pytest

import voltsweep
from tests.cities import day_cases, random_day
from voltsweep.model.plan import BREAK, Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.solvers.kernel.day import NO_BREAK, price_day
from voltsweep.solvers.kernel.route import Kinks
from voltsweep.solvers.kernel.tables import fold, is_station, node_places
from voltsweep.solvers.lns import scheduled_routes
from voltsweep.solvers.lns.state import simplified
from voltsweep.solvers.lns.walk import LnsParameters, Walk

pytestmark = pytest.mark.slow  # its kernels take more than a minute to compile
OPTIMA = day_cases("optima")


def careless_stops(tables, rng):
    stops = rng.sample(range(1, tables.points + 1), rng.randint(1, 4))
    for _ in range(rng.choice([0, 1, 3])):
        stops.insert(rng.randint(0, len(stops)), rng.randrange(tables.points + 1, len(tables.nodes)))
    return np.array(stops + [tables.points + 1] * bool(tables.vehicles["needs_tip"][0] and rng.random() < 0.9))


def test_the_kernel_prices_any_route_as_the_model_does():
    feasible = 0
    for seed in range(300):
        rng, (problem,) = random.Random(seed), problems_of(random_day(seed))
        if not problem.has_day_rules:
            continue
        tables, kinks = fold(problem), Kinks(np.empty(20), np.empty(20))
        for _ in range(12):
            kind, stops = rng.randrange(len(problem.fleet)), careless_stops(tables, rng)
            names, vehicle = [node_places(problem)[stop].id for stop in stops], list(problem.fleet)[kind]
            break_at = rng.randint(-1, len(stops)) if problem.vehicle_types[vehicle].break_ else NO_BREAK
            if break_at != NO_BREAK:
                names.insert(break_at, BREAK)
            charges = np.array([rng.uniform(0, 6) for _ in range(is_station(tables, stops).sum())], float)
            plan = price(problem, [Route(vehicle, names, charges if problem.rules.charging == "partial" else None)])
            faults = {violation.kind for violation in plan.violations} - {"coverage"}
            for folded in (tables, simplified(tables)):
                cost, excess = price_day(folded, kind, stops, break_at, charges, kinks)
                assert (excess > 0) == bool(faults), (seed, names)
                if not faults:
                    assert cost == pytest.approx(plan.routes[0].costs.total, abs=1e-6), (seed, names)
            feasible += not faults
    assert feasible > 300


@pytest.mark.parametrize("seed", range(80))
def test_every_accepted_plan_keeps_the_rules_and_has_its_true_cost(seed):
    """Hot, and with points cheap to leave out, so that it accepts plans of all kinds."""
    (problem,) = problems_of(random_day(seed, points=14, stations=seed % 4))
    walk = Walk(simplified(fold(problem)), LnsParameters(), seed=1)
    for _ in range(10):
        walk.set_prizes(5 * walk.scale, walk.scale)
        walk.run(60, 10.0, 10.0, False)
        plan = price(problem, scheduled_routes(problem, walk, [route[:2] for route in walk.current()]))
        assert [violation.kind for violation in plan.violations] == ["coverage"] * walk.absent
        assert walk.control["kept_cost"] == pytest.approx(plan.total, abs=1e-6)


@pytest.mark.parametrize("number", range(len(OPTIMA)))
def test_it_is_no_worse_than_enumeration(number):
    case = OPTIMA[number]
    plan = voltsweep.solve(case["instance"], "lns", evaluations=5000)
    if case["total"] is not None:
        assert plan.feasible
        assert plan.total <= case["total"] + 1e-6
    elif case["instance"]["rules"]["charging"] == "full":  # chosen amounts may serve what the default ones cannot
        assert not plan.feasible
