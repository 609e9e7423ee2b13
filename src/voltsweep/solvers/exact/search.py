"""The exact search, from the starting plan to the proof, and the zones that it takes."""

import math
from itertools import islice
from typing import Literal

from pydantic import Field

from voltsweep.errors import InputError
from voltsweep.model.features import PAPER_MODEL, Support
from voltsweep.model.instance import Instance
from voltsweep.model.problem import Problem, problems_of
from voltsweep.solvers import lns
from voltsweep.solvers.contract import Budget, Parameters, Solution
from voltsweep.solvers.exact.incumbent import Incumbent
from voltsweep.solvers.exact.link_model import solve_links
from voltsweep.solvers.exact.network import build_network, neighbours, quick_bound, station_chains
from voltsweep.solvers.exact.route_model import can_list_routes, solve_routes
from voltsweep.solvers.kernel.tables import fold
from voltsweep.solvers.lns.walk import LnsParameters

SUPPORTS = Support(PAPER_MODEL, "exact cannot model")
MAX_PLACES = 1_000
MAX_LINKS = 100_000
MAX_CHAINS = 2_000

START_SHARE = 0.3
"""The most of a budget that goes into the starting plan."""
START_SECONDS, START_EVALUATIONS = 0.001, 30
"""What it gets if the budget allows, for each pair of points."""
UNBUDGETED_WORK = 10**10
"""With no budget, HiGHS gets this many nodes over the square of the links, by which the time of a node grows."""


class ExactParameters(Parameters):
    model: Literal["auto", "links"] = Field(
        default="auto", description="auto lists the routes of a small zone; links always branches on arcs."
    )
    warm_start: bool = Field(default=True, description="Whether to begin with a plan from lns.")


def search(problem: Problem, parameters: ExactParameters, seed: int, budget: Budget) -> Solution:
    best = Incumbent(problem, budget)
    if parameters.warm_start:
        best.start_from(lns.search(problem, LnsParameters(), seed, _start_budget(problem, budget)))
    network = build_network(fold(problem))
    best.raise_bound(quick_bound(network))
    if parameters.model == "auto" and can_list_routes(network.tables) and solve_routes(network, best):
        return best.solution()
    if not budget.is_set:
        best.most_evaluations = best.meter.evaluations + math.ceil(UNBUDGETED_WORK / max(1, len(network.links)) ** 2)
    solve_links(network, best)
    return best.solution()


def _start_budget(problem: Problem, budget: Budget) -> Budget:
    pairs = min(len(problem.points), 100) ** 2
    if budget.seconds is not None:
        return Budget(seconds=min(START_SECONDS * pairs, START_SHARE * budget.seconds), clock=budget.clock)
    return Budget(evaluations=math.ceil(min(START_EVALUATIONS * pairs, START_SHARE * (budget.evaluations or math.inf))))


def warm_up(parameters: ExactParameters) -> None:
    points = [{"id": name, "x": 1, "y": y, "waste": 1} for y, name in enumerate("ab")]
    zone = {"name": "warm-up", "depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {"van": 1}, "points": points}
    city = Instance.model_validate({"vehicle_types": {"van": {"capacity": 2, "speed": 1}}, "zones": [zone]})
    search(problems_of(city)[0], ExactParameters(warm_start=False), 0, Budget())
    if parameters.warm_start:
        lns.warm_up(LnsParameters())


def admit(problem: Problem) -> None:
    if len(problem.places) > MAX_PLACES:
        raise _refusal(problem, f"it has {len(problem.places):,} places, and the limit is {MAX_PLACES:,}")
    tables, links = fold(problem), 0
    for kind in range(len(tables.vehicles)):
        chains = sum(1 for _ in islice(station_chains(tables, kind), MAX_CHAINS + 1))
        if chains > MAX_CHAINS:
            raise _refusal(problem, f"its stations can follow one another in more than {MAX_CHAINS:,} ways, the limit")
        links += int(neighbours(tables, kind).sum()) * (1 + chains)
    if links > MAX_LINKS:
        raise _refusal(
            problem,
            f"its {len(problem.points):,} points and {len(problem.stations):,} stations give {links:,} ways from "
            f"one stop to the next, and the limit is {MAX_LINKS:,}",
        )


def _refusal(problem: Problem, reason: str) -> InputError:
    smaller = ["fewer truckloads"] if problem.is_haul else ["smaller zones"]
    smaller += ["fewer stations"] if problem.stations else []
    smaller += ["a lower rules.stations_in_a_row"] if problem.stations and problem.rules.stations_in_a_row > 1 else []
    return InputError(
        f"{problem.title} is too large for the exact model: {reason}. "
        f"Use the algorithm lns, or {', or '.join(smaller)}."
    )
