import pytest

from tests.cluster import debian as debian_system


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    with debian_system.shared(tmp_path_factory.getbasetemp().parent / "voltsweep-debian") as folder:
        yield folder
