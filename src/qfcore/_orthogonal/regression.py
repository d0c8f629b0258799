"""Regression on orthogonal components."""

from typing import Any, Literal, get_args

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.names import common_names, default_names, position_of
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, Exported
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class
from qfcore._base.results.tidy import variable_frame
from qfcore._base.types import DataFrame, Names, NanPolicy, Variable, VectorLike
from qfcore._orthogonal.shares import SharesForm, shares_partition
from qfcore._orthogonal.transformations import transformation_matrix
from qfcore._orthogonal.variables import OfVariables, read_either
from qfcore._samples.design.design import CLUSTERS, SERIAL, WEIGHTS
from qfcore._samples.linalg.covariance import (
    checked_correlations,
    correlation_spectrum,
    correlations_of,
)
from qfcore._samples.moments.moments import Moments
from qfcore._samples.same_rows import joined, read_together
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Square

Shares = Literal["cos-max", "cos-square", "genizi"]


@result_class
class ComponentRegression(OfVariables):
    """A response regressed on uncorrelated components, one for each predictor.

    Attributes
    ----------
    explained : ndarray of shape (p,)
        The fraction of the response's variance that each component explains, whichever others
        are in the model. They sum to `r_squared`. With ``"genizi"``, the relative weights.
    coefficients : ndarray of shape (p,)
        The change in the response for one standard deviation of each component. Where only
        its correlations were given, in its own standard deviations.
    ranking : tuple of str
        The predictors, from the most explained to the least.
    cosines : ndarray of shape (p,)
        The correlation of each predictor with its component.
    r_squared, names, method, n_omitted
    """

    explained: ByVariable
    coefficients: ByVariable
    cosines: ByVariable
    method: str
    _kind: str
    _response: int

    @property
    def names(self) -> Names:
        return tuple(name for j, name in enumerate(self._cov.variables) if j != self._response)

    @property
    def r_squared(self) -> Exported[float]:
        return min(float(self.explained.sum()), 1.0)

    @property
    def _order(self) -> list[int]:
        return list(np.argsort(-self.explained, kind="stable"))

    @property
    def ranking(self) -> Exported[Names]:
        return tuple(self.names[j] for j in self._order)

    def to_frame(self) -> DataFrame:
        """A line for each predictor, in their own order. Rank 1 explains the most."""
        columns = {
            "coefficient": self.coefficients,
            "explained": self.explained,
            "rank": np.argsort(self._order) + 1,
            "cosine": self.cosines,
        }
        return variable_frame(columns, self.names)

    def _report(self, style: Style) -> Report:
        order = self._order
        columns = {
            "variable": self.ranking,
            "coefficient": text.numbers(self.coefficients[order], 3),
            "explained": text.percentages(self.explained[order]),
            "cumulative": text.percentages(np.cumsum(self.explained[order])),
            "cosine": [f"{cosine:.2f}" for cosine in self.cosines[order]],
        }
        return Report(f"{self.method}\nR² = {self.r_squared:.4f}", TextTable(columns))

    def _resampled(self) -> Result:
        if self._sample is None:
            raise ValueError(
                "result was computed from a matrix, so it has no rows to resample; pass x"
            )
        form = SharesForm(self._response, self._kind)
        own = _predictors(self._cov, self._response)
        return shares_partition(self.method, self._sample, own, form, self.cosines)

    def _check(self) -> Check:
        fields = "explained coefficients cosines r_squared"
        return self._r_check(
            "check_regression", fields, method=self._kind, response=self._response + 1
        )


