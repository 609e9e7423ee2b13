"""Skip a test whose browser, server or namespaces are absent. In CI, where all are installed, it fails instead."""

import os
import shutil
import sys

import pytest


def lacks(reason):
    if os.environ.get("VOLTSWEEP_TEST_NO_SKIPS"):
        pytest.fail(f"this test may not be skipped here: {reason}")
    pytest.skip(reason)


def program(*names):
    """The path of the first of these that is installed."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"], "/usr/sbin", "/sbin"])
    return next(filter(None, (shutil.which(name, path=path) for name in names)), None) or lacks(
        f"{names[0]} is not installed"
    )


def root(purpose):
    if os.geteuid() != 0:
        lacks(f"{purpose} needs root")
