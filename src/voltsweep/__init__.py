"""Experiments on electric-vehicle routing. The names in `__all__` are the public API; all else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from voltsweep.version import __version__

if TYPE_CHECKING:
    from voltsweep.api.archives import archive, verify
    from voltsweep.api.diagnosis import doctor
    from voltsweep.api.planning import algorithms, check, export_model, generate, init, load, simulate, solve
    from voltsweep.api.store import compare, delete, rename, repair
    from voltsweep.api.studies import report, show, sweep, sync, ui
    from voltsweep.api.tuning import TuningResult, tune
    from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
    from voltsweep.model.instance import Instance
    from voltsweep.model.plan import Plan, Route
    from voltsweep.model.pricing import price
    from voltsweep.model.problem import Problem
    from voltsweep.solvers.contract import Budget, Parameters, Solution
    from voltsweep.solvers.meter import Meter
    from voltsweep.studies.archive.verification import Verification
    from voltsweep.studies.simulation.risk import Risk
    from voltsweep.studies.study import Study
    from voltsweep.studies.tuning.sampler import Sampler

# Imported on first use, so that `voltsweep --help` does not wait for numba or pandas.
_EXPORTS = {
    "api.archives": ("archive", "verify"),
    "api.diagnosis": ("doctor",),
    "api.planning": ("algorithms", "check", "export_model", "generate", "init", "load", "simulate", "solve"),
    "api.store": ("compare", "delete", "rename", "repair"),
    "api.studies": ("report", "show", "sweep", "sync", "ui"),
    "api.tuning": ("TuningResult", "tune"),
    "errors": ("InputError", "VoltsweepError", "VoltsweepWarning"),
    "model.instance": ("Instance",),
    "model.plan": ("Plan", "Route"),
    "model.pricing": ("price",),
    "model.problem": ("Problem",),
    "solvers.contract": ("Budget", "Parameters", "Solution"),
    "solvers.meter": ("Meter",),
    "studies.archive.verification": ("Verification",),
    "studies.simulation.risk": ("Risk",),
    "studies.study": ("Study",),
    "studies.tuning.sampler": ("Sampler",),
}

__all__ = [
    "Budget",
    "InputError",
    "Instance",
    "Meter",
    "Parameters",
    "Plan",
    "Problem",
    "Risk",
    "Route",
    "Sampler",
    "Solution",
    "Study",
    "TuningResult",
    "Verification",
    "VoltsweepError",
    "VoltsweepWarning",
    "__version__",
    "algorithms",
    "archive",
    "check",
    "compare",
    "delete",
    "doctor",
    "export_model",
    "generate",
    "init",
    "load",
    "price",
    "rename",
    "repair",
    "report",
    "show",
    "simulate",
    "solve",
    "sweep",
    "sync",
    "tune",
    "ui",
    "verify",
]


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"voltsweep.{module}"), name)
    raise AttributeError(f"module 'voltsweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
