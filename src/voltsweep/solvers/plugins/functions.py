"""A function itself, as `sweep` and `tune` take it from Python.

As with any pickle, what a notebook or a script defines travels as it is now, and a module as its file has it.
"""

import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from voltsweep.errors import InputError
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.names import name_of
from voltsweep.solvers.plugins.bundle import Bundle, Importer
from voltsweep.solvers.plugins.finding import Finder
from voltsweep.solvers.plugins.fingerprint import Fingerprint
from voltsweep.solvers.plugins.imports import gather
from voltsweep.solvers.plugins.pickling import pickled
from voltsweep.solvers.plugins.signature import parameter_class, with_modules


@dataclass(frozen=True)
class Function:
    version: str
    content: bytes = field(compare=False, repr=False)
    bundle: Bundle = field(compare=False, repr=False)
    # Unpickling where it came from would rebind the methods of the user's own classes.
    original: Algorithm | None = field(default=None, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self.version, self.content, self.bundle)

    def load(self) -> Algorithm:
        return self.original or _unpickled(self)


def in_this_process(search: Callable[..., Any]) -> Function:
    """For `solve`, which needs no key and sends nothing."""
    return Function("", b"", Bundle({}), Algorithm(parameter_class(search, name_of(search)), search, ""))


def packed(search: Callable[..., Any]) -> Function:
    parameters = parameter_class(search, name_of(search))
    try:
        content, fingerprint = pickled((parameters, search)), Fingerprint((parameters, search))
    except Exception as error:
        raise InputError(
            f"algorithm '{name_of(search)}' cannot be sent to the workers: {error}. It may not refer to such a thing "
            "as an open file or a lock; make that inside the function."
        ) from error
    bundle = gather(fingerprint.modules, Finder([], as_imported=True))
    version = digest([fingerprint.key, bundle.key, sys.version_info[:2]])
    return Function(version, content, bundle, Algorithm(parameters, search, version))


@cache
def _unpickled(function: Function) -> Algorithm:
    importer = Importer(function.bundle)
    with importer.active():
        parameters, search = pickle.loads(function.content)
    return with_modules(Algorithm(parameters, search, function.version), importer)
