"""A function itself, as `sweep` and `tune` take it from Python.

As with any pickle, what a notebook or a script defines travels as it is now, and a module as its file has it.
"""

import pickle
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.names import name_of
from voltsweep.solvers.plugins.bundle import Bundle, Importer, Source
from voltsweep.solvers.plugins.finding import Finder
from voltsweep.solvers.plugins.fingerprint import Fingerprint
from voltsweep.solvers.plugins.imports import constants_in, gather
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
    # A job's key leaves out the defaults, and those of an imported class may be older than its file.
    defaults = [declared.default for declared in parameters.model_fields.values()]
    try:
        content, fingerprint = pickled((parameters, search)), Fingerprint((parameters, defaults, search))
    except Exception as error:
        raise InputError(
            f"algorithm '{name_of(search)}' cannot be sent to the workers: {error}. It may not refer to such a thing "
            "as an open file or a lock; make that inside the function."
        ) from error
    bundle = gather(fingerprint.modules, Finder([], as_imported=True))
    for name, source in bundle.sources.items():
        _warn_of_other_constants(name, source)
    version = digest([fingerprint.key, bundle.key, sys.version_info[:2]])
    return Function(version, content, bundle, Algorithm(parameters, search, version))


def _warn_of_other_constants(module: str, source: Source) -> None:
    """After `moves.STEP = 2` in a notebook, the workers still have the file's value."""
    if module not in sys.modules or not isinstance(source.content, str):
        return
    for name, in_file in constants_in(source.content).items():
        here = vars(sys.modules[module]).get(name, in_file)
        if isinstance(here, int | float | str) and here != in_file:
            message = (
                f"{module}.{name} is {here!r:.60} here, but the workers use {source.path}, "
                f"where it is {in_file!r:.60}. To vary it, make it a parameter."
            )
            warnings.warn(message, VoltsweepWarning, stacklevel=1)


@cache
def _unpickled(function: Function) -> Algorithm:
    importer = Importer(function.bundle)
    with importer.active():
        parameters, search = pickle.loads(function.content)
    return with_modules(Algorithm(parameters, search, function.version), importer)
