"""The function `plot`, and the figures that `charts` and `multivariate` do not have."""

from typing import Any, Literal

import numpy as np

from qfcore._base.messages import input_error, named
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.result import Result
from qfcore._bootstrap.interval import Differences, Interval, IntervalMethod, Ranks
from qfcore._bootstrap.result import Bootstrap
from qfcore._io.plots.charts import control_chart
from qfcore._io.plots.figures import (
    BLUE,
    ESTIMATE_STYLE,
    MAX_LINES,
    SKY,
    Axes,
    bars,
    draw,
    first_note,
    heat_map,
    largest_bars,
    legend_below,
    named_axes,
    ordered_values,
    paired_bars,
    pick_largest,
    pseudo_boxplots,
    set_title,
    take,
    xy_axes,
)
from qfcore._io.plots.multivariate import SECOND_FIGURES  # which also registers its main figures
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.culprits import Culprits
from qfcore._monitoring.model import Monitor
from qfcore._monitoring.outliers.result import Outliers
from qfcore._multivariate.diagnostics.probability import distance_plot
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._orthogonal.chebyshev import ChebyshevBound
from qfcore._orthogonal.collinearity import Collinearity
from qfcore._orthogonal.regression import ComponentRegression
from qfcore._orthogonal.transformations import CosSquare, Orthogonalization
from qfcore._orthogonal.weights import DilutionWeights
from qfcore._orthogonal.whiten import Whitening
from qfcore._partition.batch.result import ManyTests
from qfcore._partition.discriminant import Discriminant
from qfcore._partition.effect_size import EffectSize
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax
from qfcore._partition.views import Comparison, EigenPartition


def plot(
    result: Result,
    *,
    ax: Axes | None = None,
    kind: Literal["contours", "profile"] | None = None,
    level: float | None = None,
    method: IntervalMethod | None = None,
) -> Axes:
    """Draw a result. This needs matplotlib.

    A partition gives bars, or for many rows or tests a heat map. A bootstrap gives the
    pseudo-boxplots of Garthwaite and Koch (2016): a box for the quartiles, whiskers for the
    interval and a circle for the estimate. Its `ranks` give a bar over each variable's ranks.
    A collinearity gives its matrix and VIFs, `cos_square` its path to convergence, and weights
    their bars. Of more than 60 variables or rows, the largest are shown. Outliers and `gamma_fit`
    give probability plots. A monitor's chart gives the statistic in time order, in the axes that
    are returned, above a heat map of the contributions.

    Parameters
    ----------
    result : a qfcore result
    ax : matplotlib.axes.Axes, optional
        By default a new figure, sized to fit the names.
    kind : {"contours", "profile"}, optional
        A second figure: the contours of `correlation_influence`, or of the likelihood of `box_cox`
        for two variables; or the profile plot of `clusters.profiles`.
    level, method : optional
        For a bootstrap's whiskers; see `Bootstrap.interval`.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    export : Saves the numbers.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> ax = qf.plot(qf.partition({"a": 1, "b": 2}, 0, [[1, 0], [0, 1]]))
    >>> [tick.get_text() for tick in ax.get_yticklabels()]
    ['b', 'a']
    """
    if ax is not None and not hasattr(ax, "barh"):
        raise TypeError(f"ax must be matplotlib Axes, not a {type(ax).__name__}")
    if isinstance(result, Bootstrap) and kind is None:
        _require_one_row(result.result)
        interval = result.interval(0.95 if level is None else level, method=method or "mirrored")
        usable = result.replicates[~np.isnan(result.replicates[:, 0])]
        quartiles = np.quantile(usable, [0.25, 0.5, 0.75], axis=0) if len(usable) else None
        return _draw_intervals(interval, ax, quartiles)
    if level is not None or method is not None:
        raise input_error((named("level"), " and ", named("method"), " apply only to a bootstrap"))
    if kind is None:
        return draw(result, ax)
    check_choice(kind, "kind", ("contours", "profile"))
    if (figure := SECOND_FIGURES.get((type(result), kind))) is None:
        remedy = "compute it again if it is from a pickle" if type(result) is RowStatistics else ""
        raise input_error(f"a {type(result).__name__} has no figure of the kind {kind!r}", remedy)
    return figure(result, ax)


def _require_one_row(result: Partition) -> None:
    if np.ndim(result.statistic):
        raise input_error("this figure shows one row", "start from result.row(i)")


def _axis_label(result: Partition | ManyTests) -> str:
    """Return the label for an axis of contributions."""
    if isinstance(result, Discriminant):
        first, second = map(text.printable, result.labels)
        return f"← {second}      contribution to the score      {first} →"
    return f"contribution to {result._outline().symbol}"


@draw.register
def _draw_partition(result: Partition, ax: Axes | None) -> Axes:
    """Draw bars of one row's contributions, or a heat map of many."""
    if np.ndim(result.statistic):
        return _draw_rows(result, ax)
    order, omitted = pick_largest(result.contributions)
    shares = [] if hasattr(result, "direction") else text.percentages(result.shares[order])
    names, values = take(result.names, order), result.contributions[order]
    ax = bars(ax, names, values, _axis_label(result), shares)
    return set_title(ax, result.method, result._outline().summary, omitted)


