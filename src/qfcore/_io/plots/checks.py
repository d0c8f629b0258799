"""The figures of the checks of a sample."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._io.plots.curves import curve_axes, curve_style, first_curves, key
from qfcore._io.plots.figures import BLUE, GREY, MOST_LINES, label, largest, titled
from qfcore._io.plots.grids import heat_map
from qfcore._io.plots.lines import pseudo_boxplots
from qfcore._io.plots.points import dots, ordered_values, scatter_axes
from qfcore._multivariate.components.scree import Scree
from qfcore._multivariate.diagnostics.box_cox import BoxCox
from qfcore._multivariate.diagnostics.directional import DirectionalNormality
from qfcore._multivariate.diagnostics.gaps import GapTests
from qfcore._multivariate.diagnostics.marginals import ComponentProbabilityPlot
from qfcore._multivariate.diagnostics.partial import PartialCorrelations
from qfcore._multivariate.groups.intervals import SimultaneousIntervals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _partial(result: PartialCorrelations, ax: "Axes | None") -> "Axes":
    values = result.matrix - np.eye(len(result.matrix))
    strongest = np.abs(values).max(axis=1)
    order, cut = largest(strongest)
    order.sort()
    shown, names = values[np.ix_(order, order)], [result.names[j] for j in order]
    np.fill_diagonal(shown, np.nan)
    marked, bold = np.zeros(shown.shape, bool), ""
    if result.pvalues is not None and len(order) <= 16:
        marked, bold = result.pvalues[np.ix_(order, order)] < 0.05, "Bold where p < 0.05"
    margin = "strongest", [f"{strongest[j]:.2f}" for j in order]
    ax = heat_map(ax, shown, names, names, "partial correlation", margin, marked)
    return titled(ax, result.method, bold, cut)


def _intervals(result: SimultaneousIntervals, ax: "Axes | None") -> "Axes":
    outline = result._outline()
    values = np.array([v.ravel()[:MOST_LINES] for v in (result.estimate, *result)])
    names, axis = outline.rows[:MOST_LINES], "in the units of the variables"
    ax = pseudo_boxplots(ax, names, values[0], values[1:], None, axis, outline.summary)
    cut = f"The first {MOST_LINES} of {len(outline.rows):,}" * (len(outline.rows) > MOST_LINES)
    return titled(ax, result.method, cut)


def _scree(result: Scree, ax: "Axes | None") -> "Axes":
    from matplotlib.ticker import MaxNLocator

    table = result.to_frame()[:MOST_LINES]
    ranks, percents = [int(name[2:]) for name in table.index], list(table.columns[-2:0:-1])
    names = ["data", *(f"{percent} by chance" for percent in percents)]
    ax = curve_axes(ax, "component", "eigenvalue", names)
    handles = ax.plot(ranks, table.variance, "o-", color=BLUE, markersize=4, zorder=3)
    for percent, dashes in zip(percents, [":", "-", "-.", "--", "-"], strict=True):
        colour = "0.7" if percent == "50%" else GREY
        handles += ax.plot(ranks, table[percent], dashes, color=colour, linewidth=0.9)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    key(ax, handles, names)
    cut = f"The first {MOST_LINES} of {len(result.names):,}" * (len(result.names) > MOST_LINES)
    return titled(ax, result.method, result._outline().summary, cut)


def _likelihoods(result: BoxCox, ax: "Axes | None") -> "Axes":
    """Exhibit 33b: each variable's likelihood, above its interval."""
    shown, cut = first_curves(len(result.names))
    ends = np.array(result.marginal_intervals())[:, shown]
    best, names = result.marginal[shown], [result.names[j] for j in shown]
    reach = np.nan_to_num(ends - best, posinf=10, neginf=-10)
    # Each curve gets points of its own, as one may be far narrower than another.
    steps = np.linspace(0, 2, 1 + max(8, 60 // len(shown)))[:, None, None]
    grid = np.unique(best + steps * reach)
    ratios, ax = result.likelihood_ratios(grid), curve_axes(ax, "power", "likelihood ratio", names)
    handles, step = [], min(0.05, 0.4 / len(shown))
    for j in shown:
        handles += ax.plot(grid, ratios[:, j], **curve_style(j))
        ax.plot(best[j] + reach[:, j], [-step * (j + 1)] * 2, **curve_style(j))
        ax.plot(best[j], -step * (j + 1), "o", color=curve_style(j)["color"], markersize=4)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(np.linspace(0, 1, 6))
    key(ax, handles, names)
    return titled(ax, "Likelihood of each variable's own power, above its 95% interval", cut)


def _marginals(result: ComponentProbabilityPlot, ax: "Axes | None") -> "Axes":
    along = (result.points - result.center) @ result.direction
    fitted, cut = result.center + np.outer(along, result.direction), ""
    if len(result.names) == 2:
        ax = scatter_axes(ax, *(f"ordered {label(name)}" for name in result.names))
        ax.plot(*fitted[[0, -1]].T, color=GREY, linewidth=0.8)
        dots(ax, *result.points.T)
    else:
        shown, cut = first_curves(len(result.names))
        names = [result.names[j] for j in shown]
        ax = curve_axes(
            ax, "position along the line", "ordered value, less that of the line", names
        )
        ax.axhline(0, color=GREY, linewidth=0.8)
        away = result.points - fitted
        key(ax, [ax.plot(along, away[:, j], **curve_style(j))[0] for j in shown], names)
    return titled(ax, result.method, f"Variance about the line (MOSS) = {result.moss:.3g}", cut)


def _gaps(result: GapTests, ax: "Axes | None") -> "Axes":
    from scipy.ndimage import uniform_filter1d

    shown, cut = first_curves(len(result.variables))
    names, n = [result.variables[j] for j in shown], len(result.gaps)
    width = 2 * (n // 16) + 1
    smooth = uniform_filter1d(result.gaps / result.gaps.mean(axis=0), width, axis=0)
    ax = curve_axes(ax, "rank of the gap", "gap over its normal size, in mean gaps", names)
    ax.axhline(1, color=GREY, linewidth=0.8)
    key(ax, [ax.plot(np.arange(n) + 1, smooth[:, j], **curve_style(j))[0] for j in shown], names)
    ax.set_ylim(bottom=0)
    return titled(ax, result.method, f"Running means of {width:,}; normal data are level", cut)


def _projections(result: DirectionalNormality, ax: "Axes | None") -> "Axes":
    j = int(np.abs(result.correlations).argmax())
    closest = f"Closest to {result.names[j]}, with r = {result.correlations[j]:.2f}"
    return titled(ordered_values(ax, result.probability_plot()), result.method, closest)


FIGURES: dict[type, Callable[[Any, "Axes | None"], "Axes"]] = {
    BoxCox: _likelihoods,
    ComponentProbabilityPlot: _marginals,
    DirectionalNormality: _projections,
    GapTests: _gaps,
    PartialCorrelations: _partial,
    Scree: _scree,
    SimultaneousIntervals: _intervals,
}
