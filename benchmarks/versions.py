"""The solvers of this tree beside those of another installed version: are the results the same, and is any slower?

python -m benchmarks.versions OTHER_PYTHON results     keys, plans, traces and simulations, to the last bit
python -m benchmarks.versions OTHER_PYTHON speed       processor time for the same evaluations

Each version runs in a process of its own, and the two take turns. It exits with 1 if a result differs, or if a solver
takes over 3% longer. That is the geometric mean over its cases, of the median ratio of pairs of runs.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections import defaultdict

import voltsweep
from voltsweep.model.problem import problems_of
from voltsweep.solvers.registry import installed_names, make_solver
from voltsweep.solvers.run import admit, solve_problem, warm_up

MOST_SLOWDOWN = 1.03
REPEATS = 15
CLOCKED = {"seconds", "cpu_seconds", "wall_seconds"}
SEARCHES = [
    ("lns", {}, 1500),
    ("gwo", {}, 400),
    ("gwo", {"local_search": True, "population": 10}, 400),
    ("ts", {"neighbours": 30}, 400),
    ("ts", {"local_search": True, "neighbours": 30}, 400),
    ("random", {}, 200),
]
ELECTRIC = {"charge_first": True, "charging_takes_time": True, "stations_in_a_row": 2, "windows": "hard"}


def answer(city, algorithm, values, evaluations, simulate):
    instance, solver = voltsweep.load(city), make_solver(algorithm, values)
    problems = problems_of(instance)
    try:
        admit(problems, solver)
    except voltsweep.InputError:
        return {"result": "refused"}
    warm_up(solver)
    started = time.process_time()
    outcomes = [solve_problem(problem, solver, 1, voltsweep.Budget(evaluations=evaluations)) for problem in problems]
    seconds = time.process_time() - started
    result = {
        "keys": [solver.key, *(problem.key for problem in problems)],
        "plans": [outcome.plan.model_dump(exclude=CLOCKED, exclude_none=True) for outcome in outcomes],
        "traces": [[(point.evaluations, point.cost) for point in outcome.trace] for outcome in outcomes],
    }
    if simulate:
        plan = voltsweep.solve(instance, algorithm, values, evaluations=10)
        result["risk"] = voltsweep.simulate(instance, plan, samples=50).to_dict()
    return {"result": result, "seconds": seconds}


def serve():
    warnings.simplefilter("ignore", voltsweep.VoltsweepWarning)
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line))), flush=True)


def ask(process, city, algorithm, values, evaluations, simulate=False):
    print(json.dumps([city.to_dict(), algorithm, values, evaluations, simulate]), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def without_batteries(city):
    changes = {"vehicle_types.*.battery": None, "prices.energy": 0, "rules.windows": "hard"}
    return voltsweep.load(city, set=changes)


def varied_cases():
    """Planes, globes and matrices, under every rule; zones that cannot be served; and the paper's cities."""
    from tests.cities import random_city

    for seed in range(60):
        city = random_city(seed, points=8 + seed % 5 * 8, stations=seed % 6, haul=seed % 4 == 0)
        yield from ((city, *search) for search in SEARCHES)
        small = random_city(seed, points=6, stations=seed % 4, stations_in_a_row=1 + seed % 3)
        yield small, "exact", {"model": "links" if seed % 4 == 0 else "auto"}, 300
        if seed % 2 and "pyvrp" in installed_names():
            yield without_batteries(city), "pyvrp", {}, 30
    yield from ((voltsweep.generate(2, 60, seed=1), *search) for search in SEARCHES)


def differs(ours, theirs):
    """A field that only this version has is no difference."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return any(name not in ours or differs(ours[name], value) for name, value in theirs.items())
    if isinstance(ours, list) and isinstance(theirs, list):
        return len(ours) != len(theirs) or any(map(differs, ours, theirs))
    return ours != theirs


def compare_results(ours, theirs):
    counts = defaultdict(lambda: [0, 0, 0])
    for city, algorithm, values, evaluations in varied_cases():
        one, other = (
            ask(process, city, algorithm, values, evaluations, algorithm == "lns")["result"]
            for process in (ours, theirs)
        )
        feasible = one != "refused" and all(plan["feasible"] for plan in one["plans"])
        different = differs(one, other)
        counts[algorithm] = [sum(pair) for pair in zip(counts[algorithm], (1, feasible, different), strict=True)]
        if different:
            print(f"DIFFERENT: {algorithm} {values} on {city.name}")
    for algorithm, (cases, feasible, different) in counts.items():
        print(f"{algorithm:7} {cases:4} cases, {feasible:4} of them feasible, {different} different")
    return not any(different for _, _, different in counts.values())


def timed_cases():
    def paper(points, **rules):
        city = voltsweep.generate(1, points, seed=1)
        return voltsweep.load(city, set={"haul": None, **{f"rules.{name}": value for name, value in rules.items()}})

    def plain(points):
        changes = {"zones.*.stations": [], "zones.*.fleet": {"large": None}, "vehicle_types.*.speed": 5}
        return without_batteries(voltsweep.load(paper(points), set={**changes, "vehicle_types.*.physics": None}))

    zones = {"penalty, 100": paper(100), "wait, 100": paper(100, windows="wait"), "hard, 100": paper(100, **ELECTRIC)}
    for title, city in zones.items():
        yield title, city, "lns", {"set_partitioning": False}, 2_500
        yield from ((title, city, algorithm, {}, 4_000) for algorithm in ("gwo", "ts", "random"))
    yield "no battery, 100", plain(100), "lns", {"set_partitioning": False}, 6_000
    yield "no battery, 600", plain(600), "lns", {"set_partitioning": False}, 4_000
    yield "routes, 9", paper(9), "exact", {}, 5_000
    yield "links, 5", paper(5), "exact", {"model": "links"}, 500
    if "pyvrp" in installed_names():
        yield "no battery, 100", plain(100), "pyvrp", {}, 50


def compare_speed(ours, theirs):
    ratios = defaultdict(list)
    for title, *case in timed_cases():
        seconds = {ours: [], theirs: []}
        for repeat in range(REPEATS):
            for process in (ours, theirs)[:: -1 if repeat % 2 else 1]:
                seconds[process].append(ask(process, *case)["seconds"])
        ratio = statistics.median(one / other for one, other in zip(seconds[ours], seconds[theirs], strict=True))
        ratios[case[1]].append(ratio)
        print(f"{case[1]:7} {title:16} {1000 * min(seconds[ours]):4.0f} ms {ratio - 1:+6.1%}", flush=True)
    means = {algorithm: statistics.geometric_mean(values) for algorithm, values in ratios.items()}
    print("; ".join(f"{algorithm} {mean - 1:+.1%}" for algorithm, mean in means.items()))
    return max(means.values()) <= MOST_SLOWDOWN


def main(other_python, what):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # both versions on the same core

    def start(python):
        command = [python, "-P", __file__, "--serve"]  # -P, or this folder's modules would hide installed ones
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    with start(sys.executable) as ours, start(other_python) as theirs:
        return {"results": compare_results, "speed": compare_speed}[what](ours, theirs)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        sys.exit(0 if main(*sys.argv[1:]) else 1)
