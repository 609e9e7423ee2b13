"""What a program's file means, and what is refused before anything runs."""

import json
import pickle
import shutil

import pytest
import yaml
from jsonschema import Draft202012Validator

import voltsweep
from tests.cities import case
from tests.solvers.programs.shell import BEST, CITY, program, solve
from tests.test_docs import PROJECT, blocks
from voltsweep.model.problem import problems_of
from voltsweep.solvers.programs import files
from voltsweep.solvers.programs import program as programs
from voltsweep.solvers.programs.program_file import ProgramFile
from voltsweep.solvers.registry import make_solver
from voltsweep.solvers.run import solve_instance, zone_seed
from voltsweep.studies.schemas import FOLDER

pytestmark = pytest.mark.integration

ECHO = f'for argument; do printf "<%s>" "$argument" >&2; done; {BEST}'


def test_each_value_stays_one_argument(tmp_path, capsys):
    text = f"a b; 'c' \"d\" $(touch {tmp_path}/ran) * {{seed}}"
    defaults = {"text": "", "whole": 3, "real": 0.5, "switch": True, "copy": "", "time-out": 1}
    arguments = ["{text}", "-n={whole}", "{real}", "{switch}", "{copy}", "{time-out}", "{seconds}", "{seed}"]
    path = program(tmp_path, ECHO, *arguments, "{{seed}}", '{"a": {"b": 1}}', parameters=defaults)
    solve(path, {"text": text, "real": 2, "whole": 4.0}, seconds=5)
    seed = zone_seed(problems_of(voltsweep.load(CITY))[0], 1) % 2**31
    assert capsys.readouterr().err == f'<{text}><-n=4><2.0><true><><1><5><{seed}><{{seed}}><{{"a": {{"b": 1}}}}>'
    assert not (tmp_path / "ran").exists()


def test_arguments_keep_their_spelling_and_placeholders_need_no_quotes(tmp_path, capsys):
    program(tmp_path, ECHO).write_text("command: [./run, 010, 1.50, no, true, {evaluations}]\ninput: VRPLIB")
    solve(tmp_path / "mine.yaml", evaluations=7)
    assert capsys.readouterr().err == "<010><1.50><no><true><7>"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"whole": 1.5}, "write the default with a point"),
        ({"whole": True}, "a number is needed"),
        ({"real": "much"}, "a number is needed"),
        ({"hole": 1}, "Did you mean 'whole'"),
    ],
)
def test_defaults_give_the_types(tmp_path, values, message):
    with pytest.raises(voltsweep.InputError, match=message):
        make_solver(program(tmp_path, BEST, "{whole}", "{real}", parameters={"whole": 1, "real": 1.0}), values)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "./run {instance}"}, "there is no shell"),
        ({"command": []}, "at least 1 entry"),
        ({"command": ["./run", "{sed}"]}, r"\{sed\} has no value. Did you mean 'seed'"),
        ({"command": ["./run", "{seconds:.0f}"]}, r"\{seconds:.0f\} has no value"),
        ({"command": ["./run", "{seconds}"]}, r"has \{seconds\}, which has no value. Give a budget of seconds"),
        ({"command": ["./run", "{evaluations}"]}, "Give a budget of evaluations"),
        ({"command": ["{instance}"]}, "must start with the program"),
        ({"command": ["./absent"]}, "there is no './absent' in"),
        ({"command": ["no such program"]}, "there is no program 'no such program'.*each argument by itself"),
        ({"command": ["./mine.yaml"]}, "chmod \\+x"),
        ({"files": ["rum"]}, "there is no 'rum' .* Did you mean 'run'"),
        ({"files": ["*.jar"]}, r"there is no '\*.jar'"),
        ({"input": "solomon"}, "'json', 'vrplib' or 'schneider'"),
        ({"memory": 2}, "give a number and a unit"),
        ({"parameters": {"seed": 1}}, "a meaning of its own"),
        ({"parameters": {"budget": 1}}, "a meaning of its own"),
        ({"parameters": {"two words": 1}}, "must start with a letter"),
        ({"parameters": {"size": None}}, "a default is one number"),
        ({"parameters": {"size": [1, 2]}}, "Values to try go in the sweep"),
        ({"fils": []}, "Did you mean 'files'"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, keys, message):
    path = program(tmp_path, f"touch {tmp_path}/ran", **keys)
    with pytest.raises(voltsweep.InputError, match=message):
        solve(path)
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.sweep({"name": "s", "instances": [{"generate": {}}], "algorithms": [path]}, store=tmp_path / "runs")
    assert not (tmp_path / "ran").exists() and not (tmp_path / "runs").exists()


