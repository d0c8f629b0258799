"""The figures of the checks of a sample. The exhibits are those of Gnanadesikan (1997)."""

from typing import Any

import numpy as np

from qfcore._base.results import text
from qfcore._io.plots import shapes
from qfcore._io.plots.figures import (
    BLUE,
    GREY,
    MAX_LINES,
    VERMILION,
    Axes,
    draw,
    first_note,
    label,
    legend_beside,
    pick_largest,
    set_title,
    take,
    xy_axes,
)
from qfcore._multivariate.components.scree import Scree
from qfcore._multivariate.diagnostics.box_cox import BoxCox
from qfcore._multivariate.diagnostics.directional import DirectionalNormality
from qfcore._multivariate.diagnostics.influence import CorrelationInfluence, correlation_without
from qfcore._multivariate.diagnostics.marginals import ComponentProbabilityPlot, GapTests
from qfcore._multivariate.diagnostics.normality import RadiiAndAngles
from qfcore._multivariate.diagnostics.partial import PartialCorrelations
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._multivariate.groups.intervals import SimultaneousIntervals


@draw.register
def _draw_partial_correlations(result: PartialCorrelations, ax: Axes | None) -> Axes:
    """Draw a heat map of the variables that have the strongest partial correlations."""
    values = result.matrix - np.eye(len(result.matrix))
    strongest = np.abs(values).max(axis=1)
    order, omitted = pick_largest(strongest)
    order.sort()
    shown, names = values[np.ix_(order, order)], [result.names[j] for j in order]
    np.fill_diagonal(shown, np.nan)
    marked, bold = np.zeros(shown.shape, bool), ""
    if result.pvalues is not None and len(order) <= 16:
        marked, bold = result.pvalues[np.ix_(order, order)] < 0.05, "Bold where p < 0.05"
    margin = "strongest", [f"{strongest[j]:.2f}" for j in order]
    ax = shapes.heat_map(ax, shown, names, names, "partial correlation", margin, marked)
    return set_title(ax, result.method, bold, omitted)


@draw.register
def _draw_simultaneous_intervals(result: SimultaneousIntervals, ax: Axes | None) -> Axes:
    outline = result._outline()
    values = np.array([v.ravel()[:MAX_LINES] for v in (result.estimate, *result)])
    names, axis = outline.rows[:MAX_LINES], "in the units of the variables"
    ax = shapes.pseudo_boxplots(ax, names, values[0], values[1:], None, axis, outline.summary)
    return set_title(ax, result.method, first_note(len(outline.rows)))


@draw.register
def _draw_scree(result: Scree, ax: Axes | None) -> Axes:
    """Draw the eigenvalues, with the percentiles of those that arise by chance."""
    from matplotlib.ticker import MaxNLocator

    table = result.to_frame()[:MAX_LINES]
    ranks = [int(name.removeprefix("PC")) for name in table.index]  # the first may be skipped
    percents = list(table.columns[-2:0:-1])
    names = ["data", *(f"{percent} by chance" for percent in percents)]
    ax = shapes.curve_axes(ax, "component", "eigenvalue", names)
    handles = ax.plot(ranks, table.variance, "o-", color=BLUE, markersize=4, zorder=3)
    for percent, dashes in zip(percents, [":", "-", "-.", "--", "-"], strict=True):
        colour = "0.7" if percent == "50%" else GREY
        handles += ax.plot(ranks, table[percent], dashes, color=colour, linewidth=0.9)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    legend_beside(ax, handles, names)
    return set_title(ax, result.method, result._outline().summary, first_note(len(result.names)))


