"""A plan's map as SVG. It is written directly, because a study needs hundreds and matplotlib takes 0.5 s for one."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, pairwise
from xml.sax.saxutils import escape

from voltsweep.formats.plans import map_layout as layout
from voltsweep.formats.plans.map_layout import MOST_LABELS, Position
from voltsweep.model.instance import Instance
from voltsweep.model.legs import EARTH_RADIUS_M
from voltsweep.model.places import Place
from voltsweep.model.plan import Plan, PricedRoute, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_WIDTH, _HEIGHT = 440, 330  # of a panel's plot; a lone panel is larger
_LEFT, _RIGHT, _ABOVE, _BELOW, _HEADING, _LEGEND_LINE = 52, 16, 28, 26, 34, 16
_MARGIN = 0.08
_MOST_LOAD_PANELS, _GAP = 4, 5
_PIXELS_PER_LETTER = 6.2
_HALO = 'stroke="white" stroke-width="2.5" stroke-linejoin="round" paint-order="stroke"'
_BESIDE = [(math.cos(turn * math.pi / 4), math.sin(turn * math.pi / 4)) for turn in (6, 7, 5, 0, 4, 1, 3, 2)]
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SQUARE, _TRIANGLE = "m-5 -5h10v10h-10z", "m0 -7l6.5 11h-13z"
_DIAMOND, _RING = "m0 -7l7 7l-7 7l-7 -7z", "m-8 0a8 8 0 1 0 16 0a8 8 0 1 0 -16 0"
_MARKS = {
    "depot": (_SQUARE, 'fill="black"'),
    "centre": (_SQUARE, 'fill="black"'),
    "station": (_TRIANGLE, 'fill="gold" stroke="black"'),
    "unused station": (_TRIANGLE, 'fill="white" stroke="grey"'),
    "tip": (_DIAMOND, 'fill="saddlebrown" stroke="black"'),
    "unused tip": (_DIAMOND, 'fill="white" stroke="grey"'),
    "break": (_RING, 'fill="none" stroke="black" stroke-width="1.2"'),
    "not served": ("m-4 -4l8 8m0 -8l-8 8", 'stroke="red" stroke-width="1.5"'),
}

Part = tuple[Problem, ZonePlan]
Look = tuple[str, tuple[float, ...]]


class _Frame:
    """Fits the places into a plot, at one scale in both directions."""

    def __init__(self, places: Sequence[Place], problem: Problem, width: float, height: float) -> None:
        self.width, self.height = width, height
        xs, ys = zip(*map(layout.position, places), strict=True)
        self.middle = ((min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2)
        east = layout.width_of_a_step_east(problem)
        per_pixel = max(east * (max(xs) - min(xs)) / width, (max(ys) - min(ys)) / height) / (1 - 2 * _MARGIN)
        per_pixel = per_pixel if per_pixel > 1e-12 else 1 / height
        self.scale = (east / per_pixel, 1 / per_pixel)

    def pixel(self, position: Position) -> Position:
        x, y = ((position[axis] - self.middle[axis]) * self.scale[axis] for axis in (0, 1))
        return (round(self.width / 2 + x, 1), round(self.height / 2 - y, 1))

    def ticks(self, axis: int) -> list[float]:
        span = (self.width, self.height)[axis] / self.scale[axis]
        step = _round_step(span / 6.5)
        first, last = ((self.middle[axis] + side * span / 2) / step for side in (-1, 1))
        return [number * step for number in range(math.ceil(first), math.floor(last) + 1)]


def svg_map(plan: Plan, instance: Instance) -> str:
    parts = list(zip(problems_of(instance), plan.parts, strict=True))
    panels = layout.panels_for(len(parts))
    columns = math.ceil(math.sqrt(panels))
    width, height = (round(size * (1.7 if panels == 1 else 1)) for size in (_WIDTH, _HEIGHT))
    if panels == len(parts):
        drawn = [_panel(layout.part_title(*part), [part], width, height) for part in parts]
    else:
        drawn = [_panel(f"{len(plan.zones)} zones", parts, width, height)]
    step, top, body = _LEFT + width + _RIGHT, _HEADING, []
    for start in range(0, panels, columns):
        row = drawn[start : start + columns]
        for column, (elements, _) in enumerate(row):
            body.append(f'<g transform="translate({column * step + _LEFT} {top + _ABOVE})">{elements}</g>')
        top += _ABOVE + height + _BELOW + _LEGEND_LINE * max(lines for _, lines in row)
    right, bottom = columns * step, top + 8
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{right}" height="{bottom}" viewBox="0 0 {right} {bottom}"'
            ' font-family="sans-serif" font-size="11" text-anchor="middle" fill="#222">',
            f'<rect width="{right}" height="{bottom}" fill="white"/>',
            _text(layout.plan_title(plan), right / 2, 24, 'font-size="17"'),
            *body,
            "</svg>\n",
        ]
    )


def _panel(title: str, parts: Sequence[Part], width: int, height: int) -> tuple[str, int]:
    """Its elements, and the number of lines in its legend."""
    elements = [_text(title, width / 2, -9, 'font-size="14"')]
    drawable = [part for part in parts if layout.can_be_drawn(part[0])]
    drawable = [part for part in drawable if part[0].depot.geographic == drawable[0][0].depot.geographic]
    if not drawable:
        return "".join(elements), 0
    frame = _Frame(
        [place for problem, _ in drawable for place in problem.places.values()], drawable[0][0], width, height
    )
    size, looks = layout.mark_size([problem for problem, _ in drawable]), map(layout.route_look, count())
    elements += _grid(frame)
    legend: dict[str, str] = {}  # by label: its symbol, drawn around the origin
    badges = []
    for problem, part in drawable:
        few, labels = len(problem.places) <= MOST_LABELS, layout.legend_routes(part) if len(parts) == 1 else {}
        for number, (route, look) in enumerate(zip(part.routes, looks, strict=False), start=1):
            path = [frame.pixel(stop) for stop in layout.path_of(problem, route)]
            elements.append(_route(path, look, few, size, arrows=len(path) if few else int(number in labels)))
            if number in labels:
                legend[labels[number]] = _line(look)
            if labels and not few and len(part.routes) > 1:
                badges.append(_badge(str(number), layout.badge_position(path), look[0]))
    for problem, part in drawable:
        landmarks = layout.landmarks(problem, part)
        legend |= {kind: _marks(kind, [(0, 0)]) for kind in landmarks}
        for kind in sorted(landmarks, key=lambda kind: not kind.startswith("unused")):  # a charger shows on its depot
            elements.append(_marks(kind, [frame.pixel(layout.position(place)) for place in landmarks[kind]], size))
        if len(parts) == 1 and len(problem.places) <= MOST_LABELS:
            elements += _ids(problem, frame)
    keys, lines = _legend(legend, width, height + _BELOW + 6)
    return "".join(elements + badges + keys), lines


def route_map(problem: Problem, route: PricedRoute, numbers: Mapping[str, int], width: int, height: int) -> str:
    """One vehicle's own map, with a panel for each load, or for a few. `numbers` has those of its points, by id."""
    places, marks = problem.whereabouts(route.stops), layout.landmarks_on(problem, route)
    # A break repeats the place before it, and the way home from the last tip belongs to the last load.
    unloadings = [at for at in range(1, len(places) - 1) if places[at].kind in ("depot", "tip")]
    starts = [0, *(at for at in unloadings if places[at] is not places[at - 1])][: max(1, route.trips)]
    loads = [range(start, end + 1) for start, end in pairwise([*starts, len(places) - 1])]
    together = math.ceil(len(loads) / _MOST_LOAD_PANELS)
    panels = [range(first, min(first + together, len(loads))) for first in range(0, len(loads), together)]
    columns = len(panels) if len(panels) < _MOST_LOAD_PANELS or height < width / 2 else 2
    size = ((width + _GAP) / columns - _GAP, (height - _LEGEND_LINE) / math.ceil(len(panels) / columns) - _GAP)
    elements = []
    for number, panel in enumerate(panels):
        drawn = _load_panel(problem, places, {load: loads[load] for load in panel}, marks, numbers, size)
        shift = f"{number % columns * (size[0] + _GAP):.0f} {number // columns * (size[1] + _GAP):.0f}"
        elements.append(f'<g transform="translate({shift})">{"".join(drawn)}</g>')
    legend = {f"load {load + 1}": _line(layout.route_look(load)) for load in range(len(loads)) if together > 1}
    legend |= {"charger" if kind == "station" else kind: _marks(kind, [(0, 0)]) for kind in marks}
    keys, lines = _legend(legend, width, height - _LEGEND_LINE + 6)
    return (
        f'<svg viewBox="-1 -1 {width + 2} {height + (lines - 1) * _LEGEND_LINE + 2}" font-family="sans-serif"'
        f' font-size="11" text-anchor="middle" fill="#222" role="img">{"".join(elements + keys)}</svg>'
    )


