"""Which sections a sweep's report has, and in what order."""

from collections.abc import Iterator

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.reports.canvas import looks_of
from voltsweep.reports.document import Caution, Finding, Item, Outline, Section
from voltsweep.reports.sections import last_change, provenance, troubles
from voltsweep.reports.sweep.best_plan import best_plan
from voltsweep.reports.sweep.costs import cost_parts, zones
from voltsweep.reports.sweep.curves import curves
from voltsweep.reports.sweep.effort import effort
from voltsweep.reports.sweep.holes import holes
from voltsweep.reports.sweep.ranking import ranking
from voltsweep.reports.sweep.risk import risk
from voltsweep.reports.sweep.significance import significance
from voltsweep.results.ranking import Results
from voltsweep.results.runs import runs_of
from voltsweep.results.sensitivity import Sensitivity
from voltsweep.results.wording import count_of


def sweep_outline(stored: StoredStudy) -> Outline:
    results = Results(stored)
    looks = looks_of((setting, run["label"], run["algorithm"]) for setting, run in results.asked.settings.items())
    sections = [Section("Progress", _progress(results)), Section("What was not run", holes(results))]
    consequence = ""
    if not (results.feasible.empty or results.is_too_sparse):
        sensitivity = Sensitivity(results)
        consequence = "Costs, RPI and tests rest on feasible runs alone, which flatters a setting that often has none."
        sections += [
            Section("Ranking", ranking(results, looks)),
            Section("Is it chance?", significance(results, looks)),
            Section("Zone by zone", zones(results, looks)),
            Section("Search effort", effort(results, looks)),
            Section("Along each axis", curves(results, sensitivity, looks)),
            Section("Cost against risk", risk(results, sensitivity, looks)),
            Section("What the cost is made of", cost_parts(results)),
        ]
    sections += [
        Section("An infeasible plan" if results.feasible.empty else "Best plan", best_plan(results)),
        Section("Infeasible and failed runs", _troubles(results, consequence)),
        Section("To repeat this study", provenance(stored, "sweep")),
    ]
    return Outline("sweep", _facts(results), sections)


def _progress(results: Results) -> Iterator[Item]:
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
    yield from map(Caution, runs_of(results.stored).warnings)


def _troubles(results: Results, consequence: str) -> Iterator[Item]:
    if len(results.feasible) < len(results.runs):
        yield from troubles((run for run in results.stored.stream() if run.status != "pending"), consequence)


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
