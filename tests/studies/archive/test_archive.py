"""Archives are written from real runs, and then changed as a careless or a dishonest author would."""

import csv
import hashlib
import io
import json
import stat
import subprocess
import sys
import warnings
import zipfile
from contextlib import closing, contextmanager
from unittest.mock import patch

import pytest

import voltsweep
from tests.command import voltsweep as command
from tests.ledgers import solving_here
from tests.released import RELEASES, unpack
from voltsweep.engine.ledger import Ledger, Origin
from voltsweep.engine.store import Store
from voltsweep.studies.archive.anonymity import Anonymiser

pytestmark = pytest.mark.integration

SOLVER = """
import os, pathlib
from voltsweep import Parameters, Route, Solution
from ordering import ordered

if mark := os.environ.get("LOADED"):
    pathlib.Path(mark).touch()

class Knobs(Parameters):
    stops: list[int] = [1]
    note: str = "[1]"
    fails: bool = False

def search(problem, parameters: Knobs, seed, budget):
    if parameters.fails:
        raise OSError(f"no licence in {os.getcwd()}/licence for alice on kestrel")
    ids, size = ordered(problem, seed), 1 if problem.is_haul else parameters.stops[0]
    vehicle = "large" if "large" in problem.fleet else next(iter(problem.fleet))
    return Solution([Route(vehicle, ids[at : at + size]) for at in range(0, len(ids), size)])
"""
HELPER = """
import random

def ordered(problem, seed):
    return random.Random(seed).sample([point.id for point in problem.points], len(problem.points))
"""
PROGRAM = """
import json, sys
zone = json.load(open(sys.argv[1]))["zones"][0]
vehicle = max(zone["fleet"], key="large".__eq__)
routes = [{"vehicle": vehicle, "stops": [point["id"]]} for point in zone["points"]]
json.dump({"routes": routes}, open(sys.argv[2], "w"))
"""
SWEEP = """
# kept in {folder}/sweep.yaml
name: study
instances:
  - file: {folder}/city.yaml
    set: {{zones.*.fleet: {{large: null}}}}
    reference: best.csv
algorithms:
  own: {{algorithm: "own:search", stops: [[1], [2], [4]]}}
  broken: {{algorithm: "own:search", fails: true}}
  single: {{algorithm: {folder}/programs/single.yaml}}
vary: {{rules.beta: [0.5, 0.9]}}
simulate: {{samples: 20}}
"""


@contextmanager
def quickly():
    """Without Ray, warnings and the report, which takes seconds to draw."""
    with (
        solving_here(),
        warnings.catch_warnings(action="ignore"),
        patch("voltsweep.reports.writing.write_report"),
        patch("voltsweep.api.studies.warm_up"),
    ):
        yield


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Alice's folder on the host kestrel. She has edited her solvers and her city since the study ran."""
    folder = tmp_path_factory.mktemp("home") / "alice" / "my paper"
    (folder / "programs").mkdir(parents=True)
    voltsweep.generate(2, 4, out=folder / "city.yaml")
    program = {"command": [sys.executable, "../bin/single.py", "{instance}", "{solution}"]}
    texts = {
        "own.py": SOLVER,
        "ordering.py": HELPER,
        "bin/single.py": PROGRAM,
        "best.csv": "instance,total\ncity,900\n",
    }
    texts |= {"programs/single.yaml": json.dumps(program), "sweep.yaml": SWEEP.format(folder=folder)}
    (folder / "bin").mkdir()
    for name, text in texts.items():
        (folder / name).write_text(text)
    with quickly(), pytest.MonkeyPatch.context() as patched:
        patched.chdir(folder)
        patched.setattr("getpass.getuser", lambda: "alice")
        patched.setattr("socket.gethostname", lambda: "kestrel.example.org")
        runs = voltsweep.sweep("sweep.yaml", mlflow=False)
    assert {"ok", "failed"} <= set(runs["status"])
    for name in ("own.py", "ordering.py", "bin/single.py", "city.yaml"):
        (folder / name).write_text("edited")
    with quickly():
        voltsweep.archive("study", folder / "study.zip", store=folder / "runs")
    return folder


