"""numba's cache is kept over edits that no kernel can see, and over no others."""

import ast
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import voltsweep
from voltsweep.solvers.kernel.jit import BORROWED_VALUES, COMPILED_PACKAGES

pytestmark = pytest.mark.integration

SOURCE = Path(voltsweep.__file__).parent
INSIDE = tuple(f"voltsweep.solvers.{name}" for name in COMPILED_PACKAGES)
COMPILED_FILES = {path for name in COMPILED_PACKAGES for path in (SOURCE / "solvers" / name).rglob("*.py")}


def imports(path):
    """(module, name), with no name for a whole module."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)


def test_nothing_is_compiled_outside_the_watched_packages():
    compiling = {
        path
        for path in SOURCE.rglob("*.py")
        for module, name in imports(path)
        if (module.startswith("numba") and name != "cpu_target")
        or (f"{module}.{name}".count("kernel.jit") and name != "cache_folder")
    }
    assert compiling and compiling <= COMPILED_FILES


def test_every_value_that_they_take_from_elsewhere_is_watched():
    borrowed = {
        name: getattr(import_module(module), name) if name else import_module(module)
        for path in COMPILED_FILES
        for module, name in imports(path)
        if module.startswith("voltsweep") and not f"{module}.{name}".startswith(INSIDE)
    }
    # No kernel can use a class, a plain function or a frozenset.
    values = {name: value for name, value in borrowed.items() if not (callable(value) or isinstance(value, frozenset))}
    assert "TOLERANCE" in values
    assert [name for name, value in values.items() if not any(value is known for known in BORROWED_VALUES)] == []


def test_the_folder_follows_kernels_and_their_constants_but_not_the_registry(tmp_path):
    copy = shutil.copytree(SOURCE, tmp_path / "voltsweep", ignore=shutil.ignore_patterns("__pycache__"))
    script = """
import sys
from importlib import reload
from pathlib import Path
from voltsweep.model import problem
from voltsweep.solvers.kernel import jit

for file, line in zip(sys.argv[1::2], sys.argv[2::2]):
    Path(file).write_text(Path(file).read_text() + line)
    reload(problem)
    print(reload(jit).cache_folder().name)
"""
    edits = [
        *(copy / "solvers/run.py", ""),
        *(copy / "solvers/registry.py", "UNSEEN = 1\n"),
        *(copy / "solvers/lns/ruin.py", "SEEN = 1\n"),
        *(copy / "model/problem.py", "TOLERANCE = 1e-5\n"),
    ]
    settings = {"PYTHONPATH": str(tmp_path), "VOLTSWEEP_CACHE": str(tmp_path / "cache")}
    said = subprocess.check_output([sys.executable, "-B", "-c", script, *edits], env=settings, text=True)
    original, registry, kernel, constant = said.split()
    assert original == registry
    assert len({registry, kernel, constant}) == 3


def test_each_kind_of_processor_compiles_once(tmp_path):
    script = """
import logging
from dataclasses import replace
from voltsweep.solvers import registry, run
from voltsweep.solvers.paper import sampling

logging.basicConfig(level="INFO")
sampling.ALGORITHM = replace(sampling.ALGORITHM, warm_up=print)
run.warm_up(registry.make_solver("random"))
"""

    def compiles(**settings):
        settings["VOLTSWEEP_CACHE"] = str(tmp_path)
        return b"Compiling" in subprocess.check_output(
            [sys.executable, "-c", script], env=settings, stderr=subprocess.STDOUT
        )

    assert [compiles(), compiles(NUMBA_CPU_NAME="generic"), compiles()] == [True, True, False]
