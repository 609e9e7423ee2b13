"""The risk in a plan, and the report of a study."""

import warnings
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from voltsweep.api.options import engine_options
from voltsweep.api.planning import FilePath, InstanceSource, PlanSource, load, routing_of
from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.text.validation import validate
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of
from voltsweep.studies.simulation.risk import Risk, Sampling, simulate_plan


def simulate(
    instance: InstanceSource,
    plan: PlanSource,
    *,
    samples: int = 10_000,
    seed: int = 1,
    set: Mapping[str, Any] | None = None,
) -> Risk:
    """Drive a plan as it stands, `samples` times, with waste, speed and energy drawn from their triangles."""
    sampling = validate(Sampling, {"samples": samples, "seed": seed}, "simulate")
    city = load(instance, set=set)
    priced = price_plan(city, routing_of(plan, city))
    if not city.rules.fuzzy:
        message = "rules.fuzzy is off, so nothing varies; set rules.fuzzy=true to draw from the instance's triangles"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    if not priced.feasible:
        message = f"the plan is infeasible, and is driven all the same: {priced.violations[0].message}"
        warnings.warn(message, VoltsweepWarning, stacklevel=2)
    return simulate_plan(problems_of(city), priced.parts, sampling)


def report(name: str, *, store: FilePath = "runs", pdf: bool = False) -> Path:
    """Write a study's report.html and results.csv as it stands now, and return the report's path."""
    from voltsweep.engine.ledger import Ledger
    from voltsweep.engine.store import Store
    from voltsweep.reports.writing import write_report
    from voltsweep.studies.outputs import rewrite_outputs

    with closing(Ledger(Store(engine_options(store).store))) as ledger:
        rewrite_outputs(ledger, name, lambda stored: write_report(stored, pdf=pdf))
        return ledger.store.report_path(name)