@pytest.fixture(scope="module")
def files(project):
    return unpacked(project / "study.zip")


def unpacked(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(path, files, sealed=True, top=""):
    """`sealed` mends the manifest's digests, as a forger would."""
    if sealed:
        digests = {name: hashlib.sha256(files[name]).hexdigest() for name in files if name != "manifest.json"}
        files = files | {"manifest.json": json.dumps(json.loads(files["manifest.json"]) | {"files": digests})}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(top + name, content)
    return path


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


def table_of(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def with_line(files, name, run, change):
    lines = [json.loads(line) for line in files[name].splitlines()]
    change(next(line for line in lines if run in (line.get("run"), line.get("record", {}).get("key"))))
    return files | {name: "".join(f"{json.dumps(line)}\n" for line in lines).encode()}


def a_feasible_run(files):
    return next(row["run"] for row in rows_of(files["results.csv"]) if row["status"] == "ok")


def test_it_holds_the_study_as_it_ran(project, files):
    manifest = json.loads(files["manifest.json"])
    assert (manifest["user"], manifest["source"], manifest["lacking"]) == ("alice", str(project / "sweep.yaml"), [])
    [machine] = manifest["machines"]
    assert machine["hosts"] == ["kestrel.example.org"] and machine["processor"] and machine["versions"]["numpy"]
    commands = [algorithm["description"].get("command") for algorithm in manifest["algorithms"]]
    assert [sys.executable, "../bin/single.py", "{instance}", "{solution}"] in commands
    assert {SOLVER.encode(), HELPER.encode(), PROGRAM.encode()} <= set(files.values())
    assert files["study.yaml"] == (project / "sweep.yaml").read_bytes()
    assert files["results.csv"] == (project / "runs/study/results.csv").read_bytes()


def test_its_plans_and_instances_are_those_that_check_reads(files):
    plan, row = json.loads(files["plans.jsonl"].splitlines()[0]), rows_of(files["results.csv"])[0]
    assert voltsweep.check(json.loads(files[plan["instance"]]), plan).total == pytest.approx(float(row["total_cost"]))


def test_verify_runs_none_of_its_code_and_no_ray(project, tmp_path):
    script = (
        "import pickle, subprocess, sys, voltsweep; voltsweep.verify; "
        "pickle.loads = pickle.load = subprocess.Popen = None; "
        f"found = voltsweep.verify({str(project / 'study.zip')!r}); "
        "print(found.ok, found.plans, found.notes, {'ray', 'mlflow'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env={"LOADED": "loaded"}, capture_output=True)
    assert done.stdout.decode().strip() == "True 8 [] set()", done.stderr.decode()
    assert not list(tmp_path.iterdir())


def test_a_rerun_uses_the_archives_solvers_and_says_so(project):
    with pytest.warns(voltsweep.VoltsweepWarning, match="runs the archive's code"):
        found = voltsweep.verify(project / "study.zip", rerun=3)
    assert found.ok and len(found.reruns) == 3
    assert {run.name.split()[0] for run in found.reruns} == {"own", "single"}
    assert all(run.found == pytest.approx(run.stated) for run in found.reruns)


@pytest.mark.filterwarnings("ignore:.*runs the archive's code")
def test_a_rerun_finds_a_plan_that_its_parameters_do_not_give(files, tmp_path):
    rows = rows_of(files["results.csv"])
    rows[0]["param.stops"] = "[2]"
    forged = with_line(
        files, "runs.jsonl", rows[0]["run"], lambda run: run["record"]["asked"].update({"param.stops": "[2]"})
    )
    forged = {name: content for name, content in forged.items() if name != "zones.csv"} | {
        "results.csv": table_of(rows)
    }
    path = packed(tmp_path / "a.zip", forged)
    assert voltsweep.verify(path).ok
    [difference] = voltsweep.verify(path, rerun=100).differences
    assert difference.run == rows[0]["run"] and "solving it again gives" in difference.what


@pytest.mark.parametrize(
    "column", ["total_cost", "rpi", "gap", "vehicles_used", "cost_haul", "simulated_cost_mean", "status", "seed"]
)
def test_a_changed_figure_names_its_run(files, tmp_path, column):
    rows, run = rows_of(files["results.csv"]), a_feasible_run(files)
    row = next(row for row in rows if row["run"] == run)
    row[column] = "infeasible" if column == "status" else float(row[column]) + 0.01
    [difference] = voltsweep.verify(packed(tmp_path / "a.zip", files | {"results.csv": table_of(rows)})).differences
    assert difference.run == run and f"{column} is" in difference.what


def test_a_cost_that_is_changed_everywhere_but_in_its_plan_is_found(files, tmp_path):
    row = next(row for row in rows_of(files["results.csv"]) if row["status"] == "ok")
    for column in ("total_cost", "simulated_cost_mean"):
        forged = {name: content.replace(row[column].encode(), b"12.5") for name, content in files.items()}
        assert forged["runs.jsonl"] != files["runs.jsonl"]
        assert row["run"] in {each.run for each in voltsweep.verify(packed(tmp_path / "a.zip", forged)).differences}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda plan: plan["zones"][0]["routes"].pop(), "status is 'ok', but should be 'infeasible'"),
        (lambda plan: plan["zones"][0]["routes"][0].update(stops=["nowhere"]), "nowhere"),
        (lambda plan: plan["zones"].pop(), "does not have the zones"),
        (lambda plan: plan.update(haul=None), "no whole plan"),
    ],
)
def test_a_changed_plan_names_its_run(files, tmp_path, change, message):
    run = a_feasible_run(files)
    found = voltsweep.verify(packed(tmp_path / "a.zip", with_line(files, "plans.jsonl", run, change)))
    assert any(difference.run == run and message in difference.what for difference in found.differences)


