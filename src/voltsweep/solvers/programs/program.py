"""A program as an algorithm: read its YAML file, refuse all that would keep it from running, and run it on a zone."""

import math
import os
import re
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from weakref import WeakKeyDictionary

from voltsweep.errors import InputError, VoltsweepError, VoltsweepWarning, suggest
from voltsweep.formats.plans.solutions import solution_fleet, states_cost
from voltsweep.formats.text.documents import read_document
from voltsweep.formats.text.validation import validate
from voltsweep.hashing import digest
from voltsweep.model.features import Support
from voltsweep.model.plan import ZonePlan
from voltsweep.model.pricing import price
from voltsweep.model.problem import Problem
from voltsweep.solvers.clocks import time_limit
from voltsweep.solvers.contract import (
    Algorithm,
    Budget,
    Parameters,
    TimedSolution,
    TracePoint,
    declared_support,
    wall_seconds,
)
from voltsweep.solvers.programs.answers import Messages, PrintedPlans, TimedPlan, WrittenPlans, read_answer
from voltsweep.solvers.programs.command import (
    GIVEN,
    GIVEN_UNLESS_A_PARAMETER,
    WordGroup,
    all_words,
    deciding,
    filled,
    fixed_words,
    groups,
    inactive,
    optional,
    placeholders,
    with_words,
)
from voltsweep.solvers.programs.files import File, FileCopies, files_key, name_of_file, read_files
from voltsweep.solvers.programs.inputs import FORMATS, VrplibDialect, Written, alone, number, vehicle_limit
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.solvers.programs.supervisor import Launch, ProgramFault, Stopwatch, Supervisor, remove, supervisor

_CONVENTIONS = 1  # change it whenever a program would get another problem, or its answer another meaning
_SEEDS = 2**31  # what a C `int` holds
_SPARE_SECONDS, _SPARE_SHARE = 1.0, 0.1  # of the time limit, to report in before the engine ends the worker
_LAST_SECONDS, _LAST_SHARE = 0.1, 0.05  # a program's only plan is its answer at the end if it came within these
_COST_DRIFT = 1e-4  # of a program that counts in thousandths, and rounds each leg
_UNKNOWN_KEY = re.compile(r"\b(VEHICLES|EDGE_WEIGHT_FORMAT|DISTANCE|(EDGE_WEIGHT|TIME_WINDOW|SERVICE_TIME)_SECTION)\b")
_MOST_PRICED_STOPS = 50_000  # for the curve of one job; about half a second


@dataclass(frozen=True)
class Program:
    version: str
    name: str
    memory: int | None  # no part of the version: it can fail a job, but not change its result
    supports: Support  # likewise
    file: ProgramFile = field(compare=False, repr=False)
    files: tuple[File, ...] = field(compare=False, repr=False)
    nesting: tuple[str, ...] = field(compare=False, repr=False)  # the folders that `../` climbs out of

    def load(self) -> Algorithm:
        return _load(self)


@cache
def _load(program: Program) -> Algorithm:
    runner = Runner(program.name, program.file, program.files, program.nesting)
    return Algorithm(
        program.file.parameter_class(),
        runner.search,
        program.version,
        supports=program.supports,
        optional=frozenset(optional(program.file.command) & program.file.parameters.keys()),
        inactive=partial(inactive, program.file.command),
        admit=runner.admit,
        admit_budget=runner.admit_budget,
        set_up=runner.set_up,
    )


