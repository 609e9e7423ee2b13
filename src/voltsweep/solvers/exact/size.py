"""How large a zone may be."""

from itertools import islice

from voltsweep.errors import InputError
from voltsweep.model.problem import Problem
from voltsweep.solvers.exact.chains import station_chains
from voltsweep.solvers.exact.links import neighbours
from voltsweep.solvers.kernel.tables import fold

MAX_PLACES = 1_000
MAX_LINKS = 100_000
MAX_CHAINS = 2_000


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
