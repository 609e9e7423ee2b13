"""A program's search: write the zone, run the command, and read the answer."""

import math
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning
from voltsweep.formats.plans.solutions import solution_fleet
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem
from voltsweep.solvers.contract import Budget, Parameters, TimedSolution, TracePoint
from voltsweep.solvers.programs.command import filled, placeholders
from voltsweep.solvers.programs.custody import Custody, Order, custody
from voltsweep.solvers.programs.files import File, Stock
from voltsweep.solvers.programs.inputs import FORMATS
from voltsweep.solvers.programs.inputs.instance_file import alone
from voltsweep.solvers.programs.inputs.written import Written, number
from voltsweep.solvers.programs.printing import Messages, Plans, Printed
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.solvers.programs.replies import MOST_BYTES, Fault, content_of, read_reply, too_large
from voltsweep.solvers.programs.warden import remove
from voltsweep.solvers.time_limit import time_limit

_SEEDS = 2**31  # what a C `int` holds
_SPARE_SECONDS, _SPARE_SHARE = 1.0, 0.1  # of the time limit, to report in before the engine ends the worker
_MOST_PRICED_STOPS = 50_000  # for the curve of one job; about half a second


class ProgramFailed(VoltsweepError):
    pass


class Runner:
    def __init__(self, name: str, file: ProgramFile, files: Sequence[File], nesting: Sequence[str]) -> None:
        self._name, self._file, self._files, self._nesting = name, file, files, nesting
        self._format, self._asks_for = FORMATS[file.input], placeholders(file.command)
        self._stocks: WeakKeyDictionary[Custody, Stock] = WeakKeyDictionary()
        self._last_written: tuple[str, Written] | None = None

    def admit(self, problem: Problem) -> None:
        if self._format.admit:
            self._format.admit(problem)
        if "solution" not in self._asks_for:
            try:
                solution_fleet(alone(problem), Path())
            except InputError:
                raise InputError(
                    f"{problem.title} has a mixed fleet ({', '.join(problem.fleet)}), and printed routes name no "
                    f"vehicle. Let {self._name} write a plan in JSON to {{solution}}."
                ) from None

    def admit_budget(self, budget: Budget) -> None:
        for limit, value in budget:
            if value is None and limit in self._asks_for:
                raise InputError(
                    f"the command of {self._name} has {{{limit}}}, which has no value. Give a budget of {limit}: "
                    f"--{limit} N, or `budget: {{{limit}: N}}` in a study."
                )
        for limit, value in budget:
            if value is not None and limit not in self._asks_for:
                message = f"the command of {self._name} has no {{{limit}}}, so it is not told its budget"
                warnings.warn(message, VoltsweepWarning, stacklevel=1)

    def set_up(self) -> Stock:
        if (keeper := custody()) not in self._stocks:
            self._stocks[keeper] = Stock(self._files, Path(tempfile.mkdtemp(dir=keeper.folder)))
            self._stocks[keeper].refill()
        return self._stocks[keeper]

    def search(self, problem: Problem, parameters: Parameters, seed: int, budget: Budget) -> TimedSolution:
        limit = time_limit(budget.seconds)
        check = partial(_check, limit, time.perf_counter() + limit - min(_SPARE_SECONDS, _SPARE_SHARE * limit))
        stock, root = self.set_up(), Path(tempfile.mkdtemp(dir=custody().folder))
        values = {**parameters.model_dump(), "seed": seed % _SEEDS, "evaluations": budget.evaluations}
        values["seconds"] = budget.seconds and number(budget.seconds)
        stdout, stderr = Messages(partial(_pass_on, "stdout")), Messages(partial(_pass_on, "stderr"))
        try:
            with closing(stdout), closing(stderr):
                stock.lay_out(folder := root.joinpath(*self._nesting))
                return self._run(problem, values, folder, stdout, stderr, check)
        except Fault as fault:
            said = stderr.last_lines()
            words = f"Its stderr ends:{_quoted(said)}" if said else "Its stderr is empty."
            if not said and (printed := stdout.last_lines()):
                words = f"Its stderr is empty, and its stdout ends:{_quoted(printed)}"
            raise ProgramFailed(f"for {problem.title}, {self._name} {str(fault).rstrip('.')}. {words}") from None
        finally:
            remove(root)

    def _run(
        self,
        problem: Problem,
        values: dict[str, object],
        folder: Path,
        stdout: Messages,
        stderr: Messages,
        check: Callable[[Path], None],
    ) -> TimedSolution:
        instance, solution = folder / self._format.instance_file, folder / self._format.solution_file
        instance.write_text((written := self._written(problem)).text, encoding="utf-8")
        command = filled(self._file.command, values | {"instance": instance, "solution": solution})
        stdin = Path(os.devnull) if "instance" in self._asks_for else instance
        plans = None if "solution" in self._asks_for else Plans(stdout)
        order = Order(command, folder, stdin, self._file.memory)
        seconds = custody().run(order, (plans or stdout).add, stderr.add, partial(check, solution))
        if not plans:
            routes, evaluations = read_reply(content_of(solution), problem, written, "{solution}")
            return TimedSolution(routes, evaluations, seconds=seconds)
        *earlier, last = plans.all_kept()
        routes, evaluations = read_reply(last.text, problem, written, "its last plan")
        return TimedSolution(
            routes,
            max(evaluations, plans.evaluations_at_the_end()),
            _trace(earlier, problem, written),
            seconds=max(seconds, last.seconds),
            found_after=(evaluations, last.seconds),
        )

    def _written(self, problem: Problem) -> Written:
        """A large matrix is slow to write, and a worker often meets the same zone in a row."""
        last = self._last_written
        if not last or last[0] != problem.key:
            self._last_written = last = (problem.key, self._format.write(problem))
        return last[1]


def _check(limit: float, deadline: float, solution: Path) -> None:
    if time.perf_counter() > deadline:
        raise Fault(f"did not end, and was stopped at the job's time limit of {limit:g} s (see --job-timeout)")
    with suppress(OSError):
        if solution.stat().st_size > MOST_BYTES:
            raise too_large()


def _pass_on(stream: str, text: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # closed, or unable to show it
        getattr(sys, stream).write(text)


def _quoted(lines: Sequence[str]) -> str:
    return "".join(f"\n  | {line}" for line in lines)


def _trace(plans: Sequence[Printed], problem: Problem, written: Written) -> list[TracePoint]:
    """At the true costs, not the printed ones."""
    every = 1 + len(plans) * len(problem.points) // _MOST_PRICED_STOPS
    trace: list[TracePoint] = []
    for printed in plans[::every]:
        try:
            routes, evaluations = read_reply(printed.text, problem, written, f"its plan at {printed.seconds:.3f} s")
        except Fault as fault:  # only the last plan counts
            _pass_on("stderr", f"Left out of the curve, because the program {fault}\n")
            continue
        plan = price(problem, routes)
        if plan.feasible and plan.total < (trace[-1].cost if trace else math.inf):
            trace.append(TracePoint(evaluations, printed.seconds, plan.total))
    return trace
