"""How Python drives the compiled searches over the array."""

from collections.abc import Callable
from typing import Protocol

from voltsweep.model.instance import Instance
from voltsweep.model.problem import Problem, problems_of
from voltsweep.solvers.contract import Budget, Parameters, Search, Solution
from voltsweep.solvers.kernel.tables import Ints, Tables
from voltsweep.solvers.meter import Meter
from voltsweep.solvers.paper.decoding import Decoder, routes_of, true_cost

_TINY_ZONE = {
    "name": "tiny",
    "depot": {"id": "depot", "x": 0, "y": 0},
    "fleet": {"van": 2},
    "points": [{"id": str(number), "x": number, "y": number % 2, "waste": 1} for number in range(1, 4)],
}


class ArraySearch(Protocol):
    tables: Tables
    decoder: Decoder

    def run(self, evaluations: int) -> float:
        """Returns the best fitness so far."""

    def best_array(self) -> Ints: ...


def search_in_slices(problem: Problem, method: ArraySearch, meter: Meter, usual_evaluations: int) -> Solution:
    """Spend the meter's budget, or `usual_evaluations` if it has none."""
    if not meter.budget.is_set:
        meter.budget = Budget(evaluations=usual_evaluations)
    while not meter.spent:
        evaluations = meter.next_slice(longest_slice(method.tables))
        meter.count(evaluations, true_cost(method.run(evaluations)))
    routes = routes_of(problem, method.tables, method.decoder, method.best_array())
    return Solution(routes, meter.evaluations, meter.trace)


def longest_slice(tables: Tables) -> int:
    """A decoding takes time in proportion to the nodes, so this is a few hundredths of a second at any size."""
    return max(16, 1_000_000 // len(tables.nodes))


def warm_up_on_a_tiny_zone(search: Search) -> Callable[[Parameters], None]:
    def warm_up(parameters: Parameters) -> None:
        city = Instance.model_validate({"vehicle_types": {"van": {"capacity": 2, "speed": 1}}, "zones": [_TINY_ZONE]})
        # Only the switches are kept: with a large population, this budget would end before the first descent.
        switches = type(parameters).model_validate(parameters.model_dump(include={"local_search"}))
        search(problems_of(city)[0], switches, 0, Budget(evaluations=100))

    return warm_up
