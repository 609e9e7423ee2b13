"""Large neighbourhood search: strings of points are removed and reinserted under annealing."""

from functools import cache, partial

from voltsweep.model.features import PAPER_MODEL, WORKING_DAY, Support
from voltsweep.model.instance import Instance
from voltsweep.model.plan import BREAK, Route
from voltsweep.model.problem import Problem, problems_of
from voltsweep.model.screening import vehicles_bound
from voltsweep.solvers.contract import Algorithm, Budget, Solution
from voltsweep.solvers.kernel.day import NO_BREAK
from voltsweep.solvers.kernel.tables import Ints, fold, named_routes
from voltsweep.solvers.lns.schedule import Schedule, serve_leftovers
from voltsweep.solvers.lns.state import simplified
from voltsweep.solvers.lns.walk import LnsParameters, Walk
from voltsweep.solvers.meter import Meter


def search(problem: Problem, params: LnsParameters, seed: int, budget: Budget) -> Solution:
    meter = Meter(budget)
    tables = simplified(fold(problem))
    walk = Walk(tables, params, seed)
    iterations = params.iterations or (None if budget.is_set else _usual_iterations(tables.points))
    fewest = cache(partial(vehicles_bound, problem))
    Schedule(walk, params, meter, iterations, fewest).run()
    while budget.is_set and not meter.spent:
        Schedule(walk, params, meter, iterations, fewest).run()
    routes = serve_leftovers(tables, [(route.kind, route.stops) for route in walk.best()])
    return Solution(scheduled_routes(problem, walk, routes), meter.evaluations, meter.trace)


def scheduled_routes(problem: Problem, walk: Walk, routes: list[tuple[int, Ints]]) -> list[Route]:
    """By name, each with its break and its charges."""
    scheduled = []
    for route, (kind, nodes) in zip(named_routes(problem, routes), routes, strict=True):
        break_at, charges = walk.schedule(kind, nodes)
        stops = route.stops if break_at == NO_BREAK else (*route.stops[:break_at], BREAK, *route.stops[break_at:])
        scheduled.append(Route(route.vehicle, stops, charges))
    return scheduled


def _usual_iterations(points: int) -> int:
    return min(max(2_000, 300 * points), 200_000)


def warm_up(params: LnsParameters, trips: int = 1) -> None:
    """Search a zone whose second point fits no vehicle, which takes every kernel."""
    points = [{"id": name, "x": 1, "y": 0, "waste": kg} for name, kg in (("light", 1), ("heavy", 2))]
    zone = {"name": "warm-up", "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": 1}, "points": points}
    city = {"name": "warm-up", "vehicle_types": {"van": {"capacity": 1, "speed": 1, "trips": trips}}, "zones": [zone]}
    search(problems_of(Instance.model_validate(city))[0], params, 0, Budget(evaluations=2))


ALGORITHM = Algorithm(
    LnsParameters,
    search,
    version="5",
    warm_up=warm_up,
    warm_up_for_day=partial(warm_up, trips=2),
    supports=Support(PAPER_MODEL | WORKING_DAY, "lns cannot model"),
)
