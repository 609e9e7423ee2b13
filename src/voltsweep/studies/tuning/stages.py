"""The order in which a tuning sends its runs. It never depends on which run came in first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from voltsweep.engine.requests import RunRequest
from voltsweep.hashing import digest
from voltsweep.results.tuning import AblationFindings, ContestFindings
from voltsweep.studies.tuning.cross_check import Contest
from voltsweep.studies.tuning.evaluator import Candidate, Evaluator, Score, in_turns
from voltsweep.studies.tuning.history import Proposals, RoundEntry
from voltsweep.studies.tuning.model import Model
from voltsweep.studies.tuning.search import FORBIDDEN
from voltsweep.studies.tuning.space import Params
from voltsweep.studies.tuning.taguchi import Taguchi

_MOST_PROBED = 32  # of each method's settings


class SearchStage:
    """Runs the search's rounds, each while the one before it is still out.

    Making one asks for the rounds that wait for nothing. Their runs are `opening`, for the caller to send.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._session = evaluator, evaluator.session
        self.search = evaluator.tuning.new_search()
        self._record = Proposals.read(self._session.ledger, self._session.name, self.search.setup)
        self.search.earlier_rounds = self._record.earlier_rounds
        self.trials: dict[int, Score] = {}  # by number: its own runs. Those that `forbid` ruled out are left out.
        self.raced: dict[int, Score] = {}  # by trial: its later runs
        self.ranking: list[int] = []
        self.model: Model | None = None  # of all runs, once they are in
        self._sent: list[list[tuple[Candidate, list[RunRequest]]]] = []  # by round and order
        self._failed: list[list[str]] = []  # by round that is in
        self.opening: list[list[RunRequest]] = []  # by trial
        while not self._awaited and not self._is_over:
            self.opening += self._next_round()

    @property
    def best(self) -> Params | None:
        return self.trials[self.ranking[0]].setting.params if self.ranking else None

    @property
    def scores(self) -> list[Score]:
        return [*self.trials.values(), *self.raced.values()]

    def run(self, while_waiting: Callable[[], None]) -> Iterator[None]:
        """Pauses wherever there is something new to write down. `while_waiting` may send other runs."""
        while True:
            if self._is_over or self._awaited == len(self._sent):
                while_waiting()
            if self._is_over:
                break
            self._take_in(self._awaited)
            self._evaluator.send(in_turns(self._next_round()))
            yield
        self._take_in(len(self._sent))
        self._choose()

    @property
    def _recorded(self) -> RoundEntry | None:
        """The next round."""
        return self._record.entries[len(self._sent)] if len(self._sent) < len(self._record.entries) else None

    @property
    def _awaited(self) -> int:
        return self._recorded.awaited if self._recorded else self.search.awaited

    @property
    def _is_over(self) -> bool:
        return not self._recorded and self.search.is_over

    def _failures(self, rounds: int) -> str:
        """A failed run is tried again. If it then works, what was learnt from its failure no longer holds."""
        references = self._evaluator.default.records if rounds else []
        return digest([[record.key for record in references if record.status == "failed"], self._failed[:rounds]])

    def _next_round(self) -> list[list[RunRequest]]:
        search, entry, evaluator = self.search, self._recorded, self._evaluator
        if entry and entry.failures not in (None, self._failures(entry.awaited)):
            self._record.cut(len(self._sent))
            search.earlier_rounds, entry = self._record.earlier_rounds, None
        if entry:
            search.replay(entry.round)
        else:
            self._take_in(awaited := search.awaited)
            self._record.entries.append(RoundEntry(evaluator.meanwhile(search.ask), awaited, self._failures(awaited)))
            self._record.save(self._session.ledger, self._session.name)
        sent = []
        for order in search.rounds[-1].orders:
            setting = Candidate.of_trial(order.trial, order.stage, search.proposals[order.trial].params)
            sent.append((setting, evaluator.requests(setting, order.cases)))
        self._sent.append(sent)
        return [requests for _, requests in sent]

    def _take_in(self, rounds: int) -> None:
        """Whole rounds, and in order."""
        search, evaluator = self.search, self._evaluator
        while (number := search.told) < rounds:
            scores = [evaluator.score(setting, requests) for setting, requests in self._sent[number]]
            self._failed.append([run.key for score in scores for run in score.records if run.status == "failed"])
            search.tell([score.feasible_responses for score in scores])
            own = {score.setting.number: score for score in scores if score.setting.stage == "optuna"}
            first = sum(len(earlier.proposals) for earlier in search.rounds[:number])
            for trial, (params, refusal, _) in enumerate(search.rounds[number].proposals, first):
                if refusal != FORBIDDEN:
                    self.trials[trial] = score = own.get(trial, Score(Candidate.of_trial(trial, "optuna", params)))
                    evaluator.summarise(score, {"state": "refused" if refusal else "complete"}, {"trial": trial})
            for (trial, stage, _), score in zip(search.rounds[number].orders, scores, strict=True):
                if stage == "race":
                    self.raced[trial] = self.raced[trial].joined(score) if trial in self.raced else score

    def _choose(self) -> None:
        record, failures = self._record, self._failures(len(self._sent))
        self.model = self._evaluator.meanwhile(self.search.model)
        if record.ranking is None or record.ranking_failures != failures:
            record.ranking, record.ranking_failures = self.search.ranking(self.model), failures
            if record.entries[-1].failures is None:  # the first release's race, which it judged by the means
                record.ranking.sort(key=lambda trial: self.raced[trial].mean)
            record.save(self._session.ledger, self._session.name)
        self.ranking = record.ranking
        for score in self.raced.values():
            self._evaluator.summarise(score)
        if self.ranking:
            self.search.note_choice(self.ranking[0])


