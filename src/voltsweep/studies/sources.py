"""The instances that a sweep or a tuning names: files, globs, recipes, and instances that Python has made."""

import glob
import math
import os
import re
import resource
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, model_validator
from pydantic.json_schema import SkipJsonSchema

from voltsweep.engine.records import BASE_VARIANT
from voltsweep.engine.requests import City
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.tables.references import read_references
from voltsweep.generator import USUAL_POINTS, USUAL_ZONES, generate_instance, zone_sizes
from voltsweep.model.fields import PositiveCount, Section, Text
from voltsweep.model.instance import Instance
from voltsweep.studies.axes import DISTINCT, Axis, Counts, PositiveCounts, combinations, count_combinations

_LEAST_BYTES_PER_POINT = 1_000  # a plain point; one with a window and a fuzzy amount takes twice that


class Recipe(Section):
    zones: Annotated[PositiveCounts, DISTINCT] | None = None
    points: Annotated[PositiveCounts, DISTINCT] | None = None
    zone_points: list[PositiveCount] | None = Field(None, min_length=1)
    seed: Annotated[Counts, DISTINCT] = Field([1])
    layout: Axis[Text] | None = None

    @model_validator(mode="after")
    def _one_way_to_give_sizes(self) -> Self:
        if self.zone_points and (self.zones or self.points):
            raise ValueError("give either zone_points, or zones and points")
        return self

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        return {
            "layout": self.layout or [None],
            "zones": self.zones or [USUAL_ZONES],
            "points": self.points or [USUAL_POINTS],
            "seed": self.seed,
        }


class Source(Section):
    file: Axis[Text] | None = None
    instance: SkipJsonSchema[InstanceOf[Instance] | None] = None  # in a study that is given as a mapping
    generate: Recipe | None = None
    set: dict[str, Any] = Field(default_factory=dict)
    reference: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_bare_name_is_a_file(cls, value: Any) -> Any:
        given = {"file": value} if isinstance(value, str | Instance) else value
        if isinstance(given, dict) and isinstance(given.get("file"), Instance):
            return {"instance" if key == "file" else key: item for key, item in given.items()}
        if isinstance(given, dict) and "instance" in given:
            raise ValueError(
                "there is no key 'instance'; give `file`, or from Python a voltsweep.Instance in its place"
            )
        return given

    @model_validator(mode="after")
    def _file_or_recipe(self) -> Self:
        if (self.file is None and self.instance is None) == (self.generate is None):
            raise ValueError("give either file or generate")
        return self


@dataclass(frozen=True)
class Original:
    """An instance as its source gives it, before any variant."""

    name: str
    instance: Instance
    folder: Path  # that files named in changes are relative to
    reference: float | None = None
    path: Path | None = None
    published: Mapping[str, float | str] = field(default_factory=dict)

    @cached_property
    def point_count(self) -> int:
        return sum(len(zone.points) for zone in self.instance.zones)

    def city(self, variant: str = BASE_VARIANT, changes: Mapping[str, Any] = {}, vary: Mapping[str, Any] = {}) -> City:
        ordered = {path: value for path, value in changes.items() if path not in vary} | dict(vary)
        instance = load_instance(self.instance, ordered, self.folder)
        return City(self.name, instance, variant, vary, self.reference, self.published)


def count_originals(sources: Sequence[Source], folder: Path) -> int:
    """Without reading or generating any, so that a study that is too large is refused at once."""
    return sum(_count(source, folder) for source in sources)


def least_zones(sources: Sequence[Source], folder: Path) -> int:
    """Of all their instances together, as far as that is known without reading or generating any."""
    return sum(
        _generated(source)[0] if source.generate and keeps_sizes(source.set) else _count(source, folder)
        for source in sources
    )


def keeps_sizes(changes: Iterable[str]) -> bool:
    """Whether changes by these paths leave an instance as many zones and points as it has."""
    return not any(re.fullmatch(r"(zones|\*)(\.[^.]*(\.(points|\*))?)?", path.replace(" ", "")) for path in changes)


