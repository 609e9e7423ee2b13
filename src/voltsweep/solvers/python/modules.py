"""`module:function`. The file and the local modules that it imports travel as text, and are part of the keys."""

import inspect
import sys
import traceback
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from pydantic import BaseModel

from voltsweep.errors import InputError, suggest
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm, Parameters, declared_support
from voltsweep.solvers.names import module_files
from voltsweep.solvers.python.bundle import Bundle, Finder, Importer, ModuleSource, gather, imported_by, read_source
from voltsweep.solvers.python.isolation import load_isolated

_NAMELESS_PACKAGE = "voltsweep_plugin_package"  # for relative imports in a folder that is no package


@dataclass(frozen=True)
class Module:
    version: str
    reference: str
    package: str
    source: ModuleSource = field(compare=False, repr=False)
    bundle: Bundle = field(compare=False, repr=False)

    def load(self) -> Algorithm:
        return _load(self)

    def define(self, importer: Importer) -> Algorithm:
        attribute = self.reference.rpartition(":")[2]
        try:
            module = _execute(self, importer)
        except (Exception, SystemExit) as error:
            raise InputError(f"{_place(error, self, importer)}: {type(error).__name__}: {error}") from error
        if not hasattr(module, attribute):
            own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
            raise InputError(f"algorithm '{self.reference}': there is no '{attribute}'. {suggest(attribute, own)}")
        found = getattr(module, attribute)
        if not isinstance(found, Algorithm):
            found = algorithm_of(found, self.reference)
        return replace(found, version=self.version)


def read_module(reference: str, folder: Path) -> Module:
    """Find `module:name` beside the file that names it, in the current folder, or among the installed packages."""
    path, spec = _locate(reference, folder)
    source, searched = read_source(path), list(sys.path)
    plugin = _with_imports(reference, source, spec, folder)
    plugin.load()
    if sys.path != searched:  # it has added the folder of its helpers
        plugin = _with_imports(reference, source, spec, folder)
    return plugin


def _locate(reference: str, folder: Path) -> tuple[Path, ModuleSpec | None]:
    module = reference.rpartition(":")[0]
    *files, package_file = module_files(module)
    for path in (place / file for file in files for place in (folder, Path())):
        if path.is_file():
            return path, None
    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        spec = None
    if spec and spec.origin and spec.origin.endswith(".py"):
        return Path(spec.origin), spec
    for path in (folder / package_file, Path(package_file)):
        if path.is_file():
            return path, None
    raise InputError(
        f"algorithm '{reference}': there is no module '{module}' in {folder}, in the current folder, "
        "or among the installed packages"
    )


def _with_imports(reference: str, source: ModuleSource, spec: ModuleSpec | None, folder: Path) -> Module:
    file = Path(source.path).resolve()
    root = next(above for above in file.parents if not (above / "__init__.py").is_file() or above == above.parent)
    finder = Finder([file.parent, root, folder, Path()])
    package = (spec.parent or "") if spec else _package_of(file.parent, [root, folder, Path()], finder)
    if not package:
        finder.adopt(package := _NAMELESS_PACKAGE, file.parent)
    bundle = gather(imported_by(source, package), finder, file)
    attribute = reference.rpartition(":")[2]
    version = digest([source.content, attribute, *([bundle.key] if bundle.sources else [])])
    return Module(version, reference, package, source, bundle)


def _package_of(home: Path, roots: list[Path], finder: Finder) -> str:
    """The name by which the folder can be imported, if it has one."""
    for root in (root.resolve() for root in roots):
        if root in home.parents and (spec := finder.local(name := ".".join(home.relative_to(root).parts))):
            folders = spec.submodule_search_locations or ()
            if any(Path(found).resolve() == home for found in folders):
                return name
    return ""


@cache
def _load(plugin: Module) -> Algorithm:
    return load_isolated(plugin)


def _execute(plugin: Module, importer: Importer) -> ModuleType:
    for name, source in plugin.bundle.sources.items():
        if source.content == plugin.source.content and Path(source.path).name == Path(plugin.source.path).name:
            return import_module(name)  # a helper imports it, and must meet the same classes
    # A name of its own, so that an edited file never meets its earlier self, or a package of the same name.
    module = ModuleType(f"voltsweep_plugin_{plugin.version}")
    module.__file__, module.__package__ = plugin.source.path, plugin.package
    sys.modules[module.__name__] = module
    exec(importer.compile(plugin.source), vars(module))
    return module


def _place(error: BaseException, plugin: Module, importer: Importer) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in importer.originals]
    return f"{importer.originals[frames[-1].filename]}, line {frames[-1].lineno}" if frames else plugin.source.path


def algorithm_of(search: Any, name: str, version: str = "", parameters: type[Parameters] | None = None) -> Algorithm:
    """A user's function names its parameters in its signature, and its features in its attribute `supports`."""
    declaring = search
    while not hasattr(declaring, "supports") and isinstance(declaring, partial):
        declaring = declaring.func
    declared = getattr(declaring, "supports", None)
    supports = declared_support(name, declared if isinstance(declared, Iterable) else None)
    return Algorithm(parameters or parameter_class(search, name), search, version, supports=supports)


def parameter_class(search: Any, name: str) -> type[Parameters]:
    usage = f"algorithm '{name}' must be a function (problem, parameters, seed, budget)"
    try:
        signature = inspect.signature(search)
        bound = list(signature.bind(*range(4)).arguments)
    except (TypeError, ValueError):
        raise InputError(usage) from None
    annotation = signature.parameters[bound[1]].annotation if len(bound) > 1 else signature.empty
    if annotation is signature.empty:
        return Parameters
    if isinstance(annotation, str):
        with suppress(Exception):
            annotation = eval(annotation, _globals_of(search))  # as `typing.get_type_hints` does, but for this one only
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        raise InputError(f"{usage}, with its second argument annotated as a subclass of voltsweep.Parameters")
    return cast(type[Parameters], annotation)


def _globals_of(search: Any) -> dict[str, Any]:
    while isinstance(search := inspect.unwrap(search), partial):
        search = search.func
    return dict(getattr(search, "__globals__", None) or getattr(type(search).__call__, "__globals__", {}))
