"""cloudpickle, with what a notebook commonly has and it does not carry."""

import io
import sys
from collections.abc import Callable
from functools import cached_property, lru_cache
from importlib import import_module
from typing import Any

import cloudpickle
from pydantic import BaseModel

_CACHED_FUNCTION = type(lru_cache(print))


def pickled(thing: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(thing)
    return stream.getvalue()


def global_name(thing: Any) -> tuple[str, str] | None:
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


def cached_function(thing: Any) -> Callable[..., Any] | None:
    """The function inside a `functools.cache`."""
    return thing.__wrapped__ if isinstance(thing, _CACHED_FUNCTION) else None


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if hasattr(type(thing), "__self__") and (named := global_name(thing)):
            return _imported, named
        if (wrapped := cached_function(thing)) and not global_name(thing):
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
