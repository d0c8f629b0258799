"""What all figures share: the function that picks one, and their sizes, colours and labels."""

from collections.abc import Iterable, Sequence
from functools import singledispatch
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._base.messages import input_error
from qfcore._base.results import text
from qfcore._base.results.result import Result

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


def pick_largest(sizes: Any, noun: str = "variables") -> tuple[Any, str]:
    """Return the positions of the largest that fit in a figure, and a note if some do not."""
    order = np.argsort(-np.abs(sizes), kind="stable")
    omitted = f"The largest {MAX_LINES} of {len(order):,} {noun}" if len(order) > MAX_LINES else ""
    return order[:MAX_LINES], omitted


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
