"""What published programs and the `vrplib` package make of our files."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import vrplib
import yaml

import voltsweep
from tests.cities import random_city
from tests.solvers.programs.shell import BEST, CITY, program, solve
from tests.solvers.programs.test_inputs import ROUTE_LIMIT, SUITED
from tests.solvers.test_budgets import ran
from tests.test_docs import blocks
from voltsweep.engine.records import measure
from voltsweep.model.problem import problems_of
from voltsweep.solvers.programs.inputs import VrplibDialect
from voltsweep.solvers.programs.program import ProgramFailed
from voltsweep.solvers.registry import make_solver

pytestmark = pytest.mark.integration

POSITIONS = [(0.4, 0.1), (0.3, 0.3), (-0.4, 0.2), (-0.1, -0.4), (1.2, 0.2)]  # in km, so rounding loses nearly all
TOWN = {"zones.0.points": [{"id": f"p{at}", "x": x, "y": y, "waste": 10} for at, (x, y) in enumerate(POSITIONS)]}
ON_THE_GLOBE = {
    "zones.0.depot": {"id": "yard", "lat": 52, "lon": 4},
    "zones.0.points": [{"id": "a", "lat": 52.01, "lon": 4, "waste": 1}],
}
WINDOWS = {"rules.windows": "hard", "zones.0.points.0.window": [0, 50]}


def hgs(folder, without=(), **changes):
    """As the manual describes it."""
    (folder / "hgs").write_text(f"#!{sys.executable} -S\n{Path(__file__).with_name('like_hgs.py').read_text()}")
    (folder / "hgs").chmod(0o755)
    described = yaml.safe_load(blocks("programs.md", "yaml")[0]) | changes
    described["command"] = [part for part in described["command"] if part not in without]
    (folder / "hgs.yaml").write_text(yaml.safe_dump(described))
    return folder / "hgs.yaml"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rounding", "flag"), [("none", "0"), ("round", "1")])
def test_hgs_is_told_whether_to_round(tmp_path, capsys, rounding, flag):
    plan = solve(hgs(tmp_path), set=TOWN | {"rules.rounding": rounding}, seconds=1)
    assert plan.total == pytest.approx(3.8 if rounding == "none" else 2, abs=1.0)
    assert f"'-round': '{flag}'" in (said := capsys.readouterr().err) and "-veh" not in said


def test_a_program_that_rounds_unasked_is_found_out_by_the_cost_that_it_states(tmp_path):
    best = solve(hgs(tmp_path), set=TOWN, seconds=1)
    with pytest.warns(
        voltsweep.VoltsweepWarning, match=r"states a cost of 2 for zone 'town'.* does not round.*\{round\}"
    ):
        assert solve(hgs(tmp_path, without=["-round", "{round}"]), set=TOWN, seconds=1).total > best.total


@pytest.mark.parametrize(
    ("kind", "answer", "differs"),
    [
        ("vrplib", "Route #1: 1 2 3\nCost 14", False),
        ("vrplib", "Route #1: 1 2 3\nCost 64.001", False),
        ("vrplib", "Route #1: 1 2 3", False),
        ("vrplib", "Route #1: 1 2 3\nCost 14.1", True),
        ("json", "Route #1: 1 2 3\nCost 14", True),
        ("json", json.dumps({"routes": [{"stops": list("abc")}], "total": 64.0}), False),
        ("json", json.dumps({"routes": [{"stops": list("abc")}], "total": 63.0}), True),
    ],
)
def test_a_stated_cost_may_be_the_distance_only_where_the_input_has_no_prices(tmp_path, recwarn, kind, answer, differs):
    solve(
        program(tmp_path, f"echo '{answer}' > $1", "{solution}", input=kind), set={"vehicle_types.van.fixed_cost": 50}
    )
    assert [bool("states a cost" in str(warning.message)) for warning in recwarn] == [True] * differs


def test_a_run_is_marked_if_its_program_stated_another_cost(tmp_path):
    right, _ = ran(program(tmp_path, BEST))
    wrong, _ = ran(program(tmp_path, BEST.replace("14", "13")))
    assert "other_cost_stated" not in measure([right]) and measure([right, wrong])["other_cost_stated"] == 1


def test_a_limited_fleet_reaches_hgs_through_its_command(tmp_path, capsys):
    limited = {"set": TOWN | {"zones.0.fleet.van": 2}, "seconds": 1}
    assert solve(hgs(tmp_path), **limited).feasible and "'-veh': '2'" in capsys.readouterr().err
    with pytest.raises(ProgramFailed, match="If it cannot read VEHICLES, list that under `omit`"):
        solve(hgs(tmp_path, omit=[]), **limited)
    with pytest.raises(voltsweep.InputError, match=r"a limit on its vehicles: it omits VEHICLES. Pass .*\{vehicles\}"):
        solve(hgs(tmp_path, without=[["-veh", "{vehicles}"]]), **limited)


@pytest.mark.parametrize(
    ("changes", "keys", "need"),
    [
        (ON_THE_GLOBE, {}, "latitudes and longitudes"),
        (ON_THE_GLOBE, {"omit": "edge_weight_format"}, "latitudes and longitudes"),
        ({"zones.0.distances": {"ids": ["yard", *"abc"], "rows": [[1] * 4] * 4}}, {}, "a distance matrix"),
        ({"rules.rounding": "dimacs"}, {}, "distances that need a matrix"),
        (WINDOWS, {}, "hard windows"),
        (ROUTE_LIMIT, {"omit": ["DISTANCE", "TIME_WINDOW_SECTION"]}, "hard windows"),
        (ROUTE_LIMIT, {"omit": ["SERVICE_TIME", "SERVICE_TIME_SECTION"]}, "service times"),
    ],
)
def test_a_zone_that_needs_an_omitted_key_stops_a_study_before_it_starts(tmp_path, changes, keys, need):
    study = {"name": "s", "instances": [voltsweep.load(CITY, set=changes)], "algorithms": hgs(tmp_path, **keys)}
    with pytest.raises(voltsweep.InputError, match=f"hgs.yaml cannot take zone 'town', which has {need}"):
        voltsweep.sweep(study | {"budget": {"seconds": 1}}, store=tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def test_hgs_takes_a_limit_on_a_routes_length(tmp_path):
    assert solve(hgs(tmp_path), set=ROUTE_LIMIT, seconds=1).feasible


def test_lkh_gets_its_type_for_windows_and_its_scale(tmp_path, capsys):
    solve(program(tmp_path, f"cat >&2; {BEST}", input="vrplib", header={"scale": 1000}, omit="COMMENT"), set=WINDOWS)
    assert capsys.readouterr().err.startswith("NAME : town\nTYPE : CVRPTW\nDIMENSION : 4\nSCALE : 1000\nEDGE_WEIGHT_T")


def test_the_older_type_of_distance_can_be_asked_for_and_applies_only_where_it_is_true():
    def kind(**changes):
        (problem,) = problems_of(voltsweep.load(CITY, set=changes))
        text = VrplibDialect(header={"EDGE_WEIGHT_TYPE": "EXACT_2D"}).write(problem).text
        return text.partition("EDGE_WEIGHT_TYPE : ")[2].split()[0]

    assert [kind(), kind(rules={"rounding": "round"}), kind(**ON_THE_GLOBE)] == ["EXACT_2D", "EUC_2D", "EXPLICIT"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"omit": ["CAPACITY"]}, "omit.0: 'CAPACITY' is not valid"),
        ({"omit": ["NAME"], "input": "json"}, "need `input: vrplib`"),
        ({"header": {"capacity": 5}}, "'CAPACITY' cannot be set"),
        ({"header": {"A_SECTION": 5}}, "cannot be set"),
        ({"header": {"COMMENT": "two\nlines"}}, "one line"),
    ],
)
def test_wrong_keys_are_refused(tmp_path, keys, message):
    with pytest.raises(voltsweep.InputError, match=message):
        make_solver(program(tmp_path, BEST, **{"input": "vrplib"} | keys))


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
def test_every_file_reads_back_right_in_the_vrplib_package(tmp_path):
    kinds, odd_name = set(), {"name": "GEOFF_SECTION: 1"}
    for seed in range(36):
        changes = SUITED["vrplib"] | (ROUTE_LIMIT if seed % 6 == 0 else {})
        for problem in problems_of(voltsweep.load(random_city(seed, haul=True), set=changes)):
            (tmp_path / "zone.vrp").write_text(VrplibDialect().write(problem.model_copy(update=odd_name)).text)
            read, places = vrplib.read_instance(tmp_path / "zone.vrp"), (problem.depot, *problem.points)
            lengths = np.array([[0 if to is at else problem.distance(at, to) for to in places] for at in places])
            leaves_rounding = read["edge_weight_type"] == "EUC_2D" and problem.rules.rounding == "round"
            assert read["edge_weight"] == pytest.approx(lengths, abs=0.5 if leaves_rounding else 1e-5), seed
            assert list(read["demand"]) == pytest.approx([0, *map(problem.load, problem.points)])
            assert ("time_window" in read) == (read["type"] == "CVRPTW") and list(read["depot"]) == [0]
            kinds.add((read["type"], read["edge_weight_type"], problem.rules.rounding))
    assert {("CVRP", "EUC_2D", "none"), ("CVRPTW", "EUC_2D", "none"), ("CVRP", "EXPLICIT", "none")} <= kinds


def test_a_solution_file_reads_back_right_in_the_vrplib_package(tmp_path):
    solve(program(tmp_path, r"printf 'Route #1: 3 1\nRoute #2: 2\nCost 22\n'"), out=tmp_path / "plan.sol")
    assert vrplib.read_solution(tmp_path / "plan.sol") == {"routes": [[3, 1], [2]], "cost": 22}
