"""The figures of groups and clusters. The exhibits are those of Gnanadesikan (1997)."""

from typing import Any

import numpy as np

from qfcore._base.results import text
from qfcore._io.plots import shapes
from qfcore._io.plots.figures import (
    BLUE,
    COLOURS,
    GREY,
    MAX_LINES,
    SKY,
    VERMILION,
    Axes,
    draw,
    label,
    legend_below,
    legend_beside,
    pick_largest,
    set_title,
    xy_axes,
)
from qfcore._multivariate.groups.classify import Classification
from qfcore._multivariate.groups.clusters import ClusterProfiles
from qfcore._multivariate.groups.coordinates import DiscriminantCoordinates
from qfcore._multivariate.groups.dropped import DropDistances
from qfcore._multivariate.groups.stability import Stability

_MARKERS = "os^vD"


@draw.register
def _draw_coordinates(result: DiscriminantCoordinates, ax: Axes | None) -> Axes:
    """Draw the first two coordinates; or if there is only one, that against the groups."""
    from matplotlib.patches import Circle

    outline = result._outline()
    flat, shares = result.scores.shape[1] == 1, text.percentages(result.proportions)
    titles = [f"{name} ({share})" for name, share in zip(outline.axes, shares, strict=True)]
    ax = xy_axes(ax, titles[0], "" if flat else titles[1])
    scores = result.scores[~np.isnan(result.scores[:, 0])]
    for k, (level, radius) in enumerate(zip(result.levels, result.radii(), strict=True)):
        rows, colour = scores[outline.groups == k], COLOURS[k % len(COLOURS)]
        center = (result.centroids[k, 0], k if flat else result.centroids[k, 1])
        y = np.full(len(rows), k) if flat else rows[:, 1]
        shapes.dots(ax, rows[:, 0], y, colour, _MARKERS[k % 5])
        if flat:
            ax.errorbar(*center, xerr=radius, color="black", capsize=8, zorder=3)
        else:
            ax.add_patch(Circle(center, radius, fill=False, zorder=3))
        if len(result.levels) <= MAX_LINES:
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
            top, name = (center[0], center[1] + (0 if flat else radius)), label(level)
            ax.annotate(name, top, (0, 6), textcoords="offset points", ha="center", bbox=box)
    if flat:
        ax.set(yticks=[], ylim=(-0.5, len(result.levels) - 0.5))
    else:
        ax.set_aspect("equal", adjustable="datalim")
    return set_title(ax, result.method, "Centroids with their 95% confidence regions")


@draw.register
def _draw_classification(result: Classification, ax: Axes | None) -> Axes:
    if np.ndim(result.margin) or result.contributions is None:
        raise ValueError("this figure needs a metric of full rank, and one row: result.row(i)")
    left, right = text.printable(result.runner_up), text.printable(result.predicted)
    axis = f"← {left}      contribution to the margin      {right} →"
    return shapes.largest_bars(ax, result.names, result.contributions, axis, result.method)


def draw_profiles(result: ClusterProfiles, ax: Axes | None) -> Axes:
    """Draw a line through each cluster's deviations, as in Exhibit 24a on its side."""
    table = result.deviations
    shown, omitted_clusters = shapes.first_curves(len(table), "clusters")
    order, omitted = pick_largest(table.abs().max())
    values, axis = table.to_numpy()[:, np.sort(order)], "mean less that of all rows, in sd"
    ax = shapes.named_axes(ax, list(table.columns[np.sort(order)]), axis, spacing=1.5)
    y, style = np.arange(values.shape[1]), shapes.curve_style
    handles = [ax.plot(values[k], y, marker=_MARKERS[k % 5], **style(k))[0] for k in shown]
    legend_beside(ax, handles, list(table.index[shown]))
    return set_title(ax, "Profiles of the clusters", omitted_clusters, omitted)


@draw.register
def _draw_drop_distances(result: DropDistances, ax: Axes | None) -> Axes:
    """Draw the distances to a cluster without each variable, as in Exhibit 25 on its side."""
    others = np.nanmean(result.whole[~result.own, None] - result.without[~result.own], axis=0)
    order, omitted = pick_largest(others - others.min())
    order.sort()
    values = np.c_[result.whole, result.without[:, order]]
    names = ["all variables", *(f"without {result.names[j]}" for j in order)]
    axis = "squared distance per variable, on a square-root scale"
    ax, handles = shapes.named_axes(ax, names, axis, spacing=1.5), []
    for rows, offset, colour, marker, name in (
        (result.own, -0.13, VERMILION, "D", "own cluster"),
        (~result.own, 0.13, BLUE, "o", "other clusters"),
    ):
        y = np.tile(np.arange(len(names)) + offset, int(rows.sum()))
        handles.append(shapes.dots(ax, values[rows].ravel(), y, colour, marker))
        handles[-1].set_label(name)
    # Else the farthest rows would leave no room for the gap.
    root_and_square = lambda x: np.sign(x) * np.abs(x) ** 0.5, lambda x: x * abs(x)
    ax.set_xscale("function", functions=root_and_square)
    ax.set_xlim(0, 1.04 * np.nanmax(values) or 1)
    legend_below(ax, handles)
    return set_title(ax, result.method, omitted)


@draw.register
def _draw_stability(result: Stability, ax: Axes | None) -> Axes:
    """Draw the similarity of shaken clusterings by their number of clusters, as in Exhibit 28c."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    names = ["similarity", "range of the shakes", "by chance, ± 2 sd"]
    ax, k = shapes.curve_axes(ax, "number of clusters, k", "$B_k$", names), result.k
    band = np.clip(result.expected + np.outer([-2, 2], result.sd), 0, 1)
    (line,) = ax.plot(k, result.similarity, ".-", color=BLUE, linewidth=0.9)
    handles: dict[str, Any] = {names[0]: line}
    if len(result.replicates) > 1:
        ends = result.replicates.min(axis=0), result.replicates.max(axis=0)
        handles[names[1]] = ax.fill_between(k, *ends, color=SKY, alpha=0.3, linewidth=0)
    handles[names[2]] = ax.fill_between(k, *band, color="0.8", linewidth=0)
    ax.plot(k, result.expected, color=GREY, linewidth=0.8)
    ax.set(xscale="log", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend_beside(ax, list(handles.values()), list(handles))
    return set_title(ax, *result.method.splitlines(), width=80)
