"""The style that all of a report's figures share, and the steps that most of them take."""

import io
import itertools
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator

# Okabe and Ito's colours, with two of Paul Tol's in place of their yellow and black.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
_BUILT_IN = dict(zip(("gwo", "ts", "lns", "exact"), COLOURS, strict=False))
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "p", "<", ">", "h", "d")
_LINES = ("-", "--", "-.", ":")
INK, GREY, FAINT = "#1c2430", "#667085", "#e4e7ec"


class Look(NamedTuple):
    colour: str
    marker: str
    line: str

    @property
    def stroke(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "linestyle": self.line}

    @property
    def dot(self) -> dict[str, Any]:
        return self.stroke | {"linestyle": "none"}


def looks_of(settings: Iterable[tuple[str, str, str]]) -> dict[str, Look]:
    """By setting and by label, from (setting, label, algorithm). A built-in algorithm has one colour in all reports."""
    by_label: dict[str, dict[str, None]] = {}
    algorithms = {}
    for setting, label, algorithm in settings:
        by_label.setdefault(label, {})[setting] = None
        algorithms[label] = algorithm
    colours, markers = _label_colours(algorithms), itertools.cycle(MARKERS)
    looks = {}
    for label, members in by_label.items():
        for position, setting in enumerate(members):
            depth = position / (len(members) - 1) if len(members) > 1 else None
            looks[setting] = Look(_shade(colours[label], depth), next(markers), _LINES[position % len(_LINES)])
        looks[label] = looks[next(iter(members))]._replace(colour=colours[label])
    return looks


def _label_colours(algorithms: dict[str, str]) -> dict[str, str]:
    colours: dict[str, str] = {}
    for label in sorted(algorithms, key=lambda label: label != algorithms[label]):
        own = _BUILT_IN.get(algorithms[label])
        if own and own not in colours.values():
            colours[label] = own
    unreserved_first = (*COLOURS[len(_BUILT_IN) :], *COLOURS[: len(_BUILT_IN)])
    spare = itertools.cycle([colour for colour in unreserved_first if colour not in colours.values()])
    return {label: colours.get(label) or next(spare) for label in algorithms}


def _shade(colour: str, depth: float | None) -> str:
    """From a light tint at 0 to a dark shade at 1."""
    if depth is None:
        return colour
    toward, share = (1.0, 0.35 - 0.7 * depth) if depth < 0.5 else (0.0, 0.6 * depth - 0.3)
    red, green, blue = (channel + (toward - channel) * share for channel in to_rgb(colour))
    return to_hex((red, green, blue))


WIDTH, _PHONE_WIDTH = 9.0, 4.3  # inches
COST_UNIT = "the instance's currency"
_FLATTENING = 12  # times the runner-up's figure
_LINE_CHARACTERS = 130
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_STYLE: dict[Any, Any] = {
    "font.sans-serif": ["Liberation Sans", "Arial", "Helvetica", "DejaVu Sans"],
    "font.size": 10,
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": FAINT,
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in (("color", GREY), ("labelcolor", INK))},
    "lines.linewidth": 1.7,
    "lines.markersize": 5.5,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "voltsweep",
    "pdf.fonttype": 42,
}

# What `narrow` needs to wrap names again: those of a legend, with its height, and those of a panel's rows.
_legends: WeakKeyDictionary[Figure, tuple[Sequence[str], float]] = WeakKeyDictionary()
_row_names: WeakKeyDictionary[Axes, Sequence[str]] = WeakKeyDictionary()


@contextmanager
def house_style() -> Iterator[None]:
    """The same whatever the user's matplotlibrc says."""
    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # an SVG's text is set by the browser
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)


def panels(columns: int = 1, height: float = 3.6, rows: int = 1, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH, height), dpi=72, layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.04))
    FigureCanvasSVG(figure)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)


def named_rows(names: Sequence[str], spare_height: float = 1.0) -> tuple[Figure, Axes]:
    """A panel with a row for each name, at y = 0, 1, … from the top."""
    texts = [wrapped(name) for name in names]
    figure, (axes,) = panels(height=spare_height + len(names) * (0.24 + 0.13 * _lines(texts)))
    _row_names[axes] = names
    axes.set_yticks(range(len(names)), texts)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", visible=False)
    axes.spines["left"].set_visible(False)
    return figure, axes


def wrapped(name: str, width: int = 36, lines: int = 3) -> str:
    """Too long a name loses its middle, since settings differ at their ends."""
    pieces = textwrap.wrap(name, width) or [""]
    return "\n".join(pieces if len(pieces) <= lines else [*pieces[: lines - 1], f"…{name[1 - width :]}"])


def add_legend(figure: Figure, looks: Mapping[str, Look]) -> None:
    legend_below(figure, [Line2D([], [], **look.stroke) for look in looks.values()], list(looks))


