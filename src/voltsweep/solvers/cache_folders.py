"""Folders on this machine for what can be made again."""

import os
import tempfile
from pathlib import Path


def cache_folder_named(name: str) -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("VOLTSWEEP_CACHE") or Path(user_cache, "voltsweep"), name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _private_temporary_folder(name)
    return folder


def _private_temporary_folder(name: str) -> Path:
    """The cache holds code that gets run, so another user's folder of the same name must not be used."""
    folder = Path(tempfile.gettempdir(), f"voltsweep-{os.getuid()}-{name}")
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp(prefix="voltsweep-"))
