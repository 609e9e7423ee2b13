"""A search as an Optuna study: settings come from `ask` in rounds, responses go to `tell`, and a race makes the choice.

It runs nothing and reads no clock. What it asks for follows from the file and the responses, never from the workers.
"""

import json
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, islice
from typing import Any, Literal, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.storages.journal import BaseJournalBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from voltsweep.engine.requests import plain
from voltsweep.studies.axes import matches
from voltsweep.studies.tuning.model import MOST_SETTINGS, Model, Response
from voltsweep.studies.tuning.sampler import PENALTY, RUNS, Sampler, distribution, one_thread
from voltsweep.studies.tuning.space import Params, Space, different, drawn
from voltsweep.studies.tuning.tuning_file import OWN_SAMPLER, OptunaSection

Case = tuple[int, int]  # a training instance's number, and a seed
FORBIDDEN = "it is under optuna.forbid"

_USUAL_TRIALS, _USUAL_BATCH, _FEWEST_RUNS_BY_TRIALS = 40, 4, 4
_FEWEST_ROUNDS, _MOST_ROUNDS, _SOLVES_FOR_A_ROUND = 8, 14, 25
_OWN_RACE_SHARE, _RACE_SHARE = 0.08, 0.15
_TRIALS_FOR_A_SETTING = 8  # of a small finite space
_MOST_REJECTED = 10  # in a row, before a trial is drawn at random in the sampler's place


class SeedSets(NamedTuple):
    train: Sequence[int]
    fresh: Sequence[int]  # for Taguchi's confirmation and Optuna's race
    test: Sequence[int]

    @classmethod
    def after(cls, train: Sequence[int]) -> "SeedSets":
        later = list(range(max(train) + 1, max(train) + 1 + 2 * len(train)))
        return cls(list(train), later[: len(train)], later[len(train) :])


