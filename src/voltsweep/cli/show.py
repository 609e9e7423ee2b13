import json
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from voltsweep.cli.options import DEFAULT_STORE, AsJson, PlanOut, StoreFolder, command_for
from voltsweep.cli.terminal import counted, figure, note, say, say_json, say_table
from voltsweep.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from voltsweep.studies.study import Study

_BEST_RUNS_SHOWN = 5


def show(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A study in the store.")] = None,
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="A run's key, or its beginning.")] = None,
    store: StoreFolder = DEFAULT_STORE,
    as_json: AsJson = False,
    out: PlanOut = None,
) -> None:
    """List the studies; or show one's progress, one run's plan, or what a failed run printed."""
    if name is not None and run is not None:
        _show_run(name, run, store, as_json, out)
        return
    if out:
        raise InputError("--out writes the plan of one run: voltsweep show NAME RUN --out FILE")
    from voltsweep.api import sweeping

    if name is None:
        studies = _records(sweeping.show(store=store))
        say_json(studies) if as_json else _say_studies(studies) if studies else say(f"{store} has no studies yet.")
        return
    study = sweeping.show(name, store=store)
    if as_json:
        say_json({**study.progress, "verdict": study.verdict, "summary": _records(study.summary)})
    else:
        _say_study(study, command_for("show", name, store))


def _show_run(name: str, run: str, store: Path, as_json: bool, out: Path | None) -> None:
    from voltsweep.api.options import engine_options
    from voltsweep.cli.plan_view import say_plan
    from voltsweep.engine.ledger import Ledger
    from voltsweep.engine.store import Store
    from voltsweep.engine.stored_study import StoredStudy
    from voltsweep.reports.exports import write_plan

    with closing(Ledger(Store(engine_options(store).store))) as ledger:
        stored = StoredStudy(ledger, name)
        record = stored.find(run)
        if record.status == "failed" and (printed := stored.output(record).rstrip()):
            (note if as_json else say)(f"What its solver printed:\n{printed}")
        plan = stored.plan(record)  # of a failed run it says why there is none
        if out:
            write_plan(plan, stored.instance(record), out)
            note(f"Wrote {out}")
    say_json(plan.to_dict()) if as_json else say_plan(plan)


def _records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = json.loads(table.to_json(orient="records", double_precision=15))
    return records


def _say_studies(studies: list[dict[str, Any]]) -> None:
    columns = ["name", "kind", "state", "runs", "ok", "infeasible", "failed", "pending", "updated"]
    say_table(columns, [[str(study[name]) for name in columns] for study in studies], left=(0, 1, 2, 8))


def _say_study(study: "Study", command: str) -> None:
    from voltsweep.cli.summary_view import say_summary

    progress = study.progress
    holder = f" ({progress['running_as']})" if progress["running_as"] else ""
    say(f"{study.name}: a {progress['kind']}, {progress['state']}{holder}")
    say(
        f"{progress['runs'] - progress['pending']:,} of {counted(progress['runs'], 'run')} and "
        f"{progress['jobs_done']:,} of {counted(progress['jobs'], 'job')} are done; "
        f"{progress['infeasible']:,} infeasible, {progress['failed']:,} failed."
    )
    if verdict := study.verdict:
        say(f"\n{verdict}")
        return
    runs = study.runs
    if runs.empty:
        return
    say()
    say_summary(study.summary)
    best = runs[runs["rpi"] == 0].head(_BEST_RUNS_SHOWN).to_dict("records")
    if best:
        say(f"\nBest runs. See one's plan with: {command} RUN")
        rows = [[row["run"], row["instance"], row["setting"], figure(row["total_cost"])] for row in best]
        say_table(["run", "instance", "setting", "cost"], rows, left=(0, 1, 2))
