"""Programs in sweeps and tunings, and the files that ship."""

import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import yaml

import voltsweep
from tests import needs
from tests.command import voltsweep as command
from tests.solvers.programs.shell import CITY, program

pytestmark = pytest.mark.integration

PROJECT = Path(__file__).parents[3]


def test_the_solver_in_c_comes_near_the_proved_optimum(tmp_path):
    home = shutil.copytree(PROJECT / "sweeps" / "own", tmp_path / "own")
    subprocess.run([needs.program("cc"), "-o", "savings", "savings.c", "-lm"], cwd=home, check=True)
    assert set(voltsweep.sweep(home / "savings-sweep.yaml", store=tmp_path, dry_run=True)["status"]) == {"pending"}
    changes = yaml.safe_load((home / "savings-sweep.yaml").read_text())["instances"][0]["set"]
    city = voltsweep.load(voltsweep.generate(1, 8), set=changes | {"vehicle_types.large.capacity": 150})
    found, optimum = voltsweep.solve(city, home / "savings.yaml", seconds=0.02), voltsweep.solve(city, "exact")
    assert found.feasible and found.evaluations and len(found.zones[0].routes) > 1
    assert optimum.total - 1e-6 <= found.total < 1.1 * optimum.total


def test_the_studies_of_pyvrp_are_valid(tmp_path):
    pytest.importorskip("pyvrp")
    runs = voltsweep.sweep(PROJECT / "sweeps" / "pyvrp.yaml", store=tmp_path, dry_run=True)
    assert set(runs["algorithm"]) == {"lns", "pyvrp"} and runs["budget.seconds"].nunique() == 1
    assert voltsweep.tune(PROJECT / "tuning" / "pyvrp.yaml", store=tmp_path, dry_run=True)["most_runs"].sum()


def test_a_zone_that_its_format_cannot_express_stops_a_study_before_it_starts(tmp_path):
    path, cities = program(tmp_path, "", "{size}", input="vrplib", parameters={"size": 1}), [{"generate": {"zones": 1}}]
    refusal = "VRPLIB cannot express zone 'z1', which has a battery"
    with pytest.raises(voltsweep.InputError, match=refusal):
        voltsweep.sweep({"name": "s", "instances": cities, "algorithms": path}, store=tmp_path / "runs")
    with pytest.raises(voltsweep.InputError, match=refusal):
        voltsweep.tune(
            {"name": "t", "train": cities, "algorithm": path, "taguchi": {"size": [1, 2]}}, store=tmp_path / "runs"
        )
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_it_is_swept_and_tuned_and_the_choice_is_used_from_another_folder(tmp_path):
    home = tmp_path / "project"
    home.mkdir()
    script = """echo "order is $1" >&2; [ "$1" != hang ] || sleep 600; printf 'Route #1: %s\\nCost 0\\n' "$1" """
    program(home, script, "{order}", parameters={"order": "1 3 2"})
    (home / "city.json").write_text(json.dumps(CITY))
    (home / "sweep.yaml").write_text("{instances: city.json, algorithms: {mine.yaml: {order: [1 2 3, wrong, hang]}}}")
    (home / "tuning.yaml").write_text("{train: city.json, algorithm: mine.yaml, taguchi: {order: [1 3 2, 1 2 3]}}")

    command("sweep", "project/sweep.yaml", "--job-timeout", 3, "--workers", 1, "--no-mlflow", cwd=tmp_path, status=1)
    runs = pd.read_csv(tmp_path / "runs" / "sweep" / "results.csv").set_index("param.order")
    assert runs["status"].to_dict() == {"1 2 3": "ok", "wrong": "failed", "hang": "failed"}
    for order, cause in {"wrong": "there is no stop 'wrong'", "hang": "did not end"}.items():
        assert cause in runs["reason"][order] and f"order is {order}" in runs["reason"][order]

    command("tune", "project/tuning.yaml", "--workers", 1, "--no-mlflow", cwd=tmp_path)
    best = tmp_path / "runs" / "tuning" / "best.yaml"
    assert voltsweep.solve(CITY, params_file=best).total == 14
