"""Put a round together. A setting is proposed once; wanting it again gives its trial more runs."""

from collections.abc import Callable, Sequence

from voltsweep.studies.tuning.search.cases import Cases
from voltsweep.studies.tuning.search.rounds import Kind, Order, Proposal, Round
from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.space.settings import Params, Space, identities


class Draft:
    def __init__(
        self, space: Space, cases: Cases, rounds: Sequence[Round], rows: Floats, refusal: Callable[[Params], str | None]
    ) -> None:
        """`rows` are the settings of the earlier rounds' trials."""
        self._space, self._cases, self._refusal = space, cases, refusal
        self.proposals: list[Proposal] = []
        self.orders: list[Order] = []
        self._first_number = len(rows)
        self._numbers = {identity: number for number, identity in reversed([*enumerate(identities(rows))])}
        self._repeatable = {order.trial for found in rounds for order in found.orders}
        self._fresh = cases.fresh_used(order for found in rounds for order in found.orders)

    def is_new(self, row: Floats) -> bool:
        return self._number(row) is None

    def is_new_or_repeatable(self, row: Floats) -> bool:
        return self.is_new(row) or self._number(row) in self._repeatable

    def propose(self, row: Floats, runs: int) -> None:
        number, params = self._first_number + len(self.proposals), self._space.params(row)
        self._numbers[identities(row[None])[0]] = number
        self.proposals.append(Proposal(params, self._refusal(params)))
        if not self.proposals[-1].refusal:
            self.orders.append(Order(number, "optuna", self._cases.first(number, runs)))

    def repeat(self, row: Floats, runs: int) -> None:
        number = self._numbers[identities(row[None])[0]]
        self.orders.append(Order(number, "race", self._cases.fresh(self._fresh[number], runs)))
        self._fresh[number] += runs

    def race(self, entrants: Sequence[int], runs: int) -> None:
        """On the same cases, which none of them has met."""
        cases = self._cases.fresh(max(self._fresh[number] for number in entrants), runs)
        self.orders += [Order(number, "race", cases) for number in entrants]

    def round(self, kind: Kind) -> Round:
        return Round(kind, self.proposals, self.orders)

    def _number(self, row: Floats) -> int | None:
        return self._numbers.get(identities(row[None])[0])
