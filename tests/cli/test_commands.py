import json
import os
import pty
import subprocess
import sys

import pytest

import voltsweep as api
from tests.cities import CASES
from tests.command import VOLTSWEEP, voltsweep
from tests.workshop import Workshop

pytestmark = pytest.mark.integration

CITY = CASES / "paper-fuzzy.yaml"


def modules_after(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); import voltsweep.__main__"
    done = subprocess.run([sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_commands_import_only_what_they_need():
    assert not modules_after("--help") & {"numpy", "pydantic", "pandas", "numba"}
    assert not modules_after("solve", CITY, "-a", "gwo") & {"ray", "mlflow", "optuna", "pandas", "matplotlib"}


def test_generate_solve_and_check_fit_together(tmp_path):
    voltsweep("generate", "--points", "5,8", "--seed", 2, "--out", "city.json", cwd=tmp_path)
    assert api.load(tmp_path / "city.json") == api.generate(points=[5, 8], seed=2)
    beta = ("--set", "rules.beta=0.9")
    arguments = ("-a", "ts", "-p", "iterations=3", "--evaluations", 900, "--out", "plan.json", "--json")
    solved = json.loads(voltsweep("solve", "city.json", *beta, *arguments, cwd=tmp_path).stdout)
    checked = json.loads(voltsweep("check", "city.json", "plan.json", *beta, "--json", cwd=tmp_path).stdout)
    assert (solved["feasible"], solved["evaluations"]) == (True, 3 * 900)
    assert (checked["total"], checked["costs"]) == (solved["total"], solved["costs"])
    assert {"arrival", "load", "battery"} <= set(solved["zones"][0]["routes"][0]["timetable"][0])


def test_an_infeasible_plan_exits_3_and_names_the_stop():
    done = voltsweep("check", CITY, CASES / "paper-fuzzy.flat-battery.json", status=3)
    assert "NOT feasible" in done.stdout
    assert "battery: zone 'z1', route " in done.stdout


def test_an_instance_that_cannot_be_served_exits_3_with_its_reasons():
    plan = json.loads(voltsweep("solve", CITY, "--set", "zones.0.points.0.waste=9000", "--json", status=3).stdout)
    assert plan["feasible"] is False
    assert "p1" in plan["violations"][0]["message"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("solve", "nowhere.yaml"), "no such file"),
        (("solve", CITY, "--set", "rules.beta"), "NAME=VALUE"),
        (("solve", CITY, "--seconds", 1, "--evaluations", 5), "not both"),
        (("solve", CITY, "--seconds", "nan"), "seconds"),
        (("generate", "--points", "many", "--out", "x.yaml"), "whole number"),
        (("ui",), "no studies"),
        (("sync", "../outside"), "no study"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(tmp_path, arguments, message):
    done = voltsweep(*arguments, cwd=tmp_path, status=2)
    assert (message in done.stderr, done.stdout, list(tmp_path.iterdir())) == (True, "", [])


def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    Workshop(tmp_path, pause=0.15)
    screen, terminal = pty.openpty()
    command = [*VOLTSWEEP, "sweep", "sweep.yaml", "--workers", "1", "--no-mlflow"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        while b"Browse" not in shown:
            shown += os.read(screen, 65536)
    os.close(screen)
    assert "━" in shown.decode()
    assert b"/12 jobs, 0:00:" in shown
