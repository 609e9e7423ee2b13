"""A user's local modules: found by their imports, kept as they were when they were read, and importable on any node."""

import ast
import hashlib
import linecache
import pkgutil
import re
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder, ModuleSpec, SourceFileLoader
from importlib.metadata import distributions
from importlib.util import decode_source, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.files import read_bytes, replace_file
from voltsweep.hashing import digest
from voltsweep.solvers.cache_folders import cache_folder_named

_ASKS_FOR_A_CACHE = re.compile(r"\bcache\s*=\s*True")
_NEVER_LOCAL = {*sys.stdlib_module_names, "voltsweep", "__main__"}
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_LOADERS = ((ExtensionFileLoader, EXTENSION_SUFFIXES), (SourceFileLoader, [".py"]))
MOST_MODULES = 2_000
_ANY = "**"  # stands for a name that is only known as the code runs


class ModuleSource(NamedTuple):
    path: str  # empty for a package without __init__.py
    content: str | bytes  # Python, or a compiled extension
    package_folders: tuple[str, ...] | None = None

    @property
    def key(self) -> str:
        return hashlib.sha256(self.content.encode() if isinstance(self.content, str) else self.content).hexdigest()


@dataclass(frozen=True)
class Bundle:
    sources: Mapping[str, ModuleSource]  # by module

    @cached_property
    def key(self) -> str:
        return digest({name: source.key for name, source in self.sources.items()})


class Importer:
    """Gives a bundle's modules their names only while its algorithm runs.

    So two algorithms may each have a `moves.py`, and an edited module never meets its earlier self.
    """

    def __init__(self, bundle: Bundle) -> None:
        self.originals: dict[str, str] = {}  # the user's files, by the names that tracebacks show
        self._bundle, self._lock, self._users = bundle, threading.Lock(), 0
        self._put_aside: dict[str, ModuleType] = {}  # its own modules, or those of others while it is active

    @contextmanager
    def active(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (source := self._bundle.sources.get(name)) is None:
            return None
        if isinstance(source.content, bytes):
            # Where it was built, it finds the libraries beside it.
            is_there = Path(source.path).is_file() and Path(source.path).read_bytes() == source.content
            file = source.path if is_there else self._copy(source)
            spec = ModuleSpec(name, ExtensionFileLoader(name, file), origin=file)
        elif source.path:
            spec = ModuleSpec(name, _Loader(name, source.path, self.compile(source)), origin=source.path)
        else:
            spec = ModuleSpec(name, None)
        spec.has_location = bool(source.path)
        spec.submodule_search_locations = None if source.package_folders is None else list(source.package_folders)
        return spec

    def compile(self, source: ModuleSource) -> CodeType:
        text = str(source.content)
        # numba's cache needs a file, and does not notice an edit of another. A copy for each bundle cannot go stale.
        file = self._copy(source) if _ASKS_FOR_A_CACHE.search(text) else source.path
        self.originals[file] = source.path
        linecache.cache[file] = (len(text), None, text.splitlines(True), file)
        return compile(text, file, "exec", dont_inherit=True)

    def _copy(self, source: ModuleSource) -> str:
        copy = cache_folder_named("modules") / digest([self._bundle.key, source.key]) / Path(source.path).name
        if not copy.exists():
            replace_file(copy, source.content)
        return str(copy)

    def _count(self, change: int) -> None:
        with self._lock:
            self._users += change
            if self._bundle.sources and self._users == max(change, 0):
                leaving = {name: sys.modules.pop(name) for name in self._bundle.sources if name in sys.modules}
                sys.modules.update(self._put_aside)
                self._put_aside = leaving
                sys.meta_path.insert(0, self) if self._users else sys.meta_path.remove(self)


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, code: CodeType) -> None:
        super().__init__(name, path)
        self._code = code

    def get_code(self, fullname: Any) -> CodeType:
        return self._code


