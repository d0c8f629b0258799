"""The figure for each kind of result."""

from collections.abc import Callable
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.result import Result
from qfcore._bootstrap.differences import Differences, Ranks
from qfcore._bootstrap.interval import Interval, IntervalMethod
from qfcore._bootstrap.result import Bootstrap
from qfcore._io.plots import checks, clusters, contours
from qfcore._io.plots.charts import control_chart
from qfcore._io.plots.figures import BLUE, MOST_LINES, largest, new_axes, titled
from qfcore._io.plots.grids import heat_map
from qfcore._io.plots.lines import bars, paired_bars, pseudo_boxplots, rank_spans
from qfcore._io.plots.points import dots, grouped_points, ordered_values, scatter_axes, unit_square
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.culprits import Culprits
from qfcore._monitoring.model import Monitor
from qfcore._monitoring.outliers.result import Outliers
from qfcore._multivariate.components.canonical import CanonicalCorrelation
from qfcore._multivariate.components.principal import PrincipalComponents
from qfcore._multivariate.diagnostics.box_cox import BoxCox
from qfcore._multivariate.diagnostics.influence import CorrelationInfluence
from qfcore._multivariate.diagnostics.normality import RadiiAndAngles
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot, distance_plot
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._multivariate.groups.classify import Classification
from qfcore._multivariate.groups.clusters import ClusterProfiles
from qfcore._multivariate.groups.coordinates import DiscriminantCoordinates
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = TypeAliasType("Axes", Any)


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
        return _intervals(interval, ax, quartiles)
    if level is not None or method is not None:
        raise ValueError("level and method apply only to a bootstrap")
    if kind is None:
        return _draw(result, ax)
    check_choice(kind, "kind", ("contours", "profile"))
    if (figure := _SECOND_FIGURES.get((type(result), kind))) is None:
        advice = "; compute it again if it is from a pickle" * (type(result) is RowStatistics)
        raise ValueError(f"a {type(result).__name__} has no figure of the kind {kind!r}{advice}")
    return figure(result, ax)


@singledispatch
def _draw(result: object, ax: Axes | None) -> Axes:
    if hasattr(result, "compute"):
        raise TypeError("result is lazy; plot result.compute(), or one row as result.row(i)")
    advice = "; plot its .to_frame() instead" if isinstance(result, Result) else ""
    raise TypeError(f"there is no figure for a {type(result).__name__}{advice}")


for _figures in checks.FIGURES, clusters.FIGURES:
    for _class, _figure in _figures.items():
        _draw.register(_class, _figure)

_SECOND_FIGURES: dict[tuple[type, str], Callable[[Any, Axes | None], Axes]] = {
    (BoxCox, "contours"): contours.of_likelihood,
    (CorrelationInfluence, "contours"): contours.of_influence,
    (ClusterProfiles, "profile"): clusters.profile_lines,
}


def _require_one_row(result: Partition) -> None:
    if np.ndim(result.statistic):
        raise ValueError("this figure shows one row; start from result.row(i)")


def _pick(names: Any, order: Any) -> list[Any]:
    return [names[k] for k in order]


def _axis(result: Partition) -> str:
    if isinstance(result, Discriminant):
        first, second = map(text.printable, result.labels)
        return f"← {second}      contribution to the score      {first} →"
    return f"contribution to {result._outline().symbol}"


@_draw.register
def _partition(result: Partition, ax: Axes | None) -> Axes:
    if not np.ndim(result.statistic):
        order, cut = largest(result.contributions)
        values, signed = result.contributions[order], hasattr(result, "direction")
        notes = text.numbers(values, 3) if signed else text.percentages(result.shares[order])
        ax = bars(ax, _pick(result.names, order), values, notes, _axis(result))
        return titled(ax, result.method, result._outline().summary, cut)

    return _rows(result, ax, _axis(result))


