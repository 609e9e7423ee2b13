"""The files of a program: read where the study starts, and laid out again for each job."""

import glob
import hashlib
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from voltsweep.errors import InputError, suggest
from voltsweep.hashing import digest

MOST_BYTES = 500_000_000
MOST_FILES = 10_000
_NEVER_SENT = {"__pycache__", ".git"}


class File(NamedTuple):
    name: str  # seen from the YAML file, so it may start with ../
    content: bytes
    is_executable: bool


def name_of_file(entry: str, home: Path) -> str:
    """A file from elsewhere, given by its absolute path, lies beside the others."""
    path = Path(os.path.normpath(os.path.expanduser(entry)))
    if not path.is_absolute():
        return path.as_posix()
    return path.relative_to(home).as_posix() if path.is_relative_to(home) else path.name


def read_files(entries: Iterable[str], home: Path) -> tuple[File, ...]:
    paths: dict[str, Path] = {}
    size = 0
    for entry in entries:
        for name, path in _files_of(entry, home):
            size += 0 if name in paths else path.stat().st_size
            if not paths.setdefault(name, path).samefile(path):
                raise InputError(f"files: both {paths[name]} and {path} would be called {name}; rename one")
            if len(paths) > MOST_FILES or size > MOST_BYTES:
                raise InputError(
                    f"files: with '{entry}' they pass the limit of {MOST_FILES:,} files and {MOST_BYTES // 10**6} MB. "
                    "Install what is large on every node, and name it by its absolute path in the command."
                )
    return tuple(
        File(name, path.read_bytes(), bool(path.stat().st_mode & stat.S_IXUSR)) for name, path in sorted(paths.items())
    )


def files_key(files: Iterable[File]) -> str:
    return digest([(file.name, hashlib.sha256(file.content).hexdigest(), file.is_executable) for file in files])


def _files_of(entry: str, home: Path) -> Iterator[tuple[str, Path]]:
    given = os.path.expanduser(entry)
    matches = [given] if (home / given).exists() else sorted(glob.glob(given, root_dir=home, recursive=True))
    if not matches:
        folder = (home / given).parent
        hint = suggest(Path(given).name, os.listdir(folder)) if folder.is_dir() else ""
        remedy = hint if hint.startswith("Did you mean") else "Does it still have to be built?"
        raise InputError(f"files: there is no '{entry}' in {home}. {remedy}")
    for match in matches:
        if not _NEVER_SENT & set(Path(match).parts):
            yield from _below(name_of_file(match, home), home / match)


def _below(name: str, path: Path) -> Iterator[tuple[str, Path]]:
    if path.is_file():
        yield name, path
    elif not path.is_dir():
        raise InputError(f"files: {path} is neither a file nor a folder, or it is a link that leads nowhere")
    elif path.resolve() not in (above.resolve() for above in path.parents if above.name != ".." and path.is_symlink()):
        for child in sorted(path.iterdir()):
            if child.name not in _NEVER_SENT:
                yield from _below(os.path.normpath(f"{name}/{child.name}"), child)


class FileCopies:
    """A worker's own copy of the files. A job gets links to them, which cost the same at any size."""

    def __init__(self, files: Iterable[File], folder: Path) -> None:
        self._files, self._folder = tuple(files), folder
        self._as_written: dict[str, tuple[int, ...]] = {}

    def refill(self) -> None:
        """A program may have written to one of its files."""
        self._folder.mkdir(parents=True, exist_ok=True)
        for number, file in enumerate(self._files):
            copy = self._folder / str(number)
            if not copy.exists() or _state(copy) != self._as_written.get(file.name):
                copy.unlink(missing_ok=True)
                copy.write_bytes(file.content)
                copy.chmod(0o755 if file.is_executable else 0o644)
                os.utime(copy, (written := copy.stat().st_mtime - 2, written))  # so that any write shows
                self._as_written[file.name] = _state(copy)

    def lay_out(self, folder: Path) -> None:
        self.refill()
        folder.mkdir(parents=True, exist_ok=True)
        for number, file in enumerate(self._files):
            place = Path(os.path.normpath(folder / file.name))
            place.parent.mkdir(parents=True, exist_ok=True)
            try:
                place.hardlink_to(self._folder / str(number))
            except OSError:
                shutil.copy(self._folder / str(number), place)


def _state(path: Path) -> tuple[int, ...]:
    found = path.stat()
    return found.st_size, found.st_mtime_ns, found.st_mode
