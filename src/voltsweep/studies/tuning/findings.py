"""What a tuning has found so far, as `tuning.json` holds it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from voltsweep.studies.tuning.bench import Bench, spending
from voltsweep.studies.tuning.pareto import pareto
from voltsweep.studies.tuning.search.outcome import Outcome
from voltsweep.studies.tuning.search.study import Study
from voltsweep.studies.tuning.space.dimensions import Choice, Dimension, Interval
from voltsweep.studies.tuning.space.settings import Params
from voltsweep.studies.tuning.surrogate.evidence import PENALTY
from voltsweep.studies.tuning.taguchi import Taguchi
from voltsweep.studies.tuning.verdict import verdict

_EDGE_SHARE = 0.05  # of a range, on its own scale


@dataclass
class Findings:
    bench: Bench
    taguchi: Taguchi | None = None
    optuna: Outcome | None = None
    study: Study | None = None
    contest: dict[str, Any] | None = None
    stopped_early: bool = False
    finished: bool = False

    @property
    def choices(self) -> dict[str, Params]:
        """The defaults come first, and so win an exact tie."""
        tuning = self.bench.tuning
        found = {
            "default": {},
            "taguchi": self.taguchi.best if self.taguchi else None,
            "optuna": self.optuna.best if self.optuna else None,
        }
        return {method: tuning.completed(best, method) for method, best in found.items() if best is not None}

    def to_dict(self) -> dict[str, Any]:
        tuning, file = self.bench.tuning, self.bench.tuning.file
        methods = {"taguchi": self.taguchi, "optuna": self.optuna}
        document: dict[str, Any] = {
            "format": 1,
            "name": self.bench.session.name,
            "algorithm": file.algorithm,
            "finished": self.finished,
            "verdict": [],
            "recommended": self._recommended() if self.finished else None,
            "cross_check": self.contest if tuning.test else None,
            "playoff": None if tuning.test else self.contest,
            "stopped_early": self.stopped_early,
            **self._troubles(),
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

    def _recommended(self) -> dict[str, Any] | None:
        """Nothing, unless the leading setting has found a feasible plan."""
        contest, method = self.contest, self.contest["recommended"] if self.contest else "default"
        if contest:
            has_worked = contest["infeasible"][method] + contest["failed"][method] < contest["runs"]
        else:
            has_worked = any(record.status == "ok" for record in self.bench.default.records)
        return {"method": method, "params": self.choices[method]} if has_worked else None

    def _troubles(self) -> dict[str, Any]:
        """Only once it is finished: until then, what has come in depends on the workers."""
        records = self.bench.sent_records if self.finished else []
        counts = {
            status: sum(record.status == status for record in records) for status in ("ok", "infeasible", "failed")
        }
        first = next((record for record in records if record.status != "ok"), None)
        return {"runs": counts if self.finished else None, "first_failure": first and f"{first.name}: {first.reason}"}

    def _at_taguchi_spending(self) -> dict[str, Any] | None:
        if not self.taguchi or not self.optuna or not self.optuna.at_taguchi_spending:
            return None
        return self.optuna.at_taguchi_spending | {"taguchi_value": min(row.mean for row in self.taguchi.rows)}

    def _pareto(self) -> list[dict[str, Any]]:
        scores = {
            "default": [self.bench.default],
            "taguchi": self.taguchi.rows if self.taguchi else [],
            "optuna": self.optuna.scores if self.optuna else [],
        }
        return pareto(scores, len(self.bench.tuning.train), len(self.bench.tuning.seeds.train))

    def _edges(self) -> list[dict[str, Any]]:
        tuning, choices = self.bench.tuning, self.choices
        offered: dict[str, Mapping[str, Dimension]] = {
            "taguchi": {name: Choice(levels) for name, levels in tuning.levels.items()},
            "optuna": tuning.search.space.dimensions if tuning.search else {},
        }
        return [
            {"method": method, "parameter": name, "value": choices[method][name], "edge": edge}
            for method, dimensions in offered.items()
            for name, dimension in dimensions.items()
            if name in choices.get(method, ()) and (edge := edge_of(choices[method][name], dimension))
        ]


def edge_of(value: Any, dimension: Dimension) -> str | None:
    """A list has edges only if it holds three or more numbers: of two, either is one."""
    if isinstance(dimension, Interval):
        scale = math.log if dimension.log else float
        position = (scale(value) - scale(dimension.low)) / (scale(dimension.top) - scale(dimension.low))
        return "low" if position <= _EDGE_SHARE else "high" if position >= 1 - _EDGE_SHARE else None
    if not dimension.ordered:
        return None
    return "low" if value == min(dimension.options) else "high" if value == max(dimension.options) else None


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
