"""How many cores this process may use. Ray counts the machine's, whatever `taskset` or a batch system allows.

The scripts in cluster/ run this module for its number.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def usable_cores() -> int:
    """The fewest that its affinity (and so any cpuset) and its CPU quotas allow. Part of a core does not count."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.floor(min([allowed, *cpu_quotas(Path("/proc/self"))])))


def cpu_quotas(process: Path) -> Iterator[float]:
    """In cores: those of the process's control group and of the groups above it, in cgroup v1 and v2."""
    for folder in _control_groups(process):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or `max`
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota / period


def _control_groups(process: Path) -> Iterator[Path]:
    try:
        lines, mounts = ((process / name).read_text(errors="replace").splitlines() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    groups = {name: Path(line.split(":", 2)[2]) for line in lines for name in line.split(":")[1].split(",")}
    for fields in map(str.split, mounts):
        root, mounted_at, kind, options = fields[3], Path(fields[4]), fields[-3], fields[-1].split(",")
        group = groups.get("") if kind == "cgroup2" else groups.get("cpu") if "cpu" in options else None
        if group:
            below = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (mounted_at / path for path in (below, *below.parents))


if __name__ == "__main__":
    print(usable_cores())
