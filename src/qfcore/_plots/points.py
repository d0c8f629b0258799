"""Figures with a point for each row."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.convert import Floats
from qfcore._diagnostics.probability import ProbabilityPlot
from qfcore._plots.figures import BLUE, GREY, VERMILION, label, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 8


def scatter_axes(ax: "Axes | None", x_label: str, y_label: str) -> "Axes":
    ax = new_axes(ax, 6.4, 5.4)
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def dots(ax: "Axes", x: Floats, y: Floats, colour: Any = BLUE, marker: str = "o") -> Any:
    many = len(x) > 2000
    size = 1.5 if many else 4
    return ax.plot(x, y, marker, color=colour, markersize=size, alpha=0.75, rasterized=many)[0]


def ordered_values(
    ax: "Axes | None", plot: ProbabilityPlot, flagged: Any = None, cutoff: float | None = None
) -> "Axes":
    """The largest values get their labels, as far as there is room."""
    x, y = plot.expected, plot.observed
    ax = scatter_axes(ax, f"quantile of {plot.distribution}", f"ordered {plot.names[0]}")
    marked = np.zeros(len(y), bool) if flagged is None else flagged[plot.order]
    ax.plot([0, x[-1]], [0, x[-1]], color=GREY, linewidth=0.8)
    dots(ax, x[~marked], y[~marked])
    dots(ax, x[marked], y[marked], VERMILION, "D")
    if cutoff is not None:
        ax.axhline(cutoff, color=GREY, linewidth=0.8, linestyle="--")

    height, last = max(y[-1], x[-1], cutoff or 0), np.inf
    candidates = np.arange(len(y))[-5:] if flagged is None else np.flatnonzero(marked)
    for i in candidates[::-1][:_MOST_LABELS]:
        if last - y[i] > 0.025 * height:
            style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "va": "center"}
            ax.annotate(label(plot.labels[i]), (x[i], y[i]), (-5, 3), fontsize="small", **style)
            last = y[i]
    return ax


def unit_square(ax: "Axes | None", points: Floats, x_name: str, y_name: str) -> "Axes":
    ax = scatter_axes(ax, f"{x_name}, as a probability", f"{y_name}, as a probability")
    dots(ax, *points.T)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax
