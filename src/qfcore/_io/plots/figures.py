"""What figures are made of: axes, titles and legends; bars, intervals, points and heat maps."""

from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._base.messages import input_error
from qfcore._base.results import text
from qfcore._base.results.result import Result
from qfcore._base.types import Floats
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot

# matplotlib is optional, so it is loaded only to draw.
if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = TypeAliasType("Axes", Any)

# From the palette of Okabe and Ito, whose colours differ under every common colour blindness.
BLUE, VERMILION, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#555555"
COLOURS = [BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY]

MAX_LINES = 60
_MAX_LABEL_LENGTH = 44
_LETTER_WIDTH = 0.075  # inches
_LEGEND_STYLE: dict[str, Any] = {"frameon": False, "fontsize": "small"}
ESTIMATE_STYLE: dict[str, Any] = {"mfc": "white", "mec": "black", "ms": 5.5, "label": "estimate"}
_LINE_HEIGHT = 0.26  # inches
_MAX_CURVES = 18  # that colour and dashes tell apart
_MAX_POINT_LABELS = 8
_MAX_NUMBERED_COLUMNS = 16


@singledispatch
def draw(result: object, ax: Axes | None) -> Axes:
    """Draw the figure that is registered for the result's class, or raise if there is none."""
    if hasattr(result, "compute"):
        remedy = "plot result.compute(), or one row as result.row(i)"
        raise input_error("result is lazy", remedy, TypeError)
    remedy = "plot its .to_frame() instead" if isinstance(result, Result) else ""
    raise input_error(f"there is no figure for a {type(result).__name__}", remedy, TypeError)


def pyplot() -> Any:
    """Import matplotlib's pyplot, or say how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None
    return pyplot


def label(name: object) -> str:
    """Return a name to show as written, never as mathematics. A long one keeps both its ends."""
    words, half = text.printable(name), _MAX_LABEL_LENGTH // 2
    short = words if len(words) <= _MAX_LABEL_LENGTH else f"{words[:half]}…{words[1 - half :]}"
    return short.replace("$", r"\$")


def label_width(names: Iterable[object]) -> float:
    """Return the inches that the longest label needs."""
    return _LETTER_WIDTH * max((len(label(name)) for name in names), default=0)


def new_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the user's axes, or else those of a new figure of this size in inches."""
    if ax is None:
        ax = pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    return ax


def xy_axes(ax: Axes | None, x: str, y: str, *, size: Any = (6.4, 5.4)) -> Axes:
    """Return axes with these two labels, and no frame at the top or the right."""
    ax = new_axes(ax, *size)
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def set_title(ax: Axes, *lines: str, width: int = 64) -> Axes:
    """Make a title of those lines that are not empty, each wrapped, and return the axes."""
    wrapped = [fill(text.printable(line), width).replace("$", r"\$") for line in lines if line]
    ax.set_title("\n".join(wrapped), loc="left", fontsize="medium")
    return ax


def pick_largest(sizes: Any, noun: str = "variables", keep_order: bool = False) -> tuple[Any, str]:
    """Return where the largest that fit are, by size unless `keep_order`, and a note of any cut."""
    order = np.argsort(-np.abs(sizes), kind="stable")[:MAX_LINES]
    omitted = f"The largest {MAX_LINES} of {len(sizes):,} {noun}" if len(sizes) > MAX_LINES else ""
    return np.sort(order) if keep_order else order, omitted


def first_note(n: int, noun: str = "", limit: int = MAX_LINES) -> str:
    """Return a note for the title, if a figure shows only the first of n things."""
    return f"The first {limit} of {n:,} {noun}".rstrip() if n > limit else ""


def take(names: Any, positions: Iterable[int]) -> list[Any]:
    return [names[k] for k in positions]