@_draw.register
def _many(result: ManyTests, ax: Axes | None) -> Axes:
    return _rows(result, ax, f"contribution to {result._outline().symbol}")


def _rows(result: Partition | ManyTests, ax: Axes | None, axis: str) -> Axes:
    if len(statistic := result.statistic.ravel()) == 0:
        raise ValueError("result has no rows")
    rows, cut = largest(statistic, "rows")
    values = result.contributions.reshape(len(statistic), -1)[rows]
    columns, narrowed = largest(np.nansum(np.abs(values), axis=0))
    columns.sort()
    margin = result._outline().symbol, text.numbers(statistic[rows], 3)
    labels = _pick(result._outline().rows, rows), _pick(result.names, columns)
    ax = heat_map(ax, values[:, columns], *labels, axis, margin)
    return titled(ax, result.method, cut, narrowed)


@_draw.register
def _outliers(result: Outliers, ax: Axes | None) -> Axes:
    if not np.ndim(result.statistic):
        return _partition(result, ax)
    ax = ordered_values(
        ax, distance_plot(result), result.flagged, result.cutoff if result.flagged.any() else None
    )
    return titled(ax, result.method, result._outline().summary)


@_draw.register
def _chart(result: Chart, ax: Axes | None) -> Axes:
    if not np.ndim(result.statistic) or not len(result.statistic):
        return _partition(result, ax)
    ax, lines = control_chart(ax, result)
    return titled(ax, result.method, *result._outline().summary.splitlines(), *lines, width=110)


@_draw.register
def _monitor(result: Monitor, ax: Axes | None) -> Axes:
    order, cut = largest(result.contribution_limits)
    values = result.contribution_limits[order]
    axis = "limit of the contribution"
    ax = bars(ax, _pick(result.names, order), values, text.numbers(values, 3), axis)
    return titled(ax, f"Monitor with the limit D² = {text.number(result.limit)}", cut)


@_draw.register
def _culprits(result: Culprits, ax: Axes | None) -> Axes:
    named = result.to_frame().index.get_level_values("variable").value_counts()[:MOST_LINES]
    counts = np.asarray(named, float)
    ax = bars(ax, list(named.index), counts, [f"{n:,.0f}" for n in counts], "rows that name it")
    return titled(ax, result._outline().summary)


@_draw.register
def _probability(result: ProbabilityPlot, ax: Axes | None) -> Axes:
    return titled(ordered_values(ax, result), result.method, result._outline().summary)


@_draw.register
def _coordinates(result: DiscriminantCoordinates, ax: Axes | None) -> Axes:
    ax = grouped_points(ax, result)
    return titled(ax, result.method, "Centroids with their 95% confidence regions")


@_draw.register
def _classification(result: Classification, ax: Axes | None) -> Axes:
    if np.ndim(result.margin) or result.contributions is None:
        raise ValueError("this figure needs a metric of full rank, and one row: result.row(i)")
    order, cut = largest(result.contributions)
    values, sides = result.contributions[order], (result.runner_up, result.predicted)
    axis = "← {}      contribution to the margin      {} →".format(*map(text.printable, sides))
    ax = bars(ax, _pick(result.names, order), values, text.numbers(values, 3), axis)
    return titled(ax, result.method, cut)


@_draw.register
def _scree(result: PrincipalComponents, ax: Axes | None) -> Axes:
    values = result.variances[:MOST_LINES]
    notes = text.percentages(result.proportions[:MOST_LINES])
    return titled(
        bars(ax, result._outline().axes[:MOST_LINES], values, notes, "variance"), result.method
    )


@_draw.register
def _canonical(result: CanonicalCorrelation, ax: Axes | None) -> Axes:
    if result.variates is None:
        raise TypeError("without rows there are no variates; plot its .to_frame() instead")
    ax = scatter_axes(ax, "first variate of set 1", "first variate of set 2")
    dots(ax, result.variates[0][:, 0], result.variates[1][:, 0])
    return titled(ax, result.method)


