"""Whether variables have distributions of one shape (Gnanadesikan, 1997, Section 5.4.1)."""

from typing import Annotated

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.options import check_flag
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariable,
)
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy
from qfcore._samples.arguments import read_rows
from qfcore._samples.base import require_rows
from qfcore._samples.linalg.covariance import checked_correlations, principal_axes
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.sample import SampleLike


@result_class
class ComponentProbabilityPlot(Result):
    """Points that lie on a line if the variables differ only in location and scale.

    Attributes
    ----------
    points : ndarray of shape (n, p)
        The smallest value of each variable, then the second smallest, and so on.
    center, direction : ndarray of shape (p,)
        Of the line that is closest to them.
    moss : float
        Their variance at right angles to it: the book's minimum orthogonal sum of squares.
    contributions : ndarray of shape (p,)
        Each variable's part of that.
    names : tuple of str
    """

    method: str
    points: Annotated[Floats, Axes(None, "names")]
    center: ByVariable
    direction: ByVariable
    moss: float
    contributions: ByVariable
    names: Names
    n_omitted: int
    _tidy_columns = {"estimate": "contributions"}

    def to_frame(self) -> DataFrame:
        """The points."""
        return data_frame(self.points, None, self.names)

    def _report(self, style: Style) -> Report:
        columns = {"variable": self.names, "contribution": text.numbers(self.contributions, 3)}
        return Report(
            f"{self.method}\nVariance about the line (MOSS) = {self.moss:.3g}",
            TextTable(columns, self.contributions),
        )


def component_probability_plot(
    data: SampleLike, *, standardize: bool = True, nan_policy: NanPolicy = "raise"
) -> ComponentProbabilityPlot:
    """Sort each variable on its own, to see whether their distributions have the same shape.

    No distribution is assumed, and there is no p-value. Change the sign of a variable that
    correlates negatively with the others first. ``box_cox(data).test("common")`` is a formal
    relative of this plot.

    Parameters
    ----------
    data : table of rows by at least two variables
    standardize : bool
        Whether each variable is given the mean 0 and the variance 1.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    ComponentProbabilityPlot

    See Also
    --------
    diagnostics.box_cox : Estimates a power for each variable.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> found = qf.diagnostics.component_probability_plot([[1, 30], [2, 10], [4, 70], [0, -10]])
    >>> round(found.moss, 12)
    0.0
    """
    check_flag(standardize, "standardize")
    sample = read_rows(data, "component_probability_plot", nan_policy)
    table = sample._used_rows()
    if table.p < 2:
        raise ValueError("component_probability_plot needs at least 2 variables")
    require_rows([sample], 3)
    points = np.sort(table.values, axis=0)
    cov = covariance_of_rows(table._replace(values=points))
    checked_correlations(cov, allow_singular=True)  # which names a constant variable
    _, axes, scale = principal_axes(cov, standardize)
    z, direction = centred(points) / scale, axes[:, 0].copy()
    parts = ((z - np.outer(z @ direction, direction)) ** 2).sum(axis=0) / (len(z) - 1)
    kind = "Standardised component" if standardize else "Component"
    return ComponentProbabilityPlot(
        method=f"{kind} probability plot of {counted(len(z), 'row')}",
        points=read_only(z if standardize else points),
        center=read_only(np.zeros(table.p) if standardize else points.mean(axis=0)),
        direction=read_only(direction),
        moss=float(parts.sum()),
        contributions=read_only(parts),
        names=table.variables,
        n_omitted=sample.n_omitted,
    )
