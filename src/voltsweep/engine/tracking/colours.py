"""One colour for all runs of a setting, so that the UI's charts can be read. Left alone it gives each run its own."""

from collections import Counter
from collections.abc import Mapping

from voltsweep.engine.tracking.destination import COLOUR_TAG, SETTING_TAG, STAGE_TAG
from voltsweep.formats.plans.map_layout import COLOURS


class Palette:
    """It learns from the runs that MLflow has, so a study that grows keeps its colours."""

    def __init__(self) -> None:
        self._by_group: dict[str | None, str] = {}
        self._uses = Counter(dict.fromkeys(COLOURS, 0))

    def learn(self, tags: Mapping[str, str]) -> None:
        if tags.get(COLOUR_TAG) in self._uses and _group(tags) not in self._by_group:
            self._give(tags, tags[COLOUR_TAG])

    def colour(self, tags: Mapping[str, str]) -> str:
        if _group(tags) not in self._by_group:
            self._give(tags, min(self._uses, key=self._uses.__getitem__))
        return self._by_group[_group(tags)]

    def _give(self, tags: Mapping[str, str], colour: str) -> None:
        self._by_group[_group(tags)] = colour
        self._uses[colour] += 1


def _group(tags: Mapping[str, str]) -> str | None:
    """A tuning has a setting for every trial, so its runs go by their stage."""
    return tags.get(STAGE_TAG) or tags.get(SETTING_TAG)
