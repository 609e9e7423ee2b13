from itertools import combinations
from xml.etree import ElementTree

import pytest

import voltsweep
from tests.cities import CASES, case
from voltsweep.formats.plans.svg_map import svg_map
from voltsweep.model.plan import Route, Routing
from voltsweep.model.pricing import price_plan
from voltsweep.model.problem import problems_of
from voltsweep.reports.canvas import house_style
from voltsweep.reports.sweep.best_plan import _maps


def town(zones=1, vehicle="van", ids="abcdefgh", step=1):
    """With a route to each point."""
    points = [{"id": name, "x": step * n, "y": step * (n * n % 5), "waste": 1} for n, name in enumerate(ids, start=1)]
    zone = {"depot": {"id": "depot", "x": 0, "y": 0}, "fleet": {vehicle: None}, "points": points}
    city = {
        "vehicle_types": {vehicle: {"capacity": 9, "speed": 1}},
        "zones": [zone | {"name": f"z{n}"} for n in range(zones)],
    }
    instance = voltsweep.load(city)
    routes = [Route(vehicle, [name]) for name in ids]
    return price_plan(instance, Routing({zone.name: routes for zone in instance.zones})), instance


@pytest.mark.parametrize("vehicle", ["medium", "a refuse lorry with a long name"])
def test_the_reports_legends_cover_neither_each_other_nor_a_panel(vehicle):
    plan, instance = town(zones=4, vehicle=vehicle)
    with house_style():
        figure = _maps(list(zip(problems_of(instance), plan.parts, strict=True)))
        figure.draw_without_rendering()
        parts = [part for axes in figure.axes for part in (axes.get_legend(), axes, axes.title, axes.xaxis.label)]
        for one, other in combinations(parts, 2):
            assert not one.get_window_extent().overlaps(other.get_window_extent()), (one, other)


def test_an_svg_map_has_each_route_to_scale_with_north_up():
    instance = case("three-zones-and-haul")
    plan = voltsweep.check(instance, CASES / "three-zones-and-haul.optimal.json")
    panels = ElementTree.fromstring(svg_map(plan, instance)).findall("{*}g")
    for panel, problem, part in zip(panels, problems_of(instance), plan.parts, strict=True):
        scales = []
        for line, route in zip(panel.findall(".//{*}polyline"), part.routes, strict=True):
            depot, *stops, _ = (complex(*map(float, pair.split(","))) for pair in line.get("points").split())
            places = [
                complex(*problem.places[stop].position) - complex(*problem.depot.position) for stop in route.stops
            ]
            scales += [(pixel - depot).conjugate() / at for pixel, at in zip(stops, places, strict=True) if at]
        assert scales == pytest.approx([abs(scales[0])] * len(scales), rel=0.02)


@pytest.mark.parametrize(("zones", "step"), [(1, 1), (1, 0), (1, 1e-7), (1, 1e7), (20, 1)])
def test_an_svg_map_is_well_formed_whatever_the_city(zones, step):
    ids = ["</text><script>", "]]>&x;", "\"'"]
    root = ElementTree.fromstring(svg_map(*town(zones, "<van>", ids, step)))
    assert {element.tag.partition("}")[2] for element in root.iter()} == {
        "svg",
        "g",
        "rect",
        "path",
        "polyline",
        "text",
    }
    assert len(root.findall(".//{*}polyline")) == zones * len(ids)
    assert zones > 1 or all(name in "".join(root.itertext()) for name in ids)
