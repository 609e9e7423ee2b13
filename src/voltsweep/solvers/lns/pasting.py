"""A way to compile that only this search needs."""

from typing import Any, cast

import numba

from voltsweep.solvers.kernel.jit import Function


def pasted(function: Function) -> Function:
    """A step whose source is pasted into its callers, so that it is never compiled by itself.

    numba optimises a kernel together with all that it calls, so each level above a large kernel pays for it
    again. A pasted step may also return a view of an array, which a kernel may not.
    """
    jit: Any = numba.njit
    return cast(Function, jit(inline="always")(function))