def _load_panel(
    problem: Problem,
    places: Sequence[Place],
    loads: Mapping[int, range],
    marks: Mapping[str, Sequence[Place]],
    numbers: Mapping[str, int],
    size: tuple[float, float],
) -> Iterator[str]:
    """`loads` has the positions among the route's `places` of each load that is drawn."""
    shown = {places[at].id: places[at] for span in loads.values() for at in span}
    frame = _Frame(list(shown.values()), problem, *size)
    pixels = {name: frame.pixel(layout.position(place)) for name, place in shown.items()}
    yield f'<rect width="{frame.width:.0f}" height="{frame.height:.0f}" fill="none" stroke="#bbb"/>'
    for load, span in loads.items():
        yield _route([pixels[places[at].id] for at in span], layout.route_look(load), True, 0.7, arrows=len(span))
    for kind, marked in marks.items():
        yield _marks(kind, [pixels[place.id] for place in marked if place.id in shown])
    yield from _numbers({str(numbers[name]): at for name, at in pixels.items() if name in numbers}, [*pixels.values()])
    yield _scale(problem, frame)
    if len(places) > len(loads[min(loads)]):
        title = f"load {min(loads) + 1}" if len(loads) == 1 else f"loads {min(loads) + 1} to {max(loads) + 1}"
        yield _text(title, 6, 14, f'text-anchor="start" font-weight="bold" {_HALO}')


