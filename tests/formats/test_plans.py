import pytest

from tests.cities import case
from tests.formats.test_benchmarks import WCCI
from voltsweep.errors import InputError
from voltsweep.formats.instances.loading import load_instance
from voltsweep.formats.plans.routings import read_plan
from voltsweep.formats.tables.references import read_references
from voltsweep.model.plan import Route, Routing


@pytest.fixture
def saved(tmp_path):
    def saved(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return saved


@pytest.fixture
def tiny(saved):
    return load_instance(saved("tiny.evrp", WCCI))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.sol", "Route #1: 2 3 1\nCost 43.8\n"),
        ("p.txt", "Instance name : tiny\r\nSolution\r\nroute  1 :\t0 2 3 1 0"),
        (
            "p.json",
            '{"zones": [{"name": "tiny", "total": 1, "routes": [{"vehicle": "vehicle", "stops": [3, "4", 2]}]}]}',
        ),
    ],
)
def test_a_solution_holds_positions_and_json_holds_ids(saved, tiny, name, text):
    assert read_plan(saved(name, text), tiny) == Routing({"tiny": [Route("vehicle", ("3", "4", "2"))]})


def zones(*routes, name="tiny"):
    return {"zones": [{"name": name, "routes": list(routes)}]}


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("Route #1: 1 4", "line 1: there is no stop '4'.*from 1 to 3"),
        ("Route #1: 1 0 2", "no stop '0'"),
        ("Route #1: 1\n2 3\nCost 1", "line 2: write each route on one line"),
        ("Route #1: 1\nRoute #2 2", "line 2"),
        ("", "it has no route"),
        (zones(name="tinny"), "Did you mean 'tiny'"),
        (zones({"vehicle": "van", "stops": []}), "no vehicle type 'van'"),
        (zones({"vehicle": "vehicle", "stops": ["9"]}), "no stop '9'"),
        (zones({"vehicle": "vehicle", "stop": []}), "routes.0.stops: this is required"),
        ({"zones": zones()["zones"] * 2}, "stands 2 times"),
        (case("hills").to_dict(), "this is not a plan"),
    ],
)
def test_refusal(saved, tiny, plan, message):
    with pytest.raises(InputError, match=message):
        read_plan(saved("p.sol", plan) if isinstance(plan, str) else plan, tiny)


def test_a_solution_cannot_tell_vehicle_types_apart(saved):
    with pytest.raises(InputError, match="one vehicle type"):
        read_plan(saved("p.sol", "Route #1: 1"), case("hills"))


def test_references(saved):
    table = "Best known\nTotal;Instance;source\n827,3;C101;a\n1.637,7;010;b\n;open;c\n"
    assert read_references(saved("best.csv", table)) == {"C101": 827.3, "010": 1637.7}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("instance,cost\na,1", "one column 'total'"),
        ("instance,total\na,1\na,2", "row 3.*twice"),
        ("instance,total\na,0", "greater than 0"),
        ("instance,total\na,827,3", "3 cells"),
    ],
)
def test_bad_references(saved, table, message):
    with pytest.raises(InputError, match=message):
        read_references(saved("best.csv", table))
