"""What each row does to a correlation (Gnanadesikan, 1997, Section 6.4.2)."""

from functools import cache
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.options import check_choice, check_flag
from qfcore._base.results.axes import Axes, ByRow
from qfcore._base.results.result import read_only, result_class
from qfcore._base.results.rows import pad_omitted_rows
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot, normal_plot, plot_against
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._samples.base import require_rows
from qfcore._samples.moments.least_squares import center_columns
from qfcore._samples.moments.summarize import covariance_of_rows, summarize
from qfcore._samples.paired import read_paired
from qfcore._samples.robust.shared import checked_whitener
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.table import Table, hstack_tables

_MIN_PRODUCT, _MAX_PRODUCT = 1e-9, 1e9  # the range over which a product of normals is tabulated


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
        """Return a plot of the influences on atanh r, against products of two standard normals.

        In normal data they are like such products. ``"normal"`` first turns each into the normal
        deviate that is as unlikely, which spreads out the middle of the plot.
        """
        from scipy import special

        check_choice(distribution, "distribution", ("product", "normal"))
        n = np.count_nonzero(~np.isnan(self.points[:, 0]))
        values = _influences(self.correlation, self.without, n, fisher=True)
        if len(rows := np.flatnonzero(np.isinf(values))):
            raise ValueError(f"without row {self._row_labels[rows[0]]!r} the others lie on a line")
        title = f"Influences on atanh r, at r = {self.correlation:.4f}"
        if distribution == "normal":
            deviates = -np.sign(values) * special.ndtri_exp(_product_logsf(np.abs(values)))
            return normal_plot(title, "equivalent deviate", deviates, self)
        law = "the product of two standard normals"
        return plot_against(title, "influence", values, law, _product_isf, self)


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
    samples = read_paired("correlation_influence", nan_policy, {"x": x, "y": y})
    tables, used = [sample._used_rows() for sample in samples], samples[0]._used_mask()
    if tables[0].p != 1 or tables[1].p != 1:
        raise ValueError("x and y must each be one variable")
    require_rows(samples[:1], 4)
    pair = hstack_tables(tables, "x and y", ("x", "y"))
    n, cov = len(pair.values), covariance_of_rows(pair).values
    checked_whitener(cov, pair, "the variables")  # raises if they are constant or on a line
    sd = np.sqrt(cov.diagonal())
    r, z = float(cov[0, 1] / sd[0] / sd[1]), center_columns(pair.values) / sd
    without = correlation_without(r, n, z[:, 0], z[:, 1])
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in np.flatnonzero((z * z).max(axis=1) * n / (n - 1) ** 2 > 0.99):  # digits cancel
            rest = summarize(pair._replace(values=np.delete(pair.values, i, axis=0))).cov
            without[i] = rest[0, 1] / np.sqrt(rest.diagonal()).prod()
    without = pad_omitted_rows(np.clip(without, -1, 1), used)
    variables = tuple(map(_variable_name, (x, y), tables))
    return CorrelationInfluence(
        method=f"Influence on {'atanh r, at r' if fisher else 'r'} = {r:.4f}",
        statistic=read_only(_influences(r, without, n, fisher)),
        correlation=r,
        without=without,
        points=pad_omitted_rows(pair.values, used),
        variables=variables if len(set(variables)) == 2 else pair.variables,
        names=("influence",),
        row_names=samples[0]._row_labels,
        n_omitted=samples[0].n_omitted,
        _symbol="influence",
    )


def _variable_name(vector: Any, table: Table) -> str:
    """Return the name of a one-column table or of a series, or else that of its argument."""
    name = table.names[0] if table.names else getattr(vector, "name", None)
    return name if name and isinstance(name, str) else table.argument


def correlation_without(r: float, n: int, x: Floats, y: Floats) -> Floats:
    """Return what the correlation r of n rows becomes without one at the standardised (x, y)."""
    a, b = x * np.sqrt(n) / (n - 1), y * np.sqrt(n) / (n - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((r - a * b) / np.sqrt(1 - a * a) / np.sqrt(1 - b * b))


def _influences(r: float, without: Floats, n: Any, fisher: bool) -> Floats:
    """Return (n - 1) (r - r `without` each row) for a correlation r; if `fisher`, in atanh r."""
    with np.errstate(divide="ignore"):
        changes = np.arctanh(r) - np.arctanh(without) if fisher else r - without
    return np.asarray((n - 1) * changes)


@cache
def _product_tail_table() -> tuple[Floats, Floats]:
    """Tabulate log x and log(-log P(|uv| > x)), a nearly linear pair, for standard normal u and v.

    That probability is 2 / π times the integral of exp(-x cosh t) / cosh t over t > 0.
    """
    x = np.geomspace(_MIN_PRODUCT, _MAX_PRODUCT, 2000)
    step = np.arccosh(1 + 45 / x) / 400
    t = np.outer(step, np.arange(400) + 0.5)
    area = (np.exp(-2 * x[:, None] * np.sinh(t / 2) ** 2) / np.cosh(t)).sum(axis=1) * step
    return np.log(x), np.log(x - np.log(2 / np.pi * area))


def _product_logsf(x: Floats) -> Floats:
    """Return log P(uv > x) for standard normal u and v, where x is not negative."""
    from scipy.interpolate import CubicSpline

    log_x = np.log(np.clip(x, _MIN_PRODUCT, _MAX_PRODUCT))
    return np.asarray(-np.exp(CubicSpline(*_product_tail_table())(log_x)) - np.log(2))


def _product_isf(probability: Floats) -> Floats:
    """Return the values that a product of two standard normals exceeds with these probabilities."""
    from scipy.interpolate import CubicSpline

    minus_log = np.maximum(-np.log(2 * np.minimum(probability, 1 - probability)), _MIN_PRODUCT)
    log_x = CubicSpline(*_product_tail_table()[::-1])(np.log(minus_log))
    return np.asarray(np.sign(0.5 - probability) * np.exp(log_x))
