"""Each benchmark set is priced by its own convention, and a solution's stated cost is compared with that."""

import pytest

from tests.formats.shapes import FILES
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.plans.solutions import solution_text
from voltsweep.formats.tables.references import read_references
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan

pytestmark = pytest.mark.filterwarnings("error::voltsweep.errors.VoltsweepWarning")

GOLDEN, MIXED = ((FILES / name).read_text() for name in ("Golden_0.vrp", "mixed-fleet.vrp"))
UNNAMED = GOLDEN.replace("Golden_0", "A-n4-k1").replace("5.657", "(Optimal value: 4)")


@pytest.fixture
def priced(tmp_path):
    def priced(instance, solution="Route #1: 1 2 3\n", name="a.vrp"):
        (tmp_path / name).write_text(instance)
        (tmp_path / "a.sol").write_text(solution)
        city = load_instance(tmp_path / name)
        return price_plan(city, read_plan(tmp_path / "a.sol", city))

    return priced


@pytest.mark.parametrize(("name", "total"), [("Golden_0", 5.657), ("mixed-fleet", 62.828)])
def test_a_solution_has_its_published_cost(name, total):
    city = load_instance(FILES / f"{name}.vrp")
    plan = price_plan(city, read_plan(FILES / f"{name}.sol", city))
    assert (plan.feasible, round(plan.total, 3)) == (True, total)


@pytest.mark.parametrize(
    ("name", "total"),
    [*((name, 5.657) for name in ("CMT12", "Golden_9", "Li_21", "Tai75a", "tai385")), ("X-n101-k25", 4), ("Lille1", 4)],
)
def test_a_set_is_known_by_the_name_inside_or_outside(priced, name, total):
    assert round(priced(UNNAMED.replace("A-n4-k1", name)).total, 3) == total
    assert round(priced(UNNAMED, name=f"{name}.vrp").total, 3) == total


@pytest.mark.parametrize(("limit", "feasible"), [(8.7, True), (8.6, False)])
def test_a_limit_on_a_route_counts_its_service(priced, limit, feasible):
    plan = priced(GOLDEN.replace("CAPACITY", f"DISTANCE : {limit}\nSERVICE_TIME : 1.0000\nCAPACITY"))
    assert (plan.feasible, round(plan.total, 3)) == (feasible, 5.657)


@pytest.mark.parametrize(
    ("instance", "cost", "message"),
    [
        (UNNAMED, "5.66", "cost 4 here. It matches with unrounded distances .*rules.rounding=none"),
        (GOLDEN, "4", "rules.rounding=round"),
        (GOLDEN, "5.6", "rules.rounding=dimacs"),
        (GOLDEN, "565685", r"times 100000 \(10\^5\)"),
        (GOLDEN, "0.05657", "divided by 100"),
        (GOLDEN, "7.31", "No rounding and no power of ten"),
        (GOLDEN, "unknown", "is no number"),
    ],
    ids=lambda value: value[:12],
)
def test_another_cost_is_explained(priced, instance, cost, message):
    with pytest.warns(VoltsweepWarning, match=message):
        priced(instance, f"Route #1: 1 2 3\nCost {cost}\n")


@pytest.mark.parametrize("cost", ["Cost 5.66", "Cost: 5.65", "cost = 5,657", "Cost 5.656854", "Cost 6"])
def test_a_cost_of_fewer_digits_is_the_same_cost(priced, cost):
    assert priced(GOLDEN, f"Route #1: 1 2 3\n{cost}\n").feasible


def test_route_k_is_that_of_vehicle_k(priced):
    assert not priced(MIXED, "Route #1: 1\nRoute #2: 2\n").feasible
    plan = priced(MIXED, "Route #3: 2\nRoute #2: 1\n")
    written = solution_text(plan, load_instance(FILES / "mixed-fleet.vrp"))
    assert written == "Route #1: 1\nRoute #2:\nRoute #3: 2\nCost 62.828427\n"
    with pytest.raises(InputError, match="4 is none of them"):
        priced(MIXED, "Route #4: 1 2\n")


def test_the_public_mixed_fleet_solutions(benchmark_files):
    totals = read_references(benchmark_files / "hfvrp" / "best.csv")
    for name, total in totals.items():
        city = load_instance(benchmark_files / "hfvrp" / f"{name}.vrp")
        with pytest.warns(VoltsweepWarning, match=r"\(10\^(-2|3)\)"):
            plan = price_plan(city, read_plan(benchmark_files / "hfvrp" / f"{name}.sol", city))
        assert plan.feasible and plan.total == pytest.approx(total, rel=1e-6)


def test_columns_lined_up_with_several_tabs():
    city = load_instance(FILES / "double-tabs.txt")
    assert price_plan(city, Routing({"double-tabs": [Route("vehicle", ("C1",))]})).total == 10010


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((FILES / "cordeau.txt").read_text(), "Cordeau's format.*second depot"),
        ((FILES / "cordeau.txt").read_text().replace("2", "1", 1), "Cordeau's format.*2 days"),
        ((FILES / "li-lim.txt").read_text(), "Li and Lim's format.*pickups and deliveries"),
        (GOLDEN.replace("DEPOT_", "PRIZE_SECTION\n1 0\nDEPOT_"), "optional customers with prizes"),
        (GOLDEN.replace("DEPOT_", "SOME_OTHER_SECTION\n1 0\nDEPOT_"), r"without it\.$"),
        (GOLDEN.replace("DEMAND_", "DEMAMD_"), "Did you mean 'DEMAND_SECTION'"),
        (MIXED.replace("3\t16\n", ""), "CAPACITY_SECTION has 2 lines, but there are 3"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_names_the_format_and_what_the_model_lacks(priced, text, message):
    with pytest.raises(InputError, match=message):
        priced(text)


def test_fixed_words_in_any_case_and_a_quoted_format():
    changes = {"format": "1", "rules.windows": "WAIT", "rules.rounding": "Round"}
    rules = load_instance(FILES / "Golden_0.vrp", changes).rules
    assert (rules.windows, rules.rounding) == ("wait", "round")
