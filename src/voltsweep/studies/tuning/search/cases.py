"""Which instances and seeds a setting runs on."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from voltsweep.studies.tuning.search.rounds import Case, Order


class Seeds(NamedTuple):
    train: Sequence[int]
    fresh: Sequence[int]  # for Taguchi's confirmation and Optuna's race
    test: Sequence[int]

    @classmethod
    def after(cls, train: Sequence[int]) -> "Seeds":
        later = list(range(max(train) + 1, max(train) + 1 + 2 * len(train)))
        return cls(list(train), later[: len(train)], later[len(train) :])


@dataclass(frozen=True)
class Cases:
    """Where the file's seeds run out, trials and races take turns at the numbers after the test's."""

    instances: int
    seeds: Seeds
    seed: int

    def first(self, trial: int, count: int) -> list[Case]:
        """Every instance comes once before any comes twice, and trials that follow each other share them out."""
        share, turn = divmod(trial, max(1, self.instances // count))
        order = np.random.default_rng([self.seed, 0, share]).permutation(self.instances)
        train = self.seeds.train
        seeds = [train[(share + lap) % len(train)] if lap < len(train) else self._spare(lap, 0) for lap in range(count)]
        return [(int(order[(turn * count + n) % self.instances]), seeds[n // self.instances]) for n in range(count)]

    def fresh(self, start: int, count: int) -> list[Case]:
        """A stretch of one endless list, which is the same for all trials."""
        return [
            (number % self.instances, self._fresh_seed(number // self.instances))
            for number in range(start, start + count)
        ]

    def fresh_used(self, orders: Iterable[Order]) -> Counter[int]:
        """By trial: how far it has come in that list."""
        used: Counter[int] = Counter()
        for order in orders:
            if order.stage == "race":
                used[order.trial] = max(used[order.trial], *(self._place(case) + 1 for case in order.cases))
        return used

    def _fresh_seed(self, lap: int) -> int:
        return self.seeds.fresh[lap] if lap < len(self.seeds.fresh) else self._spare(lap, 1)

    def _spare(self, lap: int, turn: int) -> int:
        return self.seeds.test[-1] + 1 + 2 * (lap - len(self.seeds.train)) + turn

    def _place(self, case: Case) -> int:
        instance, seed = case
        fresh = self.seeds.fresh
        lap = fresh.index(seed) if seed in fresh else len(fresh) + (seed - self.seeds.test[-1] - 1) // 2
        return lap * self.instances + instance
