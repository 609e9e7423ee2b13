"""Where an import leads: to a user's own file, or to something that is installed on every node."""

import sys
from collections.abc import Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, FileFinder, ModuleSpec, SourceFileLoader
from importlib.metadata import distributions
from pathlib import Path

_NEVER_LOCAL = {*sys.stdlib_module_names, "voltsweep", "__main__"}
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_LOADERS = ((ExtensionFileLoader, EXTENSION_SUFFIXES), (SourceFileLoader, [".py"]))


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
        beside = None if "." in name or name in _NEVER_LOCAL or self.local(name) else in_folders(name, self._folders)
        return beside.origin if beside and not _is_installed(beside) else None

    def _search(self, name: str) -> ModuleSpec | None:
        package = name.rpartition(".")[0]
        if name in _NEVER_LOCAL or (package and not self.local(package)):
            return None
        if self._as_imported and (imported := _as_imported(name)):
            return None if _is_installed(imported) else imported
        if package:
            outer = self.local(package)
            return in_folders(name, (outer and outer.submodule_search_locations) or ())
        usual, beside = _on_the_path(name), in_folders(name, self._folders)
        if beside and _is_installed(beside):
            beside = None
        if usual and _is_installed(usual):
            return None
        return beside if beside and (beside.origin or not usual or not usual.origin) else usual


def in_folders(name: str, folders: Sequence[str]) -> ModuleSpec | None:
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
    on_path = in_folders(name, [str(Path(folder).absolute()) for folder in sys.path])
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
