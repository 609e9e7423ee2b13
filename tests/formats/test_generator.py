import math

import pytest

import voltsweep
from voltsweep.hashing import digest
from voltsweep.model.plan import Route
from voltsweep.model.pricing import price
from voltsweep.model.problem import problems_of


def write_layout(path, reach, count=40):
    rows = [
        f"{n} {reach * math.cos(n):.0f} {reach * n / count * math.sin(n):.0f} 5 {n} {n + 30} 9"
        for n in range(1, count + 1)
    ]
    columns = "CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME"
    header = f"RING\n\nVEHICLE\nNUMBER CAPACITY\n9 99\n\nCUSTOMER\n{columns}"
    path.write_text("\n".join([header, "0 0 0 0 0 999 0", *rows]))
    return path


def assert_every_point_can_be_served(city):
    for zone in problems_of(city)[:-1]:
        endings = [[], *([station.id] for station in zone.stations)]
        for point in zone.points:
            plans = (price(zone, [Route("large", [point.id, *ending])]) for ending in endings)
            assert any({violation.kind for violation in plan.violations} <= {"coverage"} for plan in plans)


def test_a_seed_gives_the_same_city_in_every_release():
    city = voltsweep.generate(points=[5, 25, 100], seed=3)
    assert [problem.key for problem in problems_of(city)] == [
        "6edd3d90b610876d337b",
        "d1c4f042790c547dfdc0",
        "c09bd49a866ae7c0a4eb",
        "5fbd59f2692e83ca57ed",
    ]
    assert digest(voltsweep.generate(points=[5, 25, 100], seed=4).to_dict()) != digest(city.to_dict())


@pytest.mark.parametrize(("points", "mix"), [(5, (0, 1, 1)), (10, (1, 2, 1)), (25, (1, 1, 1)), (100, (2, 1, 1))])
def test_it_follows_the_recipe(points, mix):
    city = voltsweep.generate(4, points, seed=points)
    assert (city.rules.windows, city.rules.beta, city.haul.truck.capacity) == ("penalty", 0.8, 300)
    assert_every_point_can_be_served(city)
    for zone in city.zones:
        assert 2 + 0.05 * points <= len(zone.stations) <= 3 + 0.1 * points
        assert math.dist(zone.depot.position, city.haul.centre.position) <= 10
        assert 12 <= zone.haul_window[0] <= 96 and 85 <= zone.haul_window[1] <= 179
        loads = dict.fromkeys("123", 0)
        for point in zone.points:
            [(waste_class, amount)] = point.waste.items()
            assert waste_class == ("1" if amount.middle <= 20 else "2" if amount.middle <= 40 else "3")
            assert amount == pytest.approx((0.9 * amount.middle, amount.middle, 1.2 * amount.middle))
            loads[waste_class] += amount.at(0.8)

        def has_spare(times, loads=loads):
            small, medium, large = (times * count * kg for count, kg in zip(mix, (100, 300, 500), strict=True))
            needs = (loads["3"], loads["2"] + loads["3"], sum(loads.values()))
            rooms = (large, medium + large, small + medium + large)
            return all(room >= 1.25 * need for room, need in zip(rooms, needs, strict=True))

        times = zone.fleet["large"] // mix[2]
        assert tuple(zone.fleet.values()) == tuple(times * count for count in mix)
        assert has_spare(times) and not has_spare(times - 1)


def test_a_layout_gives_places_and_windows_but_no_service_time(tmp_path):
    layout = write_layout(tmp_path / "ring.txt", reach=62)
    known = {(point.x, point.y, point.window) for point in voltsweep.load(layout).zones[0].points}
    city = voltsweep.generate(3, 30, layout=layout)
    assert city.name == "ring-3x30-s1"
    assert_every_point_can_be_served(city)
    for zone in city.zones:
        drawn = {(point.x - zone.depot.x, point.y - zone.depot.y, point.window) for point in zone.points}
        assert len(drawn) == 30 and drawn <= known
        assert {point.service for point in zone.points} == {0}


@pytest.mark.parametrize("name", ["C101", "R101", "RC201"])
def test_whole_solomon_layouts_can_be_served(data, name):
    assert_every_point_can_be_served(voltsweep.generate(3, 100, layout=data / "solomon" / f"{name}.txt"))


def test_a_whole_made_up_layout_can_be_served(tmp_path):
    assert_every_point_can_be_served(voltsweep.generate(3, 100, layout=write_layout(tmp_path / "ring.txt", 45, 100)))


@pytest.mark.parametrize(("reach", "points", "message"), [(30, 41, "too few"), (400, 30, "too wide")])
def test_a_layout_that_cannot_give_the_zone_is_refused(tmp_path, reach, points, message):
    with pytest.raises(voltsweep.InputError, match=message):
        voltsweep.generate(1, points, layout=write_layout(tmp_path / "ring.txt", reach))


@pytest.mark.parametrize(("zones", "points"), [(0, 5), (2, 0), (2, [5, 5, 5]), (1, 10**6), (10**9, 5)])
def test_impossible_sizes_are_refused(zones, points):
    with pytest.raises(voltsweep.InputError):
        voltsweep.generate(zones, points)
