"""RPI, the relative percentage increase: how much more a run costs than the best run on the same city."""

from collections.abc import Iterable

from voltsweep.engine.records import RunRecord

RELATIVE = ("rpi", "rpi_first_echelon", "gap", "primal_integral")
"""The columns of a run that are not stored with it, since they depend on other runs or on its reference."""


def percent_above(value: float, base: float) -> float | None:
    if base > 0:
        return 100 * (value - base) / base
    return 0.0 if value == base else None


def competes(record: RunRecord) -> bool:
    """Only a feasible run that the study still asks for has an RPI, or can set the best."""
    return record.current and record.role == "solve" and record.status == "ok"


class Standings:
    """The lowest feasible costs on each city. Runs can be added while a study goes on."""

    def __init__(self, records: Iterable[RunRecord] = ()) -> None:
        self.best: dict[str, tuple[float, float]] = {}
        """By city: the lowest total, and the lowest cost of the first echelon."""
        for record in records:
            self.add(record)

    def add(self, record: RunRecord) -> None:
        if competes(record):
            total, first_echelon = record.metrics["total_cost"], record.metrics["cost_first_echelon"]
            best = self.best.get(record.city, (total, first_echelon))
            self.best[record.city] = (min(best[0], total), min(best[1], first_echelon))

    def figures(self, city: str, total: float, first_echelon: float, reference: float | None) -> dict[str, float]:
        """`rpi`, `rpi_first_echelon` and `gap` of a run that competes. One that is undefined is left out."""
        best = self.best[city]
        figures = {
            "rpi": percent_above(total, best[0]),
            "rpi_first_echelon": percent_above(first_echelon, best[1]),
            "gap": None if reference is None else percent_above(total, reference),
        }
        return {name: value for name, value in figures.items() if value is not None}

    def relative_metrics(self, record: RunRecord) -> dict[str, float]:
        if not competes(record):
            return {}
        metrics = record.metrics
        return self.figures(record.city, metrics["total_cost"], metrics["cost_first_echelon"], record.reference)
