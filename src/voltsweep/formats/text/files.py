"""Read a file within the size limit, and replace one whole or not at all."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from voltsweep.errors import InputError, suggest
from voltsweep.model.limits import MAX_FILE_BYTES

_FORMULA_STARTS = ("=", "+", "-", "@")


class DiskFullError(InputError):
    def __init__(self, path: Path, cause: OSError) -> None:
        super().__init__(f"{path}: it cannot be written ({_reason(cause)}). Make room, or choose another place.")
        self.cause = cause


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {_nearest_file(path)}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read ({_reason(error)})") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB; split it")
    return content


def _nearest_file(path: Path) -> str:
    with contextlib.suppress(OSError):
        hint = suggest(path.name, os.listdir(path.parent))
        if hint.startswith("Did you mean"):
            return hint
    return f"Check the name; it was looked for in {path.absolute().parent}."


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def require_writable(path: Path) -> None:
    """Refuse a path that `replace_file` would fail on. Nothing is written."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: it cannot be written ({_reason(error)})") from None
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is a file, not a folder; choose another place")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: it cannot be written (permission denied); choose another place")


def replace_file(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Write beside the file and then rename, so that a failure leaves the old one. Missing folders are made."""
    pieces = [content.encode()] if isinstance(content, str) else [content] if isinstance(content, bytes) else content
    try:
        if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device must stay what it is
            with path.open("wb") as file:
                file.writelines(pieces)
            return
        require_writable(path)
        _write_and_rename(path.resolve(), pieces)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFullError(path, error) from None
        raise InputError(
            f"{path}: it cannot be written ({_reason(error)}). Close it in other programs, or choose another place."
        ) from None


def _write_and_rename(target: Path, pieces: Iterable[bytes]) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell. An apostrophe goes before what a spreadsheet would run as a formula."""
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text
