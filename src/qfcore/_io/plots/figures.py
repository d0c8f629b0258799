"""What the figures share: their size, colours and labels."""

from collections.abc import Iterable, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.results import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, whose colours differ under every common colour blindness.
BLUE, VERMILION, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#555555"
COLOURS = [BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY]

MOST_LINES = 60
_LONGEST_LABEL = 44
_LINE, _LETTER = 0.26, 0.075  # inches


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None
    return pyplot


def label(name: object) -> str:
    """As it is written, never as mathematics; a long one keeps both its ends."""
    words, half = text.printable(name), _LONGEST_LABEL // 2
    short = words if len(words) <= _LONGEST_LABEL else f"{words[:half]}…{words[1 - half :]}"
    return short.replace("$", r"\$")


def label_room(names: Iterable[object]) -> float:
    return _LETTER * max((len(label(name)) for name in names), default=0)


def new_axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    if ax is None:
        ax = pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    return ax


def titled(ax: "Axes", *lines: str, width: int = 64) -> "Axes":
    wrapped = [fill(text.printable(line), width).replace("$", r"\$") for line in lines if line]
    ax.set_title("\n".join(wrapped), loc="left", fontsize="medium")
    return ax


def largest(sizes: Any, noun: str = "variables") -> tuple[Any, str]:
    """The positions of those that fit in a figure, largest first; and a line if some do not."""
    order = np.argsort(-np.abs(sizes), kind="stable")
    cut = f"The largest {MOST_LINES} of {len(order):,} {noun}" if len(order) > MOST_LINES else ""
    return order[:MOST_LINES], cut


def lined_axes(
    ax: "Axes | None", names: Sequence[object], x_label: str, spacing: float = 1
) -> "Axes":
    """Axes with a line for each name, from the top. Names read across, so they may be long."""
    ax = new_axes(ax, 6.2 + label_room(names), 1.9 + spacing * _LINE * max(len(names), 3))
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel(x_label.replace("$", r"\$"))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return ax


def legend(ax: "Axes", handles: Sequence[Any]) -> None:
    """Below the axes, where it can hide nothing."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")  # type: ignore[arg-type]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=len(handles),
        frameon=False,
        fontsize="small",
    )
