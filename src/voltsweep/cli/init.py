"""The command `init`, which also says what it made of a table."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import voltsweep
from voltsweep.api.listener import Listener, listening
from voltsweep.cli.terminal import counted, say
from voltsweep.errors import InputError

if TYPE_CHECKING:
    from voltsweep.starter.draft import Draft

_MOST_HEADINGS_SHOWN = 20


def init(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if it is missing.")],
    table: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Your table of bins: CSV, Excel or GeoJSON.")
    ] = None,
    zone: Annotated[str | None, typer.Option(metavar="COLUMN", help="Make a zone for each of its values.")] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="EPSG:N", help="The coordinate system of x and y, or `metres` for a flat map.")
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--with", metavar="OPTION", help="Repeatable. An option of the table, as in 'where: {TYPE: glass}'."
        ),
    ] = None,
) -> None:
    """Write a city with a sweep and a tuning: from your table, or a small made-up one."""
    table_options = _table_options(options or [])
    try:
        with listening(_DraftPrinter(table)):
            files = voltsweep.init(folder, table, zone=zone, crs=crs, options=table_options)
    except InputError as error:
        if "{file: " not in str(error) and "`columns" not in str(error):
            raise
        hint = "Here, a table's options go after --with, as in --with 'columns: {lat: HEADING, lon: HEADING}'."
        raise InputError(f"{error}\n{hint}") from None
    say(f"Wrote {', '.join(file.name for file in files)} in {folder}. Try:\n")
    if folder != Path():
        say(f"  cd {shlex.quote(str(folder))}")
    say("  voltsweep solve city.yaml --out map.png")
    say("  voltsweep sweep sweep.yaml")
    say("  voltsweep tune tuning.yaml")


def _table_options(texts: list[str]) -> dict[str, Any]:
    from voltsweep.formats.text.documents import parse_value

    options: dict[str, Any] = {}
    for text in texts:
        if ": " not in text:
            raise InputError(f"--with {text[:60]!r}: write it as in a file, such as --with 'columns: {{waste: Menge}}'")
        for key, value in parse_value(text if text.lstrip().startswith("{") else f"{{{text}}}").items():
            both = isinstance(value, dict) and isinstance(options.get(key), dict)
            options[key] = options[key] | value if both else value
    return options


class _DraftPrinter(Listener):
    def __init__(self, table: Path | None) -> None:
        self._table = table

    def drafted(self, draft: "Draft") -> None:
        points = sum(len(zone.rows) for zone in draft.zones)
        say(f"{self._table} gives {counted(points, 'point')} in {counted(len(draft.zones), 'zone')}. Its columns:")
        taken = {key: repr(heading) for key, heading in draft.options["columns"].items() if heading is not None}
        unused = [repr(heading[:40]) for heading in draft.unused]
        shown = ", ".join(unused[:_MOST_HEADINGS_SHOWN]) + (", …" if unused[_MOST_HEADINGS_SHOWN:] else "")
        keep = draft.options.get("keep") or []
        kept = ", ".join(map(repr, keep if isinstance(keep, list) else [keep]))
        zones = draft.zone_heading and repr(draft.zone_heading)
        _say_pairs(
            {
                "id": "none; the rows are numbered",
                **taken,
                "crs": draft.system,
                "zones": zones,
                "kept": kept,
                "not used": shown,
            }
        )
        for note in draft.notes:
            say(note)
        say()

    def guessed(self, guesses: dict[str, str]) -> None:
        say("Guesses, each marked GUESS in city.yaml:")
        _say_pairs(dict(guesses))
        say()


def _say_pairs(pairs: dict[str, str | None]) -> None:
    shown = {key: text for key, text in pairs.items() if text}
    for key, text in shown.items():
        say(f"  {key:<{max(map(len, shown))}}  {text}")
