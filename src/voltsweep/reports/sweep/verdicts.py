"""The tests of one setting against others, in sentences. Each pair is told of once."""

from collections.abc import Iterator, Sequence

from voltsweep.reports.document import Caution, Finding, Item
from voltsweep.results.statistics import Comparison
from voltsweep.results.wording import count_of, decimal, listed, p_clause, places_to_show


def verdicts(pairs: Sequence[Comparison], needed: int) -> Iterator[Item]:
    """All pairs have the same first. `needed` is how many instances a clean sweep takes to be significant."""
    if not pairs:
        return
    leader = pairs[0].first
    if beaten := [pair for pair in pairs if pair.better == leader]:
        closest = max(beaten, key=lambda pair: pair.effect)
        nearest = f"Against the nearest, {closest.second}, it" if len(beaten) > 1 else "It"
        yield Finding(f"{leader} beats {_names(beaten)} by more than chance. {nearest} {_evidence(closest)}.")
    for pair in pairs:
        if pair.better == pair.second:
            yield Finding(f"Over all where both have a plan, {pair.second} is better: {leader} {_evidence(pair)}.")
    open_pairs = [pair for pair in pairs if not pair.better and pair.ties < pair.instances]
    if unclear := [pair for pair in open_pairs if not pair.too_few]:
        leads = all(max(pair.effect, pair.mean_difference, pair.losses - pair.wins) < 0 for pair in unclear)
        gap = f"lead of {leader} over" if leads else f"difference between {leader} and"
        against = f"Against {unclear[0].second} it" if len(unclear) > 1 else "It" if leads else leader
        yield Finding(f"The {gap} {_names(unclear)} could be chance. {against} {_evidence(unclear[0])}.")
    if scarce := [pair for pair in open_pairs if pair.too_few and pair.instances < needed]:
        names = "the others" if len(scarce) == len(pairs) > 1 else _names(scarce)
        yield Finding(
            f"There is too little data to tell whether {leader} really differs from {names}: they share "
            f"{_at_most([pair.instances for pair in scarce])}, and the test needs {needed}. "
            "More seeds or variants do not help; more instances do."
        )
    if tying := [pair for pair in open_pairs if pair.too_few and pair.instances >= needed]:
        yield Finding(
            f"{leader} ties with {_names(tying)} too often to tell them apart: they differ on "
            f"{_at_most([pair.wins + pair.losses for pair in tying])}, and the test needs {needed}."
        )
    if equal := [pair for pair in pairs if 0 < pair.instances == pair.ties]:
        yield Finding(f"{leader} has the same mean RPI as {_names(equal)} on every instance where both have a plan.")
    if apart := [pair for pair in pairs if not pair.instances]:
        yield Finding(f"{leader} is not tested against {_names(apart)}: they have a plan on no variant in common.")
    if any(pair.ties > pair.instances / 2 and pair.instances >= needed and not pair.better for pair in pairs):
        yield Caution("Some settings tie on most instances. Harder instances may tell them apart.")


def _names(pairs: Sequence[Comparison]) -> str:
    return listed([pair.second for pair in pairs])


def _at_most(counts: Sequence[int]) -> str:
    return f"{'at most ' if min(counts) < max(counts) else ''}{count_of(max(counts), 'instance')}"


def _evidence(pair: Comparison) -> str:
    effect, interval = round(pair.effect, 9), ""
    places = places_to_show(effect, *pair.interval or ())
    if pair.interval:
        low, high = sorted(end if effect > 0 else -end for end in pair.interval)
        interval = f"95% interval {decimal(low, places)} to {decimal(high, places)}; "
    size = f"{decimal(abs(effect), places)} points {'higher' if effect > 0 else 'lower'}" if effect else "the same"
    return (
        f"wins on {pair.wins} and loses on {pair.losses} of {count_of(pair.instances, 'instance')}, and "
        f"{'where they differ ' if pair.ties else ''}its RPI is typically {size} "
        f"({interval}{p_clause(pair.p_adjusted)})"
    )