@dataclass
class Stages:
    """What has come of each so far."""

    evaluator: Evaluator
    taguchi: Taguchi | None = None
    optuna: SearchStage | None = None
    contest: ContestFindings | None = None
    ablation: AblationFindings | None = None
    stopped_early: bool = False

    @property
    def choices(self) -> dict[str, Params]:
        """The defaults come first, and so win an exact tie."""
        found = {
            "default": {},
            "taguchi": self.taguchi.best if self.taguchi else None,
            "optuna": self.optuna.best if self.optuna else None,
        }
        tuning = self.evaluator.tuning
        return {method: tuning.completed(best, method) for method, best in found.items() if best is not None}

    def run(self) -> Iterator[None]:
        """Pauses wherever there is something new to write down."""
        evaluator, tuning = self.evaluator, self.evaluator.tuning
        search = SearchStage(evaluator) if tuning.search else None
        trials, rows = search.opening if search else [], Taguchi.requests(evaluator)
        probe = [*evaluator.reference_runs, *(runs[0] for found in (trials, rows) for runs in found[:_MOST_PROBED])]
        if evaluator.all_fail(probe):
            self.stopped_early = True
            return
        contest = Contest(evaluator)
        evaluator.send(request for runs in trials for request in runs)  # first, since every later round waits for them
        evaluator.send(in_turns(rows))
        contest.enter("default", self.choices["default"])
        evaluator.summarise(evaluator.default)
        yield
        taguchi, self.optuna = self._taguchi(contest), search
        if search:
            yield from search.run(lambda: next(taguchi, None))
        yield from taguchi
        if "optuna" in self.choices:
            contest.enter("optuna", self.choices["optuna"])
        if self.taguchi:
            self.taguchi.confirm(evaluator)
        yield
        contest.send()
        self.contest = contest.judged()
        if tuning.file.ablation:
            yield
            self.ablation = contest.ablation(self.contest.recommended if self.contest else "default")

    def _taguchi(self, contest: Contest) -> Iterator[None]:
        """Each step sends runs that nothing waits for, which keep the workers busy while the race waits."""
        if self.evaluator.tuning.design:
            self.taguchi = Taguchi.of_rows(self.evaluator)
            self.evaluator.send(self.taguchi.confirmation_requests(self.evaluator))
            yield
            contest.enter("taguchi", self.choices["taguchi"])
