"""Figures with a curve for each variable or cluster."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qfcore._io.plots.figures import COLOURS, label, label_room, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 18  # that colour and dashes tell apart


def curve_style(k: int) -> dict[str, Any]:
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": ("-", "--", ":")[k // len(COLOURS) % 3],
    }


def first_curves(n: int, noun: str = "variables") -> tuple[range, str]:
    """Those that fit in a figure; and a line if some do not."""
    return range(min(n, MOST_CURVES)), f"The first {MOST_CURVES} of {n:,} {noun}" * (
        n > MOST_CURVES
    )


def curve_axes(ax: "Axes | None", x_label: str, y_label: str, names: Sequence[object]) -> "Axes":
    """With room for a key to these names."""
    ax = new_axes(ax, 7 + label_room(names), 4.8)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def key(ax: "Axes", handles: Sequence[Any], names: Sequence[object]) -> None:
    """Beside the axes, where it can hide nothing."""
    legend = ax.legend(
        handles,
        ["."] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set_text(label(name))  # afterwards, as a first underscore would hide the entry
