"""Regression on orthogonal components."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names
from qfcore._base.covariance import correlation_spectrum
from qfcore._base.errors import SingularCovarianceError
from qfcore._base.inputs import Square, Table, as_point, as_table
from qfcore._base.moments import Moments, NanPolicy, complete_rows
from qfcore._base.names import common_names, default_names, position_of
from qfcore._base.options import check_choice
from qfcore._base.result import Labelled, read_only, result_class, variable_frame
from qfcore._base.summarize import NAN_ADVICE
from qfcore._orthogonal.source import Source, Sourced, from_either
from qfcore._orthogonal.transformations import METHODS, transformation_matrix

if TYPE_CHECKING:
    import pandas as pd


@result_class
class ComponentRegression(Sourced):
    """A response regressed on uncorrelated components, one for each predictor.

    Attributes
    ----------
    explained : ndarray of shape (p,)
        The fraction of the response's variance that each component explains, whichever others
        are in the model. They sum to `r_squared`.
    coefficients : ndarray of shape (p,)
        The change in the response for one standard deviation of each component. Where only
        its correlations were given, in its own standard deviations.
    ranking : tuple of str
        The predictors, from the most explained to the least.
    cosines : ndarray of shape (p,)
        The correlation of each predictor with its component.
    r_squared, names, method, n_omitted
    """

    explained: Floats
    coefficients: Floats
    cosines: Floats
    method: str
    _kind: str
    _response: int

    @property
    def names(self) -> Names:
        return tuple(name for j, name in enumerate(self._source.names) if j != self._response)

    @property
    def r_squared(self) -> float:
        return min(float(self.explained.sum()), 1.0)

    @property
    def _order(self) -> list[int]:
        return list(np.argsort(-self.explained, kind="stable"))

    @property
    def ranking(self) -> Names:
        return tuple(self.names[j] for j in self._order)

    def to_frame(self) -> "pd.DataFrame":
        """A line for each predictor, in their own order. Rank 1 explains the most."""
        columns = {
            "coefficient": self.coefficients,
            "explained": self.explained,
            "rank": np.argsort(self._order) + 1,
            "cosine": self.cosines,
        }
        return variable_frame(columns, self.names)

    def _text(self) -> str:
        order = self._order
        columns = {
            "variable": self.ranking,
            "coefficient": text.numbers(self.coefficients[order], 3),
            "explained": text.percentages(self.explained[order]),
            "cumulative": text.percentages(np.cumsum(self.explained[order])),
            "cosine": [f"{cosine:.2f}" for cosine in self.cosines[order]],
        }
        return text.paragraphs(f"{self.method}\nR² = {self.r_squared:.4f}", text.table(columns))

    def _record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "explained": Labelled(self.explained, self.names),
            "coefficients": Labelled(self.coefficients, self.names),
            "cosines": Labelled(self.cosines, self.names),
            "ranking": self.ranking,
            "r_squared": self.r_squared,
            "n_omitted": self.n_omitted,
        }


def component_regression(
    x: Any = None,
    y: Any = None,
    *,
    corr: Any = None,
    response: Any = None,
    method: str = "cos-max",
    nan_policy: NanPolicy = "raise",
) -> ComponentRegression:
    """Regress on the cos-max or cos-square components, to share R² among the predictors.

    The components are uncorrelated, so each explains its squared correlation with the
    response (Garthwaite et al., 2012, Section 4.3). In R: ``lm(y ~ U)``.

    Parameters
    ----------
    x : table of rows by predictors, or Moments
    y : array_like of shape (n,)
    corr : array_like
        A correlation or covariance matrix, in place of `x` and `y`.
    response : str, int or array_like of shape (p,)
        In place of `y`: the variable of `x` or `corr` that is the response, or its
        correlations with each variable of `corr`.
    method : {"cos-max", "cos-square"}
    nan_policy : {"raise", "omit"}

    Returns
    -------
    ComponentRegression

    Examples
    --------
    >>> qf.component_regression(corr=[[1, 0], [0, 1]], response=[0.3, -0.6]).explained
    array([0.09, 0.36])
    """
    check_choice(method, "method", METHODS)
    if (y is None) == (response is None) or (y is not None and x is None):
        raise ValueError("give x and y, or else response with x or corr")
    if y is not None:
        x = _joined(x, y, nan_policy)
    source = from_either(("x", x), ("corr", corr), nan_policy, None)
    if y is None and not np.isscalar(response):
        source = _bordered(source, response)
    p = source.cov.p - 1
    at = position_of(response, source.names, "response") if np.isscalar(response) else p
    if p == 0:
        raise ValueError("there is no predictor beside the response")

    if source.n is not None and source.n <= p:
        raise SingularCovarianceError(
            f"too few rows in x: n = {source.n}, but p = {p} needs {p + 1}"
        )

    rest = [j for j in range(p + 1) if j != at]
    names = tuple(source.names[j] for j in rest)
    correlation_spectrum(source.cov, allow_singular=True)
    if source.sd[at] == 0:
        raise ValueError("the response is constant, so there is no variance to explain")
    own = Square(source.cov.argument, source.cov.values[np.ix_(rest, rest)], names)
    gram = Source(own).checked_correlations()
    matrix = transformation_matrix(gram, method)
    slopes = source.correlations().values[at, rest] @ matrix
    return ComponentRegression(
        method=f"Regression on {method} components",
        explained=read_only(slopes**2),
        coefficients=read_only(slopes * source.sd[at]),
        cosines=read_only((gram.values * matrix).sum(axis=0)),
        _kind=method,
        _response=at,
        _source=source,
    )


def _with_response(names: Names | None, p: int) -> Names:
    """Names for the predictors, then an unused one for the response."""
    names, label = names or default_names(p), "response"
    while label in names:
        label += "_"
    return (*names, label)


def _joined(x: Any, y: Any, nan_policy: NanPolicy) -> Table:
    if isinstance(x, Moments):
        raise ValueError("Moments must include the response; name it with response=")
    left, right = as_table(x, "x", vector_is_row=False), as_table(y, "y", vector_is_row=False)
    if right.p != 1:
        raise ValueError(f"y must be one variable, not {right.p}")
    for table in (left, right):
        complete_rows(table, nan_policy)[0].check_finite(nan_advice=NAN_ADVICE)
    values = np.hstack([left.values, right.paired_with(left).values])
    return Table("x", values, _with_response(left.names, left.p), left.row_labels)


def _bordered(source: Source, response: Any) -> Source:
    if source.mean is not None:
        raise ValueError("with x, response must name one of its variables; pass values as y")
    point = as_point(response, "response")
    names = common_names(source.cov, point)
    border = point.ordered(names).values * source.sd
    values = np.block([[source.cov.values, border.T], [border, np.ones((1, 1))]])
    return Source(Square("corr, with response,", values, _with_response(names, point.p)))
