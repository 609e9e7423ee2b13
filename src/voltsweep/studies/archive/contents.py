"""What an archive holds, and how one is read.

An archive may come from anybody. It is never unpacked: each file is read by its name, within limits, and as data only.
"""

import hashlib
import io
import json
import math
import posixpath
import re
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO, Annotated, Any, Literal, NamedTuple, Self, TypeVar, cast

from pydantic import BaseModel, ConfigDict, Field, model_validator

from voltsweep.engine.records import RunRecord
from voltsweep.errors import InputError
from voltsweep.formats.text.documents import require_few_values
from voltsweep.formats.text.files import read_bytes
from voltsweep.formats.text.validation import validate
from voltsweep.model.limits import MAX_FILE_BYTES
from voltsweep.solvers.snapshots import AlgorithmDescription

FORMAT = 1
MANIFEST, STUDY, RUNS, PLANS, DOCUMENTS = "manifest.json", "study.yaml", "runs.jsonl", "plans.jsonl", "documents.json"
MOST_BYTES = 4_000_000_000  # unpacked
MOST_FILES = 200_000
MOST_RUNS = 1_000_000
_MOST_DIRECTORY_BYTES = 200 * MOST_FILES
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError, OSError, OverflowError)
_ENCRYPTED = 1  # a bit of a zip entry's flags
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-9, 1e-6  # processors differ in the last bits of a sine or a root

Model = TypeVar("Model", bound=BaseModel)


class _Entry(BaseModel):
    """A later release may add keys."""

    model_config = ConfigDict(allow_inf_nan=False)


class ArchivedAlgorithm(_Entry):
    name: str
    version: str
    description: AlgorithmDescription
    folder: str = ""  # in the archive; the description's files are relative to it

    def path_of(self, file: str) -> str:
        return posixpath.normpath(posixpath.join(self.folder, *self.description.nesting[1:], file))

    @model_validator(mode="after")
    def _stays_in_its_folder(self) -> Self:
        """A rerun lays a program's files out on the disk."""
        nesting = self.description.nesting
        if not all(is_inside(name) and "/" not in name for name in nesting):
            raise ValueError("its nesting must be a list of folders' names")
        for file in self.description.files:
            if not is_inside(posixpath.normpath(posixpath.join(*nesting[1:], file))):
                raise ValueError(f"its file {file[:100]!r} leads out of its folder")
        return self


class Machine(_Entry):
    """All finished jobs that were solved on one kind of processor, with one set of versions."""

    jobs: int
    processor: str | None
    versions: dict[str, str] | None
    hosts: list[str]


class Manifest(_Entry):
    format: int
    voltsweep: str  # the version that wrote the archive
    name: str
    kind: Literal["sweep", "tuning"]
    anonymous: bool
    user: str | None
    source: str | None
    commit: str | None
    runs: Annotated[int, Field(ge=0, le=MOST_RUNS)]
    machines: list[Machine]
    algorithms: list[ArchivedAlgorithm]
    lacking: list[str]  # sentences on what the archive cannot give
    files: dict[str, str]  # the SHA-256 of every other file


class ArchivedJob(_Entry):
    summary: dict[str, Any]
    trace: list[tuple[int, float, float]]


class ArchivedRun(_Entry):
    """A line of runs.jsonl."""

    record: RunRecord
    jobs: list[ArchivedJob | None]  # None for one that did not finish


class ArchivedRoute(_Entry):
    vehicle: str
    stops: list[str]
    charges: list[float] | None = None


class ArchivedPart(_Entry):
    name: str
    routes: list[ArchivedRoute]


class ArchivedPlan(_Entry):
    """A line of plans.jsonl, which is also a plan as `voltsweep check` reads it."""

    run: str
    instance: str | None  # its file in the archive; None for a run that sums up others
    zones: list[ArchivedPart | None]
    haul: ArchivedPart | None


class Difference(NamedTuple):
    """One thing that an archive states, and that checking does not bear out."""

    run: str | None  # its key; None if it is a file's
    name: str  # of the run, or of the file
    what: str


def same_figure(stated: Any, found: Any) -> bool:
    if stated == found:
        return True
    try:
        return math.isclose(float(stated), float(found), rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE)
    except (TypeError, ValueError):
        return False


def is_inside(name: str) -> bool:
    """Whether a relative path stays in its folder on any system."""
    return not ({"", ".", ".."} & set(re.split(r"[/\\]", name)) or re.match(r"[A-Za-z]:", name) or "\0" in name)