def test_the_schema_takes_what_is_read_and_not_what_is_refused():
    schema = Draft202012Validator(json.loads((FOLDER / "program.schema.json").read_text()))
    documented = blocks("programs.md", "yaml")
    for text in (*documented, (PROJECT / "sweeps" / "own" / "savings.yaml").read_text(), "{command: [a, 1], files: a}"):
        ProgramFile.model_validate(document := yaml.safe_load(text))
        schema.validate(document)
    mistakes = [
        {"command": "a b"},
        {"command": []},
        {"input": "tsp"},
        {"memory": 2},
        {"parameters": {"a": [1]}},
        {"b": 1},
    ]
    assert [mistake for mistake in mistakes if schema.is_valid({"command": ["a"], **mistake})] == []


def test_what_a_program_is_not_told_is_a_warning(tmp_path):
    with pytest.warns(voltsweep.VoltsweepWarning) as caught:
        solve(program(tmp_path, BEST, parameters={"size": 1}), seconds=1)
    assert ["{size}" in str(caught[0].message), "{seconds}" in str(caught[1].message)] == [True, True]


def test_printed_routes_cannot_name_the_vehicles_of_a_mixed_fleet(tmp_path):
    with pytest.raises(voltsweep.InputError, match=r"zone 'z1' has a mixed fleet .* printed routes name no vehicle"):
        voltsweep.solve(case("paper-fuzzy"), program(tmp_path, BEST))


def test_too_many_bytes_are_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(voltsweep.InputError, match="with 'huge' they pass the limit"):
        make_solver(program(tmp_path, BEST, files=["huge"]))


def test_its_key_follows_all_that_could_change_a_result_and_nothing_else(tmp_path):
    home = tmp_path / "home"
    (home / "data").mkdir(parents=True)
    for name in ("data/table", "named", "unnamed"):
        (home / name).write_text("1")
    usual = {"parameters": {"size": 1}, "files": ["data"]}

    def key(script=BEST, flag="-a", values=None, **keys):
        return make_solver(program(home, script, flag, "{size}", "--in=named", **usual | keys), values).key

    first = key()
    (home / "unnamed").write_text("2")
    assert key(memory="1 GB") == key(values={"size": 1}) == first
    assert make_solver(shutil.copytree(home, tmp_path / "moved") / "mine.yaml").key == first
    keys = [
        first,
        key("true"),
        key(flag="-b"),
        key(values={"size": 2}),
        key(parameters={"size": 2}),
        key(input="vrplib"),
    ]
    for change in (lambda: (home / "data/table").write_text("2"), lambda: (home / "named").write_text("2")):
        change()
        keys.append(key())
    (home / "named").chmod(0o755)
    assert len({*keys, key()}) == len(keys) + 1


def test_its_files_travel_and_lie_as_they_did(tmp_path, capsys):
    for name, text in {"project/own/data/a": "A", "project/own/b.txt": "B", "project/c": "C", "far/d": "D"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    home, far = tmp_path / "project" / "own", str(tmp_path / "far" / "d")
    program(tmp_path / "project", f'cat data/a b.txt ../own/b.txt ../c "$1" >&2; {BEST}')
    (home / "mine.yaml").write_text(
        yaml.safe_dump({"command": ["../run", far], "files": ["data", "*.txt", "../c", far]})
    )
    sent = pickle.dumps(make_solver("mine.yaml", folder=home))
    shutil.rmtree(tmp_path)
    programs._load.cache_clear()
    assert solve_instance(voltsweep.load(CITY), pickle.loads(sent), 1, voltsweep.Budget()).total == 14
    assert capsys.readouterr().err == "ABBCD"


def test_no_job_meets_what_another_has_left(tmp_path, capsys):
    (tmp_path / "notes").write_text("1")
    path = program(tmp_path, f"ls >&2; cat notes >&2; printf 2 > notes; touch litter; {BEST}", files=["notes"])
    for _ in range(2):
        solve(path)
        assert capsys.readouterr().err == "instance.json\nnotes\nrun\n1"
    assert (tmp_path / "notes").read_text() == "1"
