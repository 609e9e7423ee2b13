"""Whether the differences between settings could be chance."""

from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.reports.canvas import FAINT, GREY, INK, Look, named_rows, unflatten, wrapped
from voltsweep.reports.document import Chart, Item, Prose
from voltsweep.reports.sections import pairs_table
from voltsweep.results.findings import FEWEST_FOR_FRIEDMAN
from voltsweep.results.ranking import Results
from voltsweep.results.statistics import (
    ALPHA,
    Comparison,
    Friedman,
    SweepTests,
    sweep_tests,
    undivided_groups,
)
from voltsweep.results.wording import count_of, decimal, p_clause


def significance(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    if len(results.ranked) < 2:
        return
    tests = sweep_tests(results)
    comparisons, against_leader = tests.pairs, tests.against_leader
    if all(pair.instances < 2 for pair in comparisons):
        return
    correction = (
        "Holm's method" if tests.family.is_covered_by(comparisons) else "Bonferroni's method, over all settings"
    )
    yield Prose(
        "The instance is the unit: seeds are averaged first, and then the variants of one instance. Each pair meets "
        "Wilcoxon's two-sided signed-rank test on the variants where both were run and have a feasible plan, and p is "
        f"corrected by {correction}."
    )
    if any(pair.interval for pair in against_leader):
        caption = (
            "The median difference over the instances where they differ (Hodges and Lehmann's estimate), with the 95% "
            "interval of that pair alone. A filled mark is significant after the correction."
        )
        met = [pair for pair in against_leader if pair.instances]
        yield Chart("effects", f"The distance from {tests.settings[0]}", caption, _effects(met, looks))
    yield pairs_table(comparisons)
    yield from _ranks(tests, looks)


def _ranks(tests: SweepTests, looks: Mapping[str, Look]) -> Iterator[Item]:
    scores, ranks = tests.scores, tests.ranks
    complete = len(scores.dropna())
    basis = f"every setting has a feasible plan on {complete:,} of {count_of(len(scores), 'instance variant')}"
    if not ranks:
        if len(scores.columns) > 2:
            needs = "It needs two instances, and three settings whose results differ there."
            yield Prose(f"Friedman's test is left out: {basis}. {needs}")
        return
    verdict = "that the settings differ" if ranks.p_value < ALPHA else "no clear difference between the settings"
    rough = " With so few instances its p is only a rough guide." if ranks.instances < FEWEST_FOR_FRIEDMAN else ""
    rest = f" It leaves out the variants that some setting lacks: {basis}." if complete < len(scores) else ""
    caption = (
        f"Friedman's test on {count_of(ranks.instances, 'instance')} finds {verdict} ({p_clause(ranks.p_value)})."
        f"{rough}{rest} A black bar joins settings that the pairwise tests cannot tell apart."
    )
    yield Chart("ranks", "Mean ranks", caption, _rank_diagram(ranks, tests.pairs, looks))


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
    unflatten(axes.xaxis, [0, *(pair.effect for pair in pairs)])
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
