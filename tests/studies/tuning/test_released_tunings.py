"""Tunings that a release finished, or left half done."""

import json

import pytest
import yaml

import voltsweep
from tests.released import RELEASES, unpack

pytestmark = pytest.mark.parametrize("release", RELEASES)


def tune(folder, name):
    return voltsweep.tune(folder / f"{name}.yaml", store=folder / "runs", workers=1, mlflow=False)


def key_paths(found, path=()):
    if isinstance(found, list):
        return {inner for item in found for inner in key_paths(item, path)}
    if not isinstance(found, dict) or path[-1:] in [("params",), ("best",)]:
        return {path}
    return {inner for key, value in found.items() for inner in {(*path, key), *key_paths(value, (*path, key))}}


def test_a_finished_tuning_stays_as_it_is(release, tmp_path):
    folder = unpack(release, tmp_path)
    files = [folder / "runs" / "finished" / name for name in ("tuning.json", "best.yaml", "optuna.log")]
    before, runs = [file.read_bytes() for file in files], voltsweep.show("finished", store=folder / "runs").runs
    result = tune(folder, "finished")
    assert [file.read_bytes() for file in files] == before
    assert result.params == yaml.safe_load(before[1])["params"]
    assert result.runs.equals(runs)
    assert result.verdict.splitlines()[0].split()[-1] in voltsweep.report("finished", store=folder / "runs").read_text()


def test_a_finished_tuning_goes_on_when_it_is_given_solves_and_keeps_the_keys_of_its_findings(release, tmp_path):
    folder = unpack(release, tmp_path)
    before, file = json.loads((folder / "runs" / "finished" / "tuning.json").read_text()), folder / "finished.yaml"
    file.write_text(file.read_text().replace("trials: 12", "solves: 160"))
    after = tune(folder, "finished").findings
    trials = [[trial["params"] for trial in found["optuna"]["trials"]] for found in (before, after)]
    assert trials[1][:12] == trials[0] and len(trials[1]) > 12
    assert after["spending"]["optuna"]["solves"] <= 160
    assert key_paths(before) - key_paths(after) == set()


def test_a_half_done_tuning_reaches_a_verdict_and_keeps_its_runs(release, tmp_path):
    folder = unpack(release, tmp_path)
    before = voltsweep.show("half", store=folder / "runs").runs.set_index("run")
    result = tune(folder, "half")
    after, done = result.runs.set_index("run"), before[before["status"] == "ok"]
    assert result.findings["finished"] and result.winner and len(result.trials) == 30
    assert 200 < len(done) < len(after)
    assert after.loc[done.index, "total_cost"].equals(done["total_cost"])