def test_rows_may_be_sorted_but_not_dropped_or_added(files, tmp_path):
    def differences(rows):
        path = packed(tmp_path / "a.zip", files | {"results.csv": table_of(rows)}, top="study/")
        return [(difference.run, difference.what) for difference in voltsweep.verify(path).differences]

    first, *others = rows_of(files["results.csv"])
    assert differences([*others[::-1], first]) == []
    assert differences([*others, first | {"run": "new"}]) == [
        ("new", "results.csv has a row that no plan bears out"),
        (first["run"], "results.csv lacks a row"),
    ]


def test_a_changed_solver_is_found_and_not_run(files, tmp_path):
    [name] = [name for name in files if name.endswith("/own.py")]
    for sealed in (False, True):
        found = voltsweep.verify(packed(tmp_path / "a.zip", files | {name: b"1 / 0"}, sealed), rerun=1)
        assert [difference.name for difference in found.differences] == [name] and not found.reruns


def test_the_command_exits_with_1_and_names_the_run(files, tmp_path):
    rows = rows_of(files["results.csv"])
    rows[1]["total_cost"] = 1
    path = packed(tmp_path / "a.zip", files | {"results.csv": table_of(rows)}, sealed=False)
    said = command("verify", path, status=1).stdout
    assert f"{rows[1]['run']} (own" in said and "total_cost is 1, but" in said and rows[0]["run"] not in said
    assert "results.csv: it was changed" in said


