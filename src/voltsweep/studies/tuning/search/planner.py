"""Decide each round from the rounds before it. It runs nothing, and reads no clock."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from voltsweep.studies.tuning.search import picking
from voltsweep.studies.tuning.search.cases import Cases
from voltsweep.studies.tuning.search.draft import Draft
from voltsweep.studies.tuning.search.rounds import Kind, Proposal, Round
from voltsweep.studies.tuning.search.schedule import Schedule
from voltsweep.studies.tuning.space.candidates import drawn
from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.space.settings import Params, Space
from voltsweep.studies.tuning.surrogate.evidence import Run
from voltsweep.studies.tuning.surrogate.model import Model

_REFUSALS_BEFORE_SCREENING = 10
_FEWEST_FOR_A_MODEL = 3  # trials
_SOLVES_FOR_A_HEAT = 8  # for each finalist
_LAST_DRAW = 5000


class Planner:
    def __init__(
        self,
        space: Space,
        schedule: Schedule,
        cases: Cases,
        starts: Sequence[Params],
        refusal: Callable[[Params], str | None],
    ) -> None:
        self.space, self._schedule, self._cases, self._refusal = space, schedule, cases, refusal
        self._starts = space.rows(starts)
        self.rounds: list[Round] = []
        self.proposals: list[Proposal] = []  # by trial
        self.earlier_rounds = 0  # planned for another budget, so that a race among them is not the last
        self._rows, self._spent, self._refused = space.rows([]), 0, 0

    def add(self, found: Round) -> None:
        self.rounds.append(found)
        self.proposals += found.proposals
        self._rows = np.vstack([self._rows, self.space.rows([proposal.params for proposal in found.proposals])])
        self._spent += found.solves
        self._refused += sum(proposal.refusal is not None for proposal in found.proposals)

    @property
    def is_over(self) -> bool:
        return self._latest_kind == "final"

    @property
    def awaited(self) -> int:
        """How many rounds must be in before the next is planned. The search does not wait for its latest."""
        needs_all = not self._room or (len(self.rounds) == 1 and self._is_covered)
        return len(self.rounds) if needs_all else max(0, len(self.rounds) - 1)

    def plan(self, runs: Sequence[Run]) -> Round:
        """The next round, from the runs of the `awaited` rounds."""
        chance = np.random.default_rng([self._cases.seed, len(self.rounds)])
        draft = Draft(self.space, self._cases, self.rounds, self._rows, self._refusal)
        with threadpool_limits(1):  # the other cores are solving
            if not self._room:
                return self._race(draft, self.model(runs), chance)
            knows_enough = self._is_covered or len({run.trial for run in runs}) >= _FEWEST_FOR_A_MODEL
            return self._search(draft, self.model(runs) if knows_enough else None, chance)

    def model(self, runs: Sequence[Run]) -> Model | None:
        """None until some run is feasible."""
        return Model(self.space, self._rows, runs) if any(run.response is not None for run in runs) else None

    def ranking(self, runs: Sequence[Run]) -> list[int]:
        """The finalists, the choice first."""
        with threadpool_limits(1):
            if (model := self.model(runs)) is None:
                return []
            finalists = [order.trial for order in self.rounds[-1].orders] or picking.leaders(model, 1)
            return sorted(finalists, key=model.estimates().tolist().__getitem__)

    @property
    def _latest_kind(self) -> Kind:
        return self.rounds[-1].kind if len(self.rounds) > self.earlier_rounds else "search"

    @property
    def _is_covered(self) -> bool:
        return self.space.listed is not None and len(self.proposals) >= len(self.space.listed)

    @property
    def _room(self) -> int:
        """For how many more trials, or repeats of one, the search has the means."""
        schedule, own = self._schedule, self.rounds[self.earlier_rounds :]
        if own and (own[-1].kind != "search" or not (own[-1].proposals or own[-1].orders)):
            return 0
        limits = [(schedule.search - self._spent) // schedule.runs] if schedule.solves else []
        return max(0, min(limits + ([schedule.trials - len(self.proposals)] if schedule.trials else [])))

    def _usable(self, rows: Floats) -> Floats:
        """Once the algorithm has refused a number of proposals, it is asked about each candidate beforehand."""
        if self._refused < _REFUSALS_BEFORE_SCREENING:
            return rows
        return np.compress([self._refusal(self.space.params(row)) is None for row in rows], rows, axis=0)

    def _search(self, draft: Draft, model: Model | None, chance: np.random.Generator) -> Round:
        schedule, listed = self._schedule, self.space.listed
        batch, runs = schedule.batch_after(len(self.proposals)), schedule.runs
        if not self.rounds and schedule.solves and listed is not None and 2 * len(listed) <= self._room:
            batch, runs = len(listed), max(runs, min(schedule.in_flight, schedule.search // 2) // len(listed))
        for row in self._wishes(draft, model, batch, chance):
            draft.propose(row, runs) if draft.is_new(row) else draft.repeat(row, runs)
            taken = len(draft.proposals if schedule.trials else draft.orders)  # a refusal is a trial, but no solve
            if taken >= min(batch, self._room) or len(draft.proposals) >= len(draft.orders) + max(batch, 20):
                break
        return draft.round("search")

    def _wishes(self, draft: Draft, model: Model | None, batch: int, chance: np.random.Generator) -> Iterator[Floats]:
        yield from filter(draft.is_new, self._starts)
        if model:
            is_open = draft.is_new if self._schedule.trials else draft.is_new_or_repeatable
            yield from picking.by_thompson(model, batch, is_open, self._usable, chance)
        for count in (batch, 4 * batch, _LAST_DRAW):
            yield from filter(draft.is_new, self._usable(drawn(self.space, count, chance)))

    def _race(self, draft: Draft, model: Model | None, chance: np.random.Generator) -> Round:
        """A heat of good and different settings, some of them new, and then a final of the best of those."""
        schedule, finalists = self._schedule, self._schedule.finalists
        left = schedule.solves - self._spent if schedule.solves else schedule.race
        if model is None or left <= 0:
            return draft.round("final")
        if schedule.solves and self._latest_kind == "search" and left >= _SOLVES_FOR_A_HEAT * finalists:
            optima = self._rows[:0] if schedule.trials else picking.optima(model, finalists, self._usable, chance)
            for row in filter(draft.is_new, optima):
                draft.propose(row, min(schedule.runs, left // (_SOLVES_FOR_A_HEAT * finalists)))
            entrants = [order.trial for order in draft.orders]
            entrants += picking.leaders(model, 2 * finalists - len(entrants))
            draft.race(entrants, (left // 2 - draft.round("heat").solves) // len(entrants))
            return draft.round("heat")
        if self._latest_kind == "heat":
            heat = [order.trial for order in self.rounds[-1].orders if order.stage == "race"]
            entrants = sorted(heat, key=model.estimates().tolist().__getitem__)[: min(finalists, left)]
        else:
            entrants = picking.leaders(model, min(finalists, left))
        draft.race(entrants, left // (len(entrants) if schedule.solves else finalists))
        return draft.round("final")
