"""PyVRP with its default settings, on a problem with one vehicle type, hard windows and distances in tenths."""

import time

import numpy as np
import pyvrp
from pyvrp.stop import MaxRuntime

from voltsweep.model.plan import Route
from voltsweep.model.problem import Problem
from voltsweep.solvers.kernel.tables import fold


def _tenths(values: np.ndarray) -> np.ndarray:
    """PyVRP counts in integers."""
    scaled = np.rint(10 * values)
    if not np.allclose(scaled, 10 * values):
        raise ValueError("PyVRP is only given problems whose numbers are whole tenths")
    return scaled.astype(np.int64)


def solve(problem: Problem, seed: int, seconds: float) -> tuple[list[Route], float]:
    """Returns the routes, and the seconds that PyVRP itself took."""
    tables = fold(problem)
    (vehicle,), (name,) = tables.vehicles, problem.fleet
    load, opens, closes, service = (
        _tenths(tables.nodes[field]).tolist() for field in ("load", "earliest", "latest", "service")
    )
    hours = {"tw_early": opens[0], "tw_late": closes[0]}
    data = pyvrp.ProblemData(
        locations=[pyvrp.Location(*place.position) for place in problem.places.values()],
        clients=[
            pyvrp.Client(node, [load[node]], service_duration=service[node], tw_early=opens[node], tw_late=closes[node])
            for node in range(1, tables.points + 1)
        ],
        depots=[pyvrp.Depot(0, **hours)],
        vehicle_types=[pyvrp.VehicleType(int(vehicle["count"]), [int(_tenths(vehicle["capacity"]))], **hours)],
        distance_matrices=[_tenths(tables.distance)],
        duration_matrices=[_tenths(tables.distance * vehicle["pace"])],
    )
    started = time.perf_counter()
    best = pyvrp.solve(data, MaxRuntime(seconds), seed=seed, collect_stats=False).best
    taken = time.perf_counter() - started
    stops = ([problem.points[visit.idx].id for visit in route if visit.is_client()] for route in best.routes())
    return [Route(name, ids) for ids in stops], taken