def _numbers(positions: Mapping[str, Position], stops: Sequence[Position]) -> Iterator[str]:
    """Each goes beside its stop, on the side where it covers least of the stops and of the numbers before it."""
    taken = list(stops)
    yield f'<g font-size="9" font-weight="bold" {_HALO}>'
    for words, (x, y) in positions.items():
        near = [other for other in taken if abs(other[0] - x) < 30 and abs(other[1] - y) < 30]
        sides = [(x + (4.5 + 2.6 * len(words)) * east, y + 7.5 * south) for east, south in _BESIDE]
        best = min(sides, key=lambda at: sum(max(0, 12 - abs(at[0] - u)) * max(0, 8 - abs(at[1] - v)) for u, v in near))
        taken.append(best)
        yield _text(words, best[0], best[1] + 3.2)
    yield "</g>"


def _scale(problem: Problem, frame: _Frame) -> str:
    metres_per_unit = math.radians(EARTH_RADIUS_M) if problem.depot.geographic else problem.units.distance_m
    metres_per_pixel = metres_per_unit / frame.scale[1]
    metres = _round_step(30 * metres_per_pixel)
    words = f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"
    label = _text(
        words + ", north is up" * problem.depot.geographic, 8, frame.height - 12, 'text-anchor="start" font-size="9"'
    )
    return f'<path d="M8 {frame.height - 7}h{metres / metres_per_pixel:.1f}" stroke="#222" stroke-width="1.5"/>{label}'


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _grid(frame: _Frame) -> Iterator[str]:
    xs = {tick: frame.pixel((tick, 0))[0] for tick in frame.ticks(0)}
    ys = {tick: frame.pixel((0, tick))[1] for tick in frame.ticks(1)}
    lines = [f"M{x} 0v{frame.height}" for x in xs.values()] + [f"M0 {y}h{frame.width}" for y in ys.values()]
    yield f'<path d="{"".join(lines)}" stroke="#eee"/>'
    yield f'<rect width="{frame.width}" height="{frame.height}" fill="none" stroke="#bbb"/>'
    yield '<g font-size="10" fill="#666">'
    yield from (_text(f"{tick:.10g}", x, frame.height + 13) for tick, x in xs.items())
    yield from (_text(f"{tick:.10g}", -4, y + 3, 'text-anchor="end"') for tick, y in ys.items())
    yield "</g>"


