"""Figures with a point for each row."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.results import text
from qfcore._base.types import Floats
from qfcore._io.plots.figures import BLUE, COLOURS, GREY, MOST_LINES, VERMILION, label, new_axes
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot
from qfcore._multivariate.groups.coordinates import DiscriminantCoordinates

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
    ax.plot(*[[min(x[0], 0), x[-1]]] * 2, color=GREY, linewidth=0.8)
    dots(ax, x[~marked], y[~marked])
    dots(ax, x[marked], y[marked], VERMILION, "D")
    if cutoff is not None:
        ax.axhline(cutoff, color=GREY, linewidth=0.8, linestyle="--")

    gap = 0.025 * (max(y[-1], x[-1], cutoff or 0) - min(y[0], x[0], 0))
    highest = np.arange(len(y))[-5:] if flagged is None else np.flatnonzero(marked)
    lowest = np.arange(len(y) // 2)[: 3 * int(x[0] < 0)]
    for side, candidates in (1, highest[::-1][:_MOST_LABELS]), (-1, lowest):
        style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": "small"}
        style["ha"], last = "right" if side > 0 else "left", side * np.inf
        for i in candidates:
            if side * (last - y[i]) > gap:
                ax.annotate(label(plot.labels[i]), (x[i], y[i]), (-5 * side, 3 * side), **style)
                last = y[i]
    return ax


def unit_square(ax: "Axes | None", points: Floats, x_name: str, y_name: str) -> "Axes":
    ax = scatter_axes(ax, f"{x_name}, as a probability", f"{y_name}, as a probability")
    dots(ax, *points.T)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return ax


def grouped_points(ax: "Axes | None", result: DiscriminantCoordinates) -> "Axes":
    """The first two coordinates; or if there is only one, that against the groups."""
    from matplotlib.patches import Circle

    outline = result._outline()
    flat, shares = result.scores.shape[1] == 1, text.percentages(result.proportions)
    titles = [f"{name} ({share})" for name, share in zip(outline.axes, shares, strict=True)]
    ax = scatter_axes(ax, titles[0], "" if flat else titles[1])
    scores = result.scores[~np.isnan(result.scores[:, 0])]
    for k, (level, radius) in enumerate(zip(result.levels, result.radii(), strict=True)):
        own, colour = scores[outline.groups == k], COLOURS[k % len(COLOURS)]
        center = (result.centroids[k, 0], k if flat else result.centroids[k, 1])
        dots(ax, own[:, 0], np.full(len(own), k) if flat else own[:, 1], colour, "os^vD"[k % 5])
        if flat:
            ax.errorbar(*center, xerr=radius, color="black", capsize=8, zorder=3)
        else:
            ax.add_patch(Circle(center, radius, fill=False, zorder=3))
        if len(result.levels) <= MOST_LINES:
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            top = center[0], center[1] + (0 if flat else radius)
            ax.annotate(
                label(level), top, (0, 6), textcoords="offset points", ha="center", bbox=box
            )
    if flat:
        ax.set(yticks=[], ylim=(-0.5, len(result.levels) - 0.5))
    else:
        ax.set_aspect("equal", adjustable="datalim")
    return ax
