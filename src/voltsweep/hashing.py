"""Content keys that are the same on every machine."""

import hashlib
import json
from pathlib import Path


def digest(content: object) -> str:
    """An 80-bit key for JSON-like content."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def digest_sources(*folders: Path) -> str:
    """A key for the Python files below some folders, whatever their line ends."""
    return digest(
        [
            (path.relative_to(folder).as_posix(), path.read_text(encoding="utf-8"))
            for folder in folders
            for path in sorted(folder.rglob("*.py"))
        ]
    )
