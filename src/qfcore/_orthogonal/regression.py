"""Regression on orthogonal components, and its shares of R² in the form that is resampled."""

from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.messages import Option, Words, input_error, named
from qfcore._base.names import common_names, default_names, variable_position
from qfcore._base.options import check_choice
from qfcore._base.pickling import saved_as
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, Exported, variable_frame
from qfcore._base.results.records import Check, Record
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy, Variable, VectorLike
from qfcore._orthogonal.base import CovarianceResult, read_data_or_matrix, source_fields
from qfcore._orthogonal.transformations import transformation_matrix
from qfcore._partition.notes import assumption_notes
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import pack_signs
from qfcore._partition.spec import StatisticSpec, Whiten
from qfcore._partition.transformation import (
    corr_max_stack,
    is_low_correlation,
    transformation_of,
)
from qfcore._samples.design.design import CLUSTERS, SERIAL, WEIGHTS
from qfcore._samples.linalg.covariance import (
    checked_correlations,
    correlation_spectrum,
    to_correlations,
)
from qfcore._samples.moments.moments import Moments
from qfcore._samples.paired import join_variables, read_paired
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Square

Shares = Literal["cos-max", "cos-square", "genizi"]


@result_class
class ComponentRegression(CovarianceResult):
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
    _kind: str  # the value of `method=`
    _response: int  # its position in `_cov`

    @property
    def names(self) -> Names:
        return tuple(name for j, name in enumerate(self._cov.variables) if j != self._response)

    @property
    def r_squared(self) -> Exported[float]:
        return min(float(self.explained.sum()), 1.0)

    @property
    def _order(self) -> list[int]:
        """The positions of the predictors, from the most explained to the least."""
        return list(np.argsort(-self.explained, kind="stable"))

    @property
    def ranking(self) -> Exported[Names]:
        return tuple(self.names[j] for j in self._order)

    def to_frame(self) -> DataFrame:
        """Return a line for each predictor, in their own order. Rank 1 explains the most."""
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
        """Return the shares of R² as a partition that the bootstrap can repeat."""
        if (sample := self._sample) is None:
            problem = "result was computed from a matrix, so it has no rows to resample"
            raise input_error(problem, ("pass ", named("x")))
        form = SharesForm(self._response, self._kind)
        terms = form.terms(sample.mean[None], sample.cov[None], corr_max_stack)[0]
        explained = (terms**2).sum(axis=0)
        return RegressionShares(
            method=self.method,
            statistic=float(explained.sum()),
            contributions=read_only(explained),
            transformation=transformation_of(_drop_response(self._cov, self._response), None),
            n_omitted=sample.n_omitted,
            _symbol="R²",
            # Genizi's weights are sums of several squared terms, and so have no signs.
            _signs=pack_signs(terms[0] if len(terms) == 1 else np.zeros(len(explained))),
            _spec=StatisticSpec((sample,), (1.0,), np.zeros((len(terms), 1)), terms, form=form),
            _cosines=self.cosines,
        )

    def _check(self) -> Check:
        fields, response = ["explained", "coefficients", "cosines", "r_squared"], self._response + 1
        return self._r_check("check_regression", fields, method=self._kind, response=response)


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
        x = _join_response(x, y, nan_policy)
    cov, sample = read_data_or_matrix({"x": x, "corr": corr}, nan_policy)
    if y is None and not np.isscalar(response):
        cov = _add_response(cov, sample, response)
    p = cov.p - 1
    y_index = variable_position(response, cov.variables, "response") if np.isscalar(response) else p
    if p == 0:
        raise ValueError("there is no predictor beside the response")

    if sample and sample.n is not None and sample.n <= p:
        problem = f"too few rows in x: n = {sample.n}, but p = {p} needs {p + 1}"
        raise SingularCovarianceError(problem)

    correlation_spectrum(cov, allow_singular=True)
    if cov.sd[y_index] == 0:
        raise ValueError("the response is constant, so there is no variance to explain")
    gram = checked_correlations(_drop_response(cov, y_index))
    matrix = transformation_matrix(gram, "cos-max" if method == "genizi" else method)
    slopes = np.delete(to_correlations(cov).values[y_index], y_index) @ matrix
    title, explained = f"Regression on {method} components", slopes**2
    if method == "genizi":
        title = "Genizi's relative weights, from cos-max components"
        explained = (gram.values @ matrix) ** 2 @ explained
    return ComponentRegression(
        method=title,
        explained=read_only(explained),
        coefficients=read_only(slopes * cov.sd[y_index]),
        cosines=read_only((gram.values * matrix).sum(axis=0)),
        _kind=method,
        _response=y_index,
        **source_fields(cov, sample),
    )


