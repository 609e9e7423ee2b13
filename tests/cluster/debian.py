"""A Debian system in a folder, with the wheels that voltsweep needs, so that installing on it takes no network.

Only `build` downloads anything, with debootstrap and pip.
"""

import fcntl
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from tests import needs

PROJECT = Path(__file__).parents[2]
RELEASE, PYTHON = "bookworm", "3.11"
PACKAGES = "python3,python3-venv,wget,openssh-server,rsync,tmux,make"


def run(*command, status=0, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(list(map(str, command)), text=True, errors="replace", timeout=1800, **pipes, **options)
    print(f"$ {command[-1]}\n{done.stdout[-3000:]}")  # for the report of a later failure
    assert done.returncode == status, done.stdout
    return done.stdout


def build(folder):
    """Leaves `root`, whose pip looks only in /wheels, and `wheels` to be mounted there."""
    root, project = folder / "root", tomllib.loads((PROJECT / "pyproject.toml").read_text())
    shutil.rmtree(root, ignore_errors=True)
    own_mounts = (needs.program("unshare"), "--mount-proc", "--pid", "--fork", "--kill-child")
    run(*own_mounts, needs.program("debootstrap"), "--variant=minbase", f"--include={PACKAGES}", RELEASE, root)
    shutil.rmtree(root / "var/cache/apt")
    (root / "etc/resolv.conf").write_text("")
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    (root / "wheels").mkdir()

    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"], "editables", "uv"]
    options = ["--python-version", PYTHON, "--only-binary=:all:", "--constraint", PROJECT / "constraints.txt"]
    run(sys.executable, "-m", "pip", "download", "--quiet", "--dest", folder / "wheels", *options, *wanted)


@contextmanager
def shared(folder):
    """The first of pytest's processes to ask builds it, and the last to leave removes it."""
    needs.root("debootstrap")
    with folder.with_suffix(".users").open("w") as users:
        fcntl.flock(users, fcntl.LOCK_SH)
        try:
            with FileLock(folder.with_suffix(".lock")):
                if not (folder / "built").exists():
                    folder.mkdir(exist_ok=True)
                    build(folder)
                    (folder / "built").touch()
            yield folder
        finally:
            with suppress(BlockingIOError):
                fcntl.flock(users, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)


def copy_project(folder):
    """What a clone has that a cluster needs, as the files are now."""
    for name in ("src", "cluster", "sweeps", "tuning"):
        shutil.copytree(PROJECT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "runs"))
    for name in ("Makefile", "install.py", "pyproject.toml", "constraints.txt", "README.md", "LICENSE"):
        shutil.copy(PROJECT / name, folder)
    return folder
