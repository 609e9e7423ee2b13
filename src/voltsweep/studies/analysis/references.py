"""Runs that are too far below their reference to be believed."""

from voltsweep.engine.records import RunRecord

# Percent. A new record on a public instance is smaller, and so is the rounding of a printed total.
_SUSPECT = 0.5
_MOST_NAMED = 3


class BelowReference:
    """Takes one run at a time, and keeps only the furthest."""

    def __init__(self) -> None:
        self._count = 0
        self._instances: dict[str, None] = {}
        self._furthest = (0.0, "")
        self._changed = False

    def add(self, record: RunRecord) -> None:
        if not (record.current and record.status == "ok" and record.reference):
            return
        total = record.metrics["total_cost"]
        below = round(100 * (1 - total / record.reference), 9)
        if below > _SUSPECT:
            self._count += 1
            self._instances[record.asked["instance"]] = None
            self._changed |= bool(record.case)
            if below > self._furthest[0]:
                self._furthest = (below, f"{record.name} costs {total:,.2f} against {record.reference:,.2f}")

    @property
    def warning(self) -> str | None:
        if not self._count:
            return None
        names, (below, example) = list(self._instances), self._furthest
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        runs = "1 run is well below its" if self._count == 1 else f"{self._count:,} runs are well below their"
        return (
            f"{runs} reference, on {', '.join(names[:_MOST_NAMED])}{more}: {example}, which is {below:.2f}% less. "
            "A different convention is likelier than a record. Check that the reference has the same rounding "
            "(rules.rounding), units, vehicle costs and limits"
            f"{', and that it holds for each variant' if self._changed else ''}."
        )
