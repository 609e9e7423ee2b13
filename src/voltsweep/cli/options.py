"""Arguments that several commands share."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from voltsweep.errors import InputError

DEFAULT_STORE = Path("runs")

InstanceFile = Annotated[
    Path, typer.Argument(metavar="INSTANCE", help="YAML, JSON, or a Solomon, Schneider, VRPLIB or WCCI-2020 file.")
]
PlanFile = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan as JSON, or a VRPLIB .sol file.")]
StudyName = Annotated[str, typer.Argument(metavar="NAME", help="A study in the store.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change the instance, as in rules.beta=0.9. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else, on stdout.")]
PlanOut = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="FILE",
        help="Write the plan: .json, .csv, .xlsx, .html (drivers' sheets), .gpx, .geojson, .sol, .png or .svg.",
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")]
StoreFolder = Annotated[Path, typer.Option("--store", metavar="DIR", help="The folder that holds all studies.")]
TrackingUri = Annotated[
    str | None,
    typer.Option(metavar="URI", help="An MLflow server. Default: MLFLOW_TRACKING_URI, else the store's own database."),
]


def assignments(pairs: list[str] | None, flag: str) -> dict[str, Any]:
    """Values by name, from the NAME=VALUE of a repeatable flag. A later one wins, and is applied later."""
    from voltsweep.formats.text.documents import parse_value

    values: dict[str, Any] = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} {pair}: write it as NAME=VALUE")
        values.pop(name.strip(), None)
        values[name.strip()] = parse_value(value)
    return values


def command_for(command: str, name: str, store: Path) -> str:
    """A command on a study that a user can paste, in the way that they started this one."""

    program = "voltsweep" if shutil.which("voltsweep") or not sys.argv[0].endswith("voltsweep") else sys.argv[0]
    return shlex.join([program, command, name, *([] if store == DEFAULT_STORE else ["--store", str(store)])])
