"""The local modules that some code can import, wherever in it the import stands."""

import ast
import pkgutil
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from importlib.machinery import ModuleSpec
from importlib.util import decode_source, resolve_name
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.files import read_bytes
from voltsweep.solvers.plugins.bundle import Bundle, Source
from voltsweep.solvers.plugins.finding import Finder

MOST_MODULES = 2_000
_ANY = "**"  # stands for a name that is only known as the code runs


def read_source(path: Path, package_folders: Iterable[str] | None = None) -> Source:
    content = read_bytes(path)
    folders = None if package_folders is None else tuple(package_folders)
    try:
        return Source(str(path), decode_source(content) if path.suffix == ".py" else content, folders)
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: Python cannot read this file ({error}); save it as UTF-8") from None


def gather(names: Iterable[str], finder: Finder, solver_file: Path | None = None) -> Bundle:
    """The local ones among these modules, with the packages around them and all that those import."""
    sources: dict[str, Source] = {}
    waiting, seen = list(names), set()
    while waiting:
        if (name := waiting.pop()) in seen or not name:
            continue
        seen.add(name)
        package, _, last = name.rpartition(".")
        waiting.append(package)
        if last in (_ANY, "*"):
            waiting += _members(finder.local(package), everything=last == _ANY)
        elif spec := finder.local(name):
            source = sources[name] = _source(spec)
            waiting += imported_by(source, package if source.package_folders is None else name)
        elif (hidden := finder.hidden(name)) and Path(hidden).resolve() != solver_file:
            message = f"`import {name}` means the installed package, and not {hidden}. Rename that file to use it."
            warnings.warn(message, VoltsweepWarning, stacklevel=1)
        if len(sources) > MOST_MODULES:
            raise InputError(
                f"the algorithm imports more than {MOST_MODULES:,} local modules, such as {name}; "
                "install that package on every node"
            )
    return Bundle(sources)


def imported_by(source: Source, package: str) -> Iterator[str]:
    """Full names. Some are no modules: `from a import b` gives `a.b`."""
    for name in _names_in(source.content) if isinstance(source.content, str) else ():
        if name == _ANY:
            yield from (module.name for module in pkgutil.iter_modules([str(Path(source.path).parent)]))
            yield from [f"{package}.{_ANY}"] if package else []
        elif not name.startswith(".") or len(name) - len(name.lstrip(".")) <= package.count(".") + bool(package):
            yield resolve_name(name, package)


def _source(spec: ModuleSpec) -> Source:
    folders = spec.submodule_search_locations
    return read_source(Path(spec.origin), folders) if spec.origin else Source("", "", tuple(folders or ()))


def _members(package: ModuleSpec | None, everything: bool) -> list[str]:
    """`from package import *` loads the modules that `__all__` lists."""
    if not package or not package.submodule_search_locations:
        return []
    start = "" if everything else str(_source(package).content)
    modules = pkgutil.iter_modules(package.submodule_search_locations, f"{package.name}.")
    wanted = [module for module in modules if everything or "__all__" in start]
    return [f"{module.name}.{_ANY}" if module.ispkg and everything else module.name for module in wanted]


def constants_in(text: str) -> dict[str, object]:
    """The names that a module sets once, to a number or a text."""
    tree = _parsed(text)
    stores = Counter(
        node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    constants: dict[str, object] = {}
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Constant(value)) | ast.AnnAssign(
                ast.Name(name), _, ast.Constant(value)
            ):
                constants |= {name: value} if stores[name] == 1 else {}
    return constants


def _parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])  # importing it will say so, with the line


@lru_cache(MOST_MODULES)
def _names_in(text: str) -> list[str]:
    names = []
    for node in ast.walk(_parsed(text)):
        match node:
            case ast.Import(aliases):
                names += [alias.name for alias in aliases]
            case ast.ImportFrom(module, aliases, level):
                names += ["." * level + ".".join(filter(None, [module, alias.name])) for alias in aliases]
            case ast.Call(ast.Name(called) | ast.Attribute(_, called), [first, *_]):
                names += [_computed(first)] if called in ("import_module", "__import__") else []
    return names


def _computed(name: ast.expr) -> str:
    """As much as can be told: `f"moves.{kind}"` is any module of `moves`."""
    match name:
        case ast.Constant(str(whole)):
            return whole
        case ast.JoinedStr([ast.Constant(str(start)), *_]) | ast.BinOp(ast.Constant(str(start))):
            return start[: start.rfind(".") + 1] + _ANY
    return _ANY
