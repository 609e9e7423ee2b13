"""Which sections a sweep's report has, and in what order."""

from collections.abc import Iterator

from voltsweep.engine.archive import Archive
from voltsweep.reports.document import Caution, Finding, Item, Outline, Section
from voltsweep.reports.palette import looks_of
from voltsweep.reports.provenance import last_change, provenance
from voltsweep.reports.sweep.best_plan import best_plan
from voltsweep.reports.sweep.cost_parts import cost_parts
from voltsweep.reports.sweep.curves import curves
from voltsweep.reports.sweep.effort import effort
from voltsweep.reports.sweep.ranking import ranking
from voltsweep.reports.sweep.risk import risk
from voltsweep.reports.sweep.significance import significance
from voltsweep.reports.sweep.zones import zones
from voltsweep.reports.troubles import troubles
from voltsweep.reports.wording import count_of
from voltsweep.studies.analysis.results import Results
from voltsweep.studies.analysis.sensitivity import Sensitivity


def sweep_outline(archive: Archive) -> Outline:
    results = Results(archive)
    looks = looks_of((run.setting, run.asked["label"], run.asked["algorithm"]) for run in results.asked)
    sections = [Section("Progress", _progress(results))]
    consequence = ""
    if not results.feasible.empty:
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
        Section("Best plan" if consequence else "An infeasible plan", best_plan(results)),
        Section("Infeasible and failed runs", troubles(results.records, consequence)),
        Section("To repeat this study", provenance(archive, "sweep")),
    ]
    return Outline("sweep", _facts(results), sections)


def _progress(results: Results) -> Iterator[Item]:
    done, asked = len(results.records), len(results.asked)
    if done < asked or not asked:
        yield Finding(
            f"This sweep is not finished: {done:,} of {count_of(asked, 'run')} are done. "
            "All that follows rests on those alone, and may change."
        )
        if done:
            yield Caution("Until the sweep is finished, settings may have met different instances and seeds.")
    if done and results.feasible.empty:
        yield Finding("No run found a feasible plan, so there is nothing to rank.")


def _facts(results: Results) -> list[str]:
    asked = results.asked
    distinct = {
        "instance": {run.asked["instance"] for run in asked},
        "variant": {run.case for run in asked},
        "setting": {run.setting for run in asked},
        "seed": {run.asked["seed"] for run in asked},
    }
    counts = [count_of(len(found), noun) for noun, found in distinct.items() if noun != "variant" or len(found) > 1]
    done = "" if len(results.records) == len(asked) else f"{len(results.records):,} of "
    return [done + count_of(len(asked), "run"), *counts, last_change(results.archive)]