@draw.register
def _draw_box_cox(result: BoxCox, ax: Axes | None) -> Axes:
    """Draw each variable's likelihood above its interval, as in Exhibit 33b."""
    shown, omitted = shapes.first_curves(len(result.names))
    ends = np.array(result.marginal_intervals())[:, shown]
    best, names = result.marginal[shown], take(result.names, shown)
    offsets = np.nan_to_num(ends - best, posinf=10, neginf=-10)
    # Each curve gets points of its own, as one may be far narrower than another.
    steps = np.linspace(0, 2, 1 + max(8, 60 // len(shown)))[:, None, None]
    grid = np.unique(best + steps * offsets)
    ratios = result.likelihood_ratios(grid)
    ax = shapes.curve_axes(ax, "power", "likelihood ratio", names)
    handles, step = [], min(0.05, 0.4 / len(shown))
    for j in shown:
        handles += ax.plot(grid, ratios[:, j], **shapes.curve_style(j))
        ax.plot(best[j] + offsets[:, j], [-step * (j + 1)] * 2, **shapes.curve_style(j))
        ax.plot(best[j], -step * (j + 1), "o", color=shapes.curve_style(j)["color"], markersize=4)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(np.linspace(0, 1, 6))
    legend_beside(ax, handles, names)
    return set_title(ax, "Likelihood of each variable's own power, above its 95% interval", omitted)


@draw.register
def _draw_component_probability_plot(result: ComponentProbabilityPlot, ax: Axes | None) -> Axes:
    """Draw two variables' ordered values against each other, or more as residuals from a line."""
    along = (result.points - result.center) @ result.direction
    fitted, omitted = result.center + np.outer(along, result.direction), ""
    if len(result.names) == 2:
        ax = xy_axes(ax, *(f"ordered {label(name)}" for name in result.names))
        ax.plot(*fitted[[0, -1]].T, color=GREY, linewidth=0.8)
        shapes.dots(ax, *result.points.T)
    else:
        shown, omitted = shapes.first_curves(len(result.names))
        names = take(result.names, shown)
        labels = "position along the line", "ordered value, less that of the line"
        ax = shapes.curve_axes(ax, *labels, names)
        ax.axhline(0, color=GREY, linewidth=0.8)
        residuals = result.points - fitted
        handles = [ax.plot(along, residuals[:, j], **shapes.curve_style(j))[0] for j in shown]
        legend_beside(ax, handles, names)
    moss = f"Variance about the line (MOSS) = {result.moss:.3g}"
    return set_title(ax, result.method, moss, omitted)


@draw.register
def _draw_gaps(result: GapTests, ax: Axes | None) -> Axes:
    """Draw running means of each variable's gaps between its ordered values."""
    from scipy.ndimage import uniform_filter1d

    shown, omitted = shapes.first_curves(len(result.variables))
    names, n = [result.variables[j] for j in shown], len(result.gaps)
    width = 2 * (n // 16) + 1
    smooth = uniform_filter1d(result.gaps / result.gaps.mean(axis=0), width, axis=0)
    ax = shapes.curve_axes(ax, "rank of the gap", "gap over its normal size, in mean gaps", names)
    ax.axhline(1, color=GREY, linewidth=0.8)
    handles = [ax.plot(np.arange(n) + 1, smooth[:, j], **shapes.curve_style(j))[0] for j in shown]
    legend_beside(ax, handles, names)
    ax.set_ylim(bottom=0)
    hint = f"Running means of {width:,}; normal data are level"
    return set_title(ax, result.method, hint, omitted)


@draw.register
def _draw_directional_normality(result: DirectionalNormality, ax: Axes | None) -> Axes:
    j = int(np.abs(result.correlations).argmax())
    closest = f"Closest to {result.names[j]}, with r = {result.correlations[j]:.2f}"
    return set_title(shapes.ordered_values(ax, result.probability_plot()), result.method, closest)


@draw.register
def _draw_probability_plot(result: ProbabilityPlot, ax: Axes | None) -> Axes:
    return set_title(shapes.ordered_values(ax, result), result.method, result._outline().summary)


@draw.register
def _draw_radii_and_angles(result: RadiiAndAngles, ax: Axes | None) -> Axes:
    ax = xy_axes(ax, *(f"{result.names[j]}, as a probability" for j in (0, -1)))
    shapes.dots(ax, result.uniform[:, 0], result.uniform[:, -1])
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    return set_title(ax, result.method, "Normal data fill the square evenly")


@draw.register
def _draw_row_statistics(result: RowStatistics, ax: Axes | None) -> Axes:
    """Draw the most extreme rows: as bars, or as a heat map if they have contributions."""
    outline = result._outline()
    rows = outline.order[:MAX_LINES]
    labels, values = take(outline.rows, rows), result.statistic[rows]
    n = len(result.statistic)
    omitted = f"The {len(rows)} most extreme of {n:,}" if len(rows) < n else ""
    if result.contributions is None:
        ax = shapes.bars(ax, labels, values, text.numbers(values, 3), outline.symbol)
    else:
        columns = np.sort(pick_largest(result.contributions[rows].sum(axis=0))[0])
        parts, names = result.contributions[np.ix_(rows, columns)], take(result.names, columns)
        margin = outline.symbol, text.numbers(values, 3)
        ax = shapes.heat_map(ax, parts, labels, names, f"contribution to {outline.symbol}", margin)
    return set_title(ax, result.method, omitted)


def draw_influence_contours(result: CorrelationInfluence, ax: Axes | None) -> Axes:
    """Draw a row's influence on r, as in Exhibit 53a but exact, where the book approximates."""
    ax = xy_axes(ax, *map(label, result.variables))
    points, r = result.points[~np.isnan(result.points[:, 0])], result.correlation
    shapes.dots(ax, *points.T)
    ax.margins(0.1)
    grid = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
    x, y = ((axis - v.mean()) / v.std(ddof=1) for axis, v in zip(grid, points.T, strict=True))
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
    return set_title(ax, f"What a row adds to r = {r:.4f}, by where it lies")


def draw_likelihood_contours(result: BoxCox, ax: Axes | None) -> Axes:
    """Draw confidence regions for two powers, as in Exhibit 30c."""
    from scipy import special

    if len(result.names) != 2 or not np.isfinite(result.standard_errors).all():
        raise ValueError("these contours need two variables, given shifts, and a clear maximum")
    offsets = np.outer(result.standard_errors, np.linspace(-5, 5, 41))
    first, second = result.powers[:, None] + offsets
    statistics = [[result.test([a, b]).statistic[0] for a in first] for b in second]
    ax = xy_axes(ax, *(f"power of {label(name)}" for name in result.names))
    names = {float(special.chdtri(2, 1 - level)): f"{level:.0%}" for level in (0.9, 0.95, 0.99)}
    lines = ax.contour(first, second, statistics, list(names), colors=BLUE, linewidths=0.9)
    ax.clabel(lines, fmt=names, fontsize="small")
    ax.plot(*result.powers, "o", color=BLUE)
    ax.axline((result.common, result.common), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=first[[0, -1]], ylim=second[[0, -1]])
    hint = "Confidence regions; on the dashed line the powers are equal"
    return set_title(ax, result.method, hint)