def component_regression(
    x: SampleLike | None = None,
    y: SampleLike | None = None,
    *,
    corr: CovarianceLike | None = None,
    response: Variable | VectorLike | None = None,
    method: Shares = "cos-max",
    nan_policy: NanPolicy = "raise",
) -> ComponentRegression:
    """Regress on the cos-max or cos-square components, to share R² among the predictors.

    The components are uncorrelated, so each explains its squared correlation with the
    response (Garthwaite et al., 2012, Section 4.3). In R: ``lm(y ~ U)``. The default shares are the
    squared CAR scores, R's ``relaimpo::calc.relimp(type = "car")``. `bootstrap` takes the result.

    Parameters
    ----------
    x : table of rows by predictors, Sample or Moments
    y : array_like of shape (n,)
    corr : array_like
        A correlation or covariance matrix, in place of `x` and `y`.
    response : str, int or array_like of shape (p,)
        In place of `y`: the variable of `x` or `corr` that is the response, or its
        correlations with each variable of `corr`.
    method : {"cos-max", "cos-square", "genizi"}
        The last gives Genizi's relative weights, relaimpo's ``type = "genizi"``: what each cos-max
        component explains is shared among the predictors, by its squared correlation with each.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    ComponentRegression

    See Also
    --------
    bootstrap : Intervals for the shares.
    collinearity : Which predictors overlap.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.
    - Zuber, V. and Strimmer, K. (2011). High-dimensional regression and variable selection using
      CAR scores. *Statistical Applications in Genetics and Molecular Biology* 10, article 34.
    - Genizi, A. (1993). Decomposition of R² in multiple regression with correlated regressors.
      *Statistica Sinica* 3, 407-420.

    Examples
    --------
    >>> qf.component_regression(corr=[[1, 0], [0, 1]], response=[0.3, -0.6]).explained
    array([0.09, 0.36])
    """
    check_choice(method, "method", get_args(Shares))
    if (y is None) == (response is None) or (y is not None and x is None):
        raise ValueError("give x and y, or else response with x or corr")
    if y is not None:
        x = _joined(x, y, nan_policy)
    cov, sample = read_either(("x", x), ("corr", corr), nan_policy, None)
    if y is None and not np.isscalar(response):
        cov = _bordered(cov, sample, response)
    p = cov.p - 1
    at = position_of(response, cov.variables, "response") if np.isscalar(response) else p
    if p == 0:
        raise ValueError("there is no predictor beside the response")

    if sample and sample.n is not None and sample.n <= p:
        raise SingularCovarianceError(
            f"too few rows in x: n = {sample.n}, but p = {p} needs {p + 1}"
        )

    correlation_spectrum(cov, allow_singular=True)
    if cov.sd[at] == 0:
        raise ValueError("the response is constant, so there is no variance to explain")
    gram = checked_correlations(_predictors(cov, at))
    matrix = transformation_matrix(gram, "cos-max" if method == "genizi" else method)
    slopes = np.delete(correlations_of(cov).values[at], at) @ matrix
    title, explained = f"Regression on {method} components", slopes**2
    if method == "genizi":
        title = "Genizi's relative weights, from cos-max components"
        explained = (gram.values @ matrix) ** 2 @ explained
    return ComponentRegression(
        method=title,
        explained=read_only(explained),
        coefficients=read_only(slopes * cov.sd[at]),
        cosines=read_only((gram.values * matrix).sum(axis=0)),
        _kind=method,
        _response=at,
        n_omitted=cov.n_omitted,
        _cov=cov,
        _sample=sample,
    )


def _predictors(cov: Square, response: int) -> Square:
    rest = [j for j in range(cov.p) if j != response]
    names = tuple(cov.variables[j] for j in rest)
    return Square(cov.argument, cov.values[np.ix_(rest, rest)], names)


def _with_response(names: Names | None, p: int) -> Names:
    """Names for the predictors, then an unused one for the response."""
    names, label = names or default_names(p), "response"
    while label in names:
        label += "_"
    return (*names, label)


def _joined(x: Any, y: Any, nan_policy: NanPolicy) -> Sample:
    if isinstance(x, Moments):
        raise ValueError("Moments must include the response; name it with response=")
    given, honours = {"x": x, "y": y}, (WEIGHTS, CLUSTERS, SERIAL)
    samples = read_together("a regression on y", nan_policy, given, honours)
    left, right = (sample._schema for sample in samples)
    if right.p != 1:
        raise ValueError(f"y must be one variable, not {right.p}")
    return joined(samples, "x", _with_response(left.names, left.p))


def _bordered(cov: Square, sample: Sample | None, response: Any) -> Square:
    if sample is not None:
        raise ValueError("with x, response must name one of its variables; pass values as y")
    point = as_point(response, "response")
    names = common_names(cov, point)
    border = point.ordered(names).values * cov.sd
    values = np.block([[cov.values, border.T], [border, np.ones((1, 1))]])
    return cov._replace(
        argument="corr, with response,", values=values, names=_with_response(names, point.p)
    )
