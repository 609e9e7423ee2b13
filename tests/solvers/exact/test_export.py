import ast
import re

import highspy
import pytest

from tests.cities import CASES, case
from tests.enumeration import optimum
from voltsweep import export_model
from voltsweep.errors import InputError
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of

pytestmark = pytest.mark.integration

CITY = CASES / "three-zones-and-haul.yaml"


def solve_file(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.setOptionValue("mip_rel_gap", 0)
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getObjectiveValue(), values


@pytest.mark.parametrize(
    ("name", "suffix", "least"), [("paper-fuzzy", "lp", 529.488418), ("hard-windows", "MPS", 457.933195)]
)
def test_the_file_and_its_legend_give_the_optimal_plan(tmp_path, name, suffix, least):
    path = tmp_path / f"new folder/model.{suffix}"
    export_model(CASES / f"{name}.yaml", path)
    objective, values = solve_file(path.rename(path.with_suffix(f".{suffix.lower()}")))
    lines = re.findall(r"^[\\*] (type|node|chain) (\d+): (.*)$", next(path.parent.iterdir()).read_text(), re.M)
    legend = {(what, number): [ast.literal_eval(n) for n in re.findall("'.*?'", text)] for what, number, text in lines}
    used = [name.split("_")[1:] for name, value in values.items() if name.startswith("x_") and value > 0.5]
    leaving = {link[1]: link for link in used}

    def stops(link):
        onward = [] if link[2] == "0" else legend["node", link[2]] + stops(leaving[link[2]])
        return legend["chain", link[3]] + onward

    routes = [Route(*legend["type", link[0]], stops(link)) for link in used if link[1] == "0"]
    plan = price(problems_of(case(name))[0], routes)
    assert plan.feasible
    assert [objective, plan.total] == pytest.approx([least] * 2, abs=1e-5)


def test_the_haul(tmp_path):
    export_model(CITY, tmp_path / "haul.lp", zone="haul")
    assert solve_file(tmp_path / "haul.lp")[0] == pytest.approx(optimum(problems_of(case(CITY.stem))[-1]).total)


@pytest.mark.parametrize(
    ("file", "zone", "changes", "message"),
    [
        ("model.txt", "z1", {}, r"use \.lp or \.mps"),
        ("model.lp", None, {}, "choose with --zone: z1, z2, z3, haul"),
        ("model.lp", "Haul", {}, "Did you mean 'haul'"),
        ("model.lp", "z1", {"zones.0.points": []}, "has no points"),
        ("model.lp", "z1", {"vehicle_types.*.capacity": 1}, "no vehicle can serve point"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, file, zone, changes, message):
    with pytest.raises(InputError, match=message):
        export_model(CITY, tmp_path / file, zone=zone, set=changes)
    assert not list(tmp_path.iterdir())
