"""Real solvers with short budgets and wide spaces, where settings really differ."""

import warnings
from functools import cache
from pathlib import Path

from voltsweep.solvers.run import solve_instance
from voltsweep.studies.study_text import StudyText
from voltsweep.studies.tuning.preparation import prepare

INSTANCES = 12
_WITHOUT_BATTERIES = {
    "vehicle_types.*.battery": None,
    "prices.energy": 0,
    "rules.windows": "hard",
    "zones.*.fleet": {"small": None, "medium": None, "large": None},
}


def _log(low, high):
    return {"low": low, "high": high, "log": True}


SPACES = {
    "ts": {"iterations": _log(10, 2000), "tabu_length": _log(0.01, 0.75), "neighbours": _log(10, 1000)},
    "lns": {
        "iterations": _log(10, 200),
        "removed": _log(1.0, 40.0),
        "string_length": _log(1.0, 50.0),
        "blink": {"low": 0.0, "high": 0.5},
        "start_temperature": _log(0.01, 100.0),
        "end_temperature": _log(0.001, 100.0),
        "fleet_share": {"low": 0.0, "high": 0.9},
    },
    "pyvrp": {
        "num_neighbours": _log(2, 40),
        "weight_wait_time": _log(0.01, 10.0),
        "max_perturbations": _log(1, 40),
        "history_length": _log(1, 300),
        "exhaustive_on_best": [True, False],
        "solutions_between_updates": _log(1, 100),
        "penalty_increase": {"low": 1.0, "high": 5.0},
        "penalty_decrease": {"low": 0.05, "high": 1.0},
        "target_feasible": {"low": 0.0, "high": 1.0},
        "max_penalty": _log(10.0, 100000.0),
    },
    "gwo": {"population": _log(5, 200), "iterations": _log(10, 2000)},
}
_POINTS_AND_EVALUATIONS = {"ts": (25, 5000), "lns": (35, 200), "pyvrp": (35, 20), "gwo": (25, 20_000)}


def prepared(document, folder=Path(__file__).parent):
    with warnings.catch_warnings(action="ignore"):
        return prepare(StudyText({"name": "benchmark", **document}, "", "the benchmark", folder))


def document_of(algorithm):
    """As a tuning file has it, but for the search's budget."""
    points, evaluations = _POINTS_AND_EVALUATIONS[algorithm]
    changes = {"haul": None} | (_WITHOUT_BATTERIES if algorithm == "pyvrp" else {})
    # Under PyVRP's hard windows, cities 10 and 21 may have a point that no vehicle reaches.
    cities = [seed for seed in range(1, 31) if seed not in ((10, 21) if algorithm == "pyvrp" else (21,))]
    train, test = cities[:INSTANCES], cities[INSTANCES : INSTANCES + 16]
    return {
        "algorithm": algorithm,
        "train": [{"generate": {"zones": 1, "points": points, "seed": train}, "set": changes}],
        "test": [{"generate": {"zones": 1, "points": points, "seed": test}, "set": changes}],
        "fixed": {"set_partitioning": False} if algorithm == "lns" else {},
        "optuna": {"space": SPACES[algorithm]},
        "budget": {"evaluations": evaluations},
    }


@cache
def tuning_of(algorithm):
    return prepared(document_of(algorithm))


def cost(tuning, params, city, seed):
    """None for an infeasible run."""
    plan = solve_instance(city.instance, tuning.tunable.solver(params), seed, tuning.file.budget)
    return plan.total if plan.feasible else None
