from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli.options import Changes, InstanceFile, assignments
from voltsweep.cli.terminal import counted, say


def export_model(
    instance: InstanceFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .lp or .mps file.")],
    zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="A zone's name, or haul. Needed if there is more than one.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Write a zone's mixed-integer model for CPLEX, Gurobi or another solver."""
    from voltsweep.api import planning
    from voltsweep.solvers.exact.export import write_model

    program = write_model(planning.load(instance, set=assignments(changes, "--set")), out, zone)
    variables = f"{counted(len(program.cost), 'variable')} ({program.integer.sum():,} integer)"
    say(f"Wrote {out}: {variables} and {counted(program.row_count, 'constraint')}.")
