import ipaddress
import re
from pathlib import Path

import pytest

from tests import needs
from tests.command import voltsweep
from tests.namespaces import loopback_only

pytestmark = pytest.mark.integration

DEMO = Path(__file__).parents[2] / "sweeps" / "demo.yaml"


def test_the_demo_binds_and_tries_no_address_but_loopback(tmp_path):
    calls = tmp_path / "calls"
    trace = [
        needs.program("strace"),
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=connect,bind,sendto,sendmmsg",
        "-o",
        calls,
    ]
    with loopback_only() as host:
        done = voltsweep("sweep", DEMO, cwd=tmp_path, before=[*host.enter, *trace])
    assert "20/20" in done.stdout
    found = re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"(?:::ffff:)?([^"]+)"', calls.read_text())
    assert found
    assert {address for address in found if not ipaddress.ip_address(address).is_loopback} == set()
    assert "htons(53)" not in calls.read_text()
