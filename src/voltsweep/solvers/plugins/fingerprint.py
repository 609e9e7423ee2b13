"""A key for a function: its code, and all that it refers to. A pickle's bytes would differ between interpreters."""

import copyreg
import dis
import enum
import hashlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
from pydantic import BaseModel

from voltsweep.solvers.plugins.pickling import cached_function, global_name

_PLAIN = (type(None), bool, int, float, complex, str, type(Ellipsis), type(NotImplemented))
_CODE_FIELDS = ("argcount", "posonlyargcount", "kwonlyargcount", "code", "exceptiontable", "names", "varnames")
# What Python, dataclasses and pydantic derive, or what depends on where the class stands.
_DERIVED = ("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__", "_abc_impl")
_DERIVED_PREFIXES = ("__pydantic_", "__signature__", "__dataclass_")


class Fingerprint:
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
        if named := global_name(thing):
            self.modules.add(named[0])
            return named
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
        for name, field in kind.model_fields.items():
            yield name, field.annotation, field.default, field.default_factory, field.alias, field.metadata
    yield [(name, value) for name, value in _own_items(vars(kind)) if not name.startswith(_DERIVED_PREFIXES)]


def _own_items(attributes: Mapping[str, Any]) -> list[tuple[str, Any]]:
    skipped = (*_DERIVED, "__builtins__", "__spec__", "__loader__", "__file__", "__cached__")
    return sorted((name, value) for name, value in attributes.items() if name not in skipped)


def _object_parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, BaseModel):  # without what its cached properties have stored
        values = [getattr(thing, name, None) for name in type(thing).model_fields]
        return [type(thing), values, thing.model_extra, thing.__pydantic_private__]
    if isinstance(thing, cached_property):
        return [thing.func]
    if isinstance(thing, type):
        return [thing.__name__]
    if wrapped := cached_function(thing):
        return [wrapped]
    if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):  # its pickle has a random id
        return [thing.py_func, thing.targetoptions]
    reducers: Mapping[type, Any] = {**cloudpickle.Pickler.dispatch_table, **copyreg.dispatch_table}
    reduced = reducers[type(thing)](thing) if type(thing) in reducers else thing.__reduce_ex__(4)
    return [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
