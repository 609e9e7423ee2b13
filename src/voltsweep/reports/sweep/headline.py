"""Which setting ranks first, in sentences."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from voltsweep.reports.document import Caution, Finding, Item
from voltsweep.reports.sweep.holes import common_ground, everything
from voltsweep.results.ranking import Results
from voltsweep.results.wording import count_of, decimal, listed, places_apart


def headline(results: Results) -> Iterator[Item]:
    if results.common:
        yield from _ranking(results)
    else:
        yield Finding("The settings have no instance variant in common that has a plan, so they have no ranking.")
    if results.is_narrowed or not results.common:
        yield from _ranking_throughout(results)
    if "optimal" in results.runs:
        proofs = results.runs["optimal"].dropna()
        yield Finding(f"Of {count_of(len(proofs), 'exact run')}, {int(proofs.sum()):,} ended with a proved optimum.")


def _ranking(results: Results) -> Iterator[Item]:
    leader, *others = results.ranked
    if others:
        where = f"On {common_ground(results)}, " if results.is_narrowed else ""
        yield Finding(where + _first_place(results.ranked, results.mean("rpi"), results.solved))
    else:
        alone = "ran" if len(results.settings) == 1 else "found feasible plans"
        cost = decimal(results.mean("total_cost")[leader])
        yield Finding(f"Only {leader} {alone}, so there is no rival to compare it with. Its mean cost is {cost}.")
    if (results.solved < results.compared["city"].nunique()).any():
        yield Caution(
            "Not all settings have feasible plans for the same instances, so their means are not like for like."
        )
    if not np.isnan(gap := results.mean("gap")[leader]):
        side = f"{decimal(abs(gap))}% {'above' if gap > 0 else 'below'}" if round(gap, 2) else "within 0.01% of"
        yield Finding(f"On average {leader} is {side} the reference values{' there' if results.is_narrowed else ''}.")


def _ranking_throughout(results: Results) -> Iterator[Item]:
    if len(order := results.ranked_throughout) > 1:
        place = _first_place(order, results.overall("rpi"), results.by_city("total_cost").count())
        yield Finding(f"Of the {len(order):,} settings that ran on {everything(results)}, {place}")


def _first_place(order: Sequence[str], means: "pd.Series[float]", solved_by: "pd.Series[int]") -> str:
    (leader, *others), rpi, solved = order, means.round(9).to_dict(), solved_by.to_dict()
    level = [other for other in others if rpi[other] == rpi[leader] and solved[other] == solved[leader]]
    behind = others[len(level) :]
    places = places_apart(rpi[leader], rpi[behind[0]]) if behind and not np.isnan(rpi[behind[0]] + rpi[leader]) else 2

    def percent(setting: str) -> str:
        if np.isnan(rpi[setting]):
            return "undefined, as the best plan costs nothing" if solved[setting] else "no feasible plan"
        return f"{decimal(rpi[setting], places)}%"

    first = f"{listed([leader, *level])} share first place" if level else f"{leader} ranks first"
    ahead = f", ahead of {listed([f'{other} ({percent(other)})' for other in behind], most=2)}" if behind else ""
    by_solving = any(rpi[other] <= rpi[leader] for other in behind)
    why = " Having a feasible plan more often counts before RPI." if by_solving else ""
    return f"{first}, with a mean RPI of {percent(leader)}{ahead}.{why}"
