"""Probability plots: ordered values against the quantiles of a known or fitted distribution."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from qfcore._base.messages import counted, input_error, named
from qfcore._base.options import as_count, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, NotExported, data_frame
from qfcore._base.results.records import row_labels
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Outline, Result, read_only, result_class
from qfcore._base.types import DataFrame, Floats, Names, VectorLike
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._partition.checks import check_computed
from qfcore._partition.null_distribution import NullDistribution, distance_null
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._samples.design.design import AVAILABLE, require_supported
from qfcore._samples.sample import Sample
from qfcore._samples.tables.convert import as_table

_MAX_GAMMA_SHAPE = 1e8
_Isf = Callable[[Floats], Any]  # an inverse survival function


@result_class
class ProbabilityPlot(Result):
    """The points of a probability plot, which `plot` draws. They should lie on the line y = x.

    Attributes
    ----------
    observed : ndarray
        In ascending order, without missing values.
    expected : ndarray
        The quantiles at (i - 1/2) / n.
    order : ndarray of int
        The position of each value among those given.
    labels : sequence
        Their labels, or else their positions.
    distribution, method : str
    """

    method: str
    distribution: str
    observed: Annotated[Floats, Axes("_exported_labels")]
    expected: Floats
    order: NotExported[NDArray[np.intp]]
    names: Names
    _row_names: Any = None

    @property
    def labels(self) -> Any:
        return self.order if self._row_names is None else self._row_names[self.order]

    def to_frame(self) -> DataFrame:
        """Return a table with one line for each point."""
        return data_frame({self.names[0]: self.observed, "expected": self.expected}, self.labels)

    @property
    def _exported_labels(self) -> list[Any]:
        labels = row_labels(self._row_names, int(self.order.max()) + 1)
        return [labels[i] for i in self.order]

    def _tidy(self) -> DataFrame:
        terms = list(map(str, self._exported_labels))
        return data_frame({"term": terms, "estimate": self.observed, "expected": self.expected})

    def _outline(self) -> Outline:
        return Outline(summary=f"{counted(len(self.order), 'value')} against {self.distribution}")

    def _report(self, style: Style) -> Report:
        is_signed = self.expected[0] < 0
        sizes = np.abs(self.observed) if is_signed else self.observed
        top = np.argsort(sizes, kind="stable")[::-1][:10]
        which = "farthest from 0" if is_signed else "largest"
        observed = text.numbers(self.observed[top])
        expected = text.numbers(self.expected[top], like=self.observed)
        columns = {"row": list(self.labels[top]), self.names[0]: observed, "expected": expected}
        return Report(f"{self.method}\n{self._outline().summary}; the {which}:", TextTable(columns))


def plot_against(
    method: str, name: str, values: Floats, law: str, isf: _Isf, source: Any
) -> ProbabilityPlot:
    """Return a plot of a value for each row of the result `source`, against `law`'s quantiles."""
    points = _plot_fields(name, values, isf, source.row_names)
    return ProbabilityPlot(method=method, distribution=law, n_omitted=source.n_omitted, **points)


def normal_plot(method: str, name: str, values: Floats, source: Any) -> ProbabilityPlot:
    """Return a normal probability plot of a value for each row of the result `source`."""
    from scipy import special

    law = "the standard normal distribution"
    return plot_against(method, name, values, law, lambda tail: -special.ndtri(tail), source)


def _plot_fields(name: str, values: Floats, isf: _Isf, row_names: Any) -> dict[str, Any]:
    """Return `ProbabilityPlot` fields: the sorted values, less NaN, and quantiles from `isf`."""
    n = int(np.count_nonzero(~np.isnan(values)))
    if n == 0:
        raise ValueError("there is no value to plot")
    order = read_only(np.argsort(values, kind="stable")[:n])
    observed, expected = read_only(values[order]), read_only(isf((np.arange(n, 0, -1) - 0.5) / n))
    labels = {"names": (name,), "_row_names": row_names}
    return {"observed": observed, "expected": expected, "order": order, **labels}


