"""The ways to answer, the ways to fail, and that nothing outlives a job."""

import json
import shlex
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import voltsweep
from tests.cities import case
from tests.command import VOLTSWEEP, background, wait_until
from tests.solvers.programs.shell import BEST, CITY, program, solve
from voltsweep.model.problem import problems_of
from voltsweep.solvers.clocks import ProcessorClock
from voltsweep.solvers.programs import answers
from voltsweep.solvers.programs.program import ProgramFailed
from voltsweep.solvers.registry import make_solver
from voltsweep.solvers.run import solve_problem

pytestmark = pytest.mark.integration

PYTHON = f"{sys.executable} -S -c"
ONE_EACH = """
import json, sys
(zone,) = json.load(open(sys.argv[1]))["zones"]
routes = [{"vehicle": "truck" if "truck" in zone["fleet"] else "large", "stops": [p["id"]]} for p in zone["points"]]
json.dump({"zones": [{"name": zone["name"], "routes": routes}], "total": 1}, open(sys.argv[2], "w"))
"""


def writing(text):
    return f'printf %s {shlex.quote(text if isinstance(text, str) else json.dumps(text))} > "$1"'


def test_it_runs_for_each_zone_and_the_haul_and_voltsweep_prices_its_plan(tmp_path):
    city = case("three-zones-and-haul")
    path = program(tmp_path, f'{PYTHON} {shlex.quote(ONE_EACH)} "$@"', "{instance}", "{solution}")
    for problem, part in zip(problems_of(city), voltsweep.solve(city, path).parts, strict=True):
        routes = [voltsweep.Route("truck" if problem.is_haul else "large", [point.id]) for point in problem.points]
        assert part.routes == voltsweep.price(problem, routes).routes
        assert part.total > 1


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        *(
            (kind, "Route #1: 3 1\r\nRoute #2: 2\r\nEvaluations 9\r\nCost 1")
            for kind in ("json", "vrplib", "schneider")
        ),
        ("json", {"routes": [{"stops": ["c", "a"]}, {"vehicle": "van", "stops": ["b"]}], "evaluations": 9}),
        ("vrplib", {"routes": [{"stops": [4, 2]}, {"vehicle": "any", "stops": [3]}], "evaluations": 9}),
        ("schneider", {"zones": [{"routes": [{"stops": ["C3", "C1"]}, {"stops": ["C2"]}]}], "evaluations": 9}),
    ],
)
def test_each_input_takes_each_kind_of_answer(tmp_path, kind, answer):
    plan = solve(program(tmp_path, writing(answer), "{solution}", input=kind))
    assert [route.stops for route in plan.zones[0].routes] == [("c", "a"), ("b",)]
    assert (plan.total, plan.evaluations) == (22, 9)


def test_stations_are_numbered_on_from_the_last_point(tmp_path):
    electric = {"vehicle_types.van.battery": 12, "vehicle_types.van.consumption": {"per_distance": 1}}
    electric |= {"zones.0.stations": [{"id": "plug", "x": 3, "y": 4}], "rules.charge_first": True}
    plan = solve(program(tmp_path, r"printf 'Route #1: 1 2 4 3\nCost 0'", input="schneider"), set=electric)
    assert (plan.feasible, plan.zones[0].routes[0].stops) == (True, ("a", "b", "plug", "c"))


def test_in_a_numbered_fleet_a_route_is_that_of_its_vehicle(tmp_path):
    names = [f"vehicle-{number}" for number in range(1, 12)]
    fleet = {"vehicle_types": {name: {"capacity": 30, "speed": 1} for name in names}}
    fleet["zones.0.fleet"] = dict.fromkeys(names, 1)
    plan = solve(program(tmp_path, r"printf 'Route #2: 1 2\nRoute #10: 3\nCost 0'"), set=fleet)
    assert [route.vehicle for route in plan.zones[0].routes] == ["vehicle-2", "vehicle-10"]


def test_without_a_placeholder_the_instance_is_on_stdin(tmp_path, capsys):
    solve(program(tmp_path, f"head -n 1 >&2; {BEST}", input="vrplib"))
    assert capsys.readouterr().err == "NAME : town\n"


def test_each_printed_plan_is_a_point_of_the_curve_at_its_true_cost(tmp_path, capsys):
    plans = [
        "Route #1: 1\nRoute #2: 2\nRoute #3: 3",
        "Route #1: 1",
        "Route #1: 9",
        "Route #1: 1 3 2",
        "Route #1: 1 2 3",
    ]
    script = "".join(
        f"echo '{plan}\nEvaluations {at}\nCost 1\nCosts fall'; sleep 0.01\n" for at, plan in enumerate(plans)
    )
    (problem,) = problems_of(voltsweep.load(CITY))
    solver = make_solver(program(tmp_path, f"{script}echo Evaluations 50"))
    plan, trace, *_ = solve_problem(problem, solver, 1, voltsweep.Budget())
    assert [(point.evaluations, point.cost) for point in trace] == [(0, 24), (3, 16), (4, 14)]
    assert 0 < trace[0].seconds <= trace[1].seconds <= trace[2].seconds <= plan.seconds
    assert plan.evaluations == 50
    printed = capsys.readouterr()
    assert printed.out == "Costs fall\n" * 5 and "there is no stop '9'" in printed.err


