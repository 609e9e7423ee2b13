"""The summary by setting, and what the findings say of its order."""

import random
from dataclasses import replace
from statistics import fmean

import pytest
from scipy import stats

from tests.ledgers import costing, instance_number, stored_study_of, tiny_sweep
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.results.findings import sweep_findings
from voltsweep.results.ranking import Results
from voltsweep.results.summary import summaries, summary_frame

pytestmark = pytest.mark.integration


def judged(store, costs):
    """`costs` has a total for each instance of each setting."""
    sweep = tiny_sweep(len(costs["a"]), {name: {"algorithm": "gwo"} for name in costs})
    with stored_study_of(
        sweep, store, lambda run: costing(run, costs[run.setting][instance_number(run) - 1])
    ) as stored:
        results = Results(stored)
        text = " ".join(sentence.text for part in sweep_findings(results) for sentence in part)
        return {row.setting: row for row in summaries(results)}, text


def test_a_setting_that_solves_only_the_small_instance_is_not_the_cheapest(tmp_path):
    rows, text = judged(
        tmp_path, {"a": [99, None, None], "b": [100, 1000, 2000], "c": [110, 1100, 2200], "d": [None] * 3}
    )
    assert [(name, row.rank, row.total_cost) for name, row in rows.items()] == [
        ("b", 1, 100),
        ("c", 2, 110),
        ("a", 3, 99),
        ("d", None, None),
    ]
    assert (rows["a"].feasible_share, rows["a"].rpi, rows["a"].rpi_low) == (pytest.approx(1 / 3), 0, None)
    assert "a has a lower one than b (0.00% against 0.34%), but a feasible plan on only 1 of 3 instances" in text
    assert "Mean costs are taken over the 1 of 3 instances that all solved" in text


def test_settings_that_solve_different_instances_get_no_costs_to_compare(tmp_path):
    rows, text = judged(tmp_path, {"a": [None, None, 5], "b": [100, 200, None]})
    assert (rows["b"].total_cost, rows["a"].total_cost) == (150, None)
    assert "that b solved, which leaves none for a" in text


def test_a_leader_that_is_not_the_cheapest_on_average_is_explained(tmp_path):
    rows, text = judged(tmp_path, {"a": [10, 10, 1010], "b": [11, 12, 1000]})
    assert "b has the lowest mean cost (341.00 against 343.33 for a). It ranks lower because RPI gives each" in text
    assert "not the order of the mean RPIs" not in text
    assert rows["b"].rpi_high == pytest.approx(stats.ttest_1samp([10, 20, 0], 0).confidence_interval().high)
    assert rows["b"].rpi_low == 0


def plainly(runs):
    """By setting: the cities solved, the mean RPI and the mean cost, as the manual defines them."""
    best, plans = {}, {}
    for run in (run for run in runs if run.status == "ok"):
        best[run.city] = min(best.get(run.city, 1e9), run.metrics["total_cost"])
        plans.setdefault(run.setting, {}).setdefault(run.city, []).append(run.metrics["total_cost"])
    asked, instances = {(run.setting, run.city) for run in runs}, {run.city: run.asked["instance"] for run in runs}
    common = [city for city in best if all((setting, city) in asked for setting in plans)]
    solved = {setting: [city for city in common if city in own] for setting, own in plans.items()}
    costed = [city for city in common if all(city in cities for cities in solved.values() if cities)]

    def mean(values):
        by_instance = {}
        for city, value in values.items():
            by_instance.setdefault(instances[city], []).append(value)
        return fmean(map(fmean, by_instance.values()))

    return {
        setting: (
            len(cities),
            mean({city: 100 * (fmean(plans[setting][city]) / best[city] - 1) for city in cities}),
            mean({city: fmean(plans[setting][city]) for city in costed}) if costed else None,
        )
        for setting, cities in solved.items()
        if cities
    }


def test_it_follows_its_definition_with_holes_and_infeasible_and_failed_runs(tmp_path):
    sweep = tiny_sweep(4, {"gwo": {"population": [5, 6, 7]}}, seeds=2, vary={"rules.beta": [0, 1]})
    with stored_study_of(sweep, tmp_path) as stored:
        for seed in range(6):
            draw, runs = random.Random(seed), []
            holes = {(run.city, run.setting) for run in draw.sample(stored.records, seed % 3)}
            for run in stored.records:
                run = costing(run, None if draw.random() < 0.3 else instance_number(run) * draw.uniform(100, 120))
                run = replace(run.failed("boom"), metrics={}) if draw.random() < 0.1 else run
                runs.append(replace(run, current=(run.city, run.setting) not in holes))
            stored.ledger.save(stored.name, list(enumerate(runs)), {})
            results = Results(StoredStudy(stored.ledger, stored.name))
            rows = [*summaries(results), *summaries(results, by_scenario=True)]
            for scenario in {row.scenario for row in rows}:
                expected = plainly([run for run in runs if run.current and scenario in (None, run.case)])
                found = [row for row in rows if row.scenario == scenario and row.rpi is not None]
                order = sorted(expected, key=lambda name: (-expected[name][0], expected[name][1]))
                assert [row.setting for row in found] == order
                for row in found:
                    _, rpi, cost = expected[row.setting]
                    assert row.rpi == pytest.approx(rpi) and (cost is None or row.total_cost == pytest.approx(cost))
            frame = summary_frame(results).set_index(["setting", "variant"])
            assert all(frame["mean_rpi"][row.setting, row.scenario] == row.rpi for row in rows[3:] if row.rpi)
