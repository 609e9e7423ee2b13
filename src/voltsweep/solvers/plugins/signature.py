"""From a user's function to an algorithm."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, cast

from pydantic import BaseModel

from voltsweep.errors import InputError
from voltsweep.solvers.contract import Algorithm, Parameters
from voltsweep.solvers.plugins.bundle import Importer


def parameter_class(search: Any, name: str) -> type[Parameters]:
    usage = f"algorithm '{name}' must be a function (problem, parameters, seed, budget)"
    try:
        signature = inspect.signature(search)
        bound = list(signature.bind(*range(4)).arguments)
    except (TypeError, ValueError):
        raise InputError(usage) from None
    annotation = signature.parameters[bound[1]].annotation if len(bound) > 1 else signature.empty
    if annotation is signature.empty:
        return Parameters
    if isinstance(annotation, str):
        with suppress(Exception):
            annotation = eval(annotation, _globals_of(search))  # as `typing.get_type_hints` does, but for this one only
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        raise InputError(f"{usage}, with its second argument annotated as a subclass of voltsweep.Parameters")
    return cast(type[Parameters], annotation)


def with_modules(algorithm: Algorithm, importer: Importer) -> Algorithm:
    """So that an import inside a function finds them too."""

    def among_them(function: Callable[..., Any] | None) -> Any:
        def call(*arguments: Any) -> Any:
            with importer.active():
                return function and function(*arguments)

        return function and call

    hooks = ("search", "warm_up", "admit", "admit_budget")
    return replace(algorithm, **{hook: among_them(getattr(algorithm, hook)) for hook in hooks})


def _globals_of(search: Any) -> dict[str, Any]:
    while isinstance(search := inspect.unwrap(search), partial):
        search = search.func
    return dict(getattr(search, "__globals__", None) or getattr(type(search).__call__, "__globals__", {}))
