"""A user's own algorithm: one file, whose text travels to the workers and is part of its jobs' keys."""

import inspect
import sys
import traceback
import typing
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import decode_source, find_spec
from linecache import cache as source_lines
from pathlib import Path
from types import ModuleType

from pydantic import BaseModel

from voltsweep.errors import InputError, suggest
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm, Parameters


@dataclass(frozen=True)
class Plugin:
    module: str
    attribute: str
    package: str
    filename: str = field(compare=False)
    source: str = field(repr=False)


def read_plugin(reference: str, folder: Path) -> Plugin:
    """Find `module:name` beside the file that names it, in the current folder, or among the installed packages."""
    module, _, attribute = reference.rpartition(":")
    for candidate in (module, module.replace(".", "/") + ".py"):
        for path in (folder / candidate, Path(candidate)):
            if path.suffix == ".py" and path.is_file():
                return Plugin(path.stem, attribute, "", str(path), decode_source(path.read_bytes()))
    spec = _installed(module, folder)
    if spec is None or not spec.origin or not spec.origin.endswith(".py"):
        raise InputError(
            f"algorithm '{reference}': there is no module '{module}' in {folder}, in the current folder, "
            "or among the installed packages"
        )
    return Plugin(module, attribute, spec.parent or "", spec.origin, decode_source(Path(spec.origin).read_bytes()))


def _installed(module: str, folder: Path) -> ModuleSpec | None:
    try:
        return find_spec(module) or PathFinder.find_spec(module, [str(folder), "."])
    except (ImportError, ValueError):
        return None


@cache
def load_plugin(plugin: Plugin) -> Algorithm:
    reference = f"{plugin.module}:{plugin.attribute}"
    module = _execute(plugin)
    if not hasattr(module, plugin.attribute):
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(f"algorithm '{reference}': there is no '{plugin.attribute}'. {suggest(plugin.attribute, own)}")
    found = getattr(module, plugin.attribute)
    version = digest([plugin.source, plugin.attribute])
    if isinstance(found, Algorithm):
        return replace(found, version=version)
    return Algorithm(_parameter_class(found, module, reference), found, version)


def _execute(plugin: Plugin) -> ModuleType:
    # A name of its own, so that an edited file never meets its earlier self, or a package of the same name.
    module = ModuleType(f"voltsweep_plugin_{digest(plugin.source)}")
    module.__file__, module.__package__ = plugin.filename, plugin.package
    sys.modules[module.__name__] = module
    source_lines[plugin.filename] = (len(plugin.source), None, plugin.source.splitlines(True), plugin.filename)
    try:
        exec(compile(plugin.source, plugin.filename, "exec"), vars(module))
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == plugin.filename
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{plugin.filename}{where}: {type(error).__name__}: {error}") from error
    return module


def _parameter_class(search: object, module: ModuleType, reference: str) -> type[Parameters]:
    usage = f"algorithm '{reference}' must be a function (problem, parameters, seed, budget)"
    if not callable(search) or len(names := list(inspect.signature(search).parameters)) != 4:
        raise InputError(usage)
    annotation = inspect.signature(search).parameters[names[1]].annotation
    if annotation is inspect.Parameter.empty:
        return Parameters
    if isinstance(annotation, str):
        annotation = vars(module).get(annotation)
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        raise InputError(f"{usage}, with its second argument annotated as a subclass of voltsweep.Parameters")
    return typing.cast(type[Parameters], annotation)
