"""What each row does to a correlation (Gnanadesikan, 1997, Section 6.4.2)."""

from functools import cache
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.options import check_choice, check_flag
from qfcore._base.results.axes import (
    Axes,
    ByRow,
)
from qfcore._base.results.result import read_only, result_class
from qfcore._base.results.rows import spread_over
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot, normal_plot, plot_fields
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._samples.base import require_rows
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.moments.summarize import covariance_of_rows, summarize
from qfcore._samples.robust.shared import whitener
from qfcore._samples.same_rows import read_together
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.table import Table, side_by_side

_NEAREST, _FARTHEST = 1e-9, 1e9  # the sizes between which the product of normals is tabulated


@result_class
class CorrelationInfluence(RowStatistics):
    """`RowStatistics` of the influence on a correlation. ``plot(kind="contours")`` maps it.

    Attributes
    ----------
    correlation : float
    without : ndarray of shape (n,)
        The correlation without each row.
    points : ndarray of shape (n, 2)
        x and y.
    variables : (str, str)
    """

    correlation: float
    without: ByRow
    points: Annotated[Floats, Axes("row_names", "variables")]
    variables: Names

    def probability_plot(
        self, distribution: Literal["product", "normal"] = "product"
    ) -> ProbabilityPlot:
        """Of the influences on atanh r, which in normal data are like products of two normals.

        ``"normal"`` first turns each into the normal deviate that is as unlikely, which spreads out
        the middle of the plot.
        """
        from scipy import special

        check_choice(distribution, "distribution", ("product", "normal"))
        n = np.count_nonzero(~np.isnan(self.points[:, 0]))
        values = _influences(self.correlation, self.without, n, True)
        for i in np.flatnonzero(np.isinf(values))[:1]:
            raise ValueError(f"without row {self._rows[i]!r} the others lie on a line")
        title = f"Influences on atanh r, at r = {self.correlation:.4f}"
        if distribution == "normal":
            deviates = -np.sign(values) * special.ndtri_exp(_log_tail(np.abs(values)))
            return normal_plot(
                title, "equivalent deviate", deviates, self.row_names, self.n_omitted
            )
        return ProbabilityPlot(
            method=title,
            distribution="the product of two standard normals",
            names=("influence",),
            n_omitted=self.n_omitted,
            **plot_fields(values, _product_exceeded, self.row_names),
        )


def correlation_influence(
    x: SampleLike, y: SampleLike, *, fisher: bool = False, nan_policy: NanPolicy = "raise"
) -> CorrelationInfluence:
    """The sample influence of each row on a correlation, (n - 1) (r - r without it) (eq. 94).

    Parameters
    ----------
    x, y : vectors
    fisher : bool
        Whether the influence is that on atanh r (eq. 95).
    nan_policy : {"raise", "omit"}

    Returns
    -------
    CorrelationInfluence
        NaN where the other rows leave a variable constant.

    See Also
    --------
    diagnostics.canonical_outliers : For two sets of variables.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Devlin, S. J., Gnanadesikan, R. and Kettenring, J. R. (1975). Robust estimation and outlier
      detection with correlation coefficients. *Biometrika* 62, 531-545.

    Examples
    --------
    >>> setosa = qf.datasets.iris()[:50]
    >>> found = qf.diagnostics.correlation_influence(setosa.sepal_length, setosa.sepal_width)
    >>> round(found.correlation, 3), found.without.min().round(3).item()
    (0.743, 0.716)
    """
    check_flag(fisher, "fisher")
    samples = read_together("correlation_influence", nan_policy, {"x": x, "y": y})
    tables, used = [sample._used_rows() for sample in samples], samples[0]._used_mask()
    if tables[0].p != 1 or tables[1].p != 1:
        raise ValueError("x and y must each be one variable")
    require_rows(samples[:1], 4)
    pair = side_by_side(tables, "x and y", ("x", "y"))
    n, cov = len(pair.values), covariance_of_rows(pair).values
    whitener(cov, pair, "the variables")
    sd = np.sqrt(cov.diagonal())
    r, z = float(cov[0, 1] / sd[0] / sd[1]), centred(pair.values) / sd
    without = correlation_without(r, n, z[:, 0], z[:, 1])
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero((z * z).max(axis=1) * n / (n - 1) ** 2 > 0.99):  # digits cancel
            rest = summarize(pair._replace(values=np.delete(pair.values, i, axis=0))).cov
            without[i] = rest[0, 1] / np.sqrt(rest.diagonal()).prod()
    without = spread_over(np.clip(without, -1, 1), used)
    variables = tuple(map(_name_of, (x, y), tables))
    return CorrelationInfluence(
        method=f"Influence on {'atanh r, at ' * fisher}r = {r:.4f}",
        statistic=read_only(_influences(r, without, n, fisher)),
        correlation=r,
        without=without,
        points=spread_over(pair.values, used),
        variables=variables if len(set(variables)) == 2 else pair.variables,
        names=("influence",),
        row_names=samples[0]._row_labels,
        n_omitted=samples[0].n_omitted,
        _symbol="influence",
    )


def _name_of(given: Any, table: Table) -> str:
    name = table.names[0] if table.names else getattr(given, "name", None)
    return name if name and isinstance(name, str) else table.argument


def correlation_without(r: float, n: int, x: Floats, y: Floats) -> Floats:
    """That of n rows, less one whose standardised values are x and y."""
    a, b = x * np.sqrt(n) / (n - 1), y * np.sqrt(n) / (n - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((r - a * b) / np.sqrt(1 - a * a) / np.sqrt(1 - b * b))


def _influences(r: float, without: Floats, n: Any, fisher: bool) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(
            (n - 1) * (np.arctanh(r) - np.arctanh(without) if fisher else r - without)
        )


@cache
def _table() -> tuple[Floats, Floats]:
    """log x, and log(-log P(|uv| > x)) for standard normal u and v. They are nearly linear.

    That chance is 2 / π times the integral of exp(-x cosh t) / cosh t over t > 0.
    """
    x = np.geomspace(_NEAREST, _FARTHEST, 2000)
    step = np.arccosh(1 + 45 / x) / 400
    t = np.outer(step, np.arange(400) + 0.5)
    area = (np.exp(-2 * x[:, None] * np.sinh(t / 2) ** 2) / np.cosh(t)).sum(axis=1) * step
    return np.log(x), np.log(x - np.log(2 / np.pi * area))


def _log_tail(sizes: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    logs = np.log(np.clip(sizes, _NEAREST, _FARTHEST))
    return np.asarray(-np.exp(CubicSpline(*_table())(logs)) - np.log(2))


def _product_exceeded(chances: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    depths = np.maximum(-np.log(2 * np.minimum(chances, 1 - chances)), _NEAREST)
    return np.asarray(np.sign(0.5 - chances) * np.exp(CubicSpline(*_table()[::-1])(np.log(depths))))
