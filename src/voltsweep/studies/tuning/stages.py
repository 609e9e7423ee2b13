"""The order in which a tuning sends its runs. It never depends on which run came in first."""

from collections.abc import Iterator

from voltsweep.studies.tuning.bench import Bench, in_turns
from voltsweep.studies.tuning.cross_check import Contest
from voltsweep.studies.tuning.findings import Findings
from voltsweep.studies.tuning.search.stage import Stage
from voltsweep.studies.tuning.taguchi import Taguchi

_MOST_PROBED = 32  # of each method's settings


def run_stages(findings: Findings) -> Iterator[None]:
    """Pauses wherever there is something new to write down."""
    bench, tuning = findings.bench, findings.bench.tuning
    search = Stage(bench) if tuning.search else None
    trials, rows = search.opening if search else [], Taguchi.requests(bench)
    probe = [*bench.reference_runs, *(runs[0] for found in (trials, rows) for runs in found[:_MOST_PROBED])]
    if bench.all_fail(probe):
        findings.stopped_early = True
        return
    contest = Contest(bench)
    bench.send(request for runs in trials for request in runs)  # first, since every later round waits for them
    bench.send(in_turns(rows))
    contest.enter("default", findings.choices["default"])
    bench.summarise(bench.default)
    yield
    taguchi = _taguchi(findings, contest)
    if search:
        findings.optuna, findings.study = search.outcome, search.study
        yield from search.run(lambda: next(taguchi, None))
    yield from taguchi
    if "optuna" in findings.choices:
        contest.enter("optuna", findings.choices["optuna"])
    if findings.taguchi:
        findings.taguchi.confirm(bench)
    if search:
        search.appraise(sum(len(score.records) for score in findings.taguchi.scores) if findings.taguchi else None)
    yield
    findings.contest = contest.judged()


def _taguchi(findings: Findings, contest: Contest) -> Iterator[None]:
    """Each step sends runs that nothing waits for, which keep the workers busy while Optuna's race waits."""
    bench: Bench = findings.bench
    if bench.tuning.design:
        findings.taguchi = Taguchi.of_rows(bench)
        bench.send(findings.taguchi.confirmation_requests(bench))
        yield
        contest.enter("taguchi", findings.choices["taguchi"])
