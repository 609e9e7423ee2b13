"""What the tests with published optima check, on made-up files that are always at hand."""

import pytest

import voltsweep
from tests.cities import CASES
from voltsweep.formats.tables.references import read_references


@pytest.mark.parametrize("algorithm", ["lns", "exact"])
@pytest.mark.parametrize(
    ("file", "changes"),
    [("solomon/T107.txt", {"rules.rounding": "dimacs"}), ("schneider-small/t101C4.txt", {}), ("wcci/T-n5-k2.evrp", {})],
)
def test_it_reaches_the_known_optimum(algorithm, file, changes):
    path = CASES / "made-up" / file
    plan = voltsweep.solve(path, algorithm, set=changes, **({"evaluations": 2000} if algorithm == "lns" else {}))
    assert plan.feasible
    assert plan.total == pytest.approx(read_references(path.parent / "best.csv")[path.stem], abs=1e-5)
