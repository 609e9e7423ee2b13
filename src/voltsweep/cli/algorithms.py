import json
from typing import Annotated

import typer

from voltsweep.cli.terminal import say_table


def algorithms(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One algorithm, or your module:function.")
    ] = None,
) -> None:
    """List the algorithms, with their parameters and defaults."""
    from voltsweep.solvers.registry import find_algorithm, installed_names

    rows = []
    for algorithm in [name] if name else installed_names():
        fields = find_algorithm(algorithm).parameters.model_fields
        for parameter, field in fields.items():
            default = (
                "required"
                if field.is_required()
                else json.dumps(field.get_default(call_default_factory=True), default=str)
            )
            rows.append([algorithm, parameter, default, field.description or ""])
        if not fields:
            rows.append([algorithm, "", "", "no parameters"])
    say_table(["algorithm", "parameter", "default", "meaning"], rows, left=(0, 1, 3))
