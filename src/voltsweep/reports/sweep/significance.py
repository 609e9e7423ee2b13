"""Whether the differences between settings could be chance."""

import math
from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.reports.canvas import MOST_SETTINGS, named_rows, wrapped
from voltsweep.reports.document import Caution, Chart, Finding, Item, Prose
from voltsweep.reports.pairs import pairs_table
from voltsweep.reports.palette import FAINT, GREY, INK, Look
from voltsweep.reports.wording import count_of, decimal, listed, p_clause
from voltsweep.studies.analysis.ranks import Friedman, compare_pairs, friedman, undivided_groups
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.statistics import ALPHA, Comparison, fewest_instances


def significance(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown, scores = results.ranked[:MOST_SETTINGS], results.by_city("rpi")
    if len(shown) < 2:
        return
    comparisons = compare_pairs(scores, shown)
    against_leader = comparisons[: len(shown) - 1]
    yield from _verdicts(against_leader, fewest_instances(math.comb(len(results.ranked), 2)))
    if all(pair.instances < 2 for pair in comparisons):
        return
    correction = "Holm's method" if len(shown) == len(results.ranked) else "Bonferroni's method, over all settings"
    yield Prose(
        "The instance is the unit: seeds are averaged first, and then the variants of one instance. Each pair meets "
        f"Wilcoxon's two-sided signed-rank test where both have a feasible plan, and p is corrected by {correction}."
    )
    if any(pair.interval for pair in against_leader):
        caption = (
            "The typical difference on an instance (Hodges and Lehmann's estimate), with the 95% interval of that pair "
            "alone. A filled mark is significant after the correction."
        )
        yield Chart("effects", f"The distance from {shown[0]}", caption, _effects(against_leader, looks))
    yield pairs_table(comparisons)
    if ranks := friedman(scores):
        verdict = "that the settings differ" if ranks.p_value < ALPHA else "no clear difference between the settings"
        rough = " With so few instances its p is only a rough guide." if ranks.instances < 6 else ""
        caption = (
            f"Friedman's test on {count_of(ranks.instances, 'instance')} finds {verdict} ({p_clause(ranks.p_value)})."
            f"{rough} A black bar joins settings that the pairwise tests cannot tell apart."
        )
        if ranks.p_value < ALPHA and not rough:
            yield Finding(f"Taken together the settings differ (Friedman's test, {p_clause(ranks.p_value)}).")
        yield Chart("ranks", "Mean ranks", caption, _rank_diagram(ranks, comparisons, looks))


def _verdicts(pairs: Sequence[Comparison], needed: int) -> Iterator[Item]:
    leader = pairs[0].first
    beaten = [pair for pair in pairs if pair.better == leader]
    if beaten:
        closest, names = max(beaten, key=lambda pair: pair.effect), listed([pair.second for pair in beaten])
        nearest = f"Against the nearest, {closest.second}, it" if len(beaten) > 1 else "It"
        yield Finding(f"{leader} beats {names} by more than chance. {nearest} {_evidence(closest)}.")
    for pair in pairs:
        if pair.better == pair.second:
            yield Finding(f"Yet where both are feasible {pair.second} is better: {leader} {_evidence(pair)}.")
    if unclear := [pair for pair in pairs if not pair.better and not pair.too_few]:
        names, first = listed([pair.second for pair in unclear]), unclear[0]
        against = f"Against {first.second} it" if len(unclear) > 1 else "It"
        yield Finding(f"The lead of {leader} over {names} could be chance. {against} {_evidence(first)}.")
    if scarce := [pair for pair in pairs if pair.too_few]:
        names = "the others" if len(scarce) == len(pairs) > 1 else listed([pair.second for pair in scarce])
        yield Finding(
            f"There is too little data to tell whether {leader} is really better than {names}: they share "
            f"{count_of(max(pair.instances for pair in scarce), 'instance')}, and the test needs at least {needed}. "
            "More seeds or variants do not help; more instances do."
        )
    if any(pair.ties > pair.instances / 2 and not pair.too_few and not pair.better for pair in pairs):
        yield Caution("Some settings tie on most instances. Harder instances may tell them apart.")


def _evidence(pair: Comparison) -> str:
    interval = ""
    if pair.interval:
        low, high = sorted(end if pair.effect > 0 else -end for end in pair.interval)
        interval = f"95% interval {decimal(low)} to {decimal(high)}; "
    return (
        f"wins on {pair.wins} and loses on {pair.losses} of {count_of(pair.instances, 'instance')}, and its RPI is "
        f"typically {decimal(abs(pair.effect))} points {'higher' if pair.effect > 0 else 'lower'} "
        f"({interval}{p_clause(pair.p_adjusted)})"
    )


def _effects(pairs: Sequence[Comparison], looks: Mapping[str, Look]) -> Figure:
    figure, axes = named_rows([pair.second for pair in pairs])
    axes.axvline(0, color=GREY, linewidth=1)
    for row, pair in enumerate(pairs):
        look = looks[pair.second]
        if pair.interval:
            axes.plot([-end for end in pair.interval], [row, row], color=look.colour, linewidth=2)
        fill = look.colour if pair.better else "white"
        axes.plot(-pair.effect, row, color=look.colour, marker=look.marker, markersize=8, markerfacecolor=fill)
    axes.set_xlabel(f"RPI above that of {wrapped(pairs[0].first, 40, 1)} (percentage points)")
    return figure


def _rank_diagram(ranks: Friedman, comparisons: Sequence[Comparison], looks: Mapping[str, Look]) -> Figure:
    tested = {name for pair in comparisons for name in (pair.first, pair.second)}
    ordered = [name for name in ranks.mean_ranks.index if name in tested]
    groups, last = undivided_groups(ordered, comparisons), len(ranks.mean_ranks)
    figure, axes = named_rows(ordered)
    for row, name in enumerate(ordered):
        rank = ranks.mean_ranks[name]
        axes.plot([1, rank], [row, row], color=FAINT, linewidth=3)
        axes.plot(rank, row, color=looks[name].colour, marker=looks[name].marker, markersize=8)
        axes.annotate(decimal(rank), (rank, row), (9, 0), textcoords="offset points", va="center", fontsize=9)
    step = 0.022 * (last - 1)
    for number, (top, bottom) in enumerate(groups, start=2):
        axes.plot([1 - number * step] * 2, [top - 0.15, bottom + 0.15], color=INK, linewidth=3)
    axes.set(xlim=(1 - (len(groups) + 2) * step, last + 4 * step), xlabel="mean rank over instances (1 is best)")
    axes.set_xticks([tick for tick in MaxNLocator(12, integer=True).tick_values(1, last) if 1 <= tick <= last])
    return figure