@_draw.register
def _radii(result: RadiiAndAngles, ax: Axes | None) -> Axes:
    ax = unit_square(ax, result.uniform[:, [0, -1]], result.names[0], result.names[-1])
    return titled(ax, result.method, "Normal data fill the square evenly")


@_draw.register
def _row_statistics(result: RowStatistics, ax: Axes | None) -> Axes:
    outline = result._outline()
    rows = outline.order[:MOST_LINES]
    labels, values = _pick(outline.rows, rows), result.statistic[rows]
    cut = f"The {len(rows)} most extreme of {len(result.statistic):,}" * (
        len(rows) < len(result.statistic)
    )
    if result.contributions is None:
        ax = bars(ax, labels, values, text.numbers(values, 3), outline.symbol)
    else:
        columns = np.sort(largest(result.contributions[rows].sum(axis=0))[0])
        parts, names = result.contributions[np.ix_(rows, columns)], _pick(result.names, columns)
        margin = outline.symbol, text.numbers(values, 3)
        ax = heat_map(ax, parts, labels, names, f"contribution to {outline.symbol}", margin)
    return titled(ax, result.method, cut)


@_draw.register
def _intervals(interval: Interval, ax: Axes | None, quartiles: Any = None) -> Axes:
    result = interval.result
    _require_one_row(result)
    estimates, low, high = map(np.atleast_1d, (interval.estimate, *interval))
    order, cut = largest(estimates)
    ax = pseudo_boxplots(
        ax,
        _pick(interval.names, order),
        estimates[order],
        np.array([low, high])[:, order],
        None if quartiles is None else quartiles[:, order],
        _axis(result) if interval.of == "contributions" else interval.of,
        interval._outline().summary.removesuffix("s"),
    )
    return titled(ax, result.method, result._outline().summary, cut)


@_draw.register
def _ranks(ranks: Ranks, ax: Axes | None) -> Axes:
    outline = ranks._outline()
    order, n = outline.order[:MOST_LINES], len(outline.order)
    ends = np.array([*ranks])[:, order]
    ax = rank_spans(ax, _pick(ranks.names, order), ranks.estimate[order], ends, n, outline.summary)
    return titled(ax, ranks.result.method, largest(outline.order)[1])


@_draw.register
def _differences(result: Differences, ax: Axes | None) -> Axes:
    outline = result._outline()
    pairs = tuple(own[:MOST_LINES] for own in outline.order)
    names = [f"{result.names[j]} less {result.names[k]}" for j, k in zip(*pairs, strict=True)]
    ends, axis = np.array([end[pairs] for end in result]), "difference of contributions"
    ax = pseudo_boxplots(ax, names, result.estimate[pairs], ends, None, axis, outline.summary)
    cut = f"The first {MOST_LINES} of {len(outline.order[0]):,} pairs"
    return titled(ax, result.result.method, cut * (len(outline.order[0]) > MOST_LINES))


@_draw.register
def _effect_size(size: EffectSize, ax: Axes | None) -> Axes:
    estimate, ends = np.array([size.distance]), np.array([[size.low], [size.high]])
    axis = "distance, in standard deviations"
    ax = pseudo_boxplots(ax, ["D"], estimate, ends, None, axis, size._outline().summary)
    return titled(ax, size.result.method, f"Overlap {100 * size.overlap:.3g}%")


@_draw.register
def _comparison(result: Comparison, ax: Axes | None) -> Axes:
    _require_one_row(result.result)
    order, cut = largest(result.contributions)
    views = {"corr-max": result.contributions, "Shapley": result.shapley, "drop": result.drop}
    series = {name: values[order] for name, values in views.items()}
    ax = paired_bars(ax, _pick(result.names, order), series, _axis(result.result))
    return titled(ax, result.result.method, cut)


