"""A function itself, as `sweep` and `tune` take it from Python: its pickle, and its part of a job's key.

As with any pickle, what a notebook or a script defines travels as it is now, and a module as its file has it.
"""

import copyreg
import dis
import enum
import hashlib
import io
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib import import_module
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm, Budget
from voltsweep.solvers.names import name_of
from voltsweep.solvers.python.bundle import Bundle, Finder, Importer, ModuleSource, constants_in, gather
from voltsweep.solvers.python.isolation import isolated, load_isolated
from voltsweep.solvers.python.modules import algorithm_of, parameter_class

_CACHED_FUNCTION = type(lru_cache(print))
_PLAIN = (type(None), bool, int, float, complex, str, type(Ellipsis), type(NotImplemented))
_CODE_FIELDS = ("argcount", "posonlyargcount", "kwonlyargcount", "code", "exceptiontable", "names", "varnames")
# What Python, dataclasses and pydantic derive, or what depends on where the class stands.
_DERIVED = ("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl")
_DERIVED_PREFIXES = ("__pydantic_", "__signature__", "__dataclass_")
# The modules by which stored keys know the public names. They stay as they are when a name moves.
_KEYED_MODULES = {
    **dict.fromkeys(("check", "generate", "load", "solve"), "api.planning"),
    **dict.fromkeys(("report", "simulate"), "api.reporting"),
    **dict.fromkeys(("show", "sweep", "sync", "ui"), "api.sweeping"),
    **dict.fromkeys(("TuningResult", "tune"), "api.tuning"),
    **dict.fromkeys(("InputError", "VoltsweepError", "VoltsweepWarning"), "errors"),
    **dict.fromkeys(("Plan", "Route"), "model.plan"),
    **dict.fromkeys(("Budget", "Parameters", "Solution"), "solvers.contract"),
    "Instance": "model.instance",
    "Meter": "solvers.meter",
    "price": "model.pricing",
    "Problem": "model.problem",
    "Risk": "studies.simulation.risk",
    "Study": "studies.study",
}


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
        return self.original or _load(self)

    def define(self, importer: Importer) -> Algorithm:
        """What a notebook or script defined gets a module here, by which a pool of processes can name it."""
        unpickler, home = pickle.Unpickler(io.BytesIO(self.content)), ModuleType(f"voltsweep_function_{self.version}")
        parameters, search = unpickler.load()
        for defined in unpickler.load():
            defined.__module__ = home.__name__
            if "." not in defined.__qualname__:
                setattr(home, defined.__qualname__, defined)
        sys.modules[home.__name__] = home
        return algorithm_of(search, name_of(search), self.version, parameters)


def in_this_process(search: Callable[..., Any]) -> Function:
    """For `solve`, which needs no key and sends nothing."""
    return Function("", b"", Bundle({}), isolated(algorithm_of(search, name_of(search))))


def packed(search: Callable[..., Any]) -> Function:
    parameters = parameter_class(search, name_of(search))
    # A job's key leaves out the defaults, and those of an imported class may be older than its file.
    defaults = [declared.default for declared in parameters.model_fields.values()]
    try:
        content, fingerprint = _pickled((parameters, search)), Fingerprint((parameters, defaults, search))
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


def _warn_of_other_constants(module: str, source: ModuleSource) -> None:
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
def _load(function: Function) -> Algorithm:
    return load_isolated(function)


def _pickled(thing: object) -> bytes:
    """Two pickles: the thing, and a list of the functions and classes in it that `__main__` defines."""
    pickler = _Pickler(stream := io.BytesIO())
    pickler.dump(thing)
    pickler.dump(list(pickler.of_main))
    return stream.getvalue()


def _global_name(thing: Any) -> tuple[str, str] | None:
    """The module and name by which another interpreter can import it."""
    owner = getattr(thing, "__self__", None) if callable(thing) else None
    names = [(getattr(thing, "__module__", None), getattr(thing, "__qualname__", None))] if callable(thing) else []
    if owner is not None:  # `random.shuffle` is a method of a hidden generator, whose state is no part of the code
        names.append((type(owner).__module__, getattr(thing, "__name__", None)))
    for module, name in names:
        if isinstance(module, str) and isinstance(name, str) and module != "__main__" and module in sys.modules:
            is_importable = getattr(sys.modules[module], "__file__", None) or module in sys.stdlib_module_names
            if is_importable and _imported(module, name) is thing:
                return module, name
    return None


def _cached_function(thing: Any) -> Callable[..., Any] | None:
    """The function inside a `functools.cache`."""
    return thing.__wrapped__ if isinstance(thing, _CACHED_FUNCTION) else None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also carries what a notebook commonly has and cloudpickle does not."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.of_main: list[Any] = []

    def reducer_override(self, thing: Any) -> Any:
        if (isinstance(thing, FunctionType | type) or _cached_function(thing)) and thing.__module__ == "__main__":
            self.of_main.append(thing)
        if hasattr(type(thing), "__self__") and (named := _global_name(thing)):
            return _imported, named
        if (wrapped := _cached_function(thing)) and not _global_name(thing):
            return _cached, (wrapped, thing.cache_parameters())
        if isinstance(thing, cached_property):  # it holds a lock
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        reduced = super().reducer_override(thing)
        if isinstance(thing, type) and issubclass(thing, BaseModel) and reduced is not NotImplemented:
            reduced[2][0]["__pydantic_parent_namespace__"] = None  # all the variables around its definition
        return reduced


