import shutil

import pytest

from tests.cluster import debian as debian_system


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    with debian_system.shared(tmp_path_factory.getbasetemp().parent / "voltsweep-debian") as folder:
        yield folder


@pytest.fixture
def scratch(tmp_path):
    """For gigabytes, which pytest would keep."""
    yield tmp_path
    shutil.rmtree(tmp_path)
