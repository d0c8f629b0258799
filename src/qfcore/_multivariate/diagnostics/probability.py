"""Ordered values against the quantiles that they should follow."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    NotExported,
)
from qfcore._base.results.records import row_labels
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Outline, Result, Style, read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, Names
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._partition.null_distribution import NullDistribution, distance_null
from qfcore._partition.results import Partition, QuadraticPartition, check_computed
from qfcore._samples.sample import Sample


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
    n_omitted: int
    _row_names: Any = None

    @property
    def labels(self) -> Any:
        return self.order if self._row_names is None else self._row_names[self.order]

    def to_frame(self) -> DataFrame:
        """One line for each point."""
        return data_frame({self.names[0]: self.observed, "expected": self.expected}, self.labels)

    @property
    def _exported_labels(self) -> list[Any]:
        labels = row_labels(self._row_names, int(self.order.max()) + 1)
        return [labels[i] for i in self.order]

    def _tidy(self) -> DataFrame:
        terms = list(map(str, self._exported_labels))
        return data_frame({"term": terms, "estimate": self.observed, "expected": self.expected})

    def _summary(self) -> str:
        return f"{counted(len(self.order), 'value')} against {self.distribution}"

    def _report(self, style: Style) -> Report:
        is_signed = self.expected[0] < 0
        top = np.argsort(np.abs(self.observed) if is_signed else self.observed, kind="stable")
        top, which = top[:-11:-1], "farthest from 0" if is_signed else "largest"
        observed = text.numbers(self.observed[top])
        expected = text.numbers(self.expected[top], like=self.observed)
        columns = {"row": list(self.labels[top]), self.names[0]: observed, "expected": expected}
        return Report(f"{self.method}\n{self._summary()}; the {which}:", TextTable(columns))

    def _outline(self) -> Outline:
        return Outline(summary=self._summary())


class PlotFields(TypedDict):
    observed: Floats
    expected: Floats
    order: NDArray[np.intp]
    _row_names: Any


def plot_fields(values: Floats, exceeded: Callable[[Floats], Any], labels: Any) -> PlotFields:
    """`exceeded` gives the value that is exceeded with some probability."""
    n = int(np.count_nonzero(~np.isnan(values)))
    if n == 0:
        raise ValueError("there is no value to plot")
    order = np.argsort(values, kind="stable")[:n]
    return {
        "observed": read_only(values[order]),
        "expected": read_only(exceeded((np.arange(n, 0, -1) - 0.5) / n)),
        "order": read_only(order),
        "_row_names": labels,
    }


def normal_plot(
    method: str, name: str, values: Floats, labels: Any, n_omitted: int
) -> ProbabilityPlot:
    from scipy import special

    return ProbabilityPlot(
        method=method,
        distribution="the standard normal distribution",
        names=(name,),
        n_omitted=n_omitted,
        **plot_fields(values, lambda tail: -special.ndtri(tail), labels),
    )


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
        usual, samples = result._inlier_null, result._spec.samples
        p = len(result.transformation.variables)
        cells = result.n_cells
    elif isinstance(result, RowStatistics) and result._null:
        usual, p, cells = result._null, len(result.names), np.zeros(1, int)
    else:
        raise TypeError("result must hold the squared distances of many rows; see also gamma_fit")
    null = usual or NullDistribution("chi-squared", (p,))
    if distribution is not None:
        check_choice(distribution, "distribution", ("chi-squared", "beta", "F"))
    if distribution == "chi-squared":
        null = NullDistribution("chi-squared", (p,))
    elif distribution not in (None, null.distribution):
        n = samples[0].n if samples and samples[0].method == "classical" else None
        n = None if any(sample._features for sample in samples) else n
        if n is None or n < p + 2:
            raise ValueError(f"{distribution} needs distances from a sample's classical moments")
        null = distance_null(n, p, distribution == "beta") or null
    squares = result.statistic
    if (partial := cells % p > 0).any():
        own = usual or null
        chances = own.marginal(np.maximum(cells, 1)).pvalue(squares)
        # Beyond the range of a p-value, the distance itself is near enough.
        squares = np.where(partial & (chances > 1e-290), own.isf(chances), squares)
    return ProbabilityPlot(
        method="Probability plot of squared distances",
        distribution=null._replace(approximate=False).describe(),
        names=(result._outline().symbol,),
        n_omitted=result.n_omitted,
        **plot_fields(squares, null.isf, result.row_names),
    )