def test_the_last_plan_counts_even_if_it_is_worse(tmp_path):
    assert solve(program(tmp_path, rf"{BEST}; printf 'Route #1: 1 3 2\nCost 2'")).total == 16


def test_plans_are_found_however_the_output_is_cut_and_a_flood_is_thinned():
    messages = []
    plans = answers.PrintedPlans(answers.Messages(messages.append))
    for at, byte in enumerate(b"".join(b"log\nRoute #1: %d\nCost 1\n" % number for number in range(2000))):
        plans.add(bytes([byte]), lambda at=at: at / 1000)
    kept = [int(plan.text.split()[2]) for plan in plans.all_kept()]
    assert kept[:50] == list(range(50)) and kept[-1] == 1999 and 80 < len(kept) < 120
    assert "".join(messages) == "log\n" * 2000


def test_a_flood_of_messages_is_cut_and_does_no_harm(tmp_path, capsys):
    assert solve(program(tmp_path, f"yes | head -c 5000000 >&2; echo the end >&2; {BEST}")).total == 14
    said = capsys.readouterr().err
    assert len(said) < 1_100_000 and said.endswith("y\nthe end\n")


HOG = f"{PYTHON} 'import time; held = b\"x\" * 40_000_000; time.sleep(600)'"
FAILURES = {
    "exit": (f"{BEST} > $1; exit 3", "failed with exit status 3"),
    "crash": ("kill -SEGV $$", r"crashed with SIGSEGV \(segmentation fault\)"),
    "killed": ("kill -KILL $$", "crashed with SIGKILL .* when memory runs out"),
    "memory": (f"{HOG} & {HOG} & {HOG}", "used more than its memory limit of 100 MB"),
    "no file": ("true", "gave no answer: it ended without writing"),
    "empty": ("touch $1", "gave no answer: it left .* empty"),
    "a pipe": ("mkfifo $1", "gave no answer"),
    "a folder": ("mkdir $1", "gave no answer"),
    "no route": (writing("Cost 5"), "gave no answer: .* has no route"),
    "words": (writing("all done"), "gave a garbled answer: .* has no route"),
    "bytes": (r"printf '\000\377\001\376' > $1", "gave a garbled answer"),
    "depot": (writing("Route #1: 0 1 2 3"), "gave a garbled answer: .*line 1: there is no stop '0'"),
    "cut JSON": (writing('{"routes": [{"sto'), "gave a garbled answer: .* not valid JSON"),
    "other JSON": (writing([[1, 2, 3]]), "gave a garbled answer: .* a plan has `routes`"),
    "stops": (writing({"routes": [{"stops": "abc"}]}), "gave a garbled answer: .*stops.* a list is needed"),
    "stop": (writing({"routes": [{"stops": [1]}]}), "gave a garbled answer: .* no stop '1'. Stops are ids"),
    "vehicle": (writing({"routes": [{"vehicle": "vat", "stops": []}]}), "gave a garbled .* Did you mean 'van'"),
    "huge": ("truncate -s 50G $1", "gave an answer larger than the limit of 10 MB"),
    "growing": ("truncate -s 11M $1; sleep 600", "gave an answer larger than the limit"),
    "long": (writing("Route #1:" + " 1" * 500), "gave an answer that is too large: 500 stops for 3 points"),
}
PRINTED_FAILURES = {
    "silent": ("echo Cost 3", "gave no answer: it printed no `Route #k:` lines"),
    "cut short": (f"{BEST}; echo Route '#1: 1'", "gave a garbled answer: its last plan is cut short"),
    "run together": (f"echo Route '#1: 1'; {BEST}", "gave a garbled answer: .* a route's number twice"),
    "garbled": (rf"{BEST}; printf 'Route #1: x\nCost 1'", "gave a garbled answer: its last plan, line 1"),
    "endless line": ("cat /dev/zero", "gave an answer larger than the limit"),
    "endless plan": ("yes Route '#1: 1 2 3'", "gave an answer larger than the limit"),
    "endless talk": ("yes", "printed more than the limit of 20 MB"),
}


