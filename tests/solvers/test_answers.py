import math
from collections import deque

import numpy as np
import pandas as pd
import pytest

import voltsweep
from tests.cities import case
from voltsweep import Route, Solution
from voltsweep.model.problem import problems_of

CITY = case("paper-fuzzy")
(PROBLEM,) = problems_of(CITY)
IDS = [point.id for point in PROBLEM.points]


def solve(answer, city=CITY):
    return voltsweep.solve(city, lambda problem, parameters, seed, budget: answer)


@pytest.mark.parametrize(
    "kind",
    [tuple, deque, iter, np.array, lambda ids: np.array(ids, object), pd.Series, lambda ids: dict.fromkeys(ids).keys()],
)
def test_stops_may_be_any_sequence(kind):
    expected = voltsweep.price(PROBLEM, [Route("large", IDS)])
    routes = [Route(np.str_("large"), kind(IDS)), Route("small", kind([]))]
    (plan,) = solve(Solution(iter(routes), np.int64(3), np.array([[1, 0.1, math.inf], [2, 0.2, 5.0]]))).zones
    assert (plan.routes, plan.evaluations) == (expected.routes, 3)
    assert {type(stop) for stop in plan.routes[0].stops} == {str}
    assert voltsweep.price(PROBLEM, [Route("large", kind(IDS)), Route("small", kind([]))]) == expected


def test_a_whole_number_stands_for_the_id_that_it_spells():
    city = voltsweep.load(CITY, set={f"zones.0.points.{at}.id": 10 + at for at in range(len(IDS))})
    assert solve(Solution([Route("large", np.array([11, 10]))]), city).zones[0].routes[0].stops == ("11", "10")


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (None, r"must return a voltsweep\.Solution of voltsweep\.Route, not None"),
        ([["p1"]], r"not the list \[\['p1'\]\]"),
        (Solution(None), "its routes must be a sequence of voltsweep.Route, not None"),
        (Solution(Route("large", IDS)), "its routes must be a sequence"),
        (Solution([IDS]), r"zone 'z1': route 1 must be a voltsweep\.Route\(vehicle, stops\), not the list"),
        (Solution([Route(IDS, "large")]), r"vehicle of route 1 must be a type's name \(large, .*not the list"),
        (Solution([Route("huge", IDS)]), "wrong answer for zone 'z1', route 1: there is no vehicle type 'huge'"),
        (Solution([Route("large", "p1")]), "stops of route 1 must be a sequence of ids, not the str 'p1'"),
        (Solution([Route("large", set(IDS))]), "not the set"),
        (
            Solution([Route("large", np.arange(3))]),
            "the number 0, but a stop is an id, such as 'p1', and not a position",
        ),
        (Solution([Route("large", np.array([IDS]))]), "holds the list"),
        (Solution([Route("large", PROBLEM.points)]), "the place 'p1' itself; give its `id`"),
        (Solution([Route("large", ["p77"])]), "there is no stop 'p77'"),
        (Solution([Route("large", [PROBLEM.depot.id])]), "is the depot"),
        (Solution([], evaluations=None), "its evaluations must be a finite number"),
        (Solution([], evaluations=math.nan), "its evaluations must be a finite number"),
        (Solution([], trace=[1.0, 2.0]), r"its trace must be a sequence of \(evaluations, seconds, cost\)"),
        (Solution([], trace=[(1, 2.0)]), "but holds the tuple"),
        (Solution([], trace=[(1, "soon", 2.0)]), "not the str 'soon'"),
        (Solution([], 1, [], 12.5), "and not also the float 12.5"),
    ],
)
def test_a_wrong_answer_is_explained(answer, reason):
    with pytest.raises(voltsweep.VoltsweepError, match=reason):
        solve(answer)
