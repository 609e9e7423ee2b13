"""A plan's map as SVG. It is written directly, because a study needs hundreds and matplotlib takes 0.5 s for one."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import cycle, pairwise
from xml.sax.saxutils import escape

from voltsweep.formats.plans import map_layout as layout
from voltsweep.formats.plans.map_layout import COLOURS, MOST_LABELS, Position
from voltsweep.model.instance import Instance
from voltsweep.model.plan import Plan, ZonePlan
from voltsweep.model.problem import Problem, problems_of

_WIDTH, _HEIGHT = 440, 330  # of a panel's plot; a lone panel is larger
_LEFT, _RIGHT, _ABOVE, _BELOW, _HEADING, _LEGEND_LINE = 52, 16, 28, 26, 34, 16
_MARGIN = 0.08
_PIXELS_PER_LETTER = 6.2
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


class _Frame:
    """Fits the places into a plot, at one scale in both directions."""

    def __init__(self, problems: Sequence[Problem], width: float, height: float) -> None:
        self.width, self.height = width, height
        xs, ys = zip(*(layout.position(p) for problem in problems for p in problem.places.values()), strict=True)
        self.middle = ((min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2)
        east = layout.width_of_a_step_east(problems[0])
        per_pixel = max(east * (max(xs) - min(xs)) / width, (max(ys) - min(ys)) / height) / (1 - 2 * _MARGIN)
        per_pixel = per_pixel if per_pixel > 1e-12 else 1 / height
        self.scale = (east / per_pixel, 1 / per_pixel)

    def pixel(self, position: Position) -> Position:
        x, y = ((position[axis] - self.middle[axis]) * self.scale[axis] for axis in (0, 1))
        return (round(self.width / 2 + x, 1), round(self.height / 2 - y, 1))

    def ticks(self, axis: int) -> list[float]:
        span = (self.width, self.height)[axis] / self.scale[axis]
        power = 10.0 ** math.floor(math.log10(span / 6))
        step = next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 6.5)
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
    frame, colours = _Frame([problem for problem, _ in drawable], width, height), cycle(COLOURS)
    size = layout.mark_size([problem for problem, _ in drawable])
    elements += _grid(frame)
    legend: dict[str, str] = {}  # by label: its symbol, drawn around the origin
    for problem, part in drawable:
        few, named = len(problem.places) <= MOST_LABELS, len(parts) == 1 and len(part.routes) <= len(COLOURS)
        for number, (route, colour) in enumerate(zip(part.routes, colours, strict=False), start=1):
            path = [frame.pixel(stop) for stop in layout.path_of(problem, route)]
            elements.append(_route(path, colour, few, size, arrows=len(path) if few else int(named)))
            if named:
                line = f'<path d="M-8 0h16" stroke="{colour}" stroke-width="2.5"/>'
                legend[layout.route_label(number, route)] = line
    for problem, part in drawable:
        landmarks = layout.landmarks(problem, part)
        legend |= {kind: _marks(kind, [(0, 0)]) for kind in landmarks}
        for kind in reversed(landmarks):
            elements.append(_marks(kind, [frame.pixel(layout.position(place)) for place in landmarks[kind]], size))
        if len(parts) == 1 and len(problem.places) <= MOST_LABELS:
            elements += _ids(problem, frame)
    keys, lines = _legend(legend, width, height + _BELOW + 6)
    return "".join(elements + keys), lines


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


def _route(path: Sequence[Position], colour: str, few: bool, size: float, arrows: int) -> str:
    points = " ".join(f"{x},{y}" for x, y in path)
    dots = "".join(f"M{x} {y}h0" for x, y in path[1:-1])
    heads = "".join([_arrow(start, end) for start, end in pairwise(path) if math.dist(start, end) > 16][:arrows])
    return (
        f'<g stroke="{colour}"><polyline points="{points}" fill="none" stroke-width="{size * (1.6 if few else 1):g}"'
        f' stroke-linejoin="round"/><path d="{dots}" stroke-width="{size * (7 if few else 3.5):g}"'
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
    yield '<g font-size="10" stroke="white" stroke-width="2.5" stroke-linejoin="round" paint-order="stroke">'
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
