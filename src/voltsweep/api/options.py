"""The arguments of the public functions: their types, and the engine's options that they and the environment give."""

import functools
import inspect
import os
import reprlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from voltsweep.api.listener import listener
from voltsweep.engine.options import Options
from voltsweep.engine.store import StoreError
from voltsweep.errors import InputError

FilePath = str | os.PathLike[str]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NUMBERS: dict[type, TypeAdapter[Any]] = {int: TypeAdapter(int), float: TypeAdapter(float)}
_TYPE_NAMES = {
    int: "a whole number",
    float: "a number",
    str: "text",
    os.PathLike: "a path",
    Mapping: "a mapping",
    Sequence: "a list",
    Callable: "a function",
}


def checked(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Refuse by name an argument that is not of its annotated type. Any kind of number will do for a number."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        bound = signature.bind(*args, **kwargs)
        for name, value in bound.arguments.items():
            bound.arguments[name] = _as_type(value, signature.parameters[name].annotation, name)
        return function(*bound.args, **bound.kwargs)

    return call


def _as_type(value: Any, annotation: Any, name: str) -> Any:
    choices = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kinds = [get_origin(choice) or choice for choice in choices]
    for kind, choice in zip(kinds, choices, strict=True):
        if kind in _NUMBERS:
            with suppress(ValidationError):
                return _NUMBERS[kind].validate_python(value)
        elif kind is bool:
            with suppress(ValueError):  # an array is neither
                return bool(value)
        elif kind is Sequence:
            if isinstance(value, Sequence) and not isinstance(value, str | bytes):
                return [_as_type(item, get_args(choice)[0], f"each of {name}") for item in value]
        elif isinstance(value, kind):
            if kind is Mapping and (odd := [key for key in value if not isinstance(key, str)]):
                raise InputError(f"the keys of {name} must be text, not {reprlib.repr(odd[0])}")
            return value
    wanted = (_TYPE_NAMES.get(kind) or f"of the type {kind.__name__}" for kind in kinds if kind is not NoneType)
    raise InputError(f"{name} must be {' or '.join(wanted)}, not {reprlib.repr(value)}")


def engine_options(
    store: FilePath,
    *,
    workers: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    mlflow: bool = True,
    job_timeout: float | None = None,
) -> Options:
    for name, value in (("workers", workers), ("job_timeout", job_timeout)):
        if value is not None and not value > 0:
            raise InputError(f"{name} must be greater than 0, not {value}")
    root = Path(store).expanduser()
    try:
        if root.is_file():
            raise InputError(f"the store {root} is a file; name a folder")
    except OSError as error:
        raise StoreError(root, error) from error
    address = address or os.environ.get("RAY_ADDRESS")
    return Options(
        store=root,
        workers=workers,
        address=None if address == "local" else address or None,
        tracking_uri=tracking_uri or os.environ.get("MLFLOW_TRACKING_URI") or None,
        mlflow=mlflow,
        job_timeout=job_timeout,
        on_progress=listener().progress,
    )
