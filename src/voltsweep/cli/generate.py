from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli.options import Seed
from voltsweep.cli.terminal import counted, say
from voltsweep.errors import InputError


def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .yaml or .json file.")],
    zones: Annotated[int | None, typer.Option(metavar="N", help="Default: 5, or as many as --points lists.")] = None,
    points: Annotated[str, typer.Option(metavar="N", help="Per zone: 25, or 25,50,100 for one each.")] = "25",
    layout: Annotated[Path | None, typer.Option(metavar="FILE", help="A Solomon file to take places from.")] = None,
    seed: Seed = 1,
) -> None:
    """Make an instance by the paper's recipe."""
    from voltsweep.api import planning

    try:
        sizes = [int(size) for size in points.split(",")]
    except ValueError:
        raise InputError(f"--points {points}: give a whole number, or one for each zone as in 25,50,100") from None
    city = planning.generate(zones, sizes if len(sizes) > 1 else sizes[0], layout=layout, seed=seed, out=out)
    point_count = sum(len(zone.points) for zone in city.zones)
    say(f"Wrote {out}: {city.name}, with {counted(point_count, 'point')} in {counted(len(city.zones), 'zone')}.")
