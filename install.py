"""Make a venv if there is none, and install into it the versions that constraints.txt pins.

    python3 install.py VENV [what `pip install` takes, such as --editable ".[dev]"]
    python3 install.py --check      only say whether this machine has a Python that will do

pip fetches uv, and uv installs the rest from pip's indexes in a fraction of pip's time. If uv cannot, pip does.
Python 3.6 can read this file, so that an old Python can look for a newer one.
"""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

PYTHONS = (sys.executable, "python3.11", "python3.12", "python3.13", "python3.14")

# uv does not read pip's configuration. These are the variables that tell it the same.
UV_VARIABLES = {
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "constraint": "UV_CONSTRAINT",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "index-url": "UV_INDEX_URL",
    "proxy": "ALL_PROXY",
    "retries": "UV_HTTP_RETRIES",
    "timeout": "UV_HTTP_TIMEOUT",
    "trusted-host": "UV_INSECURE_HOST",
}
# pip's other settings that do not change what is installed, or from where.
IRRELEVANT = {"break-system-packages", "cache-dir", "disable-pip-version-check", "no-color", "no-input", "progress-bar"}
IRRELEVANT |= {"no-warn-script-location", "quiet", "require-virtualenv", "root-user-action", "verbose"}

# Large parts of libraries that voltsweep has no use for. They work without bytecode too.
NOT_IMPORTED = r"site-packages/(.*/tests?|databricks|ray/(air|data|llm|rllib|serve|train|tune))/"


def succeeds(*command, **options):
    return subprocess.run([str(word) for word in command], **options).returncode == 0


def suitable_python():
    def passes(python, code):
        return succeeds(python, "-c", code, stderr=subprocess.DEVNULL)

    new_enough = None
    for python in filter(shutil.which, PYTHONS):
        if passes(python, "import sys; sys.exit(sys.version_info < (3, 11))"):
            if passes(python, "import ensurepip, venv"):
                return python
            new_enough = new_enough or python
    if new_enough:
        sys.exit(f"{new_enough} cannot make a venv. On Debian or Ubuntu: sudo apt install {Path(new_enough).name}-venv")
    sys.exit("voltsweep needs Python 3.11 or later. Install one, and put it on the PATH.")


def pip_settings(python):
    """What `pip install` takes from its files and the environment."""
    listing = subprocess.check_output([python, "-m", "pip", "config", "list"], encoding="utf-8")
    entries = [line.split("=", 1) for line in listing.splitlines() if "=" in line]
    return {
        key[len(section) :].replace("default-timeout", "timeout"): ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # a later one overrides
        for key, value in entries
        if key.startswith(section) and key != ":env:.config-file"
    }


def present(places):
    """pip passes over a folder that is not there, where uv would stop."""
    return [place for place in places.split() if "://" in place.replace("file://", "") or local_path(place).exists()]


def local_path(place):
    return Path(unquote(urlsplit(place).path) if place.startswith("file:") else place).expanduser()


def uv_command(python, settings):
    """The command and its environment, which keeps the passwords of indexes out of the list of processes."""
    command = [python, "-m", "uv", "pip", "install", "--python", python, "--no-config", "--system-certs"]
    command += ["--index-strategy", "unsafe-best-match"]  # pip's rule: the best version of all indexes
    own_sources = {"UV_INDEX", "UV_DEFAULT_INDEX", "UV_INDEX_URL", "UV_EXTRA_INDEX_URL", "UV_FIND_LINKS"}
    environment = {name: value for name, value in os.environ.items() if name not in own_sources}
    for name, value in settings.items():
        if name in ("extra-index-url", "find-links"):
            value = ("," if name == "find-links" else " ").join(present(value))
        if name == "no-cache-dir":  # pip takes any value for yes
            command.append("--no-cache")
        elif name == "no-index":
            command += ["--no-index"] if value.lower() in ("1", "on", "t", "true", "y", "yes") else []
        elif name in UV_VARIABLES and value.strip():
            environment[UV_VARIABLES[name]] = " ".join(value.split())
    return command, environment


def install(python, arguments):
    options = ["--quiet", "--constraint", Path(__file__).with_name("constraints.txt")]
    pip = [python, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile", *options]
    settings = pip_settings(python)
    uv, environment = uv_command(python, settings)
    unknown = sorted(set(settings) - set(UV_VARIABLES) - IRRELEVANT - {"no-cache-dir", "no-index"})
    has_uv = python.with_name("uv").exists()
    if unknown:
        reason = f"uv would not follow pip's setting '{unknown[0]}'"
    elif not has_uv and not succeeds(*pip, "--only-binary=uv", "uv", stderr=subprocess.DEVNULL):
        reason = "pip found no uv"
    elif not succeeds(*uv, *options, *arguments, env=environment):
        reason = "uv failed"
    else:
        return True
    print(f"{reason}, so pip installs. This takes a few minutes.", file=sys.stderr)
    # uv installs a wheel's file again when it has changed. pip keeps what it has of the same version.
    wheels = [argument for argument in arguments if argument.endswith(".whl")]
    return succeeds(*pip, *arguments) and (not wheels or succeeds(*pip, "--force-reinstall", "--no-deps", *wheels))


def main(arguments):
    if arguments == ["--check"]:
        suitable_python()
        return
    if len(arguments) < 2 or arguments[0].startswith("-"):
        sys.exit(__doc__)
    venv = Path(arguments[0]).absolute()
    python = venv / "bin" / "python"
    if not (venv / "bin" / "pip").exists() and not succeeds(suitable_python(), "-m", "venv", venv):
        sys.exit(f"The venv {venv} could not be made.")
    if not install(python, arguments[1:]):
        sys.exit(1)
    # Without bytecode, every process is slow to start wherever Python cannot save it, as in an image.
    succeeds(python, "-m", "compileall", "-qq", "-j0", "-x", NOT_IMPORTED, *venv.glob("lib/*/site-packages"))


if __name__ == "__main__":
    main(sys.argv[1:])
