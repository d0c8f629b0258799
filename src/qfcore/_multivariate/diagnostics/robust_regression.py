"""Regressions that outliers cannot drag (Gnanadesikan, 1997, Sections 5.2.3 and 6.4.1)."""

from typing import Annotated, Literal, get_args

import numpy as np

from qfcore._base.errors import ConvergenceWarning, SingularCovarianceError
from qfcore._base.messages import Option, input_error, warn
from qfcore._base.names import concatenate_names
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByRowAndVariable, ByVariablePair, NotExported
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.results.rows import pad_omitted_rows
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._multivariate.diagnostics.results import RowStatistics, quadratic_form_fields
from qfcore._multivariate.linalg import fit_errors, partial_out
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import get_factors
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import FACTORS, require_supported
from qfcore._samples.estimate import moments
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.moments.least_squares import center_columns
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.paired import read_paired
from qfcore._samples.robust.methods import Method
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.table import Table, hstack_tables

_HUBER_K = 1.345  # gives 95% efficiency in normal data
_NORMAL_MAD = 0.6745  # the median absolute value of a standard normal, as R rounds it
_MAX_ITER = 2000


@result_class
class RobustRegression(RowStatistics):
    """`RowStatistics` of the squared distance of each row's residuals, with the fit behind them.

    Attributes
    ----------
    coefficients : ndarray of shape (1 + q, p)
        A column for each response, and a row for each of `terms`.
    terms : tuple of str
        ``"(Intercept)"``, then the predictors.
    residuals : ndarray of shape (n, p)
    cov : ndarray of shape (p, p)
        Their robust covariance.
    converged : bool
    """

    coefficients: Annotated[Floats, Axes("terms", "names")]
    terms: NotExported[Names]
    residuals: ByRowAndVariable
    cov: ByVariablePair
    converged: bool

    def _heading(self) -> str:
        """Return the caption of the table of rows, which is printed below the coefficients."""
        return "The rows that fit worst"

    def _report(self, style: Style) -> Report:
        cells = [list(map(text.number, column)) for column in self.coefficients.T]
        table = TextTable([("term", self.terms), *zip(self.names, cells, strict=True)])
        title = self.method if self.converged else f"{self.method} (NOT converged)"
        return Report(title, table, super()._report(style))


