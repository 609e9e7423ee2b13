"""Compile with numba, into a cache that cannot go stale."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from voltsweep.hashing import digest, digest_sources
from voltsweep.model.legs import AIR_DENSITY, EARTH_RADIUS_M, GRAVITY, JOULES_PER_KWH, ROUNDING_GUARD
from voltsweep.model.plan import BREAK
from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.cache_folders import cache_folder_named
from voltsweep.solvers.kernel.tables import SHARED_WITH_KERNELS, unsigned

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILED_PACKAGES = ("kernel", "lns", "paper", "exact")
# What those packages take from elsewhere, but for classes, plain functions and frozensets, which a kernel cannot use.
BORROWED_VALUES = (EARTH_RADIUS_M, ROUNDING_GUARD, TOLERANCE, AIR_DENSITY, GRAVITY, JOULES_PER_KWH, BREAK)
_TYPES: Any = numba.types
_INLINED = {"_nrt": False, "forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_DAY_VERSIONS: dict[Callable[..., Any], Callable[..., Any]] = {}


@cache
def cache_folder() -> Path:
    """Named after all that a kernel can use: numba does not notice when a callee or a constant elsewhere changes."""
    solvers = Path(__file__).parents[1]
    version = digest([digest_sources(*(solvers / name for name in COMPILED_PACKAGES)), BORROWED_VALUES])
    return cache_folder_named(version)


def _compile(function: Function, **options: object) -> Function:
    # numba reads this setting as it decorates; putting it back leaves a user's own kernels alone.
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        jit: Any = numba.njit
        kernel = jit(cache=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    finally:
        config.CACHE_DIR = previous
    # To numba each constant has a type of its own, and it would compile a kernel anew for each that it is passed.
    template = kernel.get_call_template
    kernel.get_call_template = lambda types, keywords: template(tuple(map(_TYPES.unliteral, types)), keywords)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """A kernel that Python may call. It cannot allocate: that spares a reference count per array and call."""
    return _compile(function, _nrt=False, nogil=True)


def step(function: Function) -> Function:
    """A kernel that only other kernels call. Without a wrapper for Python it compiles much sooner."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A `step` so short and so hot that passing its arguments would cost more than its work."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def pasted(function: Function) -> Function:
    """A step whose source is pasted into its callers, so that it is never compiled by itself.

    numba optimises a kernel together with all that it calls, so each level above a large kernel pays for it
    again. A pasted step may also return a view of an array, which a kernel may not.
    """
    jit: Any = numba.njit
    return cast(Function, jit(inline="always")(function))


def extensible(function: Function) -> Function:
    """An `inlined` step of which `for_day` gives a second version, for problems with the rules of a working day.

    The types of its arguments choose the version as its caller is compiled. So a search is written once, and a problem
    without those rules pays nothing for them, neither in speed nor in compiling.
    """

    def choose(*arguments: Any) -> Callable[..., Any]:
        return _DAY_VERSIONS[function] if any(map(_is_of_a_day, arguments)) else function

    cast(Any, overload)(function, jit_options=_INLINED, strict=False)(choose)
    return function


def for_day(extended: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        _DAY_VERSIONS[extended] = function
        return function

    return register


def _is_of_a_day(kind: Any) -> bool:
    """The records of such a problem's vehicles and of its partial routes have a field `shift`."""
    if isinstance(kind, _TYPES.BaseNamedTuple):
        return any(map(_is_of_a_day, kind.types))
    record = kind.dtype if isinstance(kind, _TYPES.Array) else kind
    return "shift" in getattr(record, "fields", ())


def _share_with_kernels() -> None:
    """Done here, so that code which only reads the tables need not load numba."""
    cast(Any, overload)(unsigned, jit_options=_INLINED, strict=False)(lambda index: lambda index: np.uint64(index))
    for function in SHARED_WITH_KERNELS:
        cast(Any, register_jitable)(**_INLINED)(function)


_share_with_kernels()