@pytest.mark.slow
def test_an_anonymous_archive_has_no_user_host_or_path_and_can_be_checked(project, tmp_path):
    with pytest.warns(voltsweep.VoltsweepWarning) as said:
        path = voltsweep.archive("study", tmp_path / "a.zip", store=project / "runs", anonymous=True)
    files = unpacked(path)
    assert b"no licence in folder" in files["results.csv"] and b"no licence in folder" in files["report.html"]
    for name, content in files.items():
        for secret in ("alice", "kestrel", "my paper", str(project.parents[2]), "/tmp/"):
            assert secret.encode() not in content + name.encode(), (name, secret)
    [warning] = said
    assert "only the digest of own.py" in str(warning.message)  # it names her
    found = voltsweep.verify(path)
    assert found.ok and found.plans == 8


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("file: /home/alice/a b/city.yaml", "file: folder1/city.yaml"),
        ("[/data/x/hgs.yaml, /data/y/hgs.yaml, /data/x/b]", "[folder1/hgs.yaml, folder2/hgs.yaml, folder1/b]"),
        ("--in=~/runs/a ../../alice/b", "--in=folder1/a ../../user/b"),
        ("/usr/bin/env data/**/a.txt 20 km/h https://example.org/a/b", None),
    ],
)
def test_paths_lose_their_folders(tmp_path, text, public):
    anonymiser = Anonymiser(Origin("id", "alice", "/home/alice/a b/sweep.yaml"), [], tmp_path)
    assert anonymiser.text(text) == (public or text)


def test_a_function_is_solved_again_from_its_pickle_and_a_name_in_a_label_is_told(tmp_path, monkeypatch):
    def one_by_one(problem, parameters, seed, budget):
        return voltsweep.Solution([voltsweep.Route(list(problem.fleet)[-1], [point.id]) for point in problem.points])

    monkeypatch.setattr("getpass.getuser", lambda: "alice")
    study = {"name": "s", "instances": voltsweep.generate(1, 3), "algorithms": {"alice-1": one_by_one}}
    with quickly():
        voltsweep.sweep(study | {"budget": {"seconds": 1}}, store=tmp_path, mlflow=False)
        found = voltsweep.verify(voltsweep.archive("s", tmp_path / "a.zip", store=tmp_path), rerun=1)
        assert found.ok and [(run.found, run.timed) for run in found.reruns] == [(found.reruns[0].stated, True)]
        with pytest.warns(voltsweep.VoltsweepWarning) as said:
            path = voltsweep.archive("s", tmp_path / "a.zip", store=tmp_path, anonymous=True)
    assert ["function.pickle" in str(said[0].message), "'alice' still stands" in str(said[1].message)] == [True, True]
    assert "the archive lacks its code" in voltsweep.verify(path, rerun=1).notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_store_of_a_release_gives_archives_and_is_left_as_it_is(tmp_path, monkeypatch, release):
    monkeypatch.chdir(unpack(release, tmp_path))
    before = (tmp_path / "runs/ledger.db").read_bytes()
    with quickly():
        sweep, finished = (voltsweep.verify(voltsweep.archive(name), rerun=1) for name in ("sweep", "finished"))
        (tmp_path / "planted.py").write_text((tmp_path / "planted.py").read_text() + "\n# edited\n")
        half = voltsweep.verify(voltsweep.archive("half"), rerun=1)
    assert sweep.ok and finished.ok and half.ok and min(sweep.plans, finished.plans, half.plans) > 0
    assert "did not record the processor" in sweep.notes[0] and "tuning.json" in unpacked("finished.zip")
    assert "lacks the algorithm planted:search" in half.notes[0] and "not finished" in " ".join(half.notes)
    assert (len(finished.reruns), len(half.reruns)) == (1, 0)
    assert (tmp_path / "runs/ledger.db").read_bytes() == before


def test_no_other_file_is_replaced(project, tmp_path):
    other = packed(tmp_path / "photos.zip", {"a.jpg": b"a"}, sealed=False)
    for out, message in ((other, "would be lost"), (project / "runs/ledger.db", "end the name with .zip")):
        with pytest.raises(voltsweep.InputError, match=message):
            voltsweep.archive("study", out, store=project / "runs")
    assert unpacked(other) == {"a.jpg": b"a"}