def robust_regression(
    data: SampleLike,
    design: SampleLike,
    *,
    fit: Literal["joint", "separate"] = "joint",
    method: Method = "mcd",
    nan_policy: NanPolicy = "raise",
) -> RobustRegression:
    """Regress several responses robustly, and partition the distance of each row's residuals.

    Least squares spreads an outlier over the residuals of other rows, and a robust fit leaves it in
    its own (Gnanadesikan, 1997, eq. 92). The distance is e' S^(-1) e, for the residuals e and their
    robust covariance S. It has no p-value; pass the result to `gamma_fit` or `distance_plot`.

    Parameters
    ----------
    data : table of rows by responses
    design : table of rows by predictors
        Of full rank. A constant is added.
    fit : {"joint", "separate"}
        ``"joint"`` takes robust moments of predictors and responses together, and the slopes
        S_xx^(-1) S_xy. It resists outliers in the predictors too, which must be continuous.
        ``"separate"`` fits each response by Huber's m-estimate, as R's ``MASS::rlm`` does. It suits
        planned experiments and ``Sample(design, factors=...)``, but not outlying predictors.
    method : str
        That of `moments`: for the joint moments, which must not be shrunk, or else for S.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RobustRegression

    See Also
    --------
    diagnostics.regression_distances : From least squares, with p-values.
    moments : The robust estimates.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> responses, factors = runs[["rate", "stick"]], runs.loc[:, "A":"G"]
    >>> found = qf.diagnostics.robust_regression(responses, factors, fit="separate")
    >>> found.terms[:3], found.coefficients.shape
    (('(Intercept)', 'A', 'B'), (8, 2))
    """
    check_choice(fit, "fit", ("joint", "separate"))
    check_choice(method, "method", get_args(Method))
    if fit == "joint" and method in ("sum-difference", "shrinkage"):
        raise ValueError(f"{method!r} shrinks correlations, which would bias a joint fit's slopes")
    tables = {"data": data, "design": design}
    samples = read_paired("robust_regression", nan_policy, tables, (FACTORS,))
    if get_factors(samples[0]):
        require_supported((), (FACTORS,), "robust_regression", "data")
    (y, x), used = (sample._used_rows() for sample in samples), samples[0]._used_mask()
    require_rows(samples[:1], y.p + x.p + 2)
    # Raise if the design is singular, or if it fits a response exactly.
    correlation_spectrum(covariance_of_rows(x)._replace(argument="the design"))
    basis, triangle = np.linalg.qr(center_columns(x.values))
    fit_errors(y, basis)

    if fit == "joint":
        if method != "classical":
            _require_continuous(x)
        names = concatenate_names([x.variables, y.variables], "table")
        robust = moments(hstack_tables([x, y], "design and data", names), method=method)
        joint = robust._covariance(f"the {method} covariance matrix of design and data")
        slopes, cov = partial_out(joint, range(x.p), range(x.p, joint.p))
        x_center, y_center, converged = robust.mean[: x.p], robust.mean[x.p :], True
        residuals = y.values - y_center - (x.values - x_center) @ slopes
        description = f"by the {method} moments of predictors and responses"
    else:
        basis = np.c_[np.full(len(basis), len(basis) ** -0.5), basis]  # with the constant
        medians = np.median(y.values, axis=0)
        residuals = y.values - medians
        fits = [_fit_huber(y.values[:, j] - medians[j], basis, y.variables[j]) for j in range(y.p)]
        coordinates, converged = np.column_stack([f[0] for f in fits]), all(f[1] for f in fits)
        slopes = np.linalg.solve(triangle, coordinates[1:])
        x_center, y_center = x.values.mean(axis=0), medians + basis[0, 0] * coordinates[0]
        residuals -= basis @ coordinates
        robust = moments(Table("the residuals", residuals, y.names), method=method)
        cov = robust._covariance(f"the {method} covariance matrix of the residuals")
        description = f"each response by Huber's m-estimate, with the {method} covariance"

    residuals = pad_omitted_rows(residuals, used)
    return RobustRegression(
        method=f"Robust regression, {description}",
        coefficients=read_only(np.vstack([y_center - x_center @ slopes, slopes])),
        terms=("(Intercept)", *x.variables),
        residuals=residuals,
        cov=read_only(cov.values.copy()),
        converged=converged and getattr(robust, "converged", True),
        _null=NullDistribution("chi-squared", (y.p,)),
        **quadratic_form_fields(samples[0], residuals, transformation_of(cov, None).matrix, cov.sd),
    )


def _require_continuous(x: Table) -> None:
    """Raise if a predictor looks like a factor, whose rarer levels would pass for outliers."""
    for name, column in zip(x.variables, x.values.T, strict=True):
        n_tied = np.unique(column, return_counts=True)[1].max()
        if n_tied > 2 and 3 * n_tied >= len(column):
            ties = f"{name!r} has one value in {n_tied:,} of {len(column):,} rows"
            problem = f"a joint fit needs continuous predictors, but {ties}"
            raise input_error(problem, ("pass ", Option("fit", "separate")))


def _fit_huber(y: Floats, basis: Floats, name: str) -> tuple[Floats, bool]:
    """Return Huber's coefficients of y on an orthonormal basis, and whether they converged."""
    coordinates, min_scale = basis.T @ y, 1e-11 * np.median(np.abs(y))
    for _ in range(_MAX_ITER):
        residuals = y - basis @ coordinates
        scale = np.median(np.abs(residuals)) / _NORMAL_MAD
        if scale <= min_scale or scale <= 1e-15 * np.abs(y).max():
            raise SingularCovarianceError(
                f"the design fits half the values of {name!r} exactly, so it has no robust scale",
                [name],
            )
        weighted = basis.T / np.maximum(np.abs(residuals) / (_HUBER_K * scale), 1)
        step = np.linalg.solve(weighted @ basis, weighted @ residuals)
        coordinates = coordinates + step
        if np.abs(step).max() <= 1e-10 * scale + 1e-14 * np.abs(coordinates).max():
            return coordinates, True
    warn(f"the fit of {name!r} did not converge in {_MAX_ITER:,} iterations", ConvergenceWarning)
    return coordinates, False
