"""Tell the benchmark formats apart by their content."""

from typing import Any

from voltsweep.formats.benchmarks.lines import BenchmarkFile
from voltsweep.formats.benchmarks.other_problems import refuse_other_problems
from voltsweep.formats.benchmarks.schneider import is_schneider, read_schneider
from voltsweep.formats.benchmarks.solomon import is_solomon, read_solomon
from voltsweep.formats.benchmarks.vrplib import is_vrplib, read_vrplib


def read_benchmark(file: BenchmarkFile) -> dict[str, Any] | None:
    if is_vrplib(file):
        return read_vrplib(file)
    if is_schneider(file):
        return read_schneider(file)
    refuse_other_problems(file)
    return read_solomon(file) if is_solomon(file) else None
