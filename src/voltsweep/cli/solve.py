import logging
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from voltsweep.cli.options import AsJson, Changes, InstanceFile, PlanOut, Seed, assignments
from voltsweep.cli.terminal import note


def solve(
    instance: InstanceFile,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "-a",
            "--algorithm",
            metavar="NAME",
            help="lns (default), exact, gwo, ts, random, pyvrp, your module:function, or a program's YAML file.",
        ),
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option("-p", "--param", metavar="PARAM=VALUE", help="Repeatable. `voltsweep algorithms` lists them."),
    ] = None,
    params: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Parameters, such as a tuning's best.yaml.")
    ] = None,
    seed: Seed = 1,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="A budget for each zone and the haul.")] = None,
    evaluations: Annotated[int | None, typer.Option(metavar="N", help="A budget whose result can be repeated.")] = None,
    job_timeout: Annotated[
        float | None, typer.Option(metavar="S", help="Stop a program after this long on one zone.")
    ] = None,
    changes: Changes = None,
    out: PlanOut = None,
    as_json: AsJson = False,
) -> None:
    """Solve one instance, without Ray or MLflow."""
    from voltsweep.api import planning
    from voltsweep.cli.plan_view import answer_with_plan

    notices = logging.getLogger("voltsweep.solvers")
    notices.addHandler(logging.StreamHandler())
    notices.setLevel(logging.INFO)
    with redirect_stdout(sys.stderr):  # a user's own algorithm may print
        plan = planning.solve(
            instance,
            algorithm,
            assignments(param, "-p"),
            params_file=params,
            seed=seed,
            seconds=seconds,
            evaluations=evaluations,
            set=assignments(changes, "--set"),
            out=out,
            job_timeout=job_timeout,
        )
    if out:
        note(f"Wrote {out}")
    answer_with_plan(plan, as_json)
