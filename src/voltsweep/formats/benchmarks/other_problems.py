"""Formats that look like Solomon's, but hold problems that the model cannot express. Each is refused by its name."""

from voltsweep.errors import InputError
from voltsweep.formats.benchmarks.lines import BenchmarkFile, Line

_SEVERAL_DAYS = "visits that are spread over {} days, and the model plans one day"
_SEVERAL_DEPOTS = "{} depots for the same customers, and the model lacks a second depot in a zone"
_SITES = "{} vehicle types of which each customer allows only some, and the model lacks such lists"
# By the first number of the file. From 4 on, the same with time windows.
_CORDEAU_PROBLEMS = (None, _SEVERAL_DAYS, _SEVERAL_DEPOTS, _SITES)


def refuse_other_problems(file: BenchmarkFile) -> None:
    lines = [line for line in file.lines if line.numbers == len(line.cells)]
    if reason := _as_cordeau(lines) or _as_pairs(lines):
        raise InputError(f"{file.path}: {reason}")


def _as_cordeau(lines: list[Line]) -> str | None:
    """A line of type, vehicles, customers and days or depots; then for each of those a duration and a capacity."""
    if len(lines) < 3 or len(lines[0].cells) != 4 or len(lines[1].cells) != 2:
        return None
    kind, _, _, count = lines[0].cells
    if kind not in tuple("01234567") or not count.isdecimal():
        return None
    if problem := _CORDEAU_PROBLEMS[int(kind) % 4]:
        return f"this is Cordeau's format, with {problem.format(count[:10])}"
    return "this is Cordeau's format, which is not read; give the same instance as a Solomon or VRPLIB file"


def _as_pairs(lines: list[Line]) -> str | None:
    """What is picked up at one node is delivered at another, whose demand is negative."""
    lack = "pickups and deliveries in pairs, which the model lacks: here all that is collected goes to the depot"
    if any(len(line.cells) == 9 and line.cells[3].startswith("-") and line.cells[7] != "0" for line in lines):
        return f"this is Li and Lim's format, with {lack}"
    if (
        lines
        and len(lines[0].cells) == 5
        and any(len(line.cells) == 7 and line.cells[4].startswith("-") for line in lines)
    ):
        return f"this is Cordeau's dial-a-ride format, with {lack}"
    return None
