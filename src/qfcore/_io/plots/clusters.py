"""The figures that follow a cluster analysis."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._io.plots.curves import curve_axes, curve_style, first_curves, key
from qfcore._io.plots.figures import BLUE, GREY, SKY, VERMILION, largest, legend, lined_axes, titled
from qfcore._io.plots.points import dots
from qfcore._multivariate.groups.clusters import ClusterProfiles
from qfcore._multivariate.groups.dropped import DropDistances
from qfcore._multivariate.groups.stability import Stability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile_lines(result: ClusterProfiles, ax: "Axes | None") -> "Axes":
    """Exhibit 24a, on its side."""
    table = result.deviations
    (shown, fewer), (order, cut) = first_curves(len(table), "clusters"), largest(table.abs().max())
    values, axis = table.to_numpy()[:, np.sort(order)], "mean less that of all rows, in sd"
    ax = lined_axes(ax, list(table.columns[np.sort(order)]), axis, spacing=1.5)
    y = np.arange(values.shape[1])
    handles = [ax.plot(values[k], y, marker="os^vD"[k % 5], **curve_style(k))[0] for k in shown]
    key(ax, handles, list(table.index[shown]))
    return titled(ax, "Profiles of the clusters", fewer, cut)


def _dropped(result: DropDistances, ax: "Axes | None") -> "Axes":
    """Exhibit 25, on its side."""
    others = np.nanmean(result.whole[~result.own, None] - result.without[~result.own], axis=0)
    order, cut = largest(others - others.min())
    order.sort()
    values = np.c_[result.whole, result.without[:, order]]
    names = ["all variables", *(f"without {result.names[j]}" for j in order)]
    ax, handles = (
        lined_axes(ax, names, "squared distance per variable, on a square-root scale", spacing=1.5),
        [],
    )
    for rows, offset, colour, marker, name in (
        (result.own, -0.13, VERMILION, "D", "own cluster"),
        (~result.own, 0.13, BLUE, "o", "other clusters"),
    ):
        y = np.tile(np.arange(len(names)) + offset, int(rows.sum()))
        handles.append(dots(ax, values[rows].ravel(), y, colour, marker))
        handles[-1].set_label(name)
    # Else the farthest rows would leave no room for the gap.
    ax.set_xscale(
        "function", functions=(lambda x: np.sign(x) * np.abs(x) ** 0.5, lambda x: x * abs(x))
    )
    ax.set_xlim(0, 1.04 * np.nanmax(values) or 1)
    legend(ax, handles)
    return titled(ax, result.method, cut)


def _stability(result: Stability, ax: "Axes | None") -> "Axes":
    """Exhibit 28c."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    names = ["similarity", "range of the shakes", "by chance, ± 2 sd"]
    ax, k = curve_axes(ax, "number of clusters, k", "$B_k$", names), result.k
    band = np.clip(result.expected + np.outer([-2, 2], result.sd), 0, 1)
    handles: dict[str, Any] = {
        names[0]: ax.plot(k, result.similarity, ".-", color=BLUE, linewidth=0.9)[0]
    }
    if len(result.replicates) > 1:
        ends = result.replicates.min(axis=0), result.replicates.max(axis=0)
        handles[names[1]] = ax.fill_between(k, *ends, color=SKY, alpha=0.3, linewidth=0)
    handles[names[2]] = ax.fill_between(k, *band, color="0.8", linewidth=0)
    ax.plot(k, result.expected, color=GREY, linewidth=0.8)
    ax.set(xscale="log", ylim=(0, 1.03))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    key(ax, list(handles.values()), list(handles))
    return titled(ax, *result.method.splitlines(), width=80)


FIGURES: dict[type, Callable[[Any, "Axes | None"], "Axes"]] = {
    DropDistances: _dropped,
    Stability: _stability,
}
