"""Contours over two variables or two powers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._io.plots.figures import BLUE, GREY, VERMILION, label, titled
from qfcore._io.plots.points import dots, scatter_axes
from qfcore._multivariate.diagnostics.box_cox import BoxCox
from qfcore._multivariate.diagnostics.influence import CorrelationInfluence, correlation_without

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.9, 0.95, 0.99)


def of_influence(result: CorrelationInfluence, ax: "Axes | None") -> "Axes":
    """Exhibit 53a, but exact where the book's hyperbolas are approximate."""
    ax = scatter_axes(ax, *map(label, result.variables))
    points, r = result.points[~np.isnan(result.points[:, 0])], result.correlation
    dots(ax, *points.T)
    ax.margins(0.1)
    grid = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
    x, y = ((axis - own.mean()) / own.std(ddof=1) for axis, own in zip(grid, points.T, strict=True))
    without = correlation_without(r, len(points), x, y)
    change = np.where(np.abs(without) <= 1, r - without, np.nan)  # no row could lie beyond

    greatest = np.nanmax(np.abs(r - result.without))
    sizes = np.outer(10.0 ** np.arange(-16, 1), [1, 2, 5]).ravel()
    sizes = sizes[sizes <= 2 * greatest][-3:]
    levels = np.r_[-sizes[::-1], 0, sizes]
    lines = ax.contour(*grid, change, levels, colors=GREY, linewidths=0.7)
    ax.clabel(lines, fmt=lambda value: f"{value:+g}" if value else "0", fontsize="x-small")
    outline = result._outline()
    for i in outline.order[:3]:
        style: dict[str, Any] = {"textcoords": "offset points", "color": VERMILION}
        ax.annotate(label(outline.rows[i]), tuple(result.points[i]), (4, 4), **style)
    return titled(ax, f"What a row adds to r = {r:.4f}, by where it lies")


def of_likelihood(result: BoxCox, ax: "Axes | None") -> "Axes":
    """Exhibit 30c."""
    from scipy import special

    if len(result.names) != 2 or not np.isfinite(result.standard_errors).all():
        raise ValueError("these contours need two variables, given shifts, and a clear maximum")
    first, second = result.powers[:, None] + np.outer(
        result.standard_errors, np.linspace(-5, 5, 41)
    )
    statistics = [[result.test([a, b]).statistic[0] for a in first] for b in second]
    ax = scatter_axes(ax, *(f"power of {label(name)}" for name in result.names))
    names = {float(special.chdtri(2, 1 - level)): f"{level:.0%}" for level in _LEVELS}
    lines = ax.contour(first, second, statistics, list(names), colors=BLUE, linewidths=0.9)
    ax.clabel(lines, fmt=names, fontsize="small")
    ax.plot(*result.powers, "o", color=BLUE)
    ax.axline((result.common, result.common), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=first[[0, -1]], ylim=second[[0, -1]])
    return titled(ax, result.method, "Confidence regions; on the dashed line the powers are equal")
