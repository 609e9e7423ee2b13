"""Tunings that a release finished, or left half done."""

import json
import shutil

import pytest
import yaml

import voltsweep
from tests.ledgers import solving_here
from tests.released import RELEASES, unpack
from voltsweep import VoltsweepWarning
from voltsweep.engine.ledger import Ledger
from voltsweep.engine.store import Store

pytestmark = [pytest.mark.integration, pytest.mark.parametrize("release", RELEASES)]


def tune(folder, name):
    with solving_here():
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
    # The longer search need not end at an edge.
    assert {path for path in key_paths(before) - key_paths(after) if path[0] != "edges"} == set()


def test_a_half_done_tuning_reaches_a_verdict_and_keeps_its_runs(release, tmp_path):
    folder = unpack(release, tmp_path)
    before = voltsweep.show("half", store=folder / "runs").runs.set_index("run")
    result = tune(folder, "half")
    after, done = result.runs.set_index("run"), before[before["status"] == "ok"]
    assert result.findings["finished"] and result.winner and len(result.trials) == 30
    assert 200 < len(done) < len(after)
    assert after.loc[done.index, "total_cost"].equals(done["total_cost"])


@pytest.mark.parametrize("name", ["finished", "half"])
def test_once_the_store_is_upgraded_a_tunings_folder_can_go(release, name, tmp_path):
    kept, lost = unpack(release, tmp_path / "kept"), unpack(release, tmp_path / "lost")
    Ledger(Store(lost / "runs"), create=True).close()
    shutil.rmtree(lost / "runs" / name)
    assert tune(lost, name).trials.equals(tune(kept, name).trials)
    assert len({(folder / "runs" / name / "best.yaml").read_text() for folder in (kept, lost)}) == 1


def test_damaged_proposals_are_made_up_from_the_runs_with_a_warning(release, tmp_path):
    folder = unpack(release, tmp_path)
    (folder / "runs" / "half" / "proposals.json").write_text('{"format": 1}')
    with pytest.warns(VoltsweepWarning, match="proposals.json is damaged.*may recommend otherwise"):
        before, result = voltsweep.show("half", store=folder / "runs").runs, tune(folder, "half")
    assert len(result.trials) == 30 and set(before[before["status"] == "ok"]["run"]) <= set(result.runs["run"])
