"""A user's local modules as they were when they were read. They can be imported from here on any node."""

import hashlib
import linecache
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from voltsweep.formats.text.files import replace_file
from voltsweep.hashing import digest
from voltsweep.solvers.cache_folders import cache_folder_named

_ASKS_FOR_A_CACHE = re.compile(r"\bcache\s*=\s*True")


class Source(NamedTuple):
    path: str  # empty for a package without __init__.py
    content: str | bytes  # Python, or a compiled extension
    package_folders: tuple[str, ...] | None = None

    @property
    def key(self) -> str:
        return hashlib.sha256(self.content.encode() if isinstance(self.content, str) else self.content).hexdigest()


@dataclass(frozen=True)
class Bundle:
    sources: Mapping[str, Source]  # by module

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

    def compile(self, source: Source) -> CodeType:
        text = str(source.content)
        # numba's cache needs a file, and does not notice an edit of another. A copy for each bundle cannot go stale.
        file = self._copy(source) if _ASKS_FOR_A_CACHE.search(text) else source.path
        self.originals[file] = source.path
        linecache.cache[file] = (len(text), None, text.splitlines(True), file)
        return compile(text, file, "exec", dont_inherit=True)

    def _copy(self, source: Source) -> str:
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