@_draw.register
def _eigen(result: EigenPartition, ax: Axes | None) -> Axes:
    _require_one_row(result.result)
    order, cut = largest(result.contributions, "eigenvectors")
    order.sort()
    values = result.contributions[order]
    ax = bars(ax, _pick(result.names, order), values, text.numbers(values, 3), _axis(result.result))
    return titled(ax, f"{result.result.method}, by eigenvectors", cut)


@_draw.register
def _collinearity(result: Collinearity, ax: Axes | None) -> Axes:
    # Each group together, so that it shows as a block.
    outline = result._outline()
    groups, (order, cut) = outline.groups, largest(result.vif)
    order = sorted(order, key=lambda j: (groups[j] or np.inf, j))
    matrix, names = result.matrix[np.ix_(order, order)], _pick(result.names, order)
    vifs = [f"{result.vif[j]:.3g}" + f"  (group {groups[j]})" * bool(groups[j]) for j in order]
    marked = np.abs(matrix) > outline.threshold
    ax = heat_map(ax, matrix, names, names, outline.symbol, ("VIF", vifs), marked)
    return titled(
        ax, result.method, "Grey rows are in exact dependencies" * bool(result.dependencies), cut
    )


@_draw.register
def _convergence(result: CosSquare, ax: Axes | None) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax = new_axes(ax, 7, 4.5)
    ax.plot(result.history, color=BLUE, linewidth=0.9, alpha=0.7, marker="." * (result.n_iter < 30))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if result.n_iter > 100:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(left=0)
    ax.set(xlabel="iteration", ylabel="diagonal of C, a line for each variable")
    ax.spines[["top", "right"]].set_visible(False)
    return titled(ax, result.method, result._outline().summary)


@_draw.register
def _weights(result: DilutionWeights, ax: Axes | None) -> Axes:
    posterior = result.posterior
    order, cut = largest(result.weights if posterior is None else posterior, "models")
    names, prior = _pick(result.names, order), result.weights[order]
    if posterior is None:
        ax = bars(ax, names, prior, [f"{weight:.3f}" for weight in prior], "prior weight")
    else:
        ax = paired_bars(ax, names, {"posterior": posterior[order], "prior": prior}, "weight")
    return titled(ax, "Cos-square weights", cut)


@_draw.register
def _bound(result: ChebyshevBound, ax: Axes | None) -> Axes:
    order, cut = largest(result.terms)
    series = {"term of the joint bound": result.terms[order], "alone": result.limits[order] ** -2}
    ax = paired_bars(ax, _pick(result.names, order), series, "probability")
    return titled(
        ax, f"Chebyshev bound {result.bound:.4g} (Bonferroni {result.bonferroni:.4g})", cut
    )


@_draw.register
def _regression(result: ComponentRegression, ax: Axes | None) -> Axes:
    order, cut = largest(result.explained)
    values = result.explained[order]
    ax = bars(
        ax, _pick(result.names, order), values, text.percentages(values), "variance explained"
    )
    return titled(ax, f"{result.method}, R² = {result.r_squared:.3f}", cut)


@_draw.register(CorrMax)
@_draw.register(Whitening)
@_draw.register(Orthogonalization)
def _transformation(result: CorrMax | Whitening | Orthogonalization, ax: Axes | None) -> Axes:
    if isinstance(result, Orthogonalization):
        matrix = result.gram @ result.matrix / np.sqrt(result.gram.diagonal())[:, None]
    else:
        matrix = result.correlations
    order, cut = largest(1 - np.abs(matrix.diagonal()), "departures")
    order.sort()
    rows = result.variables if isinstance(result, Whitening) else result.names
    shown, labels = matrix[np.ix_(order, order)], (_pick(rows, order), _pick(result.names, order))
    margin = "with its own", [f"{value:.2f}" for value in shown.diagonal()]
    ax = heat_map(ax, shown, *labels, "cosine", margin, np.eye(len(order), dtype=bool))
    return titled(ax, "Variables (rows) against their components", cut)