def test_a_study_without_a_finished_run_is_refused(tmp_path):
    with closing(Ledger(Store(tmp_path), create=True)) as ledger:
        ledger.open_study("empty", "sweep", "")
    with pytest.raises(voltsweep.InputError, match="no finished run"):
        voltsweep.archive("empty", tmp_path / "a.zip", store=tmp_path)


def entry(name, **fields):
    info = zipfile.ZipInfo(name)
    for field, value in fields.items():
        setattr(info, field, value)
    return info


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("added", "message"),
    [
        *((entry(name), "leads out") for name in ("../a", "/tmp/a", "a/../../b", "..\\a", "C:a")),
        (entry("link", external_attr=(stat.S_IFLNK | 0o777) << 16), "is a link"),
        (entry("results.csv"), "stands twice"),
        (entry("a", compress_type=zipfile.ZIP_BZIP2), "not packed with deflate"),
    ],
)
def test_an_entry_that_is_no_plain_file_inside_the_archive_is_refused(files, tmp_path, added, message):
    with zipfile.ZipFile(path := packed(tmp_path / "a.zip", files), "a") as archive:
        archive.writestr(added, "a")
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.verify(path)


def in_manifest(**fields):
    return lambda files: {"manifest.json": json.dumps(json.loads(files["manifest.json"]) | fields).encode()}


def in_instances(**fields):
    def change(files):
        cities = {name: json.loads(files[name]) for name in files if name.startswith("instances/")}
        return {
            name: json.dumps(city | {"zones": [city["zones"][0] | fields]}).encode() for name, city in cities.items()
        }

    return change


ESCAPING = {"name": "a", "version": "1", "description": {"kind": "program", "files": {"../a": {"sha256": "0"}}}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (in_manifest(format=2), "a newer voltsweep"),
        (in_manifest(name="../a"), "cannot be a study's name"),
        (in_manifest(algorithms=[ESCAPING]), "leads out of its folder"),
        (in_manifest(runs=3), "only 3 runs"),
        (in_manifest(runs=11), "it has 10 of the 11 runs"),
        (in_instances(points="bins.csv"), "a list is needed"),
        (lambda files: {"runs.jsonl": b"[" * 100_000}, "line 1: this is not valid JSON"),
        (lambda files: {"runs.jsonl": files["runs.jsonl"].replace(b'"instance"', b'"town"')}, None),
        (lambda files: {"runs.jsonl": files["runs.jsonl"].replace(b'"total_cost"', b'"sum"')}, "is damaged"),
        (lambda files: {"plans.jsonl": b"".join(files["plans.jsonl"].splitlines(True)[::-1])}, "not the one on"),
        (lambda files: {"results.csv": b"\xff"}, "results.csv is damaged"),
        (lambda files: {"documents.json": b"[]"}, "documents.json"),
    ],
)
def test_wrong_contents_are_refused_or_differ(files, tmp_path, change, message):
    path = packed(tmp_path / "a.zip", files | change(files))
    if message is None:
        assert not voltsweep.verify(path).ok
        return
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.verify(path)


@pytest.mark.parametrize(("limit", "message"), [("MOST_BYTES", "larger than the limit"), ("MOST_FILES", "files")])
def test_an_archive_past_a_limit_is_refused(project, monkeypatch, limit, message):
    monkeypatch.setattr(f"voltsweep.studies.archive.contents.{limit}", 5)
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.verify(project / "study.zip")


def test_a_damaged_zip_is_refused(project, tmp_path):
    content, path = (project / "study.zip").read_bytes(), tmp_path / "a.zip"
    middle = content.index(b"runs.jsonl") + 200
    for damaged in (b"", b"text", content[: len(content) // 2], content[:middle] + b"\0" * 9 + content[middle + 9 :]):
        path.write_bytes(damaged)
        with pytest.raises(voltsweep.InputError, match="damaged"):
            voltsweep.verify(path)
    with pytest.raises(voltsweep.InputError, match="no such file"):
        voltsweep.verify(tmp_path / "b.zip")
