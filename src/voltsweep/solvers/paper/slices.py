"""How Python drives the compiled searches over the array."""

from collections.abc import Callable

from voltsweep.model.instance import Instance
from voltsweep.model.problem import problems_of
from voltsweep.solvers.contract import Budget, Parameters, Search
from voltsweep.solvers.kernel.tables import Tables

_TINY_ZONE = {
    "name": "tiny",
    "depot": {"id": "depot", "x": 0, "y": 0},
    "fleet": {"van": 2},
    "points": [{"id": str(number), "x": number, "y": number % 2, "waste": 1} for number in range(1, 4)],
}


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
