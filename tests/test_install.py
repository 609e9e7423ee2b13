"""install.py on small wheels, with pip's indexes in folders."""

import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

import install

INSTALLER = Path(install.__file__)


def write_wheel(folder, name, version, code=""):
    folder.mkdir(parents=True, exist_ok=True)
    with ZipFile(path := folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        about = f"{name}-{version}.dist-info"
        wheel.writestr(f"{name}.py", code)
        wheel.writestr(f"{about}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{about}/RECORD", f"{name}.py,,\n")
    return path


@pytest.fixture
def pip_config(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("PIP_", "UV_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path))
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    return tmp_path / "pip.conf"


def test_uv_is_told_what_pip_is_told(pip_config, tmp_path, monkeypatch):
    pip_config.write_text(
        "[global]\nindex-url = https://overridden.test\ncert = /overridden.pem\n"
        f"extra-index-url =\n  {tmp_path.as_uri()}\n  {tmp_path.as_uri()}/absent\n  https://extra.test\n"
        f"find-links = {tmp_path} {tmp_path}/absent https://links.test\n"
        "[install]\nindex-url = https://me:secret@index.test\n[download]\nindex-url = https://unused.test\n"
    )
    monkeypatch.setenv("PIP_CERT", "/own.pem")
    monkeypatch.setenv("PIP_DEFAULT_TIMEOUT", "99")
    monkeypatch.setenv("UV_DEFAULT_INDEX", "https://uvs-own.test")
    command, environment = install.uv_command(sys.executable, install.pip_settings(sys.executable))
    assert {name: value for name, value in environment.items() if name.startswith("UV_")} == {
        "UV_INDEX_URL": "https://me:secret@index.test",
        "UV_EXTRA_INDEX_URL": f"{tmp_path.as_uri()} https://extra.test",
        "UV_FIND_LINKS": f"{tmp_path},https://links.test",
        "UV_HTTP_TIMEOUT": "99",
    }
    assert environment["SSL_CERT_FILE"] == "/own.pem"
    assert "secret" not in " ".join(command)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("exit 1", "needs Python 3.11 or later"),
        ('case "$2" in *ensurepip*) exit 1; esac', "apt install python3.12-venv"),
    ],
)
def test_a_python_that_will_not_do_is_refused_with_the_remedy(script, message, tmp_path, monkeypatch):
    (python := tmp_path / "python3.12").write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    monkeypatch.setattr(install, "PYTHONS", ("absent-python", str(python)))
    with pytest.raises(SystemExit, match=message):
        install.main([str(tmp_path / "venv"), "anything"])
    assert not (tmp_path / "venv").exists()


@pytest.mark.slow
def test_pip_installs_where_uv_cannot_and_replaces_a_wheel_of_the_same_version(pip_config, tmp_path):
    """That uv does both is seen in cluster/test_launcher.py."""
    python = tmp_path / "venv" / "bin" / "python"

    def install_and_run(code, setting=""):
        pip_config.write_text(f"[global]\nno-index = true\n{setting}\n")
        wheel = write_wheel(tmp_path, "sample", "1.0", f"print({code!r})")
        done = subprocess.run([sys.executable, INSTALLER, tmp_path / "venv", wheel], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert subprocess.check_output([python, "-B", "-m", "sample"], text=True).strip() == code
        return done.stderr

    assert "pip found no uv, so pip installs" in install_and_run("first")
    assert list(tmp_path.glob("venv/lib/*/site-packages/__pycache__/sample.*.pyc"))
    python.with_name("uv").touch()
    assert "uv failed, so pip installs" in install_and_run("second")
    assert "uv would not follow pip's setting 'only-binary'" in install_and_run("third", "only-binary = :all:")
    assert subprocess.run([sys.executable, INSTALLER, tmp_path / "venv", "absent"], capture_output=True).returncode == 1
