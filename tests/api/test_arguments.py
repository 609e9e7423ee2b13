"""No public function answers an argument of the wrong type with a raw error."""

import inspect

import numpy as np
import pytest

import voltsweep
from tests.cities import CASES
from voltsweep.model.problem import problems_of

CITY = CASES / "paper-fuzzy.yaml"
FUNCTIONS = [name for name in voltsweep.__all__ if inspect.isfunction(getattr(voltsweep, name))]


def arguments_of(name):
    """Any value will do for a flag."""
    parameters = inspect.signature(getattr(voltsweep, name)).parameters.values()
    return [parameter for parameter in parameters if parameter.annotation is not bool]


@pytest.mark.parametrize("function", sorted(set(FUNCTIONS) - {"price"}))
@pytest.mark.parametrize("wrong", [object(), [[None]], {1: 2}, b"\xff"], ids=["object", "list", "keys", "bytes"])
def test_a_wrong_type_is_refused_by_name(function, wrong):
    required = {p.name: "text" for p in arguments_of(function) if p.default is inspect.Parameter.empty}
    for parameter in arguments_of(function):
        with pytest.raises(voltsweep.InputError, match=rf"\b{parameter.name} must be "):
            getattr(voltsweep, function)(**required | {parameter.name: wrong})


@pytest.mark.parametrize("wrong", [None, "p1", [["p1"]], voltsweep.Route("large", ["p1"])], ids=repr)
def test_price_refuses_what_is_no_problem_or_no_list_of_routes(wrong):
    with pytest.raises(voltsweep.InputError, match="problem must be "):
        voltsweep.price(wrong, [])
    with pytest.raises(voltsweep.InputError, match="routes must be "):
        voltsweep.price(problems_of(voltsweep.load(CITY))[0], wrong)


def test_any_kind_of_number_will_do():
    plain = voltsweep.generate(2, [4, 5], seed=3)
    assert voltsweep.generate(np.int64(2), (np.int32(4), 5.0), seed="3") == plain
    with pytest.raises(voltsweep.InputError, match=r"seed must be a whole number, not 3\.5"):
        voltsweep.generate(2, 4, seed=3.5)


def test_params_may_be_a_file(tmp_path):
    file = tmp_path / "best.yaml"
    file.write_text("algorithm: ts\nparams: {iterations: 3, neighbours: 7}\n")
    direct = voltsweep.solve(CITY, "ts", {"iterations": 3, "neighbours": 7})
    for params in (file, str(file)):
        plan = voltsweep.solve(CITY, params=params)
        assert (plan.total, plan.evaluations) == (direct.total, direct.evaluations)
    with pytest.raises(voltsweep.InputError, match="both files"):
        voltsweep.solve(CITY, params=file, params_file=file)


def test_each_command_is_a_public_function():
    from voltsweep.cli.main import app

    commands = {command.callback.__name__ for command in app.registered_commands}
    assert commands == set(FUNCTIONS) - {"load", "price"}


def test_algorithms_gives_defaults_and_meanings():
    population = voltsweep.algorithms("gwo")["gwo"]["population"]
    assert population["default"] == 70
    assert "wolves" in population["meaning"].lower()
    assert {"lns", "exact", "gwo", "ts", "random"} <= set(voltsweep.algorithms())


def test_init_returns_its_files(tmp_path):
    files = voltsweep.init(tmp_path / "town")
    assert all(file.is_file() for file in files)
    assert voltsweep.load(next(file for file in files if file.name == "city.yaml")).zones