def distance_plot(
    result: Partition | RowStatistics,
    distribution: Literal["chi-squared", "beta", "F"] | None = None,
) -> ProbabilityPlot:
    """A probability plot of squared distances (Gnanadesikan, 1997, Sections 5.4.2 and 6.4).

    Parameters
    ----------
    result : a result for many rows
        From `mahalanobis`, `outliers`, `partition` or a regression's residuals. An incomplete row
        is drawn at the distance of a complete one with the same p-value.
    distribution : {"chi-squared", "beta", "F"}, optional
        By default that of the p-values, or chi-squared if there are none. Beta is exact for the
        rows of a normal sample, and F for new rows. Quantiles are scaled to the distances.

    Returns
    -------
    ProbabilityPlot

    See Also
    --------
    gamma_fit : Fits the distribution instead.
    diagnostics.radii_and_angles : Looks at directions too.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> setosa = qf.datasets.iris().iloc[:50, 1:]
    >>> qf.diagnostics.distance_plot(qf.mahalanobis(setosa)).distribution
    'beta on 4 and 45 df'
    """
    check_computed(result)
    samples: Sequence[Sample] = ()
    if isinstance(result, QuadraticPartition) and np.ndim(result.statistic):
        pvalue_null, samples = result._inlier_null, result._spec.samples
        p, n_cells = len(result.transformation.variables), result.n_cells
    elif isinstance(result, RowStatistics) and result._null:
        pvalue_null, p, n_cells = result._null, len(result.names), np.zeros(1, int)
    else:
        problem = "result must hold the squared distances of many rows"
        raise input_error(problem, "see also gamma_fit", TypeError)
    if distribution is not None:
        check_choice(distribution, "distribution", ("chi-squared", "beta", "F"))
    null = NullDistribution("chi-squared", (p,))
    if pvalue_null and distribution != "chi-squared":
        null = pvalue_null
    if distribution not in (None, null.distribution):
        n = samples[0].n if samples and samples[0].method == "classical" else None
        if n is None or n < p + 2 or any(sample._features for sample in samples):
            raise ValueError(f"{distribution} needs distances from a sample's classical moments")
        null = distance_null(n, p, distribution == "beta") or null
    squares = result.statistic
    if (is_incomplete := n_cells % p > 0).any():
        complete = pvalue_null or null
        pvalues = complete.marginal(np.maximum(n_cells, 1)).pvalue(squares)
        # Beyond the range of a p-value, the distance itself is near enough.
        squares = np.where(is_incomplete & (pvalues > 1e-290), complete.isf(pvalues), squares)
    title = "Probability plot of squared distances"
    law = null._replace(approximate=False).describe()
    return plot_against(title, result._outline().symbol, squares, law, null.isf, result)


@result_class
class GammaFit(ProbabilityPlot):
    """A `ProbabilityPlot` against a fitted gamma distribution.

    Attributes
    ----------
    shape, rate : float
        η and λ of Gnanadesikan (1997, eq. 90).
    n_smallest, n_null : int
    """

    shape: float
    rate: float
    n_smallest: int
    n_null: int

    def _outline(self) -> Outline:
        fit = f"Shape {text.number(self.shape)} and rate {text.number(self.rate)}"
        return Outline(summary=f"{fit}, from the {self.n_smallest:,} smallest of {self.n_null:,}")


