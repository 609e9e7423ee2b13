"""Axes of a sweep that change nothing in the problem, such as `energy_factor` on a vehicle that uses no energy."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from voltsweep.model.equivalence import are_equivalent
from voltsweep.model.problem import Problem
from voltsweep.results.wording import listed

Columns = Mapping[str, Any]  # of a scenario, as results.csv has them: instance, variant and vary.PATH
_Blocks = list[dict[str, str]]  # each has the keys of scenarios that differ in one axis alone, by its level


class IdleAxis(NamedTuple):
    column: str
    everywhere: bool  # whether none of its levels differ, in any scenario
    warning: str


def idle_axes(scenarios: Mapping[str, Columns], problems_at: Callable[[str], Sequence[Problem]]) -> list[IdleAxis]:
    def same(first: str, second: str) -> bool:
        return are_equivalent(problems_at(first), problems_at(second))

    varied = [name for name in next(iter(scenarios.values()), {}) if name.startswith("vary.")]
    return [*_equal_variants(scenarios, same), *(idle for name in varied for idle in _idle(scenarios, name, same))]


def _blocks(scenarios: Mapping[str, Columns], axis: str) -> dict[tuple[str, str], _Blocks]:
    """By instance and variant."""
    found: dict[tuple[str, str], dict[str, dict[str, str]]] = {}
    for key, columns in scenarios.items():
        others = {name: value for name, value in columns.items() if name != axis}
        blocks = found.setdefault((others["instance"], others.get("variant", "")), {})
        blocks.setdefault(repr(others), {})[str(columns[axis])] = key
    of_several = {where: [block for block in blocks.values() if len(block) > 1] for where, blocks in found.items()}
    return {where: blocks for where, blocks in of_several.items() if blocks}


def _idle(scenarios: Mapping[str, Columns], axis: str, same: Callable[[str, str], bool]) -> Iterator[IdleAxis]:
    groups = _blocks(scenarios, axis)
    idle = [
        where
        for where, blocks in groups.items()
        if all(same(first, other) for first, *others in map(dict.values, blocks) for other in others)
    ]
    if not idle:
        return
    by_variant = set(idle) == {where for where in groups if where[1] in {variant for _, variant in idle}}
    names = list(dict.fromkeys(variant if by_variant else f"{instance} ({variant})" for instance, variant in idle))
    where = "" if len(idle) == len(groups) else f" for {listed(names)}"
    yield IdleAxis(
        axis,
        not where,
        f"Varying {axis.removeprefix('vary.')} changes nothing in the problem{where}: no rule or cost there depends on "
        "it, so any difference between those runs is noise. Check the path, and what the value is meant to act on.",
    )


def _equal_variants(scenarios: Mapping[str, Columns], same: Callable[[str, str], bool]) -> Iterator[IdleAxis]:
    blocks = [block for group in _blocks(scenarios, "variant").values() for block in group]
    variants = list(dict.fromkeys(variant for block in blocks for variant in block))

    def equal(first: str, second: str) -> bool:
        shared = [block for block in blocks if first in block and second in block]
        return bool(shared) and all(same(block[first], block[second]) for block in shared)

    twins: dict[str, list[str]] = {}
    for variant in variants:
        twins.setdefault(next((first for first in twins if equal(first, variant)), variant), []).append(variant)
    for names in (names for names in twins.values() if len(names) > 1):
        yield IdleAxis(
            "variant",
            len(twins) == 1,
            f"The variants {listed([f'“{name}”' for name in names])} are the same problem: what sets them apart "
            "changes nothing in any rule or cost, so any difference between their runs is noise.",
        )
