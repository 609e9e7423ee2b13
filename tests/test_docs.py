import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import voltsweep
from tests.command import VOLTSWEEP, background
from tests.command import voltsweep as run

pytestmark = pytest.mark.integration

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (PROJECT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_examples_of_the_python_api_run_as_in_a_notebook(tmp_path):
    """A notebook's cells have no file, and run inside an event loop."""
    cells = blocks("python.md", "python")
    assert len(cells) >= 4
    kernel = f"async def kernel(names):\n    for cell in {cells!r}: exec(cell, names)"
    notebook = f"import asyncio\n{kernel}\nasyncio.run(kernel({{}}))"
    done = subprocess.run([sys.executable, "-c", notebook], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "http://127.0.0.1" in done.stdout


def test_the_example_of_an_algorithm_runs(tmp_path):
    [source] = blocks("own-algorithm.md", "python")
    (tmp_path / "shuffle.py").write_text(source)
    city = voltsweep.load(voltsweep.generate(1, 6), set={"zones.0.fleet": {"large": None}})
    assert voltsweep.solve(city, f"{tmp_path / 'shuffle.py'}:search", {"stops": 1}).feasible


def test_every_public_name_is_documented_and_exists():
    listed = re.findall(r"^::: voltsweep\.(\w+)$", (PROJECT / "docs" / "reference.md").read_text(), re.MULTILINE)
    assert sorted([*listed, "__version__"]) == sorted(voltsweep.__all__)
    for name in listed:
        assert getattr(voltsweep, name).__doc__, name


@pytest.mark.parametrize("name", [name for name in voltsweep.__all__ if inspect.isfunction(getattr(voltsweep, name))])
def test_a_functions_docstring_explains_each_argument(name):
    function = getattr(voltsweep, name)
    arguments = inspect.getdoc(function).partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"^    (\w+): ", arguments, re.MULTILINE) == list(inspect.signature(function).parameters)


@pytest.mark.parametrize("page", ["contributing.md", "architecture.md"])
def test_the_files_that_a_contributor_is_sent_to_exist(page):
    files = re.findall(r"`([\w/]+\.py)`", (PROJECT / "docs" / page).read_text())
    assert len(files) > 10
    assert [
        file for file in files if not (PROJECT / ("" if file[:6] == "tests/" else "src/voltsweep") / file).exists()
    ] == []


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    """Its figures may differ between machines, so only the words of what it shows are compared."""

    def words(text):
        return " ".join(re.sub(r"[-+]?\d[\d.,]*|─+", " ", text).split())

    steps = re.findall(r"^```(sh|yaml|text)\n(.*?)^```", (PROJECT / "docs" / "tutorial.md").read_text(), re.S | re.M)
    printed, commands = "", 0
    for kind, text in steps:
        if kind == "yaml":
            (tmp_path / text.split()[1]).write_text(text)
        elif kind == "text":
            assert [line for line in text.splitlines() if words(line) not in words(printed)] == [], printed
        for _, command, *arguments in map(shlex.split, text.splitlines() if kind == "sh" else []):
            commands += 1
            if command != "ui":
                printed = run(command, *arguments, cwd=tmp_path).stdout
                continue
            with background(*VOLTSWEEP, command, *arguments, "--port", 0, cwd=tmp_path) as server:
                server.wait_for("Ctrl-C")
                printed = server.output
    assert commands >= 8
    assert set(voltsweep.show("first", store=tmp_path / "runs").summary["setting"]) >= {"ts", "tuned"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], target


@pytest.mark.parametrize("file", ["demo.yaml", "own/sweep.yaml", "caution.yaml"])
def test_the_example_sweeps_are_valid(file, tmp_path):
    assert set(voltsweep.sweep(PROJECT / "sweeps" / file, store=tmp_path, dry_run=True)["status"]) == {"pending"}
