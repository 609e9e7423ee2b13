"""What `zip` and `exclude` kept from being run, and what the comparisons leave out for that."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pandas as pd

from voltsweep.formats.text.documents import parse_document
from voltsweep.formats.text.pretty_printing import yaml_line
from voltsweep.reports.document import Caution, Item, Listing, Prose, Table
from voltsweep.results.ranking import Results
from voltsweep.results.runs import Asked
from voltsweep.results.wording import count_of, listed

_MOST_TOLD = 3


def holes(results: Results) -> Iterator[Item]:
    asked, document = results.asked, parse_document(results.stored.entry.definition, Path("study.yaml"))
    rules = [f"{key}: {yaml_line(document[key])}" for key in ("zip", "exclude") if document.get(key)]
    if not rules:
        return
    full = len(asked.cities) * len(asked.settings) * len(asked.seeds)
    yield Prose("The sweep does not run every combination of its axes:")
    yield Listing("\n".join(rules))
    if not results.has_holes:
        if asked.cells.total() < full:
            yield Caution("Not every setting was run with every seed, so some means rest on other seeds than others.")
        elif document.get("exclude"):
            yield Caution("The sweep excludes some combinations. The settings that are left all met the same runs.")
        return
    if results.is_too_sparse:
        yield Caution(
            f"{len(asked.settings):,} settings and {len(asked.cities):,} instance variants meet in only "
            f"{len(asked.cells):,} pairs, which is too sparse a grid to compare them on. results.csv has every run."
        )
        return
    missing = _missing(asked)
    alike: dict[tuple[str, ...], list[str]] = {}
    for setting, cities in missing.items():
        alike.setdefault(cities, []).append(setting)
    described = {cities: _described(cities, asked) for cities in alike}
    lacking = [f"{_who(alike[cities], asked)} not run on {described[cities]}" for cities in list(alike)[:_MOST_TOLD]]
    untold = sum(map(len, list(alike.values())[_MOST_TOLD:]))
    more = f"; and likewise {count_of(untold, 'more setting')}" if untold else ""
    narrowed = f" The ranking leaves out all but {common_ground(results)}." if results.is_narrowed else ""
    yield Caution(
        f"The grid has holes: {'; '.join(lacking)}{more}.{narrowed} A test between two settings uses all that both "
        "were run on."
    )
    runs = Counter[str]()
    for (_, setting), count in asked.cells.items():
        runs[setting] += count
    rows = [
        [setting, runs[setting], len(asked.cities) - len(cities), len(cities), described[cities]]
        for setting, cities in missing.items()
    ]
    frame = pd.DataFrame(rows, columns=["setting", "runs", "run on", "not run on", "which are"])
    yield Table("holes", "Settings that were not run everywhere", "The counts are of instance variants.", frame)


def common_ground(results: Results) -> str:
    return f"the {len(results.common):,} of {len(results.asked.cities):,} {_noun(results.asked)}s that all settings ran"


def everything(results: Results) -> str:
    return f"all {count_of(len(results.asked.cities), _noun(results.asked))}"


def _noun(asked: Asked) -> str:
    return "instance variant" if len(set(asked.cases.values())) > 1 else "instance"


def _who(settings: Sequence[str], asked: Asked) -> str:
    """By labels, if these are all of their settings."""
    labels = dict.fromkeys(asked.settings[setting]["label"] for setting in settings)
    names = (
        list(labels) if sum(run["label"] in labels for run in asked.settings.values()) == len(settings) else settings
    )
    return f"{listed(names, most=2)} {'was' if len(names) == 1 else 'were'}"


def _missing(asked: Asked) -> dict[str, tuple[str, ...]]:
    found = {name: tuple(city for city in asked.cities if (city, name) not in asked.cells) for name in asked.settings}
    return {setting: cities for setting, cities in found.items() if cities}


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
