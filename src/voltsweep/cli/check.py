from voltsweep.cli.options import AsJson, Changes, InstanceFile, PlanFile, PlanOut, assignments
from voltsweep.cli.terminal import note


def check(
    instance: InstanceFile, plan: PlanFile, changes: Changes = None, out: PlanOut = None, as_json: AsJson = False
) -> None:
    """Price a plan from anywhere, and list the rules it breaks."""
    from voltsweep.api import planning
    from voltsweep.cli.plan_view import answer_with_plan

    priced = planning.check(instance, plan, set=assignments(changes, "--set"), out=out)
    if out:
        note(f"Wrote {out}")
    answer_with_plan(priced, as_json)
