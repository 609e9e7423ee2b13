"""Whether the differences between settings could be chance."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from voltsweep.reports.canvas import FAINT, GREY, INK, MOST_SETTINGS, Look, named_rows, wrapped
from voltsweep.reports.document import Chart, Finding, Item, Prose
from voltsweep.reports.sections import pairs_table
from voltsweep.reports.sweep.verdicts import verdicts
from voltsweep.results.ranking import Results
from voltsweep.results.statistics import ALPHA, Comparison, Family, Friedman, compare_pairs, friedman, undivided_groups
from voltsweep.results.wording import count_of, decimal, p_clause


def significance(results: Results, looks: Mapping[str, Look]) -> Iterator[Item]:
    shown, scores = results.ranked[:MOST_SETTINGS], results.by_city("rpi")
    if len(shown) < 2:
        return
    comparisons, family = compare_pairs(scores, shown), Family(scores)
    against_leader = comparisons[: len(shown) - 1]
    yield from verdicts(against_leader, family.fewest_instances)
    throughout = [setting for setting in results.ranked_throughout if setting in shown] if results.is_narrowed else []
    if len(throughout) > 1 and throughout[0] != shown[0]:
        rivals = set(throughout[1:]) - {shown[0]}
        pairs = compare_pairs(scores, list(dict.fromkeys([throughout[0], *shown])))[: len(shown) - 1]
        yield from verdicts([pair for pair in pairs if pair.second in rivals], family.fewest_instances)
    if all(pair.instances < 2 for pair in comparisons):
        return
    correction = "Holm's method" if family.is_covered_by(comparisons) else "Bonferroni's method, over all settings"
    yield Prose(
        "The instance is the unit: seeds are averaged first, and then the variants of one instance. Each pair meets "
        "Wilcoxon's two-sided signed-rank test on the variants where both were run and have a feasible plan, and p is "
        f"corrected by {correction}."
    )
    if any(pair.interval for pair in against_leader):
        caption = (
            "The typical difference on an instance where they differ (Hodges and Lehmann's estimate), with the 95% "
            "interval of that pair alone. A filled mark is significant after the correction."
        )
        met = [pair for pair in against_leader if pair.instances]
        yield Chart("effects", f"The distance from {shown[0]}", caption, _effects(met, looks))
    yield pairs_table(comparisons)
    yield from _ranks(scores, comparisons, looks)


def _ranks(scores: pd.DataFrame, comparisons: Sequence[Comparison], looks: Mapping[str, Look]) -> Iterator[Item]:
    complete = len(scores.dropna())
    basis = f"every setting has a feasible plan on {complete:,} of {count_of(len(scores), 'instance variant')}"
    if not (ranks := friedman(scores)):
        if len(scores.columns) > 2:
            needs = "It needs two instances, and three settings whose results differ there."
            yield Prose(f"Friedman's test is left out: {basis}. {needs}")
        return
    verdict = "that the settings differ" if ranks.p_value < ALPHA else "no clear difference between the settings"
    rough = " With so few instances its p is only a rough guide." if ranks.instances < 6 else ""
    rest = f" It leaves out the variants that some setting lacks: {basis}." if complete < len(scores) else ""
    caption = (
        f"Friedman's test on {count_of(ranks.instances, 'instance')} finds {verdict} ({p_clause(ranks.p_value)})."
        f"{rough}{rest} A black bar joins settings that the pairwise tests cannot tell apart."
    )
    if ranks.p_value < ALPHA and not rough:
        where = ", where all have a plan," if rest else ""
        yield Finding(f"Taken together{where} the settings differ (Friedman's test, {p_clause(ranks.p_value)}).")
    yield Chart("ranks", "Mean ranks", caption, _rank_diagram(ranks, comparisons, looks))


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
