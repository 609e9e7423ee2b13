import json
from typing import Annotated

import typer

from voltsweep.cli.terminal import say_table


def algorithms(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="One algorithm, your module:function, or a program's YAML file."),
    ] = None,
) -> None:
    """List the algorithms, with their parameters and defaults."""
    from voltsweep.solvers.registry import installed_names, locate

    rows = []
    for algorithm in [name] if name else installed_names():
        fields = locate(algorithm).algorithm.parameters.model_fields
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
