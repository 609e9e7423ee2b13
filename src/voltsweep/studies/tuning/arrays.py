"""Orthogonal arrays: any two columns show every pair of their levels equally often."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.int64]  # by row and factor: a level, counted from 0

_POWERS = {2: (2, 3, 4, 5), 3: (2, 3, 4), 4: (2, 3), 5: (2,), 7: (2,)}  # by levels: the arrays have levels^power rows
_TIMES_IN_GF4 = np.array([[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
# Any two columns differ by 0, 1 and 2 (mod 3) twice each.
_DIFFERENCE_SCHEME = np.array(
    [list(map(int, row)) for row in ("000000", "001122", "010212", "022110", "012021", "021201")]
)


class Design(NamedTuple):
    name: str
    matrix: Matrix


def choose_design(levels: Sequence[int]) -> Design:
    """The smallest array with a column for each factor, or the full factorial where that is no larger."""
    array = _smallest_array(levels)
    if array is not None and len(array) < math.prod(levels):
        return Design(f"L{len(array)}", array)
    full = np.array(list(itertools.product(*map(range, levels))))
    return Design(f"L{len(full)}" if array is not None and len(array) == len(full) else "full factorial", full)


def count_rows(levels: Sequence[int]) -> int:
    """Without building a full factorial, which may be vast."""
    array = _smallest_array(levels)
    return math.prod(levels) if array is None else min(len(array), math.prod(levels))


def _smallest_array(levels: Sequence[int]) -> Matrix | None:
    for array in catalogue():
        free = {int(count): list(np.flatnonzero(array.max(axis=0) + 1 == count)) for count in set(levels)}
        if all(levels.count(count) <= len(columns) for count, columns in free.items()):
            return array[:, [free[count].pop(0) for count in levels]]
    return None


@cache
def catalogue() -> list[Matrix]:
    regular = [_regular(levels, power) for levels, powers in _POWERS.items() for power in powers]
    return sorted([*regular, *_mixed_two_and_four(), *_l18()], key=len)


def _regular(levels: int, power: int) -> Matrix:
    """Rao and Hamming's construction: each column is a linear form of the row's digits, in a finite field.

    The digits themselves come first and then the forms with the most terms, which keeps the first factors
    clear of each other's interactions for as long as possible.
    """
    digits = np.array(list(itertools.product(range(levels), repeat=power)))
    forms = [form for form in digits[::-1] if form.any() and form[form != 0][0] == 1]
    forms.sort(key=lambda form: (np.count_nonzero(form) > 1, -np.count_nonzero(form)))
    if levels == 4:
        return np.column_stack([np.bitwise_xor.reduce(_TIMES_IN_GF4[digits, form], axis=1) for form in forms])
    return np.column_stack([digits @ form % levels for form in forms])


def _mixed_two_and_four() -> Iterator[Matrix]:
    """A column of four levels is worth three of two: its two bits, and their sum."""
    l8 = _regular(2, 3)
    taken = (l8[:, 0], l8[:, 1], l8[:, 0] ^ l8[:, 1])
    rest = [column for column in l8.T if not any(np.array_equal(column, other) for other in taken)]
    yield np.column_stack([2 * l8[:, 0] + l8[:, 1], *rest])
    l16 = _regular(4, 2)
    for kept in range(1, 5):
        split = l16[:, kept:]
        yield np.column_stack([l16[:, :kept], split // 2, split % 2, (split // 2) ^ (split % 2)])


def _l18() -> Iterator[Matrix]:
    """One column of six levels and six of three; the first also splits into one of two and one of three."""
    six, shift = np.divmod(np.arange(18), 3)
    threes = (_DIFFERENCE_SCHEME[six] + shift[:, None]) % 3
    yield np.column_stack([six // 3, six % 3, threes])
    yield np.column_stack([six, threes])
