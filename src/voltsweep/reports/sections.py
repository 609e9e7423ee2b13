"""The parts that the reports of sweeps and of tunings share."""

import math
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any

import pandas as pd

from voltsweep.engine.records import RunRecord
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.formats.text.pretty_printing import yaml_line, yaml_text
from voltsweep.reports.document import Item, Listing, Prose, Table, even_format
from voltsweep.results.findings import trouble_cautions
from voltsweep.results.runs import runs_of, zones_of
from voltsweep.results.statistics import Comparison
from voltsweep.results.wording import listed, p_cell

_LONGEST_REASON = 300


def pairs_table(comparisons: Sequence[Comparison], measure: str = "RPI") -> Table:
    rows = [
        {
            **{name: getattr(pair, name) for name in ("first", "second", "wins", "ties", "losses", "effect")},
            **dict(zip(("95% from", "to"), pair.interval or (math.nan, math.nan), strict=True)),
            "p": pair.p_value if pair.instances else math.nan,
            "corrected p": pair.p_adjusted if pair.instances else math.nan,
            "better": _verdict(pair),
        }
        for pair in comparisons
    ]
    caption = (
        "Wins are the instances on which the first is cheaper. The effect is the median of first − second where they "
        f"differ (Hodges and Lehmann's estimate), in points of {measure}."
    )
    frame, points = pd.DataFrame(rows), ("effect", "95% from", "to")
    formats = dict.fromkeys(points, even_format(*(frame[name] for name in points))) | dict.fromkeys(
        ("p", "corrected p"), p_cell
    )
    return Table("tests", "Pairwise tests", caption, frame, formats)


def _verdict(pair: Comparison) -> str:
    if pair.better:
        return "first" if pair.better == pair.first else "second"
    if pair.ties == pair.instances:
        return "equal" if pair.instances else "nothing in common"
    return "too few instances" if pair.too_few else "cannot tell"


def troubles(finished: Sequence[RunRecord], consequence: str) -> Iterator[Item]:
    """`consequence` says how the study's figures treat them."""
    yield from trouble_cautions(((record.setting, record.status) for record in finished), consequence)
    yield from troubles_table(finished)


def troubles_table(records: Iterable[RunRecord]) -> Iterator[Item]:
    groups: Counter[tuple[str, str, str]] = Counter()
    examples: dict[tuple[str, str, str], tuple[str, str]] = {}
    for record in records:
        if record.status in ("infeasible", "failed"):
            group = (record.setting, record.asked["instance"], record.status)
            groups[group] += 1
            examples.setdefault(group, (record.key[:12], (record.reason or "")[:_LONGEST_REASON]))
    if not groups:
        return
    rows = [[*group, count, *examples[group]] for group, count in groups.items()]
    frame = pd.DataFrame(rows, columns=["setting", "instance", "status", "runs", "first run", "its reason"])
    caption = "The reason is the first rule that the plan breaks, or the error. results.csv has that of every run."
    yield Table("troubles", "Infeasible and failed runs", caption, frame)


def last_change(stored: StoredStudy) -> str:
    return f"{datetime.fromtimestamp(stored.entry.updated_at).astimezone():%Y-%m-%d %H:%M %Z}"


def provenance(stored: StoredStudy, command: str) -> Iterator[Item]:
    settings, timed = runs_of(stored).asked.settings, runs_of(stored).asked.is_timed
    caveat = (
        "Some budgets are in seconds, so those results will vary with the machine and its load."
        if timed
        else "No budget is in seconds, so the same versions give the same plans on any number of workers."
    )
    yield Prose(f"Save this as study.yaml, with the files that it names, and run “voltsweep {command} study.yaml”.")
    yield Listing(stored.entry.definition.strip())
    yield from _own_algorithms(stored)
    processors = zones_of(stored).processors
    yield Prose(caveat + (f" It ran on {listed(sorted(processors))}." if processors else ""))
    parameters = {
        setting: ", ".join(
            [asked["algorithm"]]
            + [f"{name.removeprefix('param.')}={value}" for name, value in asked.items() if name.startswith("param.")]
        )
        for setting, asked in settings.items()
    }
    if parameters and command == "sweep":
        frame = pd.DataFrame(parameters.items(), columns=["setting", "algorithm and parameters"])
        yield Table("parameters", "Parameters", "Defaults included.", frame)
    rows = [[name, ", ".join(sorted(found)), "solving"] for name, found in sorted(zones_of(stored).versions.items())]
    libraries = ["scipy", "matplotlib", *(["optuna"] if command == "tune" else [])]
    rows += [[name, version(name), "this report"] for name in libraries]
    frame = pd.DataFrame(rows, columns=["software", "version", "installed for"])
    yield Table("versions", "Versions", "Those of solving were recorded by the workers.", frame)


def _own_algorithms(stored: StoredStudy) -> Iterator[Item]:
    """Programs and Python code, as they were when the study ran."""
    used = {asked["algorithm"] for asked in runs_of(stored).asked.settings.values()}
    files = []
    for name, _, description in stored.ledger.algorithms(stored.name):
        if name not in used:
            continue
        files += [[name, path, file["sha256"]] for path, file in description.get("files", {}).items()]
        if words := description.get("command"):
            yield Prose(f"{name} is a program. This is its command line, with a placeholder in braces for each value:")
            options = yaml_text(description["options"]).strip() if description.get("options") else ""
            yield Listing(f"{' '.join(map(_as_typed, words))}\n\n{options}".strip())
    if files:
        frame = pd.DataFrame(files, columns=["algorithm", "file", "SHA-256"])
        yield Table("algorithm-files", "The algorithms' files", "Their digests when the study ran.", frame)


def _as_typed(word: str | dict[str, Any]) -> str:
    if isinstance(word, dict):  # a group, which is not always passed
        condition = f" when {yaml_line(word['when'])}" if word.get("when") else ""
        return f"[{' '.join(map(_as_typed, word['words']))}{condition}]"
    bare = word.replace("{", "").replace("}", "")
    return word if shlex.quote(bare) == bare else shlex.quote(word)