@draw.register(ManyTests)
def _draw_rows(result: Partition | ManyTests, ax: Axes | None) -> Axes:
    """Draw a heat map of the contributions of the rows or tests with the largest statistics."""
    if len(statistic := result.statistic.ravel()) == 0:
        raise ValueError("result has no rows")
    rows, omitted_rows = pick_largest(statistic, "rows")
    values = result.contributions.reshape(len(statistic), -1)[rows]
    columns, omitted_columns = pick_largest(np.nansum(np.abs(values), axis=0), keep_order=True)
    margin = result._outline().symbol, text.numbers(statistic[rows], 3)
    labels = take(result._outline().rows, rows), take(result.names, columns)
    ax = heat_map(ax, values[:, columns], *labels, _axis_label(result), margin)
    return set_title(ax, result.method, omitted_rows, omitted_columns)


@draw.register
def _draw_outliers(result: Outliers, ax: Axes | None) -> Axes:
    if not np.ndim(result.statistic):
        return _draw_partition(result, ax)
    cutoff = result.cutoff if result.flagged.any() else None
    ax = ordered_values(ax, distance_plot(result), result.flagged, cutoff)
    return set_title(ax, result.method, result._outline().summary)


@draw.register
def _draw_chart(result: Chart, ax: Axes | None) -> Axes:
    if not np.ndim(result.statistic) or not len(result.statistic):
        return _draw_partition(result, ax)
    return control_chart(ax, result)


@draw.register
def _draw_monitor(result: Monitor, ax: Axes | None) -> Axes:
    """Draw bars of the limits that a monitor sets on the variables' contributions."""
    title = f"Monitor with the limit D² = {text.number(result.limit)}"
    axis = "limit of the contribution"
    return largest_bars(ax, result.names, result.contribution_limits, axis, title)


@draw.register
def _draw_culprits(result: Culprits, ax: Axes | None) -> Axes:
    """Draw bars of how many rows name each variable as a culprit."""
    votes = result.to_frame().index.get_level_values("variable").value_counts()[:MAX_LINES]
    notes = [f"{n:,}" for n in votes]
    ax = bars(ax, list(votes.index), np.asarray(votes, float), "rows that name it", notes)
    return set_title(ax, result._outline().summary)


@draw.register
def _draw_intervals(interval: Interval, ax: Axes | None, quartiles: Any = None) -> Axes:
    """Draw each estimate with its interval, and a box if the replicates' `quartiles` are given."""
    result = interval.result
    _require_one_row(result)
    estimates, low, high = map(np.atleast_1d, (interval.estimate, *interval))
    order, omitted = pick_largest(estimates)
    names, ends = take(interval.names, order), np.array([low, high])[:, order]
    boxes = None if quartiles is None else quartiles[:, order]
    axis = _axis_label(result) if interval.of == "contributions" else interval.of
    joint = "joint " if interval.simultaneous else ""
    kind = f"{100 * interval.level:.10g}% {joint}{interval.method} interval"
    ax = pseudo_boxplots(ax, names, estimates[order], ends, boxes, axis, kind)
    return set_title(ax, result.method, result._outline().summary, omitted)


@draw.register
def _draw_ranks(ranks: Ranks, ax: Axes | None) -> Axes:
    """Draw a bar over the ranks that each variable may have, and a circle at the one it has."""
    from matplotlib.ticker import MaxNLocator

    outline = ranks._outline()
    order = outline.order[:MAX_LINES]
    ax = named_axes(ax, take(ranks.names, order), "rank; 1 is the largest contribution")
    y, (best, worst) = np.arange(len(order)), np.array([*ranks])[:, order]
    spans = ax.barh(y, worst - best + 0.8, 0.6, best - 0.4, color=SKY, label=outline.summary)
    circles = ax.plot(ranks.estimate[order], y, "o", **ESTIMATE_STYLE)
    ax.set_xlim(0.5, len(outline.order) + 0.5)
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    legend_below(ax, [*circles, spans])
    return set_title(ax, ranks.result.method, pick_largest(outline.order)[1])


@draw.register
def _draw_differences(result: Differences, ax: Axes | None) -> Axes:
    outline = result._outline()
    pairs = tuple(positions[:MAX_LINES] for positions in outline.order)
    names = [f"{result.names[j]} less {result.names[k]}" for j, k in zip(*pairs, strict=True)]
    estimates, ends = result.estimate[pairs], np.array([end[pairs] for end in result])
    axis = "difference of contributions"
    ax = pseudo_boxplots(ax, names, estimates, ends, None, axis, outline.summary)
    return set_title(ax, result.result.method, first_note(len(outline.order[0]), "pairs"))


