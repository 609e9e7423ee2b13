"""Find an algorithm by name, and bind it to checked parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from voltsweep.errors import InputError, suggest
from voltsweep.formats.text.validation import validate
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm, Parameters
from voltsweep.solvers.plugins import Plugin, load_plugin, read_plugin

BUILT_IN = {
    "lns": "voltsweep.solvers.lns",
    "exact": "voltsweep.solvers.exact",
    "gwo": "voltsweep.solvers.paper.gwo",
    "ts": "voltsweep.solvers.paper.tabu",
    "random": "voltsweep.solvers.paper.sampling",
    "pyvrp": "voltsweep.solvers.pyvrp",
}
_EXTRAS = {"pyvrp"}  # each needs the package of its name
ENTRY_POINT_GROUP = "voltsweep.algorithms"


@dataclass(frozen=True)
class Solver:
    """An algorithm with its parameters. It is plain data, so it can be sent to any worker."""

    name: str
    values: Mapping[str, Any]  # every parameter, defaults included
    plugin: Plugin | None = None

    @property
    def algorithm(self) -> Algorithm:
        return _algorithm(self.name, self.plugin)

    @property
    def parameters(self) -> Parameters:
        return self.algorithm.parameters.model_validate(self.values)

    @cached_property
    def key(self) -> str:
        # Without defaults, so that a parameter added later keeps stored keys. A changed default is a new version.
        return digest(
            [self.name, self.algorithm.version, self.parameters.model_dump(mode="json", exclude_defaults=True)]
        )


def installed_names() -> list[str]:
    built_in = [name for name in BUILT_IN if name not in _EXTRAS or find_spec(name)]
    return [*built_in, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(BUILT_IN))]


def find_algorithm(name: str, folder: Path = Path()) -> Algorithm:
    return _algorithm(name, _plugin(name, folder))


def make_solver(name: str, values: Mapping[str, Any] | None = None, folder: Path = Path(), source: str = "") -> Solver:
    """`folder` is searched for a user's module, and `source` says in an error where the values came from."""
    plugin = _plugin(name, folder)
    parameters = validate(_algorithm(name, plugin).parameters, dict(values or {}), source or f"parameters of {name}")
    return Solver(name, parameters.model_dump(mode="json"), plugin)


def _plugin(name: str, folder: Path) -> Plugin | None:
    if name in BUILT_IN:
        return None
    if ":" in name:
        return read_plugin(name, folder)
    for entry_point in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return read_plugin(f"{entry_point.module}:{entry_point.attr}", folder)
    raise InputError(
        f"there is no algorithm '{name}'. {suggest(name, installed_names())} Name one of your own as module:function."
    )


def _algorithm(name: str, plugin: Plugin | None) -> Algorithm:
    if name in _EXTRAS and not find_spec(name):
        raise InputError(f"the algorithm '{name}' is not installed here. Add it: pip install 'voltsweep[{name}]'")
    algorithm: Algorithm = load_plugin(plugin) if plugin else import_module(BUILT_IN[name]).ALGORITHM
    return algorithm
