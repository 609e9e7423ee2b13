"""An algorithm as it was when a study ran: plain data that describes it, and the contents of its files.

The ledger keeps these, so an archive has the code that gave the results, whatever has been edited or rebuilt since.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any, Literal, NamedTuple

from pydantic import Field

from voltsweep.formats.text.validation import validate
from voltsweep.model.fields import Section
from voltsweep.solvers.contract import Plugin, declared_support
from voltsweep.solvers.programs.files import File
from voltsweep.solvers.programs.program import Program
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.solvers.python.bundle import Bundle, ModuleSource
from voltsweep.solvers.python.functions import Function
from voltsweep.solvers.python.modules import Module
from voltsweep.solvers.registry import Solver

_PICKLE = "function.pickle"


class AlgorithmFile(Section):
    sha256: str
    executable: bool = False
    module: str | None = None  # the name by which the algorithm imports it


class AlgorithmDescription(Section):
    kind: Literal["built-in", "program", "module", "function"]
    files: dict[str, AlgorithmFile] = Field(default_factory=dict)  # by their relative names
    # Of a program:
    command: list[Any] | None = None
    options: dict[str, Any] = Field(default_factory=dict)  # the other keys of its YAML file
    memory: int | None = None
    nesting: tuple[str, ...] = ()
    # Of Python:
    function: str = ""
    package: str = ""
    namespaces: tuple[str, ...] = ()  # local packages that have no __init__.py


class AlgorithmSnapshot(NamedTuple):
    name: str
    version: str
    description: dict[str, Any]  # an `AlgorithmDescription`, as JSON
    contents: dict[str, bytes]  # by sha256


def snapshot(solver: Solver) -> AlgorithmSnapshot:
    plugin = solver.plugin
    files: dict[str, AlgorithmFile] = {}
    contents: dict[str, bytes] = {}

    def add(name: str, content: str | bytes, **about: Any) -> None:
        content = content.encode() if isinstance(content, str) else content
        files[name] = AlgorithmFile(sha256=hashlib.sha256(content).hexdigest(), **about)
        contents[files[name].sha256] = content

    about: dict[str, Any] = {"kind": "built-in"}
    if isinstance(plugin, Program):
        for file in plugin.files:
            add(file.name, file.content, executable=file.is_executable)
        options = plugin.file.model_dump(mode="json", exclude_defaults=True, exclude={"files", "memory"})
        about = {"kind": "program", "command": options.pop("command"), "options": options, "memory": plugin.memory}
        about["nesting"] = ["_", *plugin.nesting[1:]]  # no path can name the outermost folder
    elif isinstance(plugin, Module | Function):
        if isinstance(plugin, Module):
            add(Path(plugin.source.path).name, plugin.source.content)
            about = {"kind": "module", "package": plugin.package, "function": plugin.reference.rpartition(":")[2]}
        else:
            add(_PICKLE, plugin.content)
            about = {"kind": "function"}
        for module, source in sorted(plugin.bundle.sources.items()):
            if source.path:
                folders = module.split(".")[: None if source.package_folders is not None else -1]
                add("/".join(["modules", *folders, Path(source.path).name]), source.content, module=module)
        about["namespaces"] = sorted(module for module, source in plugin.bundle.sources.items() if not source.path)
    description = AlgorithmDescription(files=files, **about).model_dump(mode="json", exclude_defaults=True)
    return AlgorithmSnapshot(solver.name, solver.algorithm.version, description, contents)


def restore(
    name: str, version: str, description: AlgorithmDescription, contents: Mapping[str, bytes], folder: Path
) -> Plugin | None:
    """None for a built-in algorithm. `folder` is where tracebacks place the modules; nothing is written there.

    Loading the plugin runs its code.
    """
    if description.kind == "built-in":
        return None
    if description.kind == "program":
        file = validate(ProgramFile, {**description.options, "command": description.command}, name)
        file = file.model_copy(update={"memory": description.memory})
        files = tuple(File(path, contents[about.sha256], about.executable) for path, about in description.files.items())
        name = PurePosixPath(name).name
        supports = declared_support(name, file.supports)
        return Program(version, name, description.memory, supports, file, files, description.nesting)
    sources = {module: ModuleSource("", "", ()) for module in description.namespaces}
    main = ModuleSource("", b"")
    for path, about in description.files.items():
        content, is_package = contents[about.sha256], PurePosixPath(path).name.startswith("__init__.")
        source = ModuleSource(str(folder / path), content.decode() if path.endswith(".py") else content)
        if about.module is None:
            main = source
        else:
            sources[about.module] = source._replace(package_folders=() if is_package else None)
    if isinstance(main.content, bytes):
        return Function(version, main.content, Bundle(sources))
    return Module(version, f"{Path(main.path).stem}:{description.function}", description.package, main, Bundle(sources))