@draw.register
def _draw_effect_size(size: EffectSize, ax: Axes | None) -> Axes:
    estimate, ends = np.array([size.distance]), np.array([[size.low], [size.high]])
    axis = "distance, in standard deviations"
    ax = pseudo_boxplots(ax, ["D"], estimate, ends, None, axis, size._outline().summary)
    return set_title(ax, size.result.method, f"Overlap {100 * size.overlap:.3g}%")


@draw.register
def _draw_comparison(result: Comparison, ax: Axes | None) -> Axes:
    """Draw bars of each variable's contribution, Shapley value, and the fall if it is left out."""
    _require_one_row(result.result)
    order, omitted = pick_largest(result.contributions)
    views = {"corr-max": result.contributions, "Shapley": result.shapley, "drop": result.drop}
    series = {name: values[order] for name, values in views.items()}
    ax = paired_bars(ax, take(result.names, order), series, _axis_label(result.result))
    return set_title(ax, result.result.method, omitted)


@draw.register
def _draw_eigen_partition(result: EigenPartition, ax: Axes | None) -> Axes:
    _require_one_row(result.result)
    order, omitted = pick_largest(result.contributions, "eigenvectors", keep_order=True)
    axis = _axis_label(result.result)
    ax = bars(ax, take(result.names, order), result.contributions[order], axis)
    return set_title(ax, f"{result.result.method}, by eigenvectors", omitted)


@draw.register
def _draw_collinearity(result: Collinearity, ax: Axes | None) -> Axes:
    """Draw a heat map with each group of variables together, so that it shows as a block."""
    outline = result._outline()
    blocks, (order, omitted) = outline.groups, pick_largest(result.vif)
    order = sorted(order, key=lambda j: (blocks[j] or np.inf, j))
    matrix, names = result.matrix[np.ix_(order, order)], take(result.names, order)
    vifs = [f"{result.vif[j]:.3g}" + (f"  (group {blocks[j]})" if blocks[j] else "") for j in order]
    marked = np.abs(matrix) > outline.threshold
    ax = heat_map(ax, matrix, names, names, outline.symbol, ("VIF", vifs), marked)
    grey = "Grey rows are in exact dependencies" if result.dependencies else ""
    return set_title(ax, result.method, grey, omitted)


@draw.register
def _draw_convergence(result: CosSquare, ax: Axes | None) -> Axes:
    """Draw each variable's scale factor (the diagonal of C) over the cos-square iterations."""
    from matplotlib.ticker import MaxNLocator

    ax = xy_axes(ax, "iteration", "diagonal of C, a line for each variable", size=(7, 4.5))
    marker = "." if result.n_iter < 30 else ""
    ax.plot(result.history, color=BLUE, linewidth=0.9, alpha=0.7, marker=marker)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if result.n_iter > 100:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=0)
    return set_title(ax, result.method, result._outline().summary)


@draw.register
def _draw_dilution_weights(result: DilutionWeights, ax: Axes | None) -> Axes:
    posterior = result.posterior
    order, omitted = pick_largest(result.weights if posterior is None else posterior, "models")
    names, prior = take(result.names, order), result.weights[order]
    if posterior is None:
        ax = bars(ax, names, prior, "prior weight", [f"{weight:.3f}" for weight in prior])
    else:
        ax = paired_bars(ax, names, {"posterior": posterior[order], "prior": prior}, "weight")
    return set_title(ax, "Cos-square weights", omitted)


@draw.register
def _draw_chebyshev_bound(result: ChebyshevBound, ax: Axes | None) -> Axes:
    order, omitted = pick_largest(result.terms)
    series = {"term of the joint bound": result.terms[order], "alone": result.limits[order] ** -2}
    ax = paired_bars(ax, take(result.names, order), series, "probability")
    title = f"Chebyshev bound {result.bound:.4g} (Bonferroni {result.bonferroni:.4g})"
    return set_title(ax, title, omitted)


@draw.register
def _draw_regression(result: ComponentRegression, ax: Axes | None) -> Axes:
    order, omitted = pick_largest(result.explained)
    names, values = take(result.names, order), result.explained[order]
    ax = bars(ax, names, values, "variance explained", text.percentages(values))
    return set_title(ax, f"{result.method}, R² = {result.r_squared:.3f}", omitted)


@draw.register
def _draw_cosines(result: CorrMax | Whitening | Orthogonalization, ax: Axes | None) -> Axes:
    """Draw a heat map of the cosines between variables and their components."""
    if isinstance(result, Orthogonalization):
        matrix = result.gram @ result.matrix / np.sqrt(result.gram.diagonal())[:, None]
    else:
        matrix = result.correlations
    order, omitted = pick_largest(1 - np.abs(matrix.diagonal()), "departures", keep_order=True)
    rows = result.variables if isinstance(result, Whitening) else result.names
    shown, labels = matrix[np.ix_(order, order)], (take(rows, order), take(result.names, order))
    margin = "with its own", [f"{value:.2f}" for value in shown.diagonal()]
    ax = heat_map(ax, shown, *labels, "cosine", margin, np.eye(len(order), dtype=bool))
    return set_title(ax, "Variables (rows) against their components", omitted)
