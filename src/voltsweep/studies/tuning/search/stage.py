"""Run the planner's rounds, each while the one before it is still out."""

from collections.abc import Callable, Iterator
from functools import partial

from voltsweep.engine.requests import RunRequest
from voltsweep.hashing import digest
from voltsweep.studies.tuning.bench import Bench, Score, Setting
from voltsweep.studies.tuning.search.adoption import adopt
from voltsweep.studies.tuning.search.outcome import Outcome, Trial
from voltsweep.studies.tuning.search.record import Entry, Record
from voltsweep.studies.tuning.search.rounds import Order
from voltsweep.studies.tuning.search.study import Study
from voltsweep.studies.tuning.surrogate.evidence import Run


class Stage:
    """Making one plans the rounds that wait for nothing. Their runs are `opening`, for the caller to send."""

    def __init__(self, bench: Bench) -> None:
        tuning, session = bench.tuning, bench.session
        search = tuning.search
        assert search is not None
        self._bench = bench
        self._record = self._earlier_record()
        self._planner = tuning.planner()
        self._planner.earlier_rounds = self._record.earlier_rounds
        self.study, self.outcome = Study(session.name, self._planner), Outcome(search, len(bench.cases()))
        self._sent: list[list[tuple[Order, Setting, list[RunRequest]]]] = []  # by round
        self._runs: list[list[Run]] = []  # by round that is in
        self._failed: list[list[str]] = []
        self.opening: list[list[RunRequest]] = []  # by trial
        while not self._awaited and not self._is_over:
            self.opening += self._plan()

    def run(self, fill_a_wait: Callable[[], None]) -> Iterator[None]:
        """Pauses wherever there is something new to write down. `fill_a_wait` may send other runs."""
        while True:
            if self._is_over or self._awaited == len(self._sent):
                fill_a_wait()
            if self._is_over:
                break
            self._take_in(self._awaited)
            for requests in self._plan():
                self._bench.send(requests)
            yield
        self._take_in(len(self._sent))
        self._choose()

    def appraise(self, taguchi_solves: int | None) -> None:
        """What only the findings need, so it can wait until the last runs are sent."""
        self._bench.meanwhile(partial(self.outcome.appraise, self._planner, self._runs, taguchi_solves))

    def _earlier_record(self) -> Record:
        session, tuning = self._bench.session, self._bench.tuning
        assert tuning.search is not None
        stored, version = Record.read(session.folder), tuning.tunable.default.algorithm.version
        if stored is None:
            return adopt(session.stored().records, self._bench, tuning.search.space, tuning.search.schedule)
        schedule = tuning.search.schedule
        return stored.under(schedule) if stored.version == version else Record(version, schedule)

    @property
    def _recorded(self) -> Entry | None:
        """The next round."""
        return self._record.entries[len(self._sent)] if len(self._sent) < len(self._record.entries) else None

    @property
    def _awaited(self) -> int:
        return self._recorded.awaited if self._recorded else self._planner.awaited

    @property
    def _is_over(self) -> bool:
        return not self._recorded and self._planner.is_over

    def _failures(self, rounds: int) -> str:
        """A failed run is tried again. If it then works, what was planned from its failure no longer holds."""
        references = (
            [record.key for record in self._bench.default.records if record.status == "failed"] if rounds else []
        )
        return digest([references, self._failed[:rounds]])

    def _plan(self) -> list[list[RunRequest]]:
        planner, entry, bench = self._planner, self._recorded, self._bench
        if entry and entry.failures not in (None, self._failures(entry.awaited)):
            self._record.cut(len(self._sent))
            planner.earlier_rounds, entry = self._record.earlier_rounds, None
        if entry is None:
            self._take_in(awaited := planner.awaited)
            runs = [run for found in self._runs[:awaited] for run in found]
            entry = Entry(bench.meanwhile(partial(planner.plan, runs)), awaited, self._failures(awaited))
            self._record.entries.append(entry)
            self._record.write(bench.session.folder)
        planner.add(entry.round)
        settings = [Setting.of_trial(o.trial, o.stage, planner.proposals[o.trial].params) for o in entry.round.orders]
        requests = [bench.requests(setting, o.cases) for setting, o in zip(settings, entry.round.orders, strict=True)]
        self._sent.append(list(zip(entry.round.orders, settings, requests, strict=True)))
        return requests

    def _take_in(self, rounds: int) -> None:
        """Whole rounds, and in order, so that nothing depends on which run came in first."""
        bench, outcome = self._bench, self.outcome
        for number in range(len(self._runs), rounds):
            scores = [(order, bench.score(setting, requests)) for order, setting, requests in self._sent[number]]
            self._runs.append([run for order, score in scores for run in _runs(order, score)])
            self._failed.append([run.key for _, score in scores for run in score.records if run.status == "failed"])
            firsts = {order.trial: score for order, score in scores if order.stage == "optuna"}
            for proposal in self._planner.rounds[number].proposals:
                setting = Setting.of_trial(len(outcome.trials), "optuna", proposal.params)
                score = firsts.get(len(outcome.trials), Score(setting))
                trial = Trial(score, proposal.refusal, outcome.spent + len(score.records))
                bench.summarise(score, {"state": trial.state}, {"trial": len(outcome.trials)})
                self.study.tell_next(proposal, score.mean)
                outcome.trials.append(trial)
                outcome.spent = trial.spent
            for order, score in scores:
                if order.stage == "race":
                    outcome.add_repeat(order.trial, score, self._planner.rounds[number].kind != "search")

    def _choose(self) -> None:
        record, failures = self._record, self._failures(len(self._sent))
        if record.ranking is None or record.ranking_failures != failures:
            runs = [run for found in self._runs for run in found]
            record.ranking, record.ranking_failures = self._bench.meanwhile(partial(self._rank, runs)), failures
            record.write(self._bench.session.folder)
        self.outcome.ranking = record.ranking
        for score in self.outcome.repeats.values():
            self._bench.summarise(score)
        if record.ranking:
            self.study.note_choice(record.ranking[0])

    def _rank(self, runs: list[Run]) -> list[int]:
        """An adopted race is judged as it was meant to be, and may already have been: by its means."""
        last = self._record.entries[-1]
        if last.failures is None:
            return sorted((order.trial for order in last.round.orders), key=lambda n: self.outcome.repeats[n].mean)
        return self._planner.ranking(runs)


def _runs(order: Order, score: Score) -> list[Run]:
    return [
        Run(order.trial, *case, response if record.status == "ok" else None)
        for case, record, response in zip(order.cases, score.records, score.responses, strict=True)
    ]
