import os
import signal
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

# Before any test imports Ray or MLflow: their defaults contact outside addresses.
os.environ.update(
    RAY_USAGE_STATS_ENABLED="0",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_MODEL_CATALOG_URI="",
)
for inherited in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(inherited, None)

# A script's `&` starts the suite with Ctrl-C ignored, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Keep Ray out of the fast tier: voltsweep refuses this address at once, and shows it."""
    os.environ.pop("RAY_ADDRESS", None)
    if not (item.get_closest_marker("integration") or item.get_closest_marker("slow")):
        os.environ["RAY_ADDRESS"] = "mark-this-test://as-integration"


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark files, which the project does not ship."""
    folder = Path(os.environ.get("VOLTSWEEP_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("no public benchmark files: set VOLTSWEEP_DATA to their folder")
    return folder


@pytest.fixture(params=["made-up", "public"])
def benchmark_files(request):
    """First a few made-up files in the folders of the public ones, and then those, where they are at hand."""
    return request.getfixturevalue("data") if request.param == "public" else Path(__file__).parent / "cases" / "made-up"


@pytest.fixture(scope="session", autouse=True)
def draw_for_phones():
    """Drawing each figure again for phones doubles a report's time, so in this process it is left out.

    The commands that tests start still do it. This gives the real function to a test that wants it back.
    """
    if "tests.ledgers" not in sys.modules:  # then no test here draws many reports
        yield None
        return
    from voltsweep.reports import page

    real = page._for_phones
    with patch.object(page, "_for_phones", lambda _: ""):
        yield real