class _ShortReads(io.BufferedReader):
    """`zipfile` reads the whole list of files at once, however long a zip says that it is."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > max(_MOST_DIRECTORY_BYTES, MAX_FILE_BYTES + 1):
            raise InputError(f"{self.name}: it has more than the limit of {MOST_FILES:,} files")
        return super().read(size)


@contextmanager
def open_archive(path: Path) -> Iterator["ArchiveReader"]:
    try:
        file = _ShortReads(io.FileIO(path))
    except (OSError, ValueError):
        read_bytes(path)  # says why
        raise
    with file:
        with _damage_named(path):
            zipped = zipfile.ZipFile(file)
        yield ArchiveReader(zipped, path)


@contextmanager
def _damage_named(path: Path, member: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        what = f"its {member} is damaged" if member else "this is no zip file, or it is damaged or cut short"
        raise InputError(f"{path}: {what} ({str(error)[:100]}). Get the archive again.") from None


class ArchiveReader:
    def __init__(self, zipped: zipfile.ZipFile, path: Path) -> None:
        self.path, self._zip = path, zipped
        self._members = self._checked_members()
        document = self.json(MANIFEST)
        if isinstance(found := document.get("format") if isinstance(document, dict) else None, int) and found > FORMAT:
            raise InputError(f"{path}: a newer voltsweep wrote it (format {found}; this one reads {FORMAT}). Upgrade.")
        self.manifest = validate(Manifest, document, self.place(MANIFEST))

    def _checked_members(self) -> dict[str, zipfile.ZipInfo]:
        entries = self._zip.infolist()
        if len(entries) > MOST_FILES:
            raise InputError(f"{self.path}: it has more than the limit of {MOST_FILES:,} files")
        if sum(entry.file_size for entry in entries) > MOST_BYTES:
            raise InputError(f"{self.path}: unpacked, it is larger than the limit of {MOST_BYTES / 10**9:g} GB")
        members: dict[str, zipfile.ZipInfo] = {}
        for entry in entries:
            if fault := _fault_of(entry) or (entry.filename in members and "stands twice"):
                raise InputError(f"{self.path}: {entry.filename[:100]!r} {fault}, so the archive is not read")
            if not entry.is_dir() and not entry.filename.startswith("__MACOSX/"):
                members[entry.filename] = entry
        # Whoever unpacks an archive and packs it again often puts one folder around it.
        manifests = [name for name in members if name.count("/") <= 1 and posixpath.basename(name) == MANIFEST]
        if MANIFEST not in members and len(manifests) != 1:
            raise InputError(f"{self.path}: it has no {MANIFEST}, so `voltsweep archive` did not write it")
        top = "" if MANIFEST in members else manifests[0].removesuffix(MANIFEST)
        return {name.removeprefix(top): entry for name, entry in members.items()}

    @property
    def names(self) -> set[str]:
        return set(self._members)

    def place(self, name: str) -> str:
        return f"{self.path}, {name[:200]}"

    @contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self._members:
            raise InputError(f"{self.path}: it lacks {name[:200]!r}. Get the archive again.")
        with _damage_named(self.path, name), self._zip.open(self._members[name]) as file:
            yield file

    def digest(self, name: str) -> str:
        with self._opened(name) as file:
            return hashlib.file_digest(cast(zipfile.ZipExtFile, file), "sha256").hexdigest()

    def content(self, name: str, limit: int = MAX_FILE_BYTES) -> bytes:
        with self._opened(name) as file:
            if self._members[name].file_size > limit:
                raise InputError(f"{self.place(name)}: it is larger than the limit of {limit // 10**6} MB")
            return b"".join(iter(lambda: file.read(io.DEFAULT_BUFFER_SIZE * 128), b""))

    def text(self, name: str) -> str:
        with _damage_named(self.path, name):
            return self.content(name).decode("utf-8-sig")

    def json(self, name: str) -> Any:
        return _parsed(self.text(name), self.place(name))

    def lines(self, name: str) -> Iterator[str]:
        """Each with its end."""
        with self._opened(name) as file:
            text = io.TextIOWrapper(file, "utf-8-sig", newline="")
            while line := text.readline(MAX_FILE_BYTES + 1):
                if len(line) > MAX_FILE_BYTES:
                    raise InputError(f"{self.place(name)}: a line is over the limit of {MAX_FILE_BYTES // 10**6} MB")
                yield line

    def entries(self, name: str, model: type[Model]) -> Iterator[Model]:
        """Of a file with a line for each run."""
        numbers = count(1)
        for line, number in zip(self.lines(name), numbers, strict=False):
            place = f"{self.place(name)}, line {number}"
            if number > self.manifest.runs:
                raise InputError(f"{place}: {MANIFEST} says that there are only {self.manifest.runs:,} runs")
            yield validate(model, _parsed(line, place), place)
        if (found := next(numbers) - 1) < self.manifest.runs:
            raise InputError(f"{self.place(name)}: it has {found:,} of the {self.manifest.runs:,} runs")


def _fault_of(entry: zipfile.ZipInfo) -> str | None:
    if not is_inside(entry.orig_filename.removesuffix("/")):
        return "leads out of the archive's folder"
    if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
        return "is a link or a device"
    if entry.flag_bits & _ENCRYPTED:
        return "is encrypted"
    # With the other methods, `zipfile` cannot stop at a limit.
    return None if entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) else "is not packed with deflate"


def _parsed(text: str, place: str) -> Any:
    require_few_values(text, place)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place}: this is not valid JSON ({str(error)[:100]})") from None
