"""A mixed-integer program, assembled from whole blocks of columns and rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltsweep.solvers.kernel.tables import Floats, Ints

NONE = -1
"""In place of a row or a column: the entry is left out."""


class Term(NamedTuple):
    """Entries of a block of rows. Those that fall on the same row and column add up."""

    rows: Ints
    columns: Ints
    factors: Floats | float


class Block(NamedTuple):
    """Columns or rows of one meaning. Each is named by the block and its row of `labels`."""

    name: str
    labels: Ints
    lower: Floats
    upper: Floats


class Program:
    """All columns start at 0, and the cost is minimised."""

    def __init__(self) -> None:
        self.column_blocks: list[Block] = []
        self.row_blocks: list[Block] = []
        self.cost: Floats = np.zeros(0)
        self.integer = np.zeros(0, bool)
        self.row_count = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def add_columns(self, name: str, labels: Ints, upper: Floats | float, *, integer: bool = False) -> Ints:
        count, first = len(labels), len(self.cost)
        self.column_blocks.append(Block(name, labels, np.zeros(count), np.full(count, upper, float)))
        self.cost = np.append(self.cost, np.zeros(count))
        self.integer = np.append(self.integer, np.full(count, integer))
        return np.arange(first, first + count)

    def add_cost(self, columns: Ints, factors: Floats | float) -> None:
        present = columns != NONE
        np.add.at(self.cost, columns[present], np.broadcast_to(factors, columns.shape)[present])

    def add_rows(
        self, name: str, labels: Ints, terms: list[Term], lower: Floats | float, upper: Floats | float = np.inf
    ) -> None:
        count = len(labels)
        for term in terms:
            rows, columns, factors = np.broadcast_arrays(*term)
            present = (rows != NONE) & (columns != NONE) & (factors != 0)
            self._entries.append((rows[present] + self.row_count, columns[present], factors[present].astype(float)))
        self.row_blocks.append(Block(name, labels, np.full(count, lower, float), np.full(count, upper, float)))
        self.row_count += count

    def matrix(self) -> sparse.csr_array:
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return sparse.csr_array((factors, (rows, columns)), shape=(self.row_count, len(self.cost)))


def limits(blocks: list[Block]) -> tuple[Floats, Floats]:
    return np.concatenate([block.lower for block in blocks]), np.concatenate([block.upper for block in blocks])


def names(blocks: list[Block]) -> list[str]:
    return ["_".join(map(str, (block.name, *label))) for block in blocks for label in block.labels.tolist()]