class Allocation(NamedTuple):
    """How a search spends its budget."""

    solves: int | None  # in all; None where the budget is in trials
    trials: int | None  # None where it is in solves alone
    runs: int  # of each trial
    batch: int  # trials in a round
    search: int  # solves before the race
    race: int  # solves in the race
    finalists: int

    @classmethod
    def of(cls, file: OptunaSection, cases: int, in_full: bool, settings: float = math.inf) -> "Allocation":
        """`cases` is the training instances times the seeds. `in_full` runs each of `trials` on all."""
        if file.solves is None:
            trials, finalists = file.trials or _USUAL_TRIALS, min(file.race, file.trials or _USUAL_TRIALS)
            runs = cases if in_full else min(cases, max(_FEWEST_RUNS_BY_TRIALS, cases // 2))
            batch = file.batch or max(_USUAL_BATCH, trials // _MOST_ROUNDS)
            return cls(None, trials, runs, batch, trials * runs, finalists * cases, finalists)
        is_own = file.sampler == OWN_SAMPLER
        race = max(
            1, round((_OWN_RACE_SHARE if is_own else _RACE_SHARE) * file.solves), min(file.race, file.solves // 4)
        )
        search = file.solves - race
        # A model that pools neighbours learns most from many settings. Other samplers take a trial's mean as the truth.
        most = min(MOST_SETTINGS if is_own else 4 * math.sqrt(search), _TRIALS_FOR_A_SETTING * settings)
        given = file.trials and int(min(file.trials, settings if is_own else math.inf))
        runs = max(1, search // given if given else math.ceil(search / most))
        rounds = min(_MOST_ROUNDS, max(_FEWEST_ROUNDS, search // _SOLVES_FOR_A_ROUND))
        batch = file.batch or math.ceil(search // runs / rounds)
        return cls(file.solves, file.trials, runs, batch, search, race, min(file.race, race))

    @property
    def most_trials(self) -> int:
        return min(self.trials or self.search, self.search // self.runs)

    @property
    def in_flight(self) -> int:
        """Runs. A round is asked for while the one before it is still out."""
        return min(2 * self.batch, self.most_trials) * self.runs


class Proposal(NamedTuple):
    params: Params
    refusal: str | None = None  # why it does not run
    enqueued: bool = False  # the study was given it, so the sampler was not asked


class Order(NamedTuple):
    trial: int
    stage: Literal["optuna", "race"]  # a trial's own runs, or later ones on fresh seeds
    cases: Sequence[Case]


class Round(NamedTuple):
    kind: Literal["search", "final"]
    proposals: Sequence[Proposal]  # they are the next trials
    orders: Sequence[Order]

    @property
    def solves(self) -> int:
        return sum(len(order.cases) for order in self.orders)


class SearchSetup(NamedTuple):
    file: OptunaSection
    space: Space
    starts: list[Params]
    allocation: Allocation
    refusal: Callable[[Params], str | None]  # the algorithm's
    new_sampler: Callable[[], BaseSampler]


@contextmanager
def quietly() -> Iterator[None]:
    """Optuna's log lines would break the progress bar. A caller's own studies keep theirs."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class OptunaSearch:
    """Its study lives in memory, and the store gets a whole copy, so a kill can leave no torn line."""

    @quietly()
    def __init__(self, name: str, setup: SearchSetup, instances: int, seeds: SeedSets) -> None:
        self.setup, self._seeds, self._journal = setup, seeds, _Journal()
        self._sampler, storage = setup.new_sampler(), JournalStorage(self._journal)
        self._study = optuna.create_study(study_name=name, direction="minimize", storage=storage, sampler=self._sampler)
        self._instances = np.random.default_rng(setup.file.seed).permutation(instances).tolist()
        self._distributions = {name: distribution(found) for name, found in setup.space.dimensions.items()}
        self.rounds: list[Round] = []
        self.proposals: list[Proposal] = []  # by trial
        self.responses: list[Response] = []
        self.told = 0  # rounds
        self.earlier_rounds = 0  # asked for under another budget, so that a race among them is not the last
        self._running: dict[int, optuna.Trial] = {}
        self._met: defaultdict[str, set[Case]] = defaultdict(set)  # by setting
        self._spent = self._counted = 0  # solves, and trials that were not forbidden

    @property
    def journal(self) -> str:
        """In the format of Optuna's `JournalFileBackend`."""
        return "".join(self._journal.lines)

    @property
    def is_over(self) -> bool:
        return len(self.rounds) > self.earlier_rounds and self.rounds[-1].kind == "final"

    @property
    def awaited(self) -> int:
        """How many rounds must have been told before the next is asked for. Only the race waits for the latest."""
        return max(0, len(self.rounds) - 1) if self._room else len(self.rounds)

    @quietly()
    @one_thread()
    def ask(self) -> Round:
        first = len(self.proposals)
        kind, orders = ("search", self._trials()) if self._room else ("final", self._race())
        self.rounds.append(Round(kind, self.proposals[first:], orders))  # type: ignore[arg-type]
        return self.rounds[-1]

    @quietly()
    def replay(self, recorded: Round) -> None:
        """A round as it was once asked for. A model's arithmetic differs between processors, so the record holds."""
        # Ours keeps nothing outside the study. Any other sampler draws as it did, to reach the state that it had.
        drawing = optuna.samplers.RandomSampler(0) if isinstance(self._sampler, Sampler) else self._sampler
        first = len(self.proposals)
        for proposal in recorded.proposals:
            self._study.sampler = _Overruled(drawing, proposal.params)
            self._add_trial(proposal.params if proposal.enqueued else None, proposal)
        self._study.sampler = self._sampler
        orders = [self._order(*order) for order in recorded.orders]
        self.rounds.append(Round(recorded.kind, self.proposals[first:], orders))

    @quietly()
    def tell(self, responses: Sequence[Sequence[float | None]]) -> None:
        """Those of the oldest round that is out, by order and case. None is an infeasible or failed run."""
        for order, values in zip(self.rounds[self.told].orders, responses, strict=True):
            runs = [[*case, value] for case, value in zip(order.cases, values, strict=True)]
            self.responses += [Response(order.trial, *run) for run in runs]  # type: ignore[arg-type]
            if trial := self._running.pop(order.trial, None):
                trial.set_user_attr(RUNS, runs)
                self._finish(trial, float(np.mean([PENALTY if value is None else value for value in values])))
        self.told += 1

    @one_thread()
    def model(self, solves: int | None = None) -> Model | None:
        """Of all runs, or of the first so many. None until one is feasible."""
        responses, space = self.responses[:solves], self.setup.space
        if all(response.value is None for response in responses):
            return None
        return Model(space, space.rows([proposal.params for proposal in self.proposals]), responses, PENALTY)

    @one_thread()
    def ranking(self, model: Model | None) -> list[int]:
        """The finalists, the choice first."""
        if model is None:
            return []
        finalists = [order.trial for order in self.rounds[-1].orders if order.stage == "race"] or _leaders(model, 1)
        return sorted(finalists, key=model.estimates().tolist().__getitem__)

    @quietly()
    def note_choice(self, number: int) -> None:
        """Optuna's own best trial is the luckiest."""
        self._study.set_user_attr("chosen_trial", number)

    @property
    def _room(self) -> int:
        """For how many more trials the search has the means."""
        allocation, listed = self.setup.allocation, self.setup.space.listed
        if len(self.rounds) > self.earlier_rounds and (self.is_over or self._is_stuck(self.rounds[-1])):
            return 0
        limits = [(allocation.search - self._spent) // allocation.runs] if allocation.solves else []
        if allocation.trials:
            limits.append(allocation.trials - self._counted)
            if listed is not None and isinstance(self._sampler, Sampler):  # which then asks for each setting once
                limits.append(len(listed) - self._counted)
        return max(0, min(limits))

    def _is_stuck(self, latest: Round) -> bool:
        """Whether the round has used up nothing of the budget."""
        has_trials = any(proposal.refusal != FORBIDDEN for proposal in latest.proposals)
        return not latest.orders and not (self.setup.allocation.trials and has_trials)

    def _trials(self) -> list[Order]:
        setup, orders, rejected = self.setup, list[Order](), 0
        tried = [proposal.params for proposal in self.proposals]
        starts = [start for n, start in enumerate(setup.starts) if start not in tried + setup.starts[:n]]
        wanted, counted = min(setup.allocation.batch, self._room), self._counted
        # A refused setting is a trial, but no solve.
        while (self._counted - counted if setup.allocation.trials else len(orders)) < wanted:
            given = starts.pop(0) if starts else None
            if rejected > _MOST_REJECTED and (given := given or self._any_accepted()) is None:
                break
            number = self._add_trial(given)
            rejected = rejected + 1 if self.proposals[number].refusal else 0
            if not rejected:
                orders.append(self._order(number, "optuna", self._next_cases(number, setup.allocation.runs)))
        return orders

    def _race(self) -> list[Order]:
        """The leading trials meet on the same cases, which none of them has met."""
        allocation, model = self.setup.allocation, self.model()
        left = allocation.solves - self._spent if allocation.solves else allocation.race
        if model is None or left <= 0:
            return []
        places, entrants, orders = min(allocation.finalists, left), [], []
        if isinstance(self._sampler, Sampler) and not allocation.trials and left > places:
            best = self._values(self._sampler.recommend(self._study))
            if repr(best) not in self._met and not self.setup.refusal(best):
                entrants.append(self._add_trial(best))
                orders.append(self._order(entrants[0], "optuna", self._next_cases(entrants[0], 1)))
        entrants += _leaders(model, places - len(entrants))
        met = set[Case]().union(*(self._met[repr(self.proposals[number].params)] for number in entrants))
        runs = (left - len(orders)) // (len(entrants) if allocation.solves else allocation.finalists)
        cases = list(islice((case for case in self._cases(self._seeds.fresh) if case not in met), runs))
        return orders + [self._order(number, "race", cases) for number in entrants]

    def _add_trial(self, given: Params | None, recorded: Proposal | None = None) -> int:
        """Asks the study for a trial. It has the `given` setting, or else the sampler's."""
        space, params = self.setup.space, Params()
        if given is not None:
            self._study.enqueue_trial({name: plain(value) for name, value in given.items()})
        trial = self._study.ask()
        for name in space.parents_first:
            if matches(space.when.get(name, {}), params) and (recorded is None or name in recorded.params):
                params |= self._values({name: _suggest(trial, name, self._distributions[name])})
        params = {name: params[name] for name in space.dimensions if name in params}
        refusal = recorded.refusal if recorded else self._refusal(params)
        self.proposals.append(Proposal(params, refusal, given is not None))
        self._counted += refusal != FORBIDDEN
        if refusal:
            trial.set_user_attr("refused", refusal)
            # Other samplers learn nothing from a failed trial, and would ask for it again.
            self._finish(trial, None if isinstance(self._sampler, Sampler) else PENALTY)
        else:
            self._running[trial.number] = trial
        return trial.number

    def _finish(self, trial: optuna.Trial, value: float | None) -> None:
        try:
            self._study.tell(trial, value, TrialState.FAIL if value is None else TrialState.COMPLETE)
        except RuntimeError as error:  # a sampler that has run out of settings tries to stop `optimize`
            if "Study.stop" not in str(error):
                raise

    def _values(self, held: Params) -> Params:
        """From the form in which Optuna holds them."""
        dimensions = self.setup.space.dimensions
        codes = {name: dimensions[name].nearest_code(value) for name, value in held.items()}
        return {name: dimensions[name].value(code) for name, code in codes.items() if code is not None}

    def _refusal(self, params: Params) -> str | None:
        is_forbidden = any(matches(conditions, params) for conditions in self.setup.space.forbid)
        return FORBIDDEN if is_forbidden else self.setup.refusal(params)

    def _any_accepted(self) -> Params | None:
        space, rng = self.setup.space, np.random.default_rng([self.setup.file.seed, len(self.proposals)])
        return next(
            (params for params in map(space.params, drawn(space, 1000, rng)) if not self._refusal(params)), None
        )

    def _order(self, trial: int, stage: Literal["optuna", "race"], cases: Sequence[Case]) -> Order:
        self._met[repr(self.proposals[trial].params)].update(cases)
        self._spent += len(cases)
        return Order(trial, stage, cases)

    def _next_cases(self, trial: int, runs: int) -> list[Case]:
        """Trials take the instances and seeds in turn. A setting that comes again skips those that it has met."""
        train, met = self._seeds.train, self._met[repr(self.proposals[trial].params)]
        cases = self._cases(train)
        lap = list(islice(cases, len(train) * len(self._instances)))
        turn = self._spent % len(lap)
        return list(islice((case for case in chain(lap[turn:], lap[:turn], cases) if case not in met), runs))

    def _cases(self, seeds: Sequence[int]) -> Iterator[Case]:
        """Without end: after these seeds come the numbers after the test's."""
        endless = chain(seeds, count(self._seeds.test[-1] + 1))
        return ((instance, seed) for seed in endless for instance in self._instances)


def _leaders(model: Model, places: int) -> list[int]:
    """Trials with a feasible run: the best by the model, the best of another region, and then the next best."""
    numbers = np.flatnonzero(model.feasible)
    estimates = model.estimates(cautious=True)[numbers]
    best, apart = np.argsort(estimates, kind="stable"), different(model.space, model.rows[numbers], estimates, places)
    return [int(numbers[place]) for place in dict.fromkeys([*apart[:2], *best[:2], *apart, *best])][:places]


def _suggest(trial: optuna.Trial, name: str, given: BaseDistribution) -> Any:
    if isinstance(given, CategoricalDistribution):
        return trial.suggest_categorical(name, given.choices)
    if isinstance(given, IntDistribution):
        return trial.suggest_int(name, given.low, given.high, step=given.step, log=given.log)
    assert isinstance(given, FloatDistribution)
    return trial.suggest_float(name, given.low, given.high, step=given.step, log=given.log)


class _Overruled(BaseSampler):
    """Lets a sampler draw, and gives the recorded values in place of its own."""

    def __init__(self, sampler: BaseSampler, recorded: Params) -> None:
        self._sampler, self._recorded = sampler, {name: plain(value) for name, value in recorded.items()}

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._sampler.infer_relative_search_space(study, trial)

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, Any]) -> Params:
        found = self._sampler.sample_relative(study, trial, search_space)
        return {name: self._recorded[name] for name in found if name in self._recorded}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        self._sampler.sample_independent(study, trial, param_name, param_distribution)
        return self._recorded[param_name]

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._sampler.before_trial(study, trial)

    def after_trial(self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Any) -> None:
        self._sampler.after_trial(study, trial, state, values)


class _Journal(BaseJournalBackend):
    def __init__(self) -> None:
        self.lines: list[str] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.lines[log_number_from:]]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.lines += [json.dumps(log) + "\n" for log in logs]
