"""Traces, the primal integral and the fairness of time, on jobs whose traces and times are set here."""

import json
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import voltsweep
from tests.ledgers import costing, stored_study_of, tiny_sweep
from voltsweep.engine.jobs import SolveJob
from voltsweep.results.anytime import convergence, descents, performance_profile, times_to_target
from voltsweep.results.csv_files import write_tables
from voltsweep.results.doubts import doubts
from voltsweep.results.findings import sweep_findings
from voltsweep.results.ranking import Results
from voltsweep.results.summary import summaries
from voltsweep.results.traces import added_up, primal_integral

pytestmark = pytest.mark.integration

STEADY = {"trace": [[1, 1.0, 150.0], [5, 2.0, 105.0], [9, 6.0, 100.0]]}


@contextmanager
def timed(store, jobs, budget=None, change=lambda run: run):
    """A setting for each of `jobs`, which gives its trace and what its summary says of a budget of 10 s."""
    solve = SolveJob.run

    def run(job):
        given = dict(list(jobs.values())[job.solver.values["population"] - 5])
        trace = given.pop("trace")
        result = solve(replace(job, budget=type(job.budget)(evaluations=10)))
        summary = json.loads(result.summary) | {
            "seconds": 10,
            "cpu_seconds": 10,
            "budget_seconds": 10,
            "evaluations": 9,
        }
        summary = {name: value for name, value in (summary | given).items() if given.get(name, 0) is not None}
        return result._replace(summary=json.dumps(summary), trace=json.dumps(trace))

    def priced(record):
        trace = jobs[record.setting]["trace"]
        return change(costing(record, trace[-1][2] if trace else None))

    algorithms = {name: {"algorithm": "gwo", "population": 5 + number} for number, name in enumerate(jobs)}
    sweep = tiny_sweep(2, algorithms, budget=budget or {"seconds": 10})
    sweep["instances"][0]["set"] = {"haul": None}
    with patch.object(SolveJob, "run", run), stored_study_of(sweep, store, priced) as stored:
        yield Results(stored)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([], 10),
        ([(0, 100)], 0),
        ([(0.1, 150), (0.2, 105), (0.6, 100)], 0.2 * 10 + 0.4 * 5),
        ([(0.5, 102), (1.2, 100)], 0.5 * 10 + 0.5 * 2),
        ([(0, 99)], -1),
    ],
)
def test_the_primal_integral_is_that_of_the_dimacs_challenge(steps, expected):
    assert primal_integral(steps, 100) == pytest.approx(expected)


def test_a_run_has_a_plan_once_all_its_zones_have_one():
    assert added_up([[(0.1, 50), (0.5, 45), (0.5, 40)], [(0.3, 9), (0.7, 7)]]) == [(0.3, 59), (0.5, 49), (0.7, 47)]


@pytest.mark.parametrize("format_1", [False, True])
def test_a_last_plan_alone_is_a_point_and_has_no_integral(tmp_path, format_1):
    marks = {"cpu_seconds": None, "budget_seconds": None} if format_1 else {"last_plan_only": True}
    jobs = {"steady": STEADY, "last": {"trace": [[0, 10, 101.0]], "evaluations": 0, **marks}, "none": {"trace": []}}
    with timed(tmp_path, jobs) as results:
        integrals = {row.setting: row.primal_integral for row in summaries(results)}
        assert integrals == {"steady": pytest.approx(4), "last": None, "none": 10}
        bands = convergence(results, results.ranked)
        assert [list(line) for line in bands["seconds"]["last"]] == [[10], [1], [1], [1]]
        assert list(bands["evaluations"]) == ["steady"]
        targets = times_to_target(descents(results, results.ranked))
        assert (list(targets), list(targets[0.1]["steady"].seconds)) == ([0.1, 0.5], [6, 6])
        assert (targets[0.1]["last"].is_point, list(targets[0.1]["last"].share)) == (True, [0])
        assert performance_profile(results, results.ranked).to_dict("list") == {"steady": [0, 0], "last": [1, 1]}
        write_tables(results.stored)
    study = voltsweep.show("study", store=tmp_path)
    written = pd.read_csv(study.folder / "traces.csv", dtype={"run": str, "evaluations": "Int64"})
    pd.testing.assert_frame_equal(study.traces, written)
    assert list(written) == ["run", "zone", "seconds", "evaluations", "cost"] and len(written) == 8
    assert written.iloc[1].tolist() == [study.runs["run"][0], "z1", 2, 5, 105]
    last = study.runs["setting"] == "last"
    assert study.runs["evaluations"].isna().equals(last) and written["evaluations"].isna().sum() == 2
    assert study.runs["primal_integral"].isna().equals(last)


def test_the_integral_is_against_the_reference_and_over_the_zones_own_budget(tmp_path):
    jobs = {"steady": STEADY | {"budget_seconds": 20}}
    with timed(tmp_path, jobs, {"seconds_per_point": 5}, lambda run: replace(run, reference=98.0)) as results:
        expected = 0.1 * 10 + 0.2 * 700 / 98 + 0.7 * 200 / 98
        assert np.allclose(results.runs["primal_integral"], expected)


@pytest.mark.parametrize(
    ("theirs", "ours", "said"),
    [
        ({}, {"seconds": 10.3, "cpu_seconds": 9}, []),
        ({"seconds": 170, "cpu_seconds": 12, "core_share": 0.07}, {}, ["theirs (17.0 times) overran"]),
        ({"cpu_seconds": 20}, {}, ["theirs (2.0 times) got that much more processor time"]),
        (
            {"seconds": 20},
            {"cpu_seconds": 5, "core_share": 0.5},
            ["(2.0 times) overran", "such as ours", "under a core"],
        ),
        ({}, {"seconds": 1, "cpu_seconds": 1}, []),  # it stopped by itself
        ({"seconds": 20, "cpu_seconds": None, "budget_seconds": None}, {}, ["theirs (2.0 times) overran"]),
    ],
)
def test_unfair_time_is_named_beside_the_verdict(tmp_path, theirs, ours, said):
    with timed(tmp_path, {"theirs": STEADY | theirs, "ours": STEADY | ours}) as results:
        found = doubts(results.read)
        assert len(found) == len(said) and all(words in text for words, text in zip(said, found, strict=True))
        assert [caution.text for caution in sweep_findings(results).cautions] == found


def test_on_the_processors_clock_a_long_wait_is_no_overrun(tmp_path):
    with timed(tmp_path, {"a": STEADY | {"seconds": 30}, "b": STEADY}, {"seconds": 10, "clock": "cpu"}) as results:
        assert doubts(results.read) == []


def test_a_program_that_states_another_cost_is_named(tmp_path):
    def change(run):
        return replace(run, metrics=run.metrics | {"other_cost_stated": 1}) if run.setting == "b" else run

    with timed(tmp_path, {"a": STEADY, "b": STEADY}, change=change) as results:
        assert "In 2 runs, b stated a cost that differs" in doubts(results.read)[0]
