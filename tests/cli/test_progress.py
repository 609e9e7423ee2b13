import pytest

from tests.workshop import Workshop
from voltsweep.cli import progress
from voltsweep.engine.options import Progress

pytestmark = pytest.mark.integration

COMPILING = """
import time
from unruly import search
from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.python.modules import parameter_class

def warm_up(parameters):
    time.sleep(1)

slow = Algorithm(parameter_class(search, "slow"), search, "1", warm_up=warm_up)
"""


def test_no_estimate_is_given_while_solvers_compile_and_none_counts_that_time(monkeypatch, capsys):
    moments = [(0, 0, ()), (10, 10, ()), (11, 11, ("lns",)), (60, 12, ("lns",)), (100, 13, ()), (130, 43, ())]
    with progress.ProgressPrinter() as printer:
        for now, done, compiling in moments:
            monkeypatch.setattr(progress.time, "monotonic", lambda now=now: now)
            printer.progress(Progress("Solving", done, 100, share=done / 100, compiling=compiling))
    monkeypatch.undo()
    assert capsys.readouterr().err.splitlines() == [
        "Solving: 0/100 jobs",
        "Solving: 10/100 jobs, 0:01:30 left",
        "Solving: 11/100 jobs, compiling lns (only once; it can take a minute)",
        "Solving: 12/100 jobs, compiling lns (only once; it can take a minute)",
        "Solving: 13/100 jobs, 0:01:27 left",
        "Solving: 43/100 jobs, 0:00:57 left",
    ]


@pytest.mark.slow
def test_a_sweep_says_that_it_compiles_only_when_it_does(tmp_path):
    shop, cache = Workshop(tmp_path, seeds=1, algorithm="compiling:slow"), {"VOLTSWEEP_CACHE": str(tmp_path / "cache")}
    (tmp_path / "compiling.py").write_text(COMPILING)
    assert "Starting workers: compiling compiling:slow (only once" in shop.sweep("--no-mlflow", env=cache)
    shop.study["seeds"] = 2
    output = shop.sweep("--no-mlflow", env=cache)
    assert "Solving" in output and "only once" not in output