def legend_below(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """The figure grows to make room for it."""
    room = int(_LINE_CHARACTERS * figure.get_figwidth() / WIDTH)
    texts = [wrapped(name, min(52, room - 18), 2) for name in names]
    longest = max(len(line) for text in texts for line in text.split("\n"))
    fits_one_line = sum(len(text) + 10 for text in texts) <= room
    columns = len(texts) if fits_one_line else max(1, room // (longest + 10))
    height = 0.15 + 0.2 * -(-len(texts) // columns) * _lines(texts)
    figure.set_figheight(figure.get_figheight() + height)
    figure.legend(handles, texts, loc="outside lower center", ncols=columns, handlelength=2.6)
    _legends[figure] = (names, height)


def narrow(figure: Figure) -> None:
    """Lay a finished figure out again for a phone, with its panels below one another."""
    grid = [axes for axes in figure.axes if axes.get_subplotspec()]
    rows, columns = grid[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    names, legend_height = _legends.pop(figure, ((), 0.0))
    height = figure.get_figheight() - legend_height
    if columns > 1:
        height = len(grid) * min(height / rows, 3.6 if grid[0].get_aspect() != "auto" else 2.8)
        _stack(figure, grid, columns)
    elif grid[0].get_aspect() != "auto":
        height = min(height, _PHONE_WIDTH * rows)
    for axes in grid:
        height += _shorten_lines(axes)
    figure.set_size_inches(_PHONE_WIDTH, height)
    if names:
        handles = figure.legends.pop().legend_handles
        legend_below(figure, handles, names)
    figure.set_layout_engine(ConstrainedLayoutEngine(h_pad=0.08))


def _stack(figure: Figure, grid: Sequence[Axes], columns: int) -> None:
    """Panels that shared their labels now need their own."""
    cells = GridSpec(len(grid), 1, figure)
    for number, axes in enumerate(grid):
        first = grid[number - number % columns]
        if axes.get_shared_y_axes().joined(axes, first):
            axes.tick_params(labelleft=True)
            axes.set_ylabel(first.get_ylabel())
        axes.set_subplotspec(cells[number])


def _shorten_lines(axes: Axes) -> float:
    """Returns the inches by which the figure must grow."""
    growth = 0.0
    for axis, width in ((axes.xaxis, 44), (axes.yaxis, 30)):
        axis.set_label_text("\n".join(textwrap.fill(line, width) for line in axis.get_label_text().split("\n")))
    if len(title := axes.get_title("left")) > 40:
        axes.set_title(textwrap.fill(title, 40), loc="left", fontsize=10)
    if names := _row_names.get(axes):
        texts = [wrapped(name, 16, 4) for name in names]
        axes.set_yticks(range(len(names)), texts)
        growth = 0.13 * len(names) * (_lines(texts) - _lines(map(wrapped, names)))
    if isinstance(axes.xaxis.get_major_locator(), FixedLocator | LogLocator):
        low, high = sorted(axes.get_xlim())
        labels = [label.get_text() for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
        longest = max((len(line) for text in labels for line in text.split("\n")), default=0)
        if (longest + 1) * len(labels) > (32 if names else 46):
            axes.tick_params(axis="x", labelrotation=60)
    return growth


def _lines(texts: Iterable[str]) -> int:
    return max(text.count("\n") + 1 for text in texts)


def plain_log_ticks(axis: Axis) -> None:
    """For a logarithmic axis, once its data are drawn."""
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > 1000 * low else (1.0, 2.0, 5.0) if high > 4 * low else tuple(map(float, range(1, 10)))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))


def linear_reach(typical: Iterable[float]) -> float:
    """How far a scale of percentages must be linear to tell the two best settings apart: a power of ten."""
    sizes = sorted({round(abs(value), 9) for value in typical if math.isfinite(value)})[:2]
    return 10.0 ** max(-2, round(math.log10(sizes[-1]))) if len(sizes) == 2 else math.inf


def unflatten(axis: Axis, typical: Iterable[float]) -> None:
    """Once its data are drawn and it is labelled: keep a very bad setting from squeezing the others into a line."""
    sizes = sorted({abs(value) for value in typical if math.isfinite(value)})
    (low, high), linear = sorted(axis.get_data_interval()), linear_reach(sizes)
    if max(-low, high) > 3 * linear and max(-low, high) > _FLATTENING * sizes[1]:
        low, high = min(1.3 * low, -0.12 * linear), max(1.3 * high, 0.12 * linear)
        compress(axis, linear, low, high)
        axis.set_view_interval(low, high, ignore=True)
        axis.set_label_text(f"{axis.get_label_text()}\nlogarithmic beyond {linear:g}")


def compress(axis: Axis, linear: float, low: float, high: float) -> None:
    """Linear up to `linear` on either side of 0, and logarithmic beyond."""
    axes = axis.axes
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("symlog", linthresh=linear, linscale=0.9)
    decades = sum(math.log10(max(end / linear, 1)) for end in (-low, high))
    steps = (1,) if decades > 2.5 else (1, 3) if decades > 1.4 else (1, 2, 5)
    ticks = [
        *([linear / 2] if decades <= 2.5 else []),
        *(step * linear * 10**power for power in range(14) for step in steps),
    ]
    axis.set_major_locator(
        FixedLocator([tick for tick in (0, *ticks, *(-tick for tick in ticks)) if low <= tick <= high])
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: compact(value).replace("-", "−")))
    axis.set_minor_locator(NullLocator())


def compact(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e4 else f"{value:g}"


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\ufffd", text)


def render(figure: Figure, image_format: str) -> bytes:
    if engine := figure.get_layout_engine():  # left to savefig, it would draw the whole figure twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=image_format, metadata={"Date" if image_format == "svg" else "CreationDate": None})
    return printable(buffer.getvalue().decode()).encode() if image_format == "svg" else buffer.getvalue()
