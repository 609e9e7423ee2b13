"""Take the user, the hosts and the paths out of what a study has recorded, and find them where they cannot be taken."""

import getpass
import os
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from voltsweep.engine.ledger import Origin

# These tell of nobody, and stand in many a file by chance.
_COMMON_NAMES = {"root", "user", "admin", "test", "ubuntu", "runner", "ray", "host", "localhost", "node", "worker"}
_SYSTEM_FOLDERS = ("/usr/", "/bin/", "/dev/")
_STEP = r"[^\s/'\"`,;:()\[\]{}<>]+"
_HOSTS_OF_A_FAILURE = re.compile(r" \[on [^\]]*\]$")


class Anonymiser:
    """Folders get numbers, so that two files of one name stay apart: `/home/a/x.py` becomes `folder1/x.py`."""

    def __init__(self, origin: Origin, hosts: Iterable[str], store: Path) -> None:
        users = {origin.user, Path(os.path.expanduser("~")).name}
        with suppress(KeyError, OSError):
            users.add(getpass.getuser())
        hosts = {name for host in (*hosts, socket.gethostname()) for name in (host, host.partition(".")[0])}
        self._users, self._hosts = (_any_of(names - _COMMON_NAMES) for names in (users, hosts))
        places = [Path(os.path.expanduser("~")), Path.cwd(), store.absolute(), Path(origin.source or "/").parent]
        own = {str(place) for place in places if len(place.parts) > 2}
        self._own_folders = _any_of(own)
        # A path ends at a space, unless it is one of those that are known.
        known = _any_of({str(above) for place in own for above in (Path(place), *Path(place).parents)} - {"/"})
        self._folder = re.compile(rf"(?<![\w./<>~*-])(?:(?:{known})|~\w*|/{_STEP})/(?:{_STEP}/)*")
        self._numbers: dict[str, int] = {}

    def text(self, text: str) -> str:
        def numbered(found: re.Match[str]) -> str:
            if found[0].startswith(_SYSTEM_FOLDERS):
                return found[0]
            return f"folder{self._numbers.setdefault(found[0], len(self._numbers) + 1)}/"

        if "/" not in text:
            return text
        text = self._folder.sub(numbered, text)
        return re.sub(rf"(?<=/)(?:{self._users})(?![\w-])|(?<![\w-])(?:{self._users})(?=/)", "user", text)

    def reason(self, text: str) -> str:
        """Why a run failed, which may quote anything."""
        text = self.text(_HOSTS_OF_A_FAILURE.sub("", text))
        return re.sub(rf"\b(?:{self._hosts})\b", "host", re.sub(rf"\b(?:{self._users})\b", "user", text))

    def value(self, value: Any) -> Any:
        """Of JSON."""
        if isinstance(value, dict):
            return {self.text(key): self.value(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.value(item) for item in value]
        return self.text(value) if isinstance(value, str) else value

    def found_in(self, content: bytes) -> str | None:
        """A name or a folder that would tell who made the study."""
        pattern = rf"(?:{self._own_folders})|(?<![A-Za-z0-9+])(?:{self._users}|{self._hosts})(?![A-Za-z0-9+])"
        found = re.search(pattern.encode(errors="replace"), content, re.IGNORECASE)
        return found and found[0].decode(errors="replace")


def _any_of(texts: Iterable[str | None]) -> str:
    """A pattern that tries the longest first. With no texts it matches nothing."""
    return "|".join(re.escape(text) for text in sorted(filter(None, texts), key=len, reverse=True)) or "(?!)"