def _dashed(look: Look) -> str:
    return f' stroke-dasharray="{" ".join(f"{1.2 * dash:.1f}" for dash in look[1])}"' if look[1] else ""


def _line(look: Look) -> str:
    return f'<path d="M-8 0h16" stroke="{look[0]}" stroke-width="2.5"{_dashed(look)}/>'


def _badge(words: str, position: Position, colour: str) -> str:
    x, y = position
    number = _text(words, x, y + 3.2, f'font-size="9" font-weight="bold" fill="{colour}"')
    return f'<circle cx="{x}" cy="{y}" r="{4 + 2.2 * len(words):g}" fill="white" stroke="{colour}"/>{number}'


def _route(path: Sequence[Position], look: Look, few: bool, size: float, arrows: int) -> str:
    colour, width = look[0], size * (1.6 if few else 1.2)
    points = " ".join(f"{x},{y}" for x, y in path)
    dots = "".join(f"M{x} {y}h0" for x, y in path[1:-1])
    heads = "".join([_arrow(start, end) for start, end in pairwise(path) if math.dist(start, end) > 16][:arrows])
    return (
        f'<g stroke="{colour}"><polyline points="{points}" fill="none" stroke-width="{width:g}"'
        f'{_dashed(look)} stroke-linejoin="round"/><path d="{dots}" stroke-width="{size * (7 if few else 3.5):g}"'
        ' stroke-linecap="round"/>'
        f'<path d="{heads}" fill="{colour}"/></g>'
    )


def _arrow(start: Position, end: Position) -> str:
    east, south = ((end[axis] - start[axis]) / math.dist(start, end) for axis in (0, 1))
    x, y = (start[axis] + 0.55 * (end[axis] - start[axis]) for axis in (0, 1))
    wings = (f"L{x - 4 * east + side * south:.1f} {y - 4 * south - side * east:.1f}" for side in (-2.5, 2.5))
    return f"M{x + 3 * east:.1f} {y + 3 * south:.1f}{''.join(wings)}z"


def _marks(kind: str, positions: Sequence[Position], size: float = 1.0) -> str:
    shape, style = _MARKS[kind]
    path = "".join(f"M{x / size:.1f} {y / size:.1f}{shape}" for x, y in positions)
    return f'<path d="{path}" transform="scale({size:g})" {style}/>'


def _ids(problem: Problem, frame: _Frame) -> Iterator[str]:
    yield f'<g font-size="10" {_HALO}>'
    for position, names in layout.ids_by_position(problem).items():
        x, y = frame.pixel(position)
        yield _text(names, x, y - 9)
    yield "</g>"


def _legend(symbols: dict[str, str], width: int, top: int) -> tuple[list[str], int]:
    elements, x, line = [], 0.0, 0
    for label, symbol in symbols.items():
        room = 34 + _PIXELS_PER_LETTER * sum(1 if ord(letter) < 0x1100 else 2 for letter in label)  # CJK is wide
        if x and x + room > width:
            x, line = 0.0, line + 1
        words = _text(label, 12, 4, 'text-anchor="start"')
        elements.append(f'<g transform="translate({x + 8:.0f} {top + line * _LEGEND_LINE})">{symbol}{words}</g>')
        x += room
    return elements, line + 1


def _text(words: str, x: float, y: float, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(_NOT_IN_XML.sub("�", words))}</text>'