def legend_below(ax: Axes, handles: Sequence[Any]) -> None:
    """Put a legend below the axes, where it can hide nothing."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")  # type: ignore[arg-type]
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    ax.legend(handles=handles, ncols=len(handles), **place, **_LEGEND_STYLE)


def legend_beside(ax: Axes, handles: Sequence[Any], names: Sequence[object]) -> None:
    """Put a legend to the right of the axes, where it can hide nothing."""
    blanks = ["."] * len(handles)
    legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND_STYLE)
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set_text(label(name))  # afterwards, as a first underscore would hide the entry


def named_axes(ax: Axes | None, names: Sequence[object], x_label: str, spacing: float = 1) -> Axes:
    """Return axes with the names down the y axis. `spacing` scales the height that each gets."""
    ax = new_axes(ax, 6.2 + label_width(names), 1.9 + spacing * _LINE_HEIGHT * max(len(names), 3))
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel(x_label.replace("$", r"\$"))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return ax


def bars(
    ax: Axes | None, names: Sequence[str], values: Floats, x_label: str, notes: Sequence[str] = ()
) -> Axes:
    """Draw a bar for each name, with a note at its end, which by default is its value."""
    ax = named_axes(ax, names, x_label)
    colours = [VERMILION if value < 0 else BLUE for value in values]
    container = ax.barh(range(len(names)), values, height=0.7, color=colours)
    ax.bar_label(container, list(notes) or text.numbers(values, 3), padding=3, fontsize="small")
    low, high = np.nanmin([0, *values]), np.nanmax([0, *values])
    margin = 0.14 * (high - low or 1)
    ax.set_xlim(low - margin if low < 0 else low, high + margin if high > 0 or low == 0 else high)
    return ax


def largest_bars(
    ax: Axes | None, names: Sequence[str], values: Floats, x_label: str, *title: str
) -> Axes:
    """Draw bars for the largest values, each with its number, under a title."""
    order, omitted = pick_largest(values)
    return set_title(bars(ax, take(names, order), values[order], x_label), *title, omitted)


def paired_bars(
    ax: Axes | None, names: Sequence[str], series: Mapping[str, Floats], x_label: str
) -> Axes:
    """Draw up to three series of bars, which differ in lightness and hatching as well as hue."""
    ax = named_axes(ax, names, x_label, spacing=0.5 + 0.35 * len(series))
    height = 0.8 / len(series)
    styles = [(BLUE, ""), ("#F0C080", "////"), ("0.8", "")]
    handles = []
    for k, (name, values) in enumerate(series.items()):
        y = np.arange(len(names)) - 0.4 + (k + 0.5) * height
        style: dict[str, Any] = {"color": styles[k][0], "hatch": styles[k][1], "edgecolor": GREY}
        handles.append(ax.barh(y, values, height, label=name, linewidth=0.4, **style))
    legend_below(ax, handles)
    return ax


def pseudo_boxplots(
    ax: Axes | None,
    names: Sequence[str],
    estimates: Floats,
    ends: Floats,
    quartiles: Floats | None,
    x_label: str,
    interval_label: str,
) -> Axes:
    """Draw a circle at each estimate, whiskers to its `ends`, and a box for any `quartiles`.

    `ends` has 2 rows and `quartiles` 3. See Figures 1 and 2 of Garthwaite and Koch (2016).
    """
    ax, y = named_axes(ax, names, x_label, spacing=1.15), np.arange(len(names))
    finite = np.r_[0, estimates, ends.ravel()]
    finite = finite[np.isfinite(finite)]
    low, high = finite.min(), finite.max()
    span = high - low or 1
    # An end without bound runs off the edge.
    ends = np.clip(ends, low - span, high + span)
    handles: list[Any] = [ax.hlines(y, *ends, color="black", linewidth=1, label=interval_label)]
    ax.vlines(ends.ravel(), np.tile(y, 2) - 0.18, np.tile(y, 2) + 0.18, color="black", linewidth=1)
    if quartiles is not None:
        first, median, third = quartiles
        low, high = np.nanmin([low, *first]), np.nanmax([high, *third])
        style: dict[str, Any] = {"color": SKY, "edgecolor": "black", "linewidth": 0.8, "zorder": 3}
        handles.append(ax.barh(y, third - first, 0.62, first, label="quartiles, median", **style))
        ax.vlines(median, y - 0.31, y + 0.31, color="black", linewidth=1.2, zorder=4)
    handles += ax.plot(estimates, y, "o", zorder=5, **ESTIMATE_STYLE)
    ax.set_xlim(low - 0.02 * span, high + 0.03 * span)
    legend_below(ax, handles[::-1])
    return ax


def dots(ax: Axes, x: Floats, y: Floats, colour: Any = BLUE, marker: str = "o") -> Any:
    """Draw points and return their handle. Many are made smaller, and into a bitmap."""
    many = len(x) > 2000
    size = 1.5 if many else 4
    return ax.plot(x, y, marker, color=colour, markersize=size, alpha=0.75, rasterized=many)[0]


def ordered_values(
    ax: Axes | None, plot: ProbabilityPlot, flagged: Any = None, cutoff: float | None = None
) -> Axes:
    """Draw a probability plot, and label the flagged or extreme points as far as there is room."""
    x, y = plot.expected, plot.observed
    ax = xy_axes(ax, f"quantile of {plot.distribution}", f"ordered {plot.names[0]}")
    marked = np.zeros(len(y), bool) if flagged is None else flagged[plot.order]
    ax.plot(*[[min(x[0], 0), x[-1]]] * 2, color=GREY, linewidth=0.8)
    dots(ax, x[~marked], y[~marked])
    dots(ax, x[marked], y[marked], VERMILION, "D")
    if cutoff is not None:
        ax.axhline(cutoff, color=GREY, linewidth=0.8, linestyle="--")

    min_gap = 0.025 * (max(y[-1], x[-1], cutoff or 0) - min(y[0], x[0], 0))
    highest = np.arange(len(y))[-5:] if flagged is None else np.flatnonzero(marked)
    lowest = np.arange(len(y) // 2)[: 3 if x[0] < 0 else 0]
    for side, candidates in (1, highest[::-1][:_MAX_POINT_LABELS]), (-1, lowest):
        style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": "small"}
        style["ha"], last = "right" if side > 0 else "left", side * np.inf
        for i in candidates:
            if side * (last - y[i]) > min_gap:
                ax.annotate(label(plot.labels[i]), (x[i], y[i]), (-5 * side, 3 * side), **style)
                last = y[i]
    return ax


def curve_style(k: int) -> dict[str, Any]:
    """Return the colour and dashes of curve k."""
    cycle, position = divmod(k, len(COLOURS))
    return {"color": COLOURS[position], "linestyle": ("-", "--", ":")[cycle % 3]}


def first_curves(n: int, noun: str = "variables") -> tuple[range, str]:
    """Return the positions of the curves that fit in a figure, and a note if some do not."""
    return range(min(n, _MAX_CURVES)), first_note(n, noun, _MAX_CURVES)


def curve_axes(ax: Axes | None, x_label: str, y_label: str, names: Sequence[object]) -> Axes:
    """Return axes with room beside them for a legend of these names."""
    return xy_axes(ax, x_label, y_label, size=(7 + label_width(names), 4.8))


def heat_map(
    ax: Axes | None,
    values: Floats,
    rows: Sequence[object],
    columns: Sequence[object],
    scale_label: str,
    margin: tuple[str, Sequence[str]],
    marked: Any = None,
) -> Axes:
    """Draw a matrix in colours. `margin` is a heading, and a note for each row.

    With `marked`, a narrow matrix also shows its numbers, and the marked ones in bold.
    """
    n, p = values.shape
    numbered = marked is not None and p <= _MAX_NUMBERED_COLUMNS
    cell_width, cell_height = (0.5, 0.33) if numbered else (0.22, 0.22)
    width = 2.6 + label_width(rows) + max(3.6, cell_width * p)
    ax = new_axes(ax, width, 1.5 + label_width(columns) + cell_height * max(n, 6))

    top = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    signed = bool((values < 0).any())
    # Both scales go from light to dark, so that size shows without hue.
    colours = pyplot().get_cmap("RdBu" if signed else "Blues").with_extremes(bad="0.6")
    bottom = -top if signed else 0
    image = ax.imshow(values, colours, aspect="auto", vmin=bottom, vmax=top, interpolation="none")
    ax.set_xticks(range(p), [label(name) for name in columns], rotation=90, fontsize="small")
    ax.set_yticks(range(n), [label(name) for name in rows], fontsize="small")
    ax.tick_params(length=0)
    side = ax.secondary_yaxis("right")
    side.set_yticks(range(n), list(margin[1]), fontsize="small")
    side.set_ylabel(margin[0])
    side.tick_params(length=0)
    ax.figure.colorbar(image, ax=ax, label=scale_label, shrink=min(1, 14 / n), aspect=25)

    for i, j in np.argwhere(np.isfinite(values) & numbered):
        size = abs(values[i, j])
        number = format(values[i, j], ".2f" if size < 10 else ".0f" if size < 1e4 else ".2g")
        cell = ax.text(j, i, number, ha="center", va="center", fontsize="x-small")
        cell.set_color("white" if size > 0.6 * top else "black")
        cell.set_fontweight("bold" if marked[i, j] else "normal")
    return ax
