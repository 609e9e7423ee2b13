"""Read a program's YAML file, and refuse all that would keep it from running."""

import os
import shutil
import warnings
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from voltsweep.errors import InputError, VoltsweepWarning, suggest
from voltsweep.formats.text.documents import read_document
from voltsweep.formats.text.validation import validate
from voltsweep.hashing import digest
from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.programs.command import GIVEN, filled, placeholders
from voltsweep.solvers.programs.files import File, files_key, name_of_file, read_files
from voltsweep.solvers.programs.inputs import FORMATS
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.solvers.programs.runner import Runner

_CONVENTIONS = 1  # change it whenever a program would get another input, or its answer another meaning


@dataclass(frozen=True)
class Program:
    version: str
    name: str
    memory: int | None  # no part of the version: it can fail a job, but not change its result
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
        files = read_files([*file.files, *_named_files(file, home)], home)
        file = file.model_copy(update={"command": _with_copies(file, files, home)})
        _check_files(file, files, home)
    except OSError as error:
        raise InputError(f"{path}: files: {error.filename} cannot be read ({error.strerror})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    version = digest([_CONVENTIONS, file.command, file.input, file.parameters, files_key(files)])
    climbs = max((Path(name).parts.count("..") for name in (*file.command, *(sent.name for sent in files))), default=0)
    return Program(version, path.name, file.memory, file, files, (("_",) * climbs + home.parts[1:])[-climbs - 1 :])


def _check_placeholders(file: ProgramFile, path: Path) -> None:
    used, known = placeholders(file.command), [*GIVEN, *file.parameters]
    for name in used:
        if name not in known:
            raise InputError(
                f"command: {{{name}}} has no value. {suggest(name, known)} A parameter needs a default under "
                f"`parameters`; to pass the braces on, write {{{{{name}}}}}."
            )
    for name in file.parameters:
        if name not in used:
            message = f"{path}: the command has no {{{name}}}, so that parameter changes nothing"
            warnings.warn(message, VoltsweepWarning, stacklevel=1)


def _named_files(file: ProgramFile, home: Path) -> list[str]:
    """A file that the command names is sent even if `files` leaves it out, or an edit would go unseen."""
    texts = [default for default in file.parameters.values() if isinstance(default, str)]
    arguments = file.command if "/" in file.command[0] else file.command[1:]
    words = [word for argument in (*arguments, *texts) for word in {argument, argument.partition("=")[2]}]
    return [word for word in words if not os.path.isabs(word) and os.path.isfile(home / word)]


def _with_copies(file: ProgramFile, files: tuple[File, ...], home: Path) -> tuple[str, ...]:
    """The command, with the copy that is sent in place of a file's absolute path, and in place of a bare name."""
    names = {sent.name for sent in files}
    listed = {os.path.expanduser(entry) for entry in file.files}

    def copy_of(argument: str) -> str:
        path = os.path.expanduser(argument) if argument.startswith("~/") else argument
        is_sent = path in listed or (Path(path).is_relative_to(home) and name_of_file(path, home) in names)
        return f"./{name_of_file(path, home)}" if os.path.isabs(path) and is_sent else path

    program, *arguments = map(copy_of, file.command)
    return (f"./{program}" if program in names and "/" not in program else program, *arguments)


def _check_files(file: ProgramFile, files: tuple[File, ...], home: Path) -> None:
    by_name, written = {sent.name: sent for sent in files}, FORMATS[file.input]
    for name in {written.instance_file, written.solution_file} & by_name.keys():
        raise InputError(f"files: each job has a {name} of its own, so rename this one")
    if set(placeholders(file.command[:1])) & set(GIVEN):
        raise InputError("command: it must start with the program, and not with a placeholder")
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
