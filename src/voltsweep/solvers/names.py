"""The ways to name an algorithm of one's own: `hgs.yaml`, `module:function`, and `search()` for a function itself."""

import re
from collections.abc import Callable
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

Named = str | PathLike[str] | Callable[..., Any]


def is_program(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml"))


def is_function(name: str) -> bool:
    return name.endswith("()")


def name_of(algorithm: Named) -> str:
    if not callable(algorithm):
        return fspath(algorithm)
    while isinstance(algorithm, partial):
        algorithm = algorithm.func
    return f"{getattr(algorithm, '__name__', type(algorithm).__name__).strip('<>')}()"


def module_files(module: str) -> list[str]:
    """The paths that the part before the colon may mean."""
    as_path = module.replace(".", "/")
    return [*([module] if module.endswith(".py") else []), f"{as_path}.py", f"{as_path}/__init__.py"]


def lies_in(name: str, folder: Path) -> bool:
    """Whether the name leads from this folder to a file."""
    files = [name] if is_program(name) else module_files(name.rpartition(":")[0]) if ":" in name else []
    return any(not Path(file).is_absolute() and (folder / file).is_file() for file in files)


def same_algorithm(one: str, other: str) -> bool:
    """Seen from another folder, or passed as a function, an algorithm has another name."""
    if is_function(one) or is_function(other):
        return _function(one) == _function(other)
    return _without_folders(one) == _without_folders(other)


def _function(name: str) -> str:
    return re.sub(r"(#\d+)?\(\)$", "", name.rpartition(":")[2])


def _without_folders(name: str) -> str:
    return Path(name).name if is_program(name) else re.split(r"[/.]", name.replace(".py:", ":"))[-1]
