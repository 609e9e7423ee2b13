"""The package works where it is installed, away from the checkout and without the right to write to itself."""

import os
import re
import shutil
import site
import subprocess
import sys
import urllib.request
import venv
import zipfile
from pathlib import Path

import pytest

from tests import needs
from tests.command import background

pytestmark = pytest.mark.slow
PROJECT = Path(__file__).parents[1]


def run(*command, cwd=None, env=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, PROJECT)
    [built] = folder.glob("*.whl")
    assert "voltsweep/py.typed" in zipfile.ZipFile(built).namelist()
    return built


def repository(folder):
    """Of the files as they are now, so that the test also sees what is not yet committed."""
    git = (needs.program("git"), "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.org")
    shutil.copytree(PROJECT / "src", folder / "src")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(PROJECT / name, folder)
    for step in (["init"], ["add", "."], ["commit", "--message", "test"]):
        run(*git, *step)
    return f"git+{folder.as_uri()}"


def install(package, folder):
    """Into a venv that borrows this one's libraries, so that nothing is downloaded."""
    venv.create(folder, symlinks=True)
    [packages] = folder.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(folder / "bin" / "python", "-m", "pip", "install", *options, package)
    run("chmod", "-R", "a-w", packages / "voltsweep")
    return packages / "voltsweep"


@pytest.mark.parametrize("make_package", [wheel, repository])
def test_it_runs_from_an_empty_folder(make_package, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    source, work = tmp_path / "source", tmp_path / "work"
    source.mkdir()
    work.mkdir()
    installed = install(make_package(source), tmp_path / "venv")
    files = set(installed.rglob("*"))
    # Root may write anywhere, unless it gives up that right.
    plain_user = (needs.program("setpriv"), "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    voltsweep = (*plain_user, tmp_path / "venv" / "bin" / "voltsweep")

    where = run(tmp_path / "venv" / "bin" / "python", "-c", "import voltsweep; print(voltsweep.__file__)", cwd=work)
    assert Path(where.strip()).parent == installed
    assert re.fullmatch(r"voltsweep \d+\.\d+\.\d+\n", run(*voltsweep, "--version"))
    asking = {"_VOLTSWEEP_COMPLETE": "complete_bash", "COMP_WORDS": "voltsweep sw", "COMP_CWORD": "1"}
    assert run(*voltsweep, env=os.environ | asking).split() == ["sweep"]

    run(*voltsweep, "init", "town", cwd=work)
    run(*voltsweep, "sweep", "town/sweep.yaml", cwd=work)
    run(*voltsweep, "tune", "town/tuning.yaml", cwd=work)
    assert len(list(work.glob("runs/*/report.html"))) == 2
    with background(*voltsweep, "ui", "--port", 0, cwd=work) as ui:
        ui.wait_for("Ctrl-C")
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"MLflow" in direct.open(re.search(r"http\S+", ui.output).group()).read()
    assert set(installed.rglob("*")) == files
