"""What a tuning has found so far, as `tuning.json` holds it."""

import math
from dataclasses import dataclass
from typing import Any

from voltsweep.studies.tuning.bench import PENALTY, Bench, spending
from voltsweep.studies.tuning.search import Optuna
from voltsweep.studies.tuning.space import Interval, Params
from voltsweep.studies.tuning.taguchi import Taguchi
from voltsweep.studies.tuning.verdict import verdict

_EDGE_SHARE = 0.05  # of a range, on its own scale


@dataclass
class Findings:
    bench: Bench
    taguchi: Taguchi | None = None
    optuna: Optuna | None = None
    cross_check: dict[str, Any] | None = None
    finished: bool = False

    @property
    def choices(self) -> dict[str, Params]:
        """The defaults come first, and so win an exact tie. What a method does not tune keeps its default."""
        defaults = self.bench.tuning.tunable.defaults
        found = {"taguchi": self.taguchi and self.taguchi.best, "optuna": self.optuna and self.optuna.best}
        return {"default": defaults, **{method: defaults | best for method, best in found.items() if best}}

    def to_dict(self) -> dict[str, Any]:
        tuning, file = self.bench.tuning, self.bench.tuning.file
        methods = {"taguchi": self.taguchi, "optuna": self.optuna}
        document: dict[str, Any] = {
            "format": 1,
            "name": file.name,
            "algorithm": file.algorithm,
            "finished": self.finished,
            "verdict": [],
            "recommended": self._recommended() if self.finished else None,
            "cross_check": self.cross_check,
            "fixed": file.fixed,
            "defaults": tuning.tunable.defaults,
            "budget": file.budget.model_dump(exclude_none=True) or None,
            "penalty": PENALTY,
            "train": [city.name for city in tuning.train],
            "test": [city.name for city in tuning.test],
            "seeds": tuning.seeds._asdict(),
            "references": {city.name: self.bench.references[city.key] for city in tuning.train},
            "default": self.bench.default.to_dict(),
            "taguchi": self.taguchi and self.taguchi.to_dict(),
            "optuna": self.optuna and {**self.optuna.to_dict(), "at_taguchi_spending": self._at_taguchi_spending()},
            "spending": {name: method and spending(method.scores) for name, method in methods.items()},
            "pareto": self._pareto(),
            "edges": self._edges(),
        }
        document["agreement"] = _agreement(document["taguchi"], document["optuna"])
        return document | {"verdict": verdict(document) if self.finished else []}

    def _recommended(self) -> dict[str, Any]:
        """With no test instances, the confirmation and the race decide: they share their instances and seeds."""
        fresh = {}
        if self.taguchi and self.taguchi.confirmation:
            fresh["taguchi"] = self.taguchi.confirmation.mean
        if self.optuna and self.optuna.finalists:
            fresh["optuna"] = self.optuna.finalists[0].mean
        untested = min(fresh, key=fresh.__getitem__, default="default")
        method = self.cross_check["recommended"] if self.cross_check else untested
        return {"method": method, "params": self.choices[method]}

    def _at_taguchi_spending(self) -> dict[str, Any] | None:
        """Each side's lowest mean on the training seeds, so that both have had their luck."""
        if not self.taguchi or not self.optuna:
            return None
        solves = sum(len(score.records) for score in self.taguchi.scores)
        best = self.optuna.best_within(solves)
        if best is None:
            return None
        return {
            "solves": solves,
            "number": best.setting.number,
            "params": best.setting.params,
            "value": best.mean,
            "taguchi_value": min(row.mean for row in self.taguchi.rows),
        }

    def _pareto(self) -> list[dict[str, Any]]:
        """A setting is on the front if none has a lower mean for as few evaluations."""
        scores = {
            "default": [self.bench.default],
            "taguchi": self.taguchi.rows if self.taguchi else [],
            "optuna": [trial.score for trial in self.optuna.trials if trial.score.records] if self.optuna else [],
        }
        points: list[dict[str, Any]] = [
            {"source": source, "number": None, **score.to_dict()} for source, found in scores.items() for score in found
        ]
        lowest = PENALTY
        for point in sorted(points, key=lambda point: (point["evaluations"], point["mean"])):
            point["on_front"], lowest = point["mean"] < lowest, min(lowest, point["mean"])
        return points

    def _edges(self) -> list[dict[str, Any]]:
        tuning, choices = self.bench.tuning, self.choices
        offered: dict[str, Any] = {"taguchi": tuning.levels, "optuna": tuning.space}
        return [
            {"method": method, "parameter": name, "value": choices[method][name], "edge": edge}
            for method, dimensions in offered.items()
            if method in choices
            for name, dimension in dimensions.items()
            if (edge := edge_of(choices[method][name], dimension))
        ]


def edge_of(value: Any, dimension: Interval | list[Any]) -> str | None:
    """A list has edges only if it holds three or more numbers: of two, either is one."""
    if isinstance(dimension, Interval):
        scale = math.log if dimension.log else float
        position = (scale(value) - scale(dimension.low)) / (scale(dimension.high) - scale(dimension.low))
        return "low" if position <= _EDGE_SHARE else "high" if position >= 1 - _EDGE_SHARE else None
    if len(dimension) < 3 or not all(type(level) in (int, float) for level in dimension):
        return None
    return "low" if value == min(dimension) else "high" if value == max(dimension) else None


def _agreement(taguchi: dict[str, Any] | None, optuna: dict[str, Any] | None) -> dict[str, Any] | None:
    """On which parameter matters most, among those that both have tuned."""
    if not taguchi or not optuna:
        return None
    table, importances = taguchi["response_tables"]["sn"], optuna["importances"]
    shared = [name for name in table if name in importances]
    if len(shared) < 2 or not any(table[name]["delta"] for name in shared):
        return None
    by_taguchi, by_optuna = min(shared, key=lambda name: table[name]["rank"]), max(shared, key=importances.__getitem__)
    return {"taguchi": by_taguchi, "optuna": by_optuna, "agree": by_taguchi == by_optuna}