def read_program(name: str, folder: Path) -> Program:
    """It is looked for beside the file that names it, and then in the current folder."""
    given = Path(os.path.expanduser(name))
    path = given if given.exists() and not (folder / given).exists() else folder / given
    document, home = read_document(path), path.absolute().parent.resolve()
    if isinstance(document, dict) and "params" in document and "command" not in document:
        raise InputError(
            f"{path}: this holds parameters, and no program. Give it as --params, or as a sweep's `params`."
        )
    file = validate(ProgramFile, document, str(path))
    try:
        _check_placeholders(file, path)
        file = file.model_copy(update={"command": _with_typed_conditions(file)})
        files = read_files([*file.files, *_named_files(file, home)], home)
        file = file.model_copy(update={"command": _with_copies(file, files, home)})
        _check_files(file, files, home)
    except OSError as error:
        raise InputError(f"{path}: files: {error.filename} cannot be read ({error.strerror})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    command = [part if isinstance(part, str) else part.model_dump() for part in file.command]
    dialect = [sorted(set(file.omit)), file.header] if file.omit or file.header else []
    version = digest([_CONVENTIONS, command, file.input, file.parameters, files_key(files), *dialect])
    paths = (*all_words(file.command), *(sent.name for sent in files))
    climbs = max((Path(name).parts.count("..") for name in paths), default=0)
    return Program(
        version,
        path.name,
        file.memory,
        declared_support(path.name, file.supports),
        file,
        files,
        (("_",) * climbs + home.parts[1:])[-climbs - 1 :],
    )


def _check_placeholders(file: ProgramFile, path: Path) -> None:
    used, known = placeholders(all_words(file.command)), [*GIVEN, *GIVEN_UNLESS_A_PARAMETER, *file.parameters]
    first = file.command[0]
    if not isinstance(first, str) or not set(placeholders([first])) <= file.parameters.keys():
        raise InputError("command: it must start with the program, and not with a placeholder or a group")
    for name in {"instance", "solution"} & {
        *placeholders([word for group in groups(file.command) for word in group.words])
    }:
        raise InputError(f"command: {{{name}}} cannot be left out, so take it out of its group")
    for name in used:
        if name not in known:
            raise InputError(
                f"command: {{{name}}} has no value. {suggest(name, known)} A parameter needs a default under "
                f"`parameters`; to pass the braces on, write {{{{{name}}}}}."
            )
    for name in file.parameters:
        if name not in used and name not in deciding(file.command):
            message = f"{path}: the command has no {{{name}}}, so that parameter changes nothing"
            warnings.warn(message, VoltsweepWarning, stacklevel=1)


def _with_typed_conditions(file: ProgramFile) -> tuple[str | WordGroup, ...]:
    """A condition's values are read as its parameter's are, so 1 matches 1.0, or the text 1."""
    parameters = file.parameter_class()

    def typed(name: str, value: object) -> object:
        if name not in file.parameters:
            raise InputError(f"command: when: there is no parameter '{name}'. {suggest(name, file.parameters)}")
        if value is True and not isinstance(file.parameters[name], bool):
            raise InputError(f"command: when: '{name}' is not true or false; give its values, as in {{{name}: [a, b]}}")
        return validate(parameters, {name: value}, "command: when").model_dump()[name]

    def with_types(group: WordGroup) -> WordGroup:
        when = {name: [typed(name, value) for value in values] for name, values in group.when.items()}
        return group.model_copy(update={"when": when})

    return tuple(part if isinstance(part, str) else with_types(part) for part in file.command)


def _named_files(file: ProgramFile, home: Path) -> list[str]:
    """A file that the command names is sent even if `files` leaves it out, or an edit would go unseen."""
    texts = [default for default in file.parameters.values() if isinstance(default, str)]
    program, *arguments = all_words(file.command)
    arguments += [program] if "/" in program else []
    words = [word for argument in (*arguments, *texts) for word in {argument, argument.partition("=")[2]}]
    return [word for word in words if not os.path.isabs(word) and os.path.isfile(home / word)]


def _with_copies(file: ProgramFile, files: tuple[File, ...], home: Path) -> tuple[str | WordGroup, ...]:
    """The command, with the copy that is sent in place of a file's absolute path, and in place of a bare name."""
    names = {sent.name for sent in files}
    listed = {os.path.expanduser(entry) for entry in file.files}

    def copy_of(argument: str) -> str:
        path = os.path.expanduser(argument) if argument.startswith("~/") else argument
        is_sent = path in listed or (Path(path).is_relative_to(home) and name_of_file(path, home) in names)
        return f"./{name_of_file(path, home)}" if os.path.isabs(path) and is_sent else path

    program, arguments = copy_of(all_words(file.command)[0]), with_words(file.command[1:], copy_of)
    return (f"./{program}" if program in names and "/" not in program else program, *arguments)


def _check_files(file: ProgramFile, files: tuple[File, ...], home: Path) -> None:
    by_name, written = {sent.name: sent for sent in files}, FORMATS[file.input]
    for name in {written.instance_file, written.solution_file} & by_name.keys():
        raise InputError(f"files: each job has a {name} of its own, so rename this one")
    (program,) = filled(file.command[:1], file.parameters)
    if "/" not in program or os.path.isabs(program):
        if not shutil.which(program):
            beside = f" For the file in {home}, write ./{program}." if os.path.isfile(home / program) else ""
            spaces = " List each argument by itself." if " " in program else ""
            raise InputError(f"command: there is no program '{program}' on this machine.{beside}{spaces}")
    elif not (sent := by_name.get(name_of_file(program, home))):
        raise InputError(f"command: there is no '{program}' in {home}. Does it still have to be built?")
    elif not sent.is_executable:
        raise InputError(f"command: '{program}' may not be run. Allow it: chmod +x {home / sent.name}")


class ProgramFailed(VoltsweepError):
    pass


class Runner:
    def __init__(self, name: str, file: ProgramFile, files: Sequence[File], nesting: Sequence[str]) -> None:
        self._name, self._file, self._files, self._nesting = name, file, files, nesting
        self._format, self._dialect = FORMATS[file.input], VrplibDialect(file.omit, file.header)
        self._asks_for, self._needs = placeholders(all_words(file.command)), placeholders(fixed_words(file.command))
        self._copies: WeakKeyDictionary[Supervisor, FileCopies] = WeakKeyDictionary()
        self._last_written: tuple[str, Written] | None = None

    def admit(self, problem: Problem) -> None:
        self._format.supports.require(problem)
        for key, need in (self._dialect.losses(problem) if self._file.omit else {}).items():
            if key != "VEHICLES" or "vehicles" not in self._asks_for or "vehicles" in self._file.parameters:
                remedy = " Pass the limit as {vehicles} in its command." if key == "VEHICLES" else ""
                raise InputError(f"{self._name} cannot take {problem.title}, which has {need}: it omits {key}.{remedy}")
        if "solution" not in self._asks_for:
            try:
                solution_fleet(alone(problem), Path())
            except InputError:
                raise InputError(
                    f"{problem.title} has a mixed fleet ({', '.join(problem.fleet)}), and printed routes name no "
                    f"vehicle. Let {self._name} write a plan in JSON to {{solution}}."
                ) from None

    def admit_budget(self, budget: Budget) -> None:
        is_given = {"evaluations": budget.evaluations is not None, "seconds": budget.is_timed}
        for limit in is_given:
            if not is_given[limit] and limit in self._needs:
                raise InputError(
                    f"the command of {self._name} has {{{limit}}}, which has no value. Give a budget of {limit}: "
                    f"--{limit} N, or `budget: {{{limit}: N}}` in a study."
                )
        for limit in is_given:
            if is_given[limit] and limit not in self._asks_for:
                message = f"the command of {self._name} has no {{{limit}}}, so it is not told its budget"
                warnings.warn(message, VoltsweepWarning, stacklevel=1)

    def set_up(self) -> FileCopies:
        if (own := supervisor()) not in self._copies:
            self._copies[own] = FileCopies(self._files, Path(tempfile.mkdtemp(dir=own.folder)))
            self._copies[own].refill()
        return self._copies[own]

    def search(self, problem: Problem, parameters: Parameters, seed: int, budget: Budget) -> TimedSolution:
        started = time.perf_counter()
        copies, root = self.set_up(), Path(tempfile.mkdtemp(dir=supervisor().folder))
        values = {
            "seed": seed % _SEEDS,
            "evaluations": budget.evaluations,
            "seconds": budget.seconds and number(budget.seconds),
            "clock": budget.clock,
            "round": int(problem.rules.rounding == "round"),
            "vehicles": vehicle_limit(problem),
            **parameters.model_dump(),
        }
        stdout, stderr = Messages(partial(_pass_on, "stdout")), Messages(partial(_pass_on, "stderr"))
        try:
            with closing(stdout), closing(stderr):
                copies.lay_out(folder := root.joinpath(*self._nesting))
                return self._run(problem, values, budget, started, folder, stdout, stderr)
        except ProgramFault as fault:
            said = stderr.last_lines()
            words = f"Its stderr ends:{_quoted(said)}" if said else "Its stderr is empty."
            if not said and (printed := stdout.last_lines()):
                words = f"Its stderr is empty, and its stdout ends:{_quoted(printed)}"
            if self._file.input == "vrplib" and (key := _UNKNOWN_KEY.search(words)):
                words = f"If it cannot read {key[0]}, list that under `omit`. {words}"
            raise ProgramFailed(f"for {problem.title}, {self._name} {str(fault).rstrip('.')}. {words}") from None
        finally:
            remove(root)

    def _run(
        self,
        problem: Problem,
        values: dict[str, object],
        budget: Budget,
        started: float,
        folder: Path,
        stdout: Messages,
        stderr: Messages,
    ) -> TimedSolution:
        limit = time_limit(wall_seconds(budget))
        deadline = started + limit - min(_SPARE_SECONDS, _SPARE_SHARE * limit)
        instance, solution = folder / self._format.instance_file, folder / self._format.solution_file
        instance.write_text((written := self._written(problem)).text, encoding="utf-8")
        paths = {"instance": instance, "solution": solution}
        command = list(filled(self._file.command, values | paths, {"vehicles": len(problem.points)}))
        stdin = Path(os.devnull) if "instance" in self._asks_for else instance
        in_file, printed = WrittenPlans(solution), None if "solution" in self._asks_for else PrintedPlans(stdout)

        def check(stopwatch: Stopwatch) -> None:
            if time.perf_counter() > deadline:
                raise ProgramFault(
                    f"did not end, and was stopped at the job's time limit of {limit:g} s (see --job-timeout)"
                )
            in_file.look(stopwatch)

        launch = Launch(command, folder, stdin, self._file.memory, counts_processor_time=budget.clock == "cpu")
        taken = supervisor().run(launch, (printed or stdout).add, stderr.add, check)
        end = taken.cpu_seconds if launch.counts_processor_time else taken.seconds
        plans = printed.all_kept() if printed else in_file.all_kept(end)
        *earlier, last = (plan._replace(seconds=min(plan.seconds, end)) for plan in plans)
        answer = read_answer(last.text, problem, written, "its last plan" if printed else "{solution}")
        trace = _trace(earlier, problem, written, are_whole=bool(printed))
        came_early = bool(trace) or end - last.seconds > max(_LAST_SECONDS, _LAST_SHARE * end)
        return TimedSolution(
            answer.routes,
            max(answer.evaluations, printed.evaluations_at_the_end() if printed else 0),
            trace,
            seconds=taken.seconds,
            cpu_seconds=taken.cpu_seconds,
            found_after=(answer.evaluations, last.seconds) if came_early else None,
            cost_warning=partial(self._cost_warning, problem, answer.stated_cost) if answer.stated_cost else None,
        )

    def _cost_warning(self, problem: Problem, stated: str, plan: ZonePlan) -> str | None:
        """Only our own format has prices, so a program that reads another may state the distance."""
        is_priced = self._file.input == "json"
        if any(
            states_cost(stated, cost, _COST_DRIFT) for cost in [plan.total, *([] if is_priced else [plan.distance])]
        ):
            return None
        ours = f"cost {plan.total:.6g}" if is_priced else f"are {plan.distance:.6g} long"
        advice = "Check its rounding and its units."
        if "round" not in self._asks_for and not is_priced:
            rounds = "does not round" if problem.rules.rounding == "none" else "rounds"
            advice = f"This zone {rounds} distances; {{round}} in the command tells a program so."
        return (
            f"{self._name} states a cost of {stated[:40]} for {problem.title}, but its routes {ours} here, so it may "
            f"have solved another problem. {advice}"
        )

    def _written(self, problem: Problem) -> Written:
        """A large matrix is slow to write, and a worker often meets the same zone in a row."""
        last = self._last_written
        if not last or last[0] != problem.key:
            write = self._dialect.write if self._file.input == "vrplib" else self._format.write
            self._last_written = last = (problem.key, write(problem))
        return last[1]


def _pass_on(stream: str, text: str) -> None:
    with suppress(OSError, ValueError, AttributeError):  # closed, or unable to show it
        getattr(sys, stream).write(text)


def _quoted(lines: Sequence[str]) -> str:
    return "".join(f"\n  | {line}" for line in lines)


def _trace(plans: Sequence[TimedPlan], problem: Problem, written: Written, are_whole: bool) -> list[TracePoint]:
    """At the true costs, not the stated ones."""
    every = 1 + len(plans) * len(problem.points) // _MOST_PRICED_STOPS
    trace: list[TracePoint] = []
    for printed in plans[::every]:
        try:
            routes, evaluations, _ = read_answer(printed.text, problem, written, f"its plan at {printed.seconds:.3f} s")
        except ProgramFault as fault:  # only the last plan counts
            if are_whole:
                _pass_on("stderr", f"Left out of the curve, because the program {fault}\n")
            continue
        plan = price(problem, routes)
        if plan.feasible and plan.total < (trace[-1].cost if trace else math.inf):
            trace.append(TracePoint(evaluations, printed.seconds, plan.total))
    return trace
