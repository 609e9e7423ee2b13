"""What `zip` and `exclude` kept from being run."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from voltsweep.formats.text.documents import parse_document
from voltsweep.results.ranking import Results
from voltsweep.results.runs import Asked, once
from voltsweep.results.wording import listed


class Hole(NamedTuple):
    setting: str
    runs: int
    missed: tuple[str, ...]  # cities
    described: str


@once
def omitting_rules(results: Results) -> dict[str, Any]:
    """`zip` and `exclude`, as the sweep's file has them."""
    document = parse_document(results.stored.entry.definition, Path("study.yaml"))
    return {key: document[key] for key in ("zip", "exclude") if document.get(key)}


@once
def holes(results: Results) -> list[Hole]:
    """Of each setting that was not asked for on every city."""
    asked, runs = results.asked, Counter[str]()
    for (_, setting), count in asked.cells.items():
        runs[setting] += count
    missed = {name: tuple(city for city in asked.cities if (city, name) not in asked.cells) for name in asked.settings}
    described = {cities: _described(cities, asked) for cities in set(missed.values()) if cities}
    return [Hole(setting, runs[setting], cities, described[cities]) for setting, cities in missed.items() if cities]


def _described(cities: Collection[str], asked: Asked) -> str:
    """By whole variants or whole instances, if they are."""
    variants = {city: case or "base" for city, case in asked.cases.items()}
    named = {city: run["variant"] for city, run in asked.cities.items()}
    instances = {city: run["instance"] for city, run in asked.cities.items()}
    for names in (named, variants, instances):
        found = dict.fromkeys(names[city] for city in cities)
        if sum(name in found for name in names.values()) == len(cities):
            return listed(list(found), most=3)
    return listed([f"{instances[city]} ({variants[city]})" for city in cities], most=3)
