"""What a plan takes of a fleet, what it gets for nothing, and how its faults are worded."""

import json
import random
import warnings

import pytest
from typer.testing import CliRunner

import voltsweep
from tests.cities import careless_route, random_day
from voltsweep.cli.main import app
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.model.equivalence import are_equivalent
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of
from voltsweep.model.usage import routes_of, usage_of

VAN = {"capacity": 100, "speed": 10, "battery": 30, "charge_rate": 20, "consumption": {"per_distance": 1}}


def zone(name, opens="8:00"):
    return {
        "name": name,
        "depot": {"id": "yard", "x": 0, "y": 0, "window": [opens, None]},
        "fleet": {"van": 1},
        "points": [{"id": "far", "x": 10, "y": 0, "waste": 5, "window": [None, "8:45"]}],
        "stations": [{"id": "plug", "x": 10, "y": 0}],
    }


def town(*zones, **fields):
    return {"vehicle_types": {"van": VAN}, "zones": list(zones or [zone("a")]), **fields}


def plan_for(city):
    routes = [{"vehicle": "van", "stops": ["far", "plug"]}]
    return {"zones": [{"name": part["name"], "routes": routes} for part in city["zones"]]}


def warned(city):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = voltsweep.check(city, plan_for(city))
    return plan, [str(warning.message) for warning in caught]


def test_the_default_rules_stay_and_a_warning_names_what_they_give_away():
    plan, (late, charging) = warned(town())
    assert plan.feasible and plan.total == 20
    assert late.startswith("1 stop is late, and that costs nothing: 'far' by 15 min.")
    assert charging.startswith("10.0 kWh are charged in no time, at 'plug'")
    assert warned(town(rules={"charging_takes_time": True}, prices={"late": 1}))[1] == []
    assert warned(town(rules={"charging_takes_time": False}, prices={"late": 0}))[1] == []


@pytest.mark.parametrize(("opens", "most"), [("8:00", 2), ("8:29", 2), ("8:30", 1)])
def test_a_charger_of_two_zones_is_one(opens, most):
    city = town(zone("a"), zone("b", opens), rules={"charging_takes_time": True}, prices={"station": 25, "late": 1})
    plan, [warning] = warned(city)
    assert "the station 'plug' is in 2 zones ('a', 'b')" in warning and plan.costs.stations == 50
    with pytest.warns(VoltsweepWarning):
        usage = usage_of(routes_of(problems_of(voltsweep.load(city)), plan.parts))
    assert usage[:-1] == ({"van": 2}, 2, 40, pytest.approx(5), 40, 20, 2, 1, most)
    city["zones"][1]["stations"][0]["price"] = 0
    assert warned(city)[1] == []


def test_the_terminal_has_each_routes_figures_and_their_totals(tmp_path):
    city = town(zone("a"), zone("b"), rules={"charging_takes_time": True, "windows": "hard"})
    for name, content in (("city", city), ("plan", plan_for(city))):
        (tmp_path / f"{name}.json").write_text(json.dumps(content))
    said = CliRunner().invoke(app, ["check", str(tmp_path / "city.json"), str(tmp_path / "plan.json")]).stdout
    lines = [" ".join(line.split()) for line in said.splitlines()]
    assert "b 1 van 1 20.0 2.5 20.0 20.0 1 1 20.00" in lines
    assert "all zones 2 40.0 5.0 40.0 20.0 1 2 40.00" in lines
    assert "Vehicles: 2 van. No feasible plan has fewer than 2. The most on one charger at a time is 2." in lines
    assert "window: zone 'a', route 1 (van), stop 'far': it arrives at 09:00, 15 min late" in lines


def test_faults_are_told_by_the_clock_and_that_changes_no_key():
    day = VAN | {"shift": "90 min", "break": {"duration": "30 min", "window": ["8:30", "9:30"]}}
    city = town(rules={"windows": "hard", "charging_takes_time": False}, vehicle_types={"van": day})
    assert [violation.message.partition("': ")[2] for violation in warned(city)[0].violations] == [
        "it arrives at 09:00, 15 min late",
        "it is out for 2 h, and the shift is 1 h 30 min",
        "it is back at 10:00 without a break, which must start by 09:30",
    ]
    assert "ends at 08:45, and no vehicle can be there before 09:00" in voltsweep.solve(city).violations[0].message
    by_the_clock = voltsweep.load(city)
    in_hours = by_the_clock.model_copy(update={"clock_times": False})
    assert problems_of(by_the_clock)[0].key == problems_of(in_hours)[0].key
    assert "ends at 8.75" in voltsweep.solve(in_hours).violations[0].message


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        ("rules.break", "It belongs at vehicle_types.*.break."),
        ("rules.shift", "It belongs at vehicle_types.*.shift."),
        ("vehicle_types.van.windows", "It belongs at rules.windows."),
        ("tips", "It belongs at zones.*.tips."),
        ("rules.betta", "Did you mean 'beta'?"),
    ],
)
def test_a_key_in_the_wrong_section_is_sent_to_its_own(path, hint):
    with pytest.raises(InputError) as by_change:
        voltsweep.load(town(), set={path: 1})
    city = node = json.loads(json.dumps(town(rules={})))
    for step in path.split(".")[:-1]:
        node = node[step]
    node[path.rpartition(".")[2]] = 1
    with pytest.raises(InputError) as in_file:
        voltsweep.load(city)
    assert str(by_change.value).endswith(hint) and str(in_file.value).endswith(hint)


@pytest.mark.filterwarnings("ignore::voltsweep.VoltsweepWarning")
def test_problems_that_are_called_equivalent_price_any_route_alike():
    changes = {"rules.beta": 0.1, "rules.detour": 2, "rules.charging_takes_time": True, "rules.windows": "hard"}
    changes |= {f"prices.{name}": 11 for name in ("energy", "station", "recharge", "early", "late")}
    changes |= {f"vehicle_types.*.{name}": 3 for name in ("energy_factor", "charge_rate")}
    compared = 0
    for seed in range(40):
        rng, city = random.Random(seed), random_day(seed, points=4, stations=seed % 2)
        [before] = problems_of(city)
        for path, value in changes.items():
            [after] = problems_of(voltsweep.load(city, set={path: value}))
            if before.key != after.key and are_equivalent([before], [after]):
                compared += 1
                for route in (careless_route(before, rng) for _ in range(3)):
                    one, other = (price(problem, [route]) for problem in (before, after))
                    assert (one.total, len(one.violations)) == (pytest.approx(other.total), len(other.violations))
    assert compared > 100
