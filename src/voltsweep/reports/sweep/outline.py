"""Which sections a sweep's report has, and in what order."""

from collections.abc import Iterable, Iterator
from itertools import chain

import pandas as pd

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.reports.canvas import looks_of
from voltsweep.reports.document import Item, Listing, Outline, Prose, ReportSection, Table
from voltsweep.reports.sections import last_change, provenance, troubles_table
from voltsweep.reports.sweep.best_plan import best_plan
from voltsweep.reports.sweep.costs import parts, zones
from voltsweep.reports.sweep.curves import curves
from voltsweep.reports.sweep.effort import effort
from voltsweep.reports.sweep.fleet import fleet
from voltsweep.reports.sweep.instances import instances
from voltsweep.reports.sweep.ranking import ranking
from voltsweep.reports.sweep.risk import risk
from voltsweep.reports.sweep.significance import significance
from voltsweep.results.findings import can_compare, findings_about
from voltsweep.results.holes import holes, omitting_rules
from voltsweep.results.ranking import Results, results_of
from voltsweep.results.wording import count_of


def sweep_outline(stored: StoredStudy) -> Outline:
    results = results_of(stored)
    looks = looks_of((setting, run["label"], run["algorithm"]) for setting, run in results.asked.settings.items())

    def section(title: str, topic: str, items: Iterable[Item] = ()) -> ReportSection:
        return ReportSection(title, chain(findings_about(results, topic), items))

    sections = [
        section("Progress", "progress"),
        section("The fleet", "fleet", fleet(results)),
        section("What was not run", "holes", _not_run(results)),
    ]
    if can_compare(results):
        sections += [
            section("Ranking", "ranking", ranking(results, looks)),
            section("Is it chance?", "tests", significance(results, looks)),
            ReportSection("Instance by instance", instances(results)),
            ReportSection("Zone by zone", zones(results, looks)),
            section("Search effort", "effort", effort(results, looks)),
            section("Along each axis", "axes", curves(results, looks)),
            section("Cost against risk", "risk", risk(results, looks)),
            section("What the cost is made of", "cost parts", parts(results)),
        ]
    troubled = stored.stream() if len(results.feasible) < len(results.runs) else ()
    sections += [
        ReportSection("An infeasible plan" if results.feasible.empty else "Best plan", best_plan(results)),
        section("Infeasible and failed runs", "troubles", troubles_table(troubled)),
        ReportSection("To repeat this study", provenance(stored, "sweep")),
    ]
    return Outline("sweep", _facts(results), sections)


def _not_run(results: Results) -> Iterator[Item]:
    if not (rules := omitting_rules(results)):
        return
    yield Prose("The sweep does not run every combination of its axes:")
    yield Listing("\n".join(f"{key}: {yaml_line(rule)}" for key, rule in rules.items()))
    if results.has_holes and not results.is_too_sparse:
        cities = len(results.asked.cities)
        rows = [[name, runs, cities - len(missed), len(missed), which] for name, runs, missed, which in holes(results)]
        frame = pd.DataFrame(rows, columns=["setting", "runs", "run on", "not run on", "which are"])
        yield Table("holes", "Settings that were not run everywhere", "The counts are of instance variants.", frame)


def _facts(results: Results) -> list[str]:
    asked, total = results.asked, results.asked.cells.total()
    distinct = {
        "instance": len({run["instance"] for run in asked.cities.values()}),
        "variant": len(set(asked.cases.values())),
        "setting": len(asked.settings),
        "seed": len(asked.seeds),
    }
    counts = [count_of(count, noun) for noun, count in distinct.items() if noun != "variant" or count > 1]
    done = "" if len(results.runs) == total else f"{len(results.runs):,} of "
    return [done + count_of(total, "run"), *counts, last_change(results.stored)]
