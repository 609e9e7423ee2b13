import re
import subprocess
import sys
from pathlib import Path

import pytest

import voltsweep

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
    text = (PROJECT / "docs" / "python.md").read_text()
    for name in voltsweep.__all__:
        assert getattr(voltsweep, name)
        assert re.search(rf"`{name}\b", text), name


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
