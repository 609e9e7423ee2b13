"""What is needed to repeat a study."""

from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version

import pandas as pd

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.engine.tracking.entries import version_tags
from voltsweep.reports.document import Item, Listing, Prose, Table
from voltsweep.studies.columns.runs import runs_of
from voltsweep.studies.columns.zones import zones_of


def last_change(stored: StoredStudy) -> str:
    return f"{datetime.fromtimestamp(stored.entry.updated_at).astimezone():%Y-%m-%d %H:%M %Z}"


def provenance(stored: StoredStudy, command: str) -> Iterator[Item]:
    settings, timed = runs_of(stored).asked.settings, runs_of(stored).asked.is_timed
    promise = (
        "Some budgets are in seconds, so those results will vary with the machine and its load."
        if timed
        else "No budget is in seconds, so the same versions give the same plans on any number of workers."
    )
    yield Prose(f"Save this as study.yaml, with the files that it names, and run “voltsweep {command} study.yaml”.")
    yield Listing(stored.entry.definition.strip())
    yield Prose(promise)
    parameters = {
        setting: ", ".join(
            [asked["algorithm"]]
            + [f"{name.removeprefix('param.')}={value}" for name, value in asked.items() if name.startswith("param.")]
        )
        for setting, asked in settings.items()
    }
    if parameters and command == "sweep":
        frame = pd.DataFrame(parameters.items(), columns=["setting", "algorithm and parameters"])
        yield Table("parameters", "Parameters", "Defaults included.", frame)
    solving = version_tags(zones_of(stored).versions)
    rows = [[name.removeprefix("version."), found, "solving"] for name, found in sorted(solving.items())]
    libraries = ["scipy", "matplotlib", *(["optuna"] if command == "tune" else [])]
    rows += [[name, version(name), "this report"] for name in libraries]
    frame = pd.DataFrame(rows, columns=["software", "version", "installed for"])
    yield Table("versions", "Versions", "Those of solving were recorded by the workers.", frame)
