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
from voltsweep.solvers.contract import Algorithm, Parameters, Plugin
from voltsweep.solvers.names import Named, is_function, is_program, name_of
from voltsweep.solvers.programs.program import read_program
from voltsweep.solvers.python.functions import in_this_process
from voltsweep.solvers.python.modules import read_module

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

    @property
    def inactive(self) -> set[str]:
        """The parameters whose values make no difference, given the others."""
        return self.algorithm.inactive(self.values) if self.algorithm.inactive else set()

    @cached_property
    def key(self) -> str:
        # Without defaults, so that a parameter added later keeps stored keys. A changed default is a new version.
        values = self.parameters.model_dump(mode="json", exclude_defaults=True, exclude=self.inactive or None)
        name = "" if is_program(self.name) or is_function(self.name) else self.name  # those are known by their content
        return digest([name, self.algorithm.version, values])


@dataclass(frozen=True)
class Located:
    """An algorithm whose files are read, so that all its settings have the same code, whatever is edited meanwhile."""

    name: str
    plugin: Plugin | None

    @property
    def algorithm(self) -> Algorithm:
        return _algorithm(self.name, self.plugin)

    def solver(self, values: Mapping[str, Any] | None = None, source: str = "") -> Solver:
        """`source` says in an error where the values came from."""
        parameters = validate(self.algorithm.parameters, dict(values or {}), source or f"parameters of {self.name}")
        return Solver(self.name, parameters.model_dump(mode="json"), self.plugin)


def installed_names() -> list[str]:
    built_in = [name for name in BUILT_IN if name not in _EXTRAS or find_spec(name)]
    return [*built_in, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(BUILT_IN))]


def locate(algorithm: Named, folder: Path = Path(), functions: Mapping[str, Plugin] | None = None) -> Located:
    """`folder` is searched for a user's file. `functions` are those that a study was given, by their names."""
    name = name_of(algorithm)
    if callable(algorithm):
        return Located(name, in_this_process(algorithm))
    return Located(name, (functions or {}).get(name) or _plugin(name, folder))


def make_solver(
    name: Named, values: Mapping[str, Any] | None = None, folder: Path = Path(), source: str = ""
) -> Solver:
    return locate(name, folder).solver(values, source)


def _plugin(name: str, folder: Path) -> Plugin | None:
    if name in BUILT_IN:
        return None
    if is_program(name):
        return read_program(name, folder)
    if is_function(name):
        raise InputError(f"the algorithm '{name}' was a function in Python. Give the function itself as the algorithm.")
    if ":" in name:
        return read_module(name, folder)
    for entry_point in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return read_module(f"{entry_point.module}:{entry_point.attr}", folder)
    raise InputError(
        f"there is no algorithm '{name}'. {suggest(name, installed_names())} "
        "Name one of your own as module:function, or a program by its .yaml file."
    )


def _algorithm(name: str, plugin: Plugin | None) -> Algorithm:
    if name in _EXTRAS and not find_spec(name):
        raise InputError(f"the algorithm '{name}' is not installed here. Add it: pip install 'voltsweep[{name}]'")
    algorithm: Algorithm = plugin.load() if plugin else import_module(BUILT_IN[name]).ALGORITHM
    return algorithm
