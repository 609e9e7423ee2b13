"""Triangular fuzzy numbers, ranked after Jiménez (the paper's equations 63-66)."""

from typing import NamedTuple


class Triangle(NamedTuple):
    low: float
    middle: float
    high: float

    def at(self, beta: float) -> float:
        """The value that a constraint uses at the feasibility degree `beta`."""
        return beta * (self.middle + self.high) / 2 + (1 - beta) * (self.low + self.middle) / 2

    @property
    def expected(self) -> float:
        """The value that a cost uses."""
        return self.at(0.5)

    def crisp(self) -> "Triangle":
        return Triangle(self.middle, self.middle, self.middle)