def require_memory(points: int) -> None:
    """A study holds all its instances, with each variant of them, while it runs."""
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    memory = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), allowed if allowed > 0 else math.inf)
    if points * _LEAST_BYTES_PER_POINT > memory:
        raise InputError(
            f"its instances and their variants have {points:,} points in all, which take at least "
            f"{points * _LEAST_BYTES_PER_POINT / 1e9:,.1f} GB of memory, and this process can have "
            f"{memory / 1e9:,.1f} GB. Use fewer instances or values, or split it into several studies."
        )


def _count(source: Source, folder: Path) -> int:
    return count_combinations(source.generate.axes) if source.generate else len(_files(source, folder)) or 1


def _generated(source: Source) -> tuple[int, int]:
    """The zones and the points of all that it generates."""
    if (recipe := source.generate) is None:
        return 0, 0
    axes = recipe.axes
    times = len(axes["layout"]) * len(axes["seed"])
    if recipe.zone_points:
        return times * len(recipe.zone_points), times * sum(recipe.zone_points)
    return times * sum(axes["zones"]) * len(axes["points"]), times * sum(axes["zones"]) * sum(axes["points"])


def load_originals(sources: Sequence[Source], folder: Path) -> list[Original]:
    """Each has a name of its own. One that is listed twice counts once."""
    require_memory(sum(_generated(source)[1] for source in sources))
    originals: dict[tuple[str, str], Original] = {}
    for source in sources:
        for original in _with_references(list(_load(source, folder)), source, folder):
            originals.setdefault((str(original.path or original.name), original.city().content_key), original)
    return _named_apart(list(originals.values()))


def _files(source: Source, folder: Path) -> list[Path]:
    return [path for pattern in source.file or () for path in _matching(pattern, folder)]


def _matching(pattern: str, folder: Path) -> list[Path]:
    literal = folder / os.path.expanduser(pattern)
    if os.path.exists(literal) or not any(mark in pattern for mark in "*?["):
        return [literal]
    matches = sorted(glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True))
    if not (files := [folder / match for match in matches if (folder / match).is_file()]):
        raise InputError(f"no file matches '{pattern}'; it is relative to {folder.absolute()}")
    return files


def _load(source: Source, folder: Path) -> Iterator[Original]:
    if source.instance is not None:
        instance = load_instance(source.instance, source.set, folder)
        yield Original(instance.name, instance, folder)
    if source.generate is None:
        for path in _files(source, folder):
            instance = load_instance(path, source.set, folder)
            yield Original(instance.name, instance, folder, path=path)
        return
    for choice in combinations(source.generate.axes):
        layout = folder / os.path.expanduser(choice["layout"]) if choice["layout"] else None
        sizes = source.generate.zone_points or zone_sizes(choice["zones"], choice["points"])
        instance = load_instance(generate_instance(sizes, choice["seed"], layout), source.set, folder)
        yield Original(instance.name, instance, folder)


def _with_references(originals: list[Original], source: Source, folder: Path) -> list[Original]:
    if source.reference is None:
        return originals
    path = folder / os.path.expanduser(source.reference)
    totals = read_references(path)
    found = []
    for original in originals:
        is_listed = original.name in totals or original.name in totals.published
        name = original.name if is_listed or not original.path else original.path.stem
        found.append(replace(original, reference=totals.get(name), published=totals.published.get(name, {})))
    if missing := [original.name for original in found if original.reference is None]:
        message = f"{path} has no total for {', '.join(missing[:10])}, so those runs have no gap"
        warnings.warn(message, VoltsweepWarning, stacklevel=1)
    return found


def _named_apart(originals: list[Original]) -> list[Original]:
    """Where names clash, the file's name takes over, and where that clashes too, a number is added."""
    clashes = Counter(original.name for original in originals)
    taken: Counter[str] = Counter()
    renamed = []
    for original in originals:
        name = original.path.stem if clashes[original.name] > 1 and original.path else original.name
        taken[name] += 1
        renamed.append(replace(original, name=name if taken[name] == 1 else f"{name} ({taken[name]})"))
    return renamed
