"""What a sweep says, in plain sentences. The report and MLflow show these, and add none of their own."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from voltsweep.results.costs import TROUBLES, cost_parts, risk_curves
from voltsweep.results.doubts import doubts
from voltsweep.results.holes import holes, omitting_rules
from voltsweep.results.ranking import DECIMALS, Results
from voltsweep.results.runs import Asked, once
from voltsweep.results.scenario_findings import axis_findings, fleet_findings
from voltsweep.results.statistics import ALPHA, MOST_SETTINGS, Comparison, compare_pairs, sweep_tests
from voltsweep.results.traces import WORST_GAP, is_timed
from voltsweep.results.wording import (
    Caution,
    Finding,
    Sentences,
    count_of,
    decimal,
    listed,
    p_clause,
    places_apart,
    places_to_show,
    significant,
)

FEWEST_FOR_FRIEDMAN = 6  # instances; with fewer its p is a rough guide
_MOST_TOLD = 3
_NOTABLE_TIME_RATIO = 1.5


class Findings(NamedTuple):
    statements: list[Finding]  # the first is the headline
    cautions: list[Caution]  # shown under "Read with care"


@once
def sweep_findings(results: Results) -> Findings:
    sentences = [sentence for topic in _TOPICS for sentence in findings_about(results, topic)]
    return Findings(
        [sentence for sentence in sentences if isinstance(sentence, Finding)],
        [sentence for sentence in sentences if isinstance(sentence, Caution)],
    )


def findings_about(results: Results, topic: str) -> Sentences:
    if can_compare(results) or topic in ("progress", "holes", "fleet", "troubles"):
        yield from (sentence._replace(topic=topic) for sentence in _TOPICS[topic](results))


def can_compare(results: Results) -> bool:
    return not (results.feasible.empty or results.is_too_sparse)


def _progress(results: Results) -> Sentences:
    done, asked = len(results.runs), results.asked.cells.total()
    if done < asked or not asked:
        yield Finding(
            f"This sweep is not finished: {done:,} of {count_of(asked, 'run')} are done. "
            "All that follows rests on those alone, and may change."
        )
        if done:
            yield Caution("Until the sweep is finished, settings may have met different instances and seeds.")
    if done and results.feasible.empty:
        yield Finding("No run found a feasible plan, so there is nothing to rank.")
    yield from map(Caution, doubts(results.read))


def _holes(results: Results) -> Sentences:
    asked, rules = results.asked, omitting_rules(results)
    if not rules:
        return
    if not results.has_holes:
        if asked.cells.total() < len(asked.cities) * len(asked.settings) * len(asked.seeds):
            yield Caution("Not every setting was run with every seed, so some means rest on other seeds than others.")
        elif "exclude" in rules:
            yield Caution("The sweep excludes some combinations. The settings that are left all met the same runs.")
        return
    if results.is_too_sparse:
        yield Caution(
            f"{len(asked.settings):,} settings and {len(asked.cities):,} instance variants meet in only "
            f"{len(asked.cells):,} pairs, which is too sparse a grid to compare them on. results.csv has every run."
        )
        return
    alike: dict[tuple[tuple[str, ...], str], list[str]] = {}
    for hole in holes(results):
        alike.setdefault((hole.missed, hole.described), []).append(hole.setting)
    lacking = [f"{_who(names, asked)} not run on {where}" for (_, where), names in list(alike.items())[:_MOST_TOLD]]
    untold = sum(map(len, list(alike.values())[_MOST_TOLD:]))
    more = f"; and likewise {count_of(untold, 'more setting')}" if untold else ""
    narrowed = f" The ranking leaves out all but {common_ground(results)}." if results.is_narrowed else ""
    yield Caution(
        f"The grid has holes: {'; '.join(lacking)}{more}.{narrowed} A test between two settings uses all that both "
        "were run on."
    )


def _who(settings: Sequence[str], asked: Asked) -> str:
    """By labels, if these are all of their settings."""
    labels = dict.fromkeys(asked.settings[setting]["label"] for setting in settings)
    names = (
        list(labels) if sum(run["label"] in labels for run in asked.settings.values()) == len(settings) else settings
    )
    return f"{listed(names, most=2)} {'was' if len(names) == 1 else 'were'}"


def common_ground(results: Results) -> str:
    return f"the {len(results.common):,} of {len(results.asked.cities):,} {_noun(results.asked)}s that all settings ran"


def _noun(asked: Asked) -> str:
    return "instance variant" if len(set(asked.cases.values())) > 1 else "instance"


def _ranking(results: Results) -> Sentences:
    if results.common:
        yield from _headline(results)
    else:
        yield Finding("The settings have no instance variant in common that has a plan, so they have no ranking.")
    if (results.is_narrowed or not results.common) and len(throughout := results.throughout) > 1:
        everything = count_of(len(results.asked.cities), _noun(results.asked))
        yield Finding(f"Of the {len(throughout):,} settings that ran on all {everything}, {_first_place(throughout)}")
    if "optimal" in results.runs:
        proofs = results.runs["optimal"].dropna()
        yield Finding(f"Of {count_of(len(proofs), 'exact run')}, {int(proofs.sum()):,} ended with a proved optimum.")
    if len(results.ranked) > MOST_SETTINGS:
        which = "best" if results.common else "first"
        yield Caution(f"Figures and tests show the {which} {MOST_SETTINGS} of {len(results.ranked):,} settings.")


def _headline(results: Results) -> Sentences:
    ranked = results.figures.loc[results.ranked]
    leader, noun = results.ranked[0], _noun(results.asked)
    if len(ranked) > 1:
        yield Finding((f"On {common_ground(results)}, " if results.is_narrowed else "") + _first_place(ranked))
        yield from _why_ranked_so(ranked, len(results.common), noun)
    else:
        alone = "ran" if len(results.settings) == 1 else "found feasible plans"
        cost = decimal(results.mean("total_cost")[leader])
        yield Finding(f"Only {leader} {alone}, so there is no rival to compare it with. Its mean cost is {cost}.")
    if (ranked["solved"] < (solved := results.compared["city"].nunique())).any():
        costed = f"the {len(results.costed):,} of {count_of(solved, noun)}"
        costless = list(ranked.index[ranked["total_cost"].isna()])
        solvers = f"{leader} solved, which leaves none for {listed(costless)}" if costless else "all solved"
        yield Caution(
            "Not all settings have feasible plans for the same instances, so their mean RPIs are not like for like. "
            f"Mean costs are taken over {costed} that {solvers}."
        )
    if not np.isnan(gap := results.mean("gap")[leader]):
        side = f"{decimal(abs(gap))}% {'above' if gap > 0 else 'below'}" if round(gap, 2) else "within 0.01% of"
        yield Finding(f"On average {leader} is {side} the reference values{' there' if results.is_narrowed else ''}.")


def _first_place(ranked: pd.DataFrame) -> str:
    rpi, solved = ranked["rpi"].round(DECIMALS).to_dict(), ranked["solved"].to_dict()
    leaders, behind = list(ranked.index[ranked["rank"] == 1]), list(ranked.index[ranked["rank"] > 1])
    leader = leaders[0]
    places = places_apart(rpi[leader], rpi[behind[0]]) if behind and not np.isnan(rpi[behind[0]] + rpi[leader]) else 2

    def percent(setting: str) -> str:
        if np.isnan(rpi[setting]):
            return "undefined, as the best plan costs nothing" if solved[setting] else "no feasible plan"
        return f"{decimal(rpi[setting], places)}%"

    first = f"{listed(leaders)} share first place" if len(leaders) > 1 else f"{leader} ranks first"
    ahead = f", ahead of {listed([f'{other} ({percent(other)})' for other in behind], most=2)}" if behind else ""
    by_solving = any(rpi[other] <= rpi[leader] for other in behind)
    why = " Having a feasible plan more often counts before RPI." if by_solving else ""
    return f"{first}, with a mean RPI of {percent(leader)}{ahead}.{why}"


def _why_ranked_so(ranked: pd.DataFrame, cities: int, noun: str) -> Sentences:
    """Where the order is not that of the mean RPIs, or the leader has not the lowest mean cost."""
    rpi, solved, costs = ranked["rpi"].round(DECIMALS), ranked["solved"], ranked["total_cost"].round(DECIMALS)
    if overtaken := list(rpi.index[rpi < rpi.cummax()]):
        lower = overtaken[0]
        upper, places = rpi.index[rpi > rpi[lower]][0], places_apart(rpi[lower], rpi[rpi > rpi[lower]].iloc[0])
        others = f" The same puts {listed(overtaken[1:], most=2)} further down." if overtaken[1:] else ""
        yield Finding(
            f"The ranking is not the order of the mean RPIs. {lower} has a lower one than {upper} "
            f"({decimal(rpi[lower], places)}% against {decimal(rpi[upper], places)}%), but a feasible plan on only "
            f"{solved[lower]:,} of {count_of(cities, noun)}, where {upper} has one on {solved[upper]:,}.{others}"
        )
    leader, cheapest = str(ranked.index[0]), str(costs.idxmin())
    if costs[cheapest] < costs[leader] and ranked["rank"][cheapest] > 1:
        why = (
            "it has a feasible plan less often"
            if solved[cheapest] < solved[leader]
            else "RPI gives each instance the same weight, where a mean cost gives most to the dearest"
        )
        places = places_apart(costs[cheapest], costs[leader])
        yield Finding(
            f"{cheapest} has the lowest mean cost ({decimal(costs[cheapest], places)} against "
            f"{decimal(costs[leader], places)} for {leader}). It ranks lower because {why}."
        )


def _tests(results: Results) -> Sentences:
    if len(results.ranked) < 2:
        return
    tests = sweep_tests(results)
    shown, needed = tests.settings, tests.family.fewest_instances
    yield from _verdicts(tests.against_leader, needed)
    throughout = [setting for setting in results.throughout.index if setting in shown] if results.is_narrowed else []
    if len(throughout) > 1 and throughout[0] != shown[0]:
        rivals = set(throughout[1:]) - {shown[0]}
        pairs = compare_pairs(tests.scores, list(dict.fromkeys([throughout[0], *shown])))[: len(shown) - 1]
        yield from _verdicts([pair for pair in pairs if pair.second in rivals], needed)
    if (ranks := tests.ranks) and ranks.p_value < ALPHA and ranks.instances >= FEWEST_FOR_FRIEDMAN:
        where = ", where all have a plan," if tests.scores.isna().any(axis=None) else ""
        yield Finding(f"Taken together{where} the settings differ (Friedman's test, {p_clause(ranks.p_value)}).")


def _verdicts(pairs: Sequence[Comparison], needed: int) -> Sentences:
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
        f"{'where they differ ' if pair.ties else ''}its RPI is {size}{' in the median' if effect else ''} "
        f"({interval}{p_clause(pair.p_adjusted)})"
    )


def _budget(asked: Mapping[str, Any]) -> str:
    if evaluations := asked["budget.evaluations"]:
        return f"{evaluations:,} evaluations"
    if not is_timed(asked):
        return "no budget"
    seconds = (
        f"{asked['budget.seconds']:g} s"
        if asked["budget.seconds"]
        else f"{asked['budget.seconds_per_point']:g} s a point"
    )
    return seconds + (" of processor time" if asked.get("budget.clock") == "cpu" else "")


def _effort(results: Results) -> Sentences:
    yield from _fairness(results)
    integrals = results.figures["primal_integral"].dropna().sort_values(kind="stable")
    if len(integrals) > 1 and results.common and integrals.iloc[0] < WORST_GAP:
        places = places_apart(*integrals.iloc[:2])
        best, *others = (f"{setting} ({decimal(value, places)})" for setting, value in integrals.items())
        then = f"then {listed(others, most=2)}"
        yield Finding(
            f"By the mean primal integral, which rewards finding good plans early, the order is {best}, {then}."
        )


def _fairness(results: Results) -> Sentences:
    if len(results.settings) < 2 or not results.common:
        return
    budgets = list(dict.fromkeys(_budget(results.asked.settings[setting]) for setting in results.settings))
    seconds = results.figures["seconds"].dropna()
    least, most = significant(seconds.min()), significant(seconds.max())
    times = f"The mean time of a run was from {least} s ({seconds.idxmin()}) to {most} s ({seconds.idxmax()})."
    if least == most:
        times = f"The mean time of a run was {least} s with each."
    if len(budgets) > 1:
        yield Caution(f"The budgets were unequal ({listed(budgets)}), so a lead may only reflect more effort. {times}")
    elif budgets == ["no budget"]:
        yield Caution(
            f"There was no common budget: each search did its own iterations, so efforts may be unequal. {times}"
        )
    elif "evaluations" in budgets[0] and least != most and seconds.max() > _NOTABLE_TIME_RATIO * seconds.min():
        yield Caution(f"All had {budgets[0]} per zone, but that is not equal time. {times}")


def _risk(results: Results) -> Sentences:
    if not (found := risk_curves(results)):
        return
    if found.not_simulated:
        yield Caution(f"{found.not_simulated:,} of the feasible runs have not been simulated yet.")
    best, over = found.series[0], found.over or "β"
    yield Finding(
        _risk_of(best.name, best.points, over if best.like_for_like else f"{over}, and with it the instances,")
    )


def _risk_of(name: str, points: pd.DataFrame, over: str) -> str:
    first, last = points.iloc[0], points.iloc[-1]
    if len(points) == 1:
        chances = [f"{decimal(first[column], 1)}% for {trouble}" for column, trouble in TROUBLES.items()]
        return f"In simulation, a plan of {name} has a chance of {listed(chances)}."
    figures = {"total_cost": "the mean planned cost"} | {name: f"the chance of {it}" for name, it in TROUBLES.items()}
    moves, stays = [], []
    for column, figure in figures.items():
        start, end = (
            f"{decimal(at[column], 1)}%" if column in TROUBLES else decimal(at[column]) for at in (first, last)
        )
        if start == end:
            stays.append(f"{figure} at {start}")
        else:
            moves.append(f"{figure} from {start} to {end}")
    effects = [f"{verb} {listed(told)}" for verb, told in (("takes", moves), ("leaves", stays)) if told]
    change = "raising" if over == "β" else "changing"
    return f"With {name}, {change} {over} from {first.name} to {last.name} {'. It '.join(effects)}."


def _largest_part(results: Results) -> Sentences:
    if not (found := cost_parts(results)):
        return
    shares = found.means.iloc[0] / found.means.iloc[0].sum()
    if shares.max() < 1:
        where = f", at {found.means.index[0]}" if found.means.index.name == "variant" else ""
        largest = f"the largest part of the cost is {shares.idxmax()}, at {shares.max():.0%}"
        yield Finding(f"With {results.ranked[0]}{where}, {largest}.")


def _troubles(results: Results) -> Sentences:
    consequence = "Costs, RPI and tests rest on feasible runs alone, which flatters a setting that often has none."
    outcomes = zip(results.runs["setting"].tolist(), results.runs["status"].tolist(), strict=True)
    yield from trouble_cautions(outcomes, consequence if can_compare(results) else "")


def trouble_cautions(outcomes: Iterable[tuple[str, str]], consequence: str) -> Iterator[Caution]:
    """From the setting and status of each finished run. `consequence` says how the study's figures treat them."""
    runs, statuses, troubled = Counter[str](), Counter[str](), Counter[str]()
    for setting, status in outcomes:
        runs[setting] += 1
        if status != "ok":
            statuses[status] += 1
            troubled[setting] += 1
    if troubled:
        words = {"infeasible": "found no feasible plan", "failed": "failed"}
        told = [f"{statuses[status]:,} {outcome}" for status, outcome in words.items() if statuses[status]]
        where = [f"{setting}: {times:,} of {runs[setting]:,}" for setting, times in troubled.most_common()]
        counted = f"Of {count_of(runs.total(), 'run')}, {listed(told)} ({listed(where, most=3)})."
        yield Caution(f"{counted} {consequence}".strip())


_TOPICS: dict[str, Callable[[Results], Sentences]] = {
    "progress": _progress,
    "fleet": fleet_findings,
    "holes": _holes,
    "ranking": _ranking,
    "tests": _tests,
    "effort": _effort,
    "axes": axis_findings,
    "risk": _risk,
    "cost parts": _largest_part,
    "troubles": _troubles,
}