def _imported(module: str, name: str) -> Any:
    found: Any = import_module(module)
    for step in name.split("."):
        found = getattr(found, step, None)
    return found


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


class Fingerprint:
    """A key for a function: its code, and all that it refers to. A pickle's bytes would differ between interpreters."""

    def __init__(self, thing: object) -> None:
        self.modules: set[str] = set()  # that it refers to, or imports as it runs
        self._hash = hashlib.sha256()
        self._met: dict[int, tuple[int, object]] = {}
        self._add(thing)
        self.key = self._hash.hexdigest()

    def _add(self, thing: Any) -> None:
        kind = type(thing)
        if kind in _PLAIN:
            self._note(kind.__name__, (hex(thing) if kind is int else repr(thing)).encode())
        elif kind in (bytes, bytearray):
            self._note("bytes", thing)
        elif kind in (set, frozenset):
            members = [Fingerprint(member) for member in thing]
            self.modules.update(*(member.modules for member in members))
            self._note("set", "".join(sorted(member.key for member in members)).encode())
        elif id(thing) in self._met:
            self._note("again", b"%d" % self._met[id(thing)][0])
        else:
            if kind not in (tuple, CodeType):  # whether equal ones are the same object is up to the compiler
                self._met[id(thing)] = (len(self._met), thing)
            self._note("begin", kind.__name__.encode())
            for part in self._parts(thing):
                self._add(part)
            self._note("end", b"")

    def _note(self, tag: str, content: bytes) -> None:
        self._hash.update(f"{tag} {len(content)} ".encode())
        self._hash.update(content)

    def _parts(self, thing: Any) -> Iterable[Any]:
        if type(thing) in (tuple, list):
            return list(thing)
        if type(thing) in (dict, MappingProxyType):
            return list(thing.items())
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return [thing.__name__] if sys.modules.get(thing.__name__) is thing else _own_items(vars(thing))
        if named := _global_name(thing):
            self.modules.add(named[0])
            is_ours = named[0].startswith("voltsweep.") and named[1] in _KEYED_MODULES
            return (f"voltsweep.{_KEYED_MODULES[named[1]]}", named[1]) if is_ours else named
        if isinstance(thing, CodeType):
            self.modules.update(_imports(thing))
            return [*(getattr(thing, f"co_{name}") for name in _CODE_FIELDS), thing.co_freevars, thing.co_consts]
        if isinstance(thing, FunctionType):
            return _function_parts(thing)
        if isinstance(thing, type) and thing.__module__ != "builtins":
            return _class_parts(thing)
        return _object_parts(thing)


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield "not yet set"
    used = sorted(_global_names(function.__code__) & function.__globals__.keys())
    yield from ((name, function.__globals__[name]) for name in used)


def _global_names(code: CodeType) -> set[str]:
    own = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*(_global_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _imports(code: CodeType) -> Iterator[str]:
    module = ""
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            yield (module := step.argval)
        elif step.opname == "IMPORT_FROM":
            yield f"{module}.{step.argval}"
    if {"import_module", "__import__"} & set(code.co_names):
        texts = (text for text in code.co_consts if isinstance(text, str) and not text.startswith("."))
        yield from (f"{text}**" if text.endswith(".") else text for text in texts)


def _class_parts(kind: type) -> Iterator[Any]:
    yield from (kind.__name__, kind.__bases__)
    if issubclass(kind, enum.Enum):
        yield [(name, member.value) for name, member in kind.__members__.items()]
        yield [(name, value) for name, value in vars(kind).items() if isinstance(value, FunctionType | property)]
        return
    if issubclass(kind, BaseModel):
        for name, known in kind.model_fields.items():
            yield name, known.annotation, known.default, known.default_factory, known.alias, known.metadata
    yield [(name, value) for name, value in _own_items(vars(kind)) if not name.startswith(_DERIVED_PREFIXES)]


def _own_items(attributes: Mapping[str, Any]) -> list[tuple[str, Any]]:
    skipped = (*_DERIVED, "__builtins__", "__spec__", "__loader__", "__file__", "__cached__")
    return sorted((name, value) for name, value in attributes.items() if name not in skipped)


def _object_parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, BaseModel):  # without what its cached properties have stored
        values = [getattr(thing, name, None) for name in type(thing).model_fields]
        if isinstance(thing, Budget):  # stored keys are older than its other fields
            values = list(thing.model_dump().values())
        return [type(thing), values, thing.model_extra, thing.__pydantic_private__]
    if isinstance(thing, cached_property):
        return [thing.func]
    if isinstance(thing, type):
        return [thing.__name__]
    if wrapped := _cached_function(thing):
        return [wrapped]
    if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):  # its pickle has a random id
        return [thing.py_func, thing.targetoptions]
    reducers: Mapping[type, Any] = {**cloudpickle.Pickler.dispatch_table, **copyreg.dispatch_table}
    reduced = reducers[type(thing)](thing) if type(thing) in reducers else thing.__reduce_ex__(4)
    return [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
