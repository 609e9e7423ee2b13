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
from voltsweep.model.problem import TOLERANCE
from voltsweep.solvers.cache_folders import cache_folder_named
from voltsweep.solvers.kernel.tables import SHARED_WITH_KERNELS, unsigned

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILED_PACKAGES = ("kernel", "lns", "paper", "exact")
# What those packages take from elsewhere, but for classes, plain functions and frozensets, which a kernel cannot use.
BORROWED_VALUES = (EARTH_RADIUS_M, ROUNDING_GUARD, TOLERANCE, AIR_DENSITY, GRAVITY, JOULES_PER_KWH)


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
        return cast(Function, jit(cache=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function))
    finally:
        config.CACHE_DIR = previous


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


def _share_with_kernels() -> None:
    """Done here, so that code which only reads the tables need not load numba."""
    options = {"_nrt": False, "forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    cast(Any, overload)(unsigned, jit_options=options, strict=False)(lambda index: lambda index: np.uint64(index))
    for function in SHARED_WITH_KERNELS:
        cast(Any, register_jitable)(**options)(function)


_share_with_kernels()