class Finder:
    """Looks at files only, and imports nothing.

    What is installed comes first, so that a wrapper called `pyvrp.py` can import PyVRP. Then come the folders, and
    then the rest of `sys.path`.
    """

    def __init__(self, folders: Sequence[Path], as_imported: bool = False) -> None:
        """With `as_imported`, a module that this process has imported means the file that it came from."""
        self._folders, self._as_imported = [str(folder.absolute()) for folder in folders], as_imported
        self._found: dict[str, ModuleSpec | None] = {}

    def adopt(self, name: str, folder: Path) -> None:
        """Let the folder be the package of this name."""
        start = folder / "__init__.py"
        self._found[name] = spec = ModuleSpec(name, None, origin=str(start) if start.is_file() else None)
        spec.submodule_search_locations = [str(folder)]

    def local(self, name: str) -> ModuleSpec | None:
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def hidden(self, name: str) -> str | None:
        """A file in the folders that an installed module of the same name keeps from being imported."""
        beside = None if "." in name or name in _NEVER_LOCAL or self.local(name) else _in_folders(name, self._folders)
        return beside.origin if beside and not _is_installed(beside) else None

    def _search(self, name: str) -> ModuleSpec | None:
        package = name.rpartition(".")[0]
        if name in _NEVER_LOCAL or (package and not self.local(package)):
            return None
        if self._as_imported and (imported := _as_imported(name)):
            return None if _is_installed(imported) else imported
        if package:
            outer = self.local(package)
            return _in_folders(name, (outer and outer.submodule_search_locations) or ())
        usual, beside = _on_the_path(name), _in_folders(name, self._folders)
        if beside and _is_installed(beside):
            beside = None
        if usual and _is_installed(usual):
            return None
        return beside if beside and (beside.origin or not usual or not usual.origin) else usual


def _in_folders(name: str, folders: Sequence[str]) -> ModuleSpec | None:
    """With finders of its own: Python's remember a folder's files, and would miss one that is new."""
    portions = []
    for folder in dict.fromkeys(folders):
        spec = FileFinder(folder, *_LOADERS).find_spec(name)
        if spec and spec.origin:
            return spec
        portions += (spec and spec.submodule_search_locations) or []
    namespace = ModuleSpec(name, None)
    namespace.submodule_search_locations = portions
    return namespace if portions else None


def _on_the_path(name: str) -> ModuleSpec | None:
    on_path = _in_folders(name, [str(Path(folder).absolute()) for folder in sys.path])
    if on_path and on_path.origin:
        return on_path
    asked = (finder.find_spec(name, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return next((spec for spec in asked if spec and spec.origin), on_path)  # an editable install may have a finder


def _as_imported(name: str) -> ModuleSpec | None:
    attributes = getattr(sys.modules.get(name), "__dict__", {})
    if not attributes.get("__file__") and "__path__" not in attributes:
        return None
    spec = ModuleSpec(name, None, origin=attributes.get("__file__"))
    spec.submodule_search_locations = list(attributes["__path__"]) if "__path__" in attributes else None
    return spec


def _is_installed(spec: ModuleSpec) -> bool:
    locations = list(spec.submodule_search_locations or ())
    if spec.origin and not (spec.origin.endswith((".py", *EXTENSION_SUFFIXES)) and Path(spec.origin).is_file()):
        return True  # built in, or in an archive
    places = [Path(place) for place in locations or [spec.origin or ""]]
    return any(_PACKAGE_FOLDERS & set(place.parts) or place.name in _put_by_pip(place.parent) for place in places)


@cache
def _put_by_pip(folder: Path) -> set[str]:
    """Such as with `pip install --target`."""
    records = (package.read_text("RECORD") or "" for package in distributions(path=[str(folder)]))
    return {line.partition(",")[0].partition("/")[0] for record in records for line in record.splitlines()}


def read_source(path: Path, package_folders: Iterable[str] | None = None) -> ModuleSource:
    content = read_bytes(path)
    folders = None if package_folders is None else tuple(package_folders)
    try:
        return ModuleSource(str(path), decode_source(content) if path.suffix == ".py" else content, folders)
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path}: Python cannot read this file ({error}); save it as UTF-8") from None


def gather(names: Iterable[str], finder: Finder, solver_file: Path | None = None) -> Bundle:
    """The local ones among these modules, with the packages around them and all that those import."""
    sources: dict[str, ModuleSource] = {}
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


def imported_by(source: ModuleSource, package: str) -> Iterator[str]:
    """Full names. Some are no modules: `from a import b` gives `a.b`."""
    for name in _names_in(source.content) if isinstance(source.content, str) else ():
        if name == _ANY:
            yield from (module.name for module in pkgutil.iter_modules([str(Path(source.path).parent)]))
            yield from [f"{package}.{_ANY}"] if package else []
        elif not name.startswith(".") or len(name) - len(name.lstrip(".")) <= package.count(".") + bool(package):
            yield resolve_name(name, package)


def _source(spec: ModuleSpec) -> ModuleSource:
    folders = spec.submodule_search_locations
    return read_source(Path(spec.origin), folders) if spec.origin else ModuleSource("", "", tuple(folders or ()))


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