def _drop_response(cov: Square, response: int) -> Square:
    """Return the covariance matrix without the response."""
    return cov.only([j for j in range(cov.p) if j != response])._replace(n_omitted=0)


def _names_with_response(names: Names | None, p: int) -> Names:
    """Return names for the predictors, then an unused one for the response."""
    names, label = names or default_names(p), "response"
    while label in names:
        label += "_"
    return (*names, label)


def _join_response(x: Any, y: Any, nan_policy: NanPolicy) -> Sample:
    """Return one sample of the predictors, with the response as its last variable."""
    if isinstance(x, Moments):
        remedy = "name it with ", Option("response")
        raise input_error("Moments must include the response", remedy)
    honoured = WEIGHTS, CLUSTERS, SERIAL
    samples = read_paired("a regression on y", nan_policy, {"x": x, "y": y}, honoured)
    predictors, response = (sample._schema for sample in samples)
    if response.p != 1:
        raise ValueError(f"y must be one variable, not {response.p}")
    return join_variables(samples, "x", _names_with_response(predictors.names, predictors.p))


def _add_response(cov: Square, sample: Sample | None, response: Any) -> Square:
    """Extend the predictors' matrix by a response's correlations; raise if there is a `sample`."""
    if sample is not None:
        problem = "with x, ", named("response"), " must name one of its variables"
        raise input_error(problem, ("pass values as ", named("y")))
    point = as_point(response, "response")
    names = common_names(cov, point)
    border = point.ordered(names).values * cov.sd
    values = np.block([[cov.values, border.T], [border, np.ones((1, 1))]])
    names = _names_with_response(names, point.p)
    return cov._replace(argument="corr, with response,", values=values, names=names)


@saved_as("shares of a regression")
class SharesForm(NamedTuple):
    """The `Form` that gives the shares of R² from the moments of predictors and response."""

    response: int  # its position among the variables
    method: str

    def terms(self, means: Floats, covs: Floats, whiten: Whiten) -> Floats:
        """Return the signed roots of the shares of R², as stack x vectors x predictors."""
        y, x = self.response, np.delete(np.arange(covs.shape[-1]), self.response)
        x_covs, sd = covs[:, x[:, None], x], np.sqrt(covs.diagonal(0, 1, 2))
        matrices = whiten(x_covs)
        if self.method == "cos-square":
            for k in np.flatnonzero(~np.isnan(matrices[:, 0, 0])):
                matrices[k] = _cos_square_or_nan(x_covs[k]) / sd[k, x, None]
        scores = covs[:, [y]][..., x] / sd[:, y, None, None] @ matrices
        if self.method != "genizi":
            return np.asarray(scores)
        # Each component hands its part on to the predictors, by its squared correlation with each.
        return np.asarray((x_covs @ matrices / sd[:, x, None] * scores).swapaxes(1, 2))

    def influence(self, z: Floats, matrix: Floats) -> Floats:
        """Return each centred row's components, by the corr-max `matrix`, times its residual."""
        x, y = np.delete(z, self.response, axis=1), z[:, self.response]
        residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
        return np.asarray(x @ matrix.T * residuals[:, None])[:, None]


def _cos_square_or_nan(cov: Floats) -> Floats:
    """Return the cos-square matrix of a resample's predictors; NaN if they are singular."""
    try:
        return transformation_matrix(checked_correlations(Square("a resample", cov)), "cos-square")
    except SingularCovarianceError:
        return np.full(cov.shape, np.nan)


@result_class
class RegressionShares(QuadraticPartition):
    """A `ComponentRegression` as a `Partition` of R². It is the `result` of its bootstrap.

    The contributions are the fractions `explained`, and the shares are those over R².
    """

    _cosines: Floats
    _testable = False
    _is_fraction = True

    @property
    def _variable_components(self) -> Floats:
        return self._spec.points

    @property
    def correlations(self) -> Floats:
        return self._cosines

    def _notes(self) -> list[Words]:
        is_starred = any(map(is_low_correlation, self._cosines.tolist()))
        note = "* This predictor is only loosely tied to its component, so its share is blurred."
        return [note if is_starred else "", *assumption_notes(self._samples)]

    def _r_form(self) -> Record:
        """Refuse to describe the statistic for an R script, as R has no check of this one."""
        raise input_error(
            "there is no R script for the bootstrap of a regression",
            "write that of the regression itself, or export it to .rds and compare in R",
        )
