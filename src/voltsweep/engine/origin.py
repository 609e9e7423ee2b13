"""Where a study comes from: which study it is, who ran it, and from which file."""

import getpass
import subprocess
from pathlib import Path
from typing import NamedTuple

_GIT_SECONDS = 5


class Origin(NamedTuple):
    id: str  # tells this study from another store's of the same name; a moved or copied store keeps it
    user: str | None = None  # who last ran it; None if an older release did
    source: str | None = None  # its file; None if it was given as a mapping
    commit: str | None = None  # of the git repository around that file


def origin_here(study_id: str, source: Path | None) -> Origin:
    if source is None:
        return Origin(study_id, _user())
    source = source.absolute()
    return Origin(study_id, _user(), _storable(str(source)), _commit(source.parent))


def _user() -> str | None:
    try:
        return _storable(getpass.getuser())
    except (KeyError, OSError):  # a container's user may have no name
        return None


def _commit(folder: Path) -> str | None:
    command = ["git", "rev-parse", "--verify", "--quiet", "HEAD"]
    try:
        answer = subprocess.run(command, cwd=folder, capture_output=True, timeout=_GIT_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.decode().strip()


def _storable(name: str) -> str:
    """The system's names need not be valid UTF-8."""
    return name.encode(errors="replace").decode()