@pytest.mark.parametrize("name", [*FAILURES, *PRINTED_FAILURES])
def test_a_failure_gives_its_cause_and_the_end_of_stderr(tmp_path, monkeypatch, name):
    monkeypatch.setattr(answers, "MOST_PRINTED_BYTES", 20_000_000)
    script, cause = (FAILURES | PRINTED_FAILURES)[name]
    arguments = ["{solution}"] if name in FAILURES else []
    path = program(tmp_path, rf"seq 30 >&2; printf '\033[31mlast words\n' >&2; {script}", *arguments, memory="100 MB")
    with pytest.raises(ProgramFailed, match=f"for zone 'town', mine.yaml {cause}") as caught:
        solve(path)
    assert str(caught.value).split("\n  | ")[1:] == [*map(str, range(22, 31)), "last words"]
    assert solve(program(tmp_path, BEST)).feasible


def test_memory_counts_when_it_is_used_and_not_when_it_is_reserved(tmp_path):
    reserve = f"{PYTHON} 'import mmap, time; held = mmap.mmap(-1, 10**9); time.sleep(0.1)'; {BEST}"
    assert solve(program(tmp_path, reserve, memory="100 MB")).feasible


@pytest.mark.parametrize(("start", "cause"), [("#!/no/such/shell", "the interpreter in its #! line"), ("", "#! line")])
def test_a_program_that_cannot_start_says_why(tmp_path, start, cause):
    path = program(tmp_path, "")
    (tmp_path / "run").write_text(f"{start}\n{BEST}")
    with pytest.raises(ProgramFailed, match=f"could not be started: .*{cause}"):
        solve(path)


def test_its_processor_time_is_counted(tmp_path):
    spin = f"{PYTHON} 'import time\nwhile time.process_time() < 0.2: pass'; {BEST}"
    clock = ProcessorClock()
    assert 0.19 <= solve(program(tmp_path, spin)).cpu_seconds <= clock.exact()


def test_threads_can_each_run_one(tmp_path):
    solver = program(tmp_path, f"sleep 0.05; {BEST}")
    with ThreadPoolExecutor(2) as threads:
        assert [plan.total for plan in threads.map(solve, [solver] * 4)] == [14] * 4


def with_offspring(folder, then):
    """A child, and a grandchild that has left its parent and its session."""
    note = f"echo $$ >> {folder}/ids"
    start = f"sh -c '{note}; exec sleep 600' & (setsid sh -c '{note}; exec sleep 600' &)"
    ready = f"{note}; pwd > {folder}/where; until [ $(wc -l < {folder}/ids) -ge 3 ]; do sleep 0.01; done"
    return program(folder, f"trap '' TERM INT HUP; {start}; {ready}; touch {folder}/ready; {then}")


def has_left_nothing(folder):
    def lives(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    ids = list(map(int, (folder / "ids").read_text().split()))
    return len(ids) >= 3 and not any(map(lives, ids)) and not Path((folder / "where").read_text().strip()).exists()


def test_its_children_end_with_it(tmp_path):
    assert solve(with_offspring(tmp_path, BEST)).feasible
    assert has_left_nothing(tmp_path)


def test_one_that_hangs_is_stopped_with_its_children(tmp_path):
    with pytest.raises(ProgramFailed, match=r"(?s)stopped at the job's time limit of 1.5 s .*\| stuck"):
        solve(with_offspring(tmp_path, f"{BEST}; echo stuck >&2; sleep 600"), job_timeout=1.5)
    assert has_left_nothing(tmp_path)


def test_a_lost_supervisor_fails_one_job_and_is_replaced(tmp_path):
    with pytest.raises(ProgramFailed, match="the process that watches over it was killed"):
        solve(program(tmp_path, "sleep 0.1; kill -KILL $PPID; sleep 600"))
    assert solve(program(tmp_path, BEST)).feasible


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "victim", "how"),
    [
        ("solve", "driver", signal.SIGKILL),
        ("solve", "driver", signal.SIGINT),
        ("sweep", "driver", signal.SIGKILL),
        ("sweep", "actor", signal.SIGKILL),
    ],
)
def test_its_children_end_when_the_actor_or_the_driver_is_killed(tmp_path, command, victim, how):
    with_offspring(tmp_path, f"[ -e {tmp_path}/again ] || sleep 600; {BEST}")
    (tmp_path / "city.json").write_text(json.dumps(CITY))
    (tmp_path / "sweep.yaml").write_text("{instances: city.json, algorithms: mine.yaml}")
    arguments = (
        ["city.json", "-a", "mine.yaml"] if command == "solve" else ["sweep.yaml", "--no-mlflow", "--workers", 1]
    )
    with background(*VOLTSWEEP, command, *arguments, cwd=tmp_path) as running:
        running.wait_for((tmp_path / "ready").exists)
        (tmp_path / "again").touch()
        actors = [process for process in running.family() if process.cmdline()[0].startswith("ray::SolverActor")]
        (actors[0] if victim == "actor" else running.process).send_signal(how)
        if victim == "actor":
            running.finish()
        wait_until(lambda: has_left_nothing(tmp_path), "the program's children to end")
