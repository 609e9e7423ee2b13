"""Groups of words that a command leaves out."""

import pytest
import yaml

import voltsweep
from tests.ledgers import solving_here
from tests.solvers.programs.shell import BEST, CITY, program, solve
from tests.test_docs import blocks
from voltsweep.solvers.registry import make_solver

pytestmark = pytest.mark.integration

ECHO = f'echo "$@" >&2; {BEST}'


def ants(folder, script=ECHO):
    described = yaml.safe_load(blocks("programs.md", "yaml")[1])
    return program(folder, script, *described["command"][1:], parameters=described["parameters"])


@pytest.mark.parametrize(
    ("params", "budget", "words"),
    [
        ({}, {}, "--mmas --dlb --ranks 6"),
        ({"mode": "acs", "dlb": False}, {}, "--acs --q0 0.9 --ranks 6"),
        ({"mode": "acs", "q0": 0, "ranks": 0}, {}, "--acs --q0 0.0 --dlb --ranks 0"),
        ({"mode": "acs", "q0": None, "ranks": None, "dlb": None}, {"seconds": 2}, "--acs --time 2"),
        ({"q0": 0.1}, {}, "--mmas --dlb --ranks 6"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_group_is_left_out_where_its_parameter_is_inactive_or_false(tmp_path, capsys, params, budget, words):
    solve(ants(tmp_path), params, **budget)
    assert capsys.readouterr().err == f"{words}\n"


def test_conditions_have_their_parameters_types_and_a_groups_files_are_sent(tmp_path, capsys):
    (tmp_path / "extra.txt").write_text("read")
    path = program(tmp_path, f'cat "$1" >&2; {ECHO}')
    path.write_text(
        "command: [./run, {when: {level: [1, 2], rate: 1}, words: extra.txt}, [-f, {fast}], {when: {fast: false}, "
        "words: [--slow, 010]}]\nparameters: {level: '1', rate: 1.0, fast: false}"
    )
    solve(path)
    assert capsys.readouterr().err == "readextra.txt --slow 010\n"


def test_a_parameter_that_the_command_always_has_needs_a_value(tmp_path):
    with pytest.raises(voltsweep.InputError, match="mode"):
        make_solver(ants(tmp_path), {"mode": None})


def test_only_what_reaches_the_program_changes_its_key(tmp_path):
    path = ants(tmp_path)
    alike = [{}, {"q0": 0.1}, {"q0": None}]
    others = [{"mode": "acs"}, {"mode": "acs", "q0": 0.1}, {"mode": "acs", "q0": None}, {"dlb": False}, {"ranks": None}]
    keys = [make_solver(path, params).key for params in alike + others]
    assert len(set(keys[:3])) == 1 and len(set(keys)) == 1 + len(others)


def test_a_sweep_has_no_settings_that_differ_only_in_an_inactive_parameter(tmp_path):
    algorithms = {"ants": {"algorithm": ants(tmp_path), "mode": ["mmas", "acs"], "q0": [0.5, 0.9], "ranks": None}}
    study = {"name": "s", "instances": [voltsweep.load(CITY)], "algorithms": algorithms}
    runs = voltsweep.sweep(study, store=tmp_path / "runs", dry_run=True)
    assert list(runs["setting"]) == ["ants mode=mmas", "ants mode=acs q0=0.5", "ants mode=acs q0=0.9"]
    assert list(runs["param.q0"].fillna(-1)) == [-1, 0.5, 0.9]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ([["./run"]], "must start with the program"),
        (["./run", []], "at least 1 entry"),
        (["./run", [["a"]]], "command.1"),
        (["./run", ["-o", "{solution}"]], r"\{solution\} cannot be left out"),
        (["./run", ["{sise}"]], "Did you mean 'size'"),
        (["./run", {"when": "sise", "words": "-a"}], "there is no parameter 'sise'. Did you mean 'size'"),
        (["./run", {"when": "size", "words": "-a"}], "'size' is not true or false"),
        (["./run", {"when": {"size": "big"}, "words": "-a"}], "when: size: .*whole number"),
        (["./run", {"when": {"size": []}, "words": "-a"}], "at least 1 entry"),
        (["./run", {"when": {"size": 1}, "word": "-a"}], "Did you mean 'words'"),
    ],
)
def test_a_wrong_group_is_refused(tmp_path, command, message):
    with pytest.raises(voltsweep.InputError, match=message):
        make_solver(program(tmp_path, BEST, command=command, parameters={"size": 1}))


def test_a_parameter_may_have_the_name_of_a_later_placeholder(tmp_path, capsys):
    solve(program(tmp_path, ECHO, "{round}", "{vehicles}", "{clock}", parameters={"round": 7}))
    assert capsys.readouterr().err == "7 3 wall\n"


@pytest.mark.filterwarnings("error:optuna.start", "ignore:A verdict takes")
def test_a_tuning_leaves_out_what_its_when_makes_inactive_and_its_choice_runs_the_same(tmp_path):
    script = rf"""[ $1 = 6 ] || exit 1; shift; echo "$@" >> {tmp_path}/calls
    if [ "$*" = "--mmas --dlb" ]; then {BEST}; else printf 'Route #1: 1 3 2\nCost 16\n'; fi"""
    words = ["{seconds}", "--{mode}", ["--q0", "{q0}"], ["--ranks", "{ranks}"], {"when": "dlb", "words": "--dlb"}]
    path = program(tmp_path, script, *words, parameters={"mode": "rank", "q0": 0.9, "ranks": 6, "dlb": False})
    space = {"mode": ["rank", "acs", "mmas"], "dlb": [True, False]}
    space |= {
        "q0": {"low": 0, "high": 1, "when": {"mode": "acs"}},
        "ranks": {"choices": [3, 6], "when": {"mode": "rank"}},
    }
    tuning = {"name": "t", "train": [voltsweep.load(CITY)], "algorithm": path, "seeds": 1}
    tuning["budget"] = {"seconds_per_point": 2, "clock": "cpu"}
    search, best = {"space": space, "trials": 16}, tmp_path / "runs" / "t" / "best.yaml"
    with solving_here():
        found = voltsweep.tune(tuning | {"optuna": search}, store=tmp_path / "runs", mlflow=False)
    assert found.params == {"mode": "mmas", "dlb": True, "q0": None, "ranks": None}
    calls = (tmp_path / "calls").read_text().splitlines()
    assert {call.split()[0] for call in calls} == {"--rank", "--acs", "--mmas"}
    assert all(("--q0" in call, "--ranks" in call) == ("--acs" in call, "--rank " in call) for call in calls)
    assert voltsweep.solve(CITY, params=best, seconds=6).total == 14
    assert "[--q0 {q0}] [--ranks {ranks}] [--dlb when {dlb: [true]}]" in best.with_name("report.html").read_text()
    again = tuning | {"name": "again", "optuna": search | {"start": [str(best)]}}
    assert len(voltsweep.tune(again, store=tmp_path / "runs", dry_run=True))
