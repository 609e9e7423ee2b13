import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    if table is None:
        from voltsweep.starter.folder import STARTER_FILES, write_starter

        if zone is not None or crs is not None or options:
            raise InputError("--zone, --crs and --with describe a table; name it with --from FILE")
        write_starter(folder)
        files = list(STARTER_FILES)
    else:
        files = _from_table(folder, table, zone, crs, _table_options(options or []))
    say(f"Wrote {', '.join(files)} in {folder}. Try:\n")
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


def _from_table(folder: Path, table: Path, zone: str | None, crs: str | None, options: dict[str, Any]) -> list[str]:
    from voltsweep.starter.folder import write_from_table

    try:
        draft, files = write_from_table(folder, table, zone, crs, options)
    except InputError as error:
        if "{file: " not in str(error) and "`columns" not in str(error):
            raise
        hint = "Here, a table's options go after --with, as in --with 'columns: {lat: HEADING, lon: HEADING}'."
        raise InputError(f"{error}\n{hint}") from None
    _say_draft(draft, table)
    return files


def _say_draft(draft: "Draft", table: Path) -> None:
    points = sum(len(zone.rows) for zone in draft.zones)
    say(f"{table} gives {counted(points, 'point')} in {counted(len(draft.zones), 'zone')}. Its columns:")
    taken = {key: repr(heading) for key, heading in draft.options["columns"].items() if heading is not None}
    unused = [repr(heading[:40]) for heading in draft.unused]
    shown = ", ".join(unused[:_MOST_HEADINGS_SHOWN]) + (", …" if unused[_MOST_HEADINGS_SHOWN:] else "")
    zones = draft.zone_heading and repr(draft.zone_heading)
    _say_pairs({"id": "none; the rows are numbered", **taken, "crs": draft.system, "zones": zones, "not used": shown})
    for note in draft.notes:
        say(note)
    say("\nGuesses, each marked GUESS in city.yaml:")
    _say_pairs(dict(draft.guesses))
    say()


def _say_pairs(pairs: dict[str, str | None]) -> None:
    width = max(map(len, pairs))
    for key, text in pairs.items():
        if text:
            say(f"  {key:<{width}}  {text}")
