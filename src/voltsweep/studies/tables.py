"""A study's runs, zones and summary as tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from voltsweep.engine.archive import Archive
from voltsweep.engine.records import RunRecord, Standings, measure, percent_above
from voltsweep.formats.text.files import replace_file, spreadsheet_text
from voltsweep.model.plan import COST_PARTS

_ASKED = ("run", "zone", "instance", "variant", "label", "algorithm", "seed", "param.", "vary.")
_BUDGET = ("budget.evaluations", "budget.seconds")
_COSTS = ("total_cost", *(f"cost_{part}" for part in COST_PARTS), "cost_first_echelon", "cost_haul")
_FIGURES = ("rpi", "rpi_first_echelon", "gap", "distance", "energy_kwh", "stations_built", "vehicles_used")
_COLUMNS = (*_ASKED, *_BUDGET, "status", *_COSTS, *_FIGURES, "vehicles_used.", "trucks_used", "evaluations", "seconds")
_NUMBERS = (*_BUDGET, *_COSTS, *_FIGURES, "seconds")
_COUNTS = ("budget.evaluations", "stations_built", "vehicles_used", "trucks_used", "evaluations")


def finished_runs(archive: Archive) -> list[RunRecord]:
    return [record for record in archive.records if record.role == "solve" and record.status != "pending"]


def runs_table(records: Sequence[RunRecord]) -> pd.DataFrame:
    standings = Standings(records)
    rows = [
        {
            **_asked(record),
            "status": record.status,
            **record.metrics,
            **standings.relative_metrics(record),
            **record.extra_metrics,
            "setting": record.setting,
            **record.tags,
            "reason": record.reason,
        }
        for record in records
    ]
    return _frame(rows, [column for column in _COLUMNS if column != "zone"])


def zones_table(archive: Archive) -> pd.DataFrame:
    """A row for each zone of each run. Its RPI is against the best run on that zone."""
    records = finished_runs(archive)
    summaries = archive.ledger.summaries({key for record in records for key in record.jobs})
    zones = [
        (record, summaries[key])
        for record in records
        for key in record.jobs
        if key in summaries and not summaries[key]["is_haul"]
    ]
    best: dict[tuple[str, str], float] = {}
    for record, zone in zones:
        if zone["feasible"]:
            best[record.city, zone["name"]] = min(zone["total"], best.get((record.city, zone["name"]), zone["total"]))
    rows = []
    for record, zone in zones:
        rpi = percent_above(zone["total"], best[record.city, zone["name"]]) if zone["feasible"] else None
        outcome = {"status": "ok" if zone["feasible"] else "infeasible", "rpi": rpi, "rpi_first_echelon": rpi}
        rest = {"setting": record.setting, **record.tags, "reason": zone["violation"]}
        rows.append({**_asked(record), "zone": zone["name"], **outcome, **measure([zone]), **rest})
    return _frame(rows, _COLUMNS)


def summary_table(records: Sequence[RunRecord]) -> pd.DataFrame:
    """A row for each setting and variant, over instances and seeds. Costs and RPI are those of the feasible runs."""
    standings = Standings(records)
    groups: dict[tuple[str, str], list[RunRecord]] = {}
    for record in records:
        groups.setdefault((record.case, record.setting), []).append(record)
    rows = []
    for (case, setting), runs in groups.items():
        feasible = [run.metrics | standings.relative_metrics(run) for run in runs if run.status == "ok"]
        rows.append(
            {
                "setting": setting,
                "variant": case,
                "runs": len(runs),
                "feasible": len(feasible),
                "failed": sum(run.status == "failed" for run in runs),
                "mean_cost": _mean(figures["total_cost"] for figures in feasible),
                "best_cost": min((figures["total_cost"] for figures in feasible), default=None),
                "mean_rpi": _mean(figures.get("rpi") for figures in feasible),
                "mean_gap": _mean(figures.get("gap") for figures in feasible),
                "mean_seconds": _mean(run.metrics.get("seconds") for run in runs),
            }
        )
    figures = ["mean_cost", "best_cost", "mean_rpi", "mean_gap", "mean_seconds"]
    frame = pd.DataFrame(rows, columns=["setting", "variant", "runs", "feasible", "failed", *figures])
    return frame.astype(dict.fromkeys(figures, float))


def write_tables(archive: Archive) -> None:
    for name, table in (("results.csv", runs_table(finished_runs(archive))), ("zones.csv", zones_table(archive))):
        for column in table.select_dtypes(exclude="number"):
            table[column] = table[column].map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
        counts = [name for name in table if name in _COUNTS or str(name).startswith("vehicles_used.")]
        whole = table.astype(dict.fromkeys(counts, "Int64"))  # an empty cell would turn 3 into 3.0
        replace_file(archive.folder / name, whole.to_csv(index=False, lineterminator="\n"))


def _asked(record: RunRecord) -> dict[str, Any]:
    return {"run": record.key, **record.asked}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def _frame(rows: list[dict[str, Any]], order: Sequence[str]) -> pd.DataFrame:
    """A name in `order` that ends with a dot stands for all columns that begin so. Others follow at the end."""
    present = list(dict.fromkeys(name for row in rows for name in row))
    columns: list[str] = []
    for name in order:
        columns += [found for found in present if found.startswith(name)] if name.endswith(".") else [name]
    columns += [name for name in present if name not in columns and name != "reason"]
    frame = pd.DataFrame(rows, columns=[*columns, "reason"])
    for name in columns:
        cells = [row.get(name) for row in rows] if name.startswith("param.") else []
        if None in cells and all(type(cell) is int for cell in cells if cell is not None):
            frame[name] = pd.array(cells, dtype="Int64")
    return frame.astype({name: float for name in _NUMBERS if frame[name].dtype == object})
