import random

import numpy as np
import pytest

from tests.cities import careless_route, random_city
from voltsweep.model.pricing import drive
from voltsweep.model.problem import problems_of
from voltsweep.solvers.kernel.route import new_kinks, price_route
from voltsweep.solvers.kernel.tables import fold


@pytest.mark.parametrize("windows", ["penalty", "wait", "hard"])
def test_kernel_equals_the_readable_pricing(windows):
    verdicts = []
    for seed in range(150):
        rng = random.Random(seed)
        for problem in problems_of(random_city(seed, points=8, stations=3, haul=True, windows=windows)):
            tables = fold(problem)
            for _ in range(12):
                route = careless_route(problem, rng)
                priced, faults = drive(problem, route)
                stops = np.array([list(problem.places).index(stop) for stop in route.stops])
                cost, excess = price_route(tables, list(problem.fleet).index(route.vehicle), stops, new_kinks(tables))
                assert cost == pytest.approx(priced.costs.total, abs=1e-7), (seed, route)
                assert (excess > 0) == bool(faults), (seed, route, faults)
                verdicts.append(bool(faults))
    assert 0.1 < np.mean(verdicts) < 0.9
