"""Compare the cost that a solution file states with its price here, and find the convention that parts them."""

import math
import re
import warnings
from collections.abc import Iterator

from voltsweep.errors import VoltsweepWarning
from voltsweep.formats.text.numerals import read_number
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan
from voltsweep.model.pricing import price_plan

_ROUNDINGS = {"none": "unrounded distances", "round": "whole distances", "dimacs": "distances cut to one decimal"}
_DRIFT = 2e-6  # solvers that count in integers round each leg to some thousandths
_CLOSE_ENOUGH_TO_SCALE = 1e-3  # a cost of few digits would match some power of ten by chance


def warn_of_another_cost(text: str, plan: Plan, instance: Instance, source: str) -> None:
    spelled = re.match(r"-?\d[\d.,]*(?:e[-+]?\d+)?", text[:60], re.IGNORECASE)
    try:
        readings = [_reading(spelled[0] if spelled else text, mark) for mark in ".,"]
    except ValueError:
        message = f"{source}: its Cost {text[:60]!r} is no number, and is not compared"
    else:
        if any(_matches(plan.total, *reading) for reading in readings):
            return
        cause = next(_causes(plan, instance, *readings[0]), None)
        message = f"{source}: it states a Cost of {readings[0][0]:.15g}, but its routes cost {plan.total:.10g} here. "
        message += cause or "No rounding and no power of ten explains that; it may be for another instance."
    warnings.warn(message, VoltsweepWarning, stacklevel=2)


def _reading(text: str, decimal: str) -> tuple[float, float]:
    """The number, and how far a true total may lie from it. Tables of two decimals often cut them off."""
    value = read_number(text, decimal)
    fraction = re.search(r"[.,](\d+)$", text)
    between_thousands = fraction and value.is_integer() and int(fraction[1])
    decimals = len(fraction[1]) if fraction and not between_thousands else 0
    return value, 10.0**-decimals * (1 if decimals >= 2 else 0.5) + abs(value) * _DRIFT


def _matches(total: float, stated: float, tolerance: float) -> bool:
    return abs(total - stated) <= tolerance


def _causes(plan: Plan, instance: Instance, stated: float, tolerance: float) -> Iterator[str]:
    totals = {"": plan.total}
    for rounding, words in _ROUNDINGS.items():
        if rounding != instance.rules.rounding:
            rules = instance.rules.model_copy(update={"rounding": rounding})
            other = price_plan(instance.model_copy(update={"rules": rules}), plan.routing())
            totals[f" with {words} (--set rules.rounding={rounding})"] = other.total
    totals[" for the distance alone"] = plan.zones[0].distance
    for how, total in sorted(totals.items(), key=lambda item: abs(item[1] - stated)):
        if _matches(total, stated, tolerance):
            yield f"It matches{how}."
    for how, total in totals.items():
        power = round(math.log10(stated) - math.log10(total)) if min(stated, total) > 0 else 0
        close = min(tolerance, stated * _CLOSE_ENOUGH_TO_SCALE)
        if 0 < abs(power) < 16 and _matches(total * 10.0**power, stated, close):
            scale = f"{'times' if power > 0 else 'divided by'} {10 ** abs(power)}"
            yield f"It matches the total{how} {scale} (10^{power}), so the file counts in another unit."