def gamma_fit(
    distances: VectorLike | Partition | RowStatistics,
    *,
    n_smallest: int | None = None,
    n_null: int | None = None,
) -> GammaFit:
    """Fit a gamma distribution to the smallest values, so that real effects stand out from it.

    The M smallest are taken as the first order statistics of a sample of K, and their likelihood
    is maximised (Gnanadesikan, 1997, Section 6.3.1). With M = K this is R's
    ``MASS::fitdistr(distances, "gamma")``.

    Parameters
    ----------
    distances : vector, or a result with a statistic for each row
        Squared distances, or sizes of matrices. NaN in a result is left out.
    n_smallest : int, optional
        M. By default, K.
    n_null : int, optional
        K, how many of the values are thought to hold no effect. By default, all.

    Returns
    -------
    GammaFit

    See Also
    --------
    diagnostics.contrast_sizes : Sizes of the effects in an experiment.
    diagnostics.dispersion_sizes : Sizes of covariance matrices.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> contrasts = qf.diagnostics.contrast_vectors(runs[["rate", "stick"]], runs.loc[:, "A":"G"])
    >>> sizes = qf.diagnostics.contrast_sizes(contrasts, "inverse", n_shortest=15)
    >>> round(qf.gamma_fit(sizes, n_smallest=15).shape, 2)
    0.75
    """
    from scipy import special

    check_computed(distances)
    if isinstance(distances, Partition) and len(set(np.ravel(distances.n_cells)) - {0}) > 1:
        require_supported((), (AVAILABLE,), "gamma_fit", "distances")
    if isinstance(distances, Partition | RowStatistics):
        values, labels = np.atleast_1d(distances.statistic), distances.row_names
        n_omitted = distances.n_omitted
    else:
        table = as_table(distances, "distances")
        if table.p != 1:
            raise ValueError(f"distances must be a vector, not of shape {table.values.shape}")
        table.check_finite()
        values, labels, n_omitted = table.values[:, 0], table.row_labels, 0
    ordered = np.sort(values[~np.isnan(values)])
    k = len(ordered) if n_null is None else as_count(n_null, "n_null", 2)
    m = k if n_smallest is None else as_count(n_smallest, "n_smallest", 2)
    if not 2 <= m <= k <= len(ordered):
        rule = "2 <= ", named("n_smallest"), " <= ", named("n_null"), " <= the number of distances"
        raise input_error((*rule, f" must hold, but they are {m}, {k} and {len(ordered)}"))
    if (lowest := ordered[0]) <= 0:
        raise ValueError(f"a gamma distribution has only positive values, but one is {lowest:g}")
    shape, scaled_rate = _fit_censored_gamma(ordered[:m] / ordered[m - 1], (k - m) / m)
    rate = scaled_rate / float(ordered[m - 1])
    return GammaFit(
        method="Gamma probability plot",
        distribution=f"gamma with shape {shape:.3g}",
        shape=shape,
        rate=rate,
        n_smallest=m,
        n_null=k,
        n_omitted=n_omitted,
        **_plot_fields("size", values, lambda sf: special.gammainccinv(shape, sf) / rate, labels),
    )


def _fit_censored_gamma(x: Floats, odds: float) -> tuple[float, float]:
    """Return the most likely gamma shape and rate, for a sample that is right-censored at 1.

    `x` has the observed values, and `odds` is the number censored over the number observed.
    """
    from scipy import special

    mean, log_mean = float(x.mean()), float(np.log(x).mean())
    if math.log(mean) - log_mean < 1 / _MAX_GAMMA_SHAPE:
        raise ValueError("the smallest distances are all but equal, so no gamma shape fits them")

    def log_tail(shape: float, rate: float) -> float:
        return math.log(max(special.gammaincc(shape, rate), 1e-300)) if odds else 0.0

    def best_rate(shape: float) -> float:
        def rate_score(rate: float) -> float:
            log_density = shape * math.log(rate) - rate - math.lgamma(shape)
            return shape - rate * mean - odds * math.exp(log_density - log_tail(shape, rate))

        return _root_of_decreasing(rate_score, shape) if odds else shape / mean

    def profile_score(shape: float) -> float:
        """Return the log-likelihood's derivative by the shape, at the best rate for that shape."""
        rate, step = best_rate(shape), 1e-5 * min(shape, math.sqrt(shape))
        slope = (log_tail(shape + step, rate) - log_tail(shape - step, rate)) / (2 * step)
        return float(math.log(rate) + log_mean - special.digamma(shape) + odds * slope)

    shape = _root_of_decreasing(profile_score, 0.5 / (math.log(mean) - log_mean))
    return shape, best_rate(shape)


def _root_of_decreasing(function: Callable[[float], float], guess: float) -> float:
    """Return the positive root of a gamma fit's decreasing score function, starting at a guess."""
    from scipy.optimize import brentq

    low = high = guess
    while function(low) < 0:
        low, high = low / 2, low
        if low < 1e-300:
            raise ValueError("the smallest distances span too wide a range for a gamma fit")
    while function(high) > 0:
        low, high = high, high * 2
    return low if low == high else float(brentq(function, low, high, xtol=1e-15 * low, rtol=1e-14))
