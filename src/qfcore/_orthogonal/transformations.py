"""The cos-max and cos-square transformations."""

from typing import Annotated, Any, Literal, get_args

import numpy as np

from qfcore._base.options import check_flag
from qfcore._base.results.axes import Axes, ByVariable, ByVariablePair, data_frame
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, matrix_table
from qfcore._base.results.result import Outline, read_only, result_class
from qfcore._base.types import DataFrame, Floats, NanPolicy
from qfcore._orthogonal.base import LinearMap, linear_map_fields, raw_products, read_data_or_matrix
from qfcore._orthogonal.sds import TOL, IterativeResult, solve_cos_square
from qfcore._samples.linalg.covariance import checked_correlations, correlation_spectrum
from qfcore._samples.linalg.roots import inv_sqrtm
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike
from qfcore._samples.tables.table import Square

Transformation = Literal["cos-max", "cos-square"]
METHODS = get_args(Transformation)


@result_class
class Orthogonalization(LinearMap):
    """Orthonormal components U = X A, each paired with a variable.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
        A, with a row for each variable and a column for each component.
    components : ndarray of shape (n, p), or None
        U. None if there were no rows to transform.
    cosines : ndarray of shape (p,)
        Of the angle between each variable and its component. If X is centred, correlations.
    center, scale : ndarray of shape (p,)
        X is ``(data - center) / scale``. A standardised `gram` has no centre.
    gram : ndarray of shape (p, p)
        X'X.
    names, method, n_omitted
    """

    matrix: ByVariablePair
    cosines: ByVariable
    scale: ByVariable
    gram: ByVariablePair
    _standardized: bool
    _tidy_columns = {"estimate": "matrix", "cosine": "cosines"}

    def to_frame(self) -> DataFrame:
        """Return the matrix A, with its labels."""
        return data_frame(self.matrix, list(self.names), self.names)

    def _report(self, style: Style) -> Report:
        cosines = ("cosine", [f"{cosine:.3f}" for cosine in self.cosines])
        table = matrix_table("variable", self.names, self.names, self.matrix, cosines)
        return Report(self.method, table)

    def _check(self) -> Check:
        method = "cos-square" if isinstance(self, IterativeResult) else "cos-max"
        options = {"method": method, "standardize": self._standardized}
        return self._r_check("check_transformation", ["matrix", "cosines", "components"], **options)


@result_class
class CosSquare(Orthogonalization, IterativeResult):
    """An `Orthogonalization` by the cos-square iteration.

    Attributes
    ----------
    n_iter : int
    converged : bool
    residual : float
        The largest relative change that a further step of Algorithm 1 would make to C.
    objective, gap : float
        The greatest sum of (x'u)² lies between `objective` and ``objective + gap``.
    history : ndarray of shape (n_iter + 1, p)
        The diagonal of C at the start and after each iteration. It tends to x'u.
    """

    objective: float
    history: Annotated[Floats, Axes(None, "names")]

    def _report(self, style: Style) -> Report:
        return Report(super()._report(style), self._convergence_summary())

    def _outline(self) -> Outline:
        return Outline(summary=self._convergence_summary())


def _read_columns(
    caller: str, data: Any, gram: Any, standardize: bool, nan_policy: NanPolicy
) -> tuple[Square, Square, Sample | None]:
    """Return X'X (the correlations, if `standardize`), the covariance, and any sample."""
    check_flag(standardize, "standardize")
    spare_rows = 1 if standardize else 0
    cov, sample = read_data_or_matrix({"data": data, "gram": gram}, nan_policy, spare_rows, caller)
    if standardize:
        return checked_correlations(cov), cov, sample
    products = raw_products(sample) if sample else cov
    correlation_spectrum(products)
    return products, cov, sample


def _result_fields(
    matrix: Floats, gram: Floats, cov: Square, sample: Sample | None, standardize: bool
) -> dict[str, Any]:
    """Return the fields of the `Orthogonalization` by `matrix` of X = (data - center) / scale."""
    if standardize:
        scale = cov.sd * np.sqrt(sample.n - 1 if sample and sample.n else 1)
        center = None if sample is None else sample.mean
    else:
        center, scale = np.zeros(cov.p), np.ones(cov.p)
    return {
        "matrix": read_only(matrix),
        "cosines": read_only((gram * matrix).sum(axis=0) / np.sqrt(gram.diagonal())),
        "scale": read_only(scale),
        "gram": read_only(gram),
        "_standardized": bool(standardize),
        **linear_map_fields(cov, sample, center, matrix.T / scale),
    }


def transformation_matrix(gram: Square, method: str) -> Floats:
    """Return the cos-max or cos-square A that makes X A orthonormal, from a checked `gram` X'X."""
    return inv_sqrtm(gram.values) if method == "cos-max" else solve_cos_square(gram).matrix


def cos_max(
    data: SampleLike | None = None,
    *,
    gram: CovarianceLike | None = None,
    standardize: bool = True,
    nan_policy: NanPolicy = "raise",
) -> Orthogonalization:
    """The orthonormal components U = X (X'X)^(-1/2), which have the greatest sum of x'u.

    See Garthwaite et al. (2012, eq. 4). In R: ``X %*% solve(expm::sqrtm(crossprod(X)))``.

    Parameters
    ----------
    data : table of rows by variables, Sample or Moments
    gram : array_like of shape (p, p)
        X'X, or a covariance or correlation matrix, in place of `data`.
    standardize : bool
        Centre each column and scale it to unit length, so that X'X is the correlation matrix.
        If False, X is taken as it is.
    nan_policy : {"raise", "omit", "available"}
        A row that is left out gets NaN components.

    Returns
    -------
    Orthogonalization

    See Also
    --------
    cos_square : Unaffected by near duplicates.
    collinearity : Reads collinearities from this matrix.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> qf.cos_max(gram=[[1, 0.96], [0.96, 1]]).cosines
    array([0.8, 0.8])
    """
    products, cov, sample = _read_columns("cos_max", data, gram, standardize, nan_policy)
    fields = _result_fields(inv_sqrtm(products.values), products.values, cov, sample, standardize)
    return Orthogonalization(method="Cos-max transformation", **fields)


def cos_square(
    data: SampleLike | None = None,
    *,
    gram: CovarianceLike | None = None,
    standardize: bool = True,
    method: Literal["newton", "fixed-point"] = "newton",
    tol: float = TOL,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
) -> CosSquare:
    """The orthonormal components U = X A that have the greatest sum of (x'u)².

    A = C (C X'X C)^(-1/2), where the diagonal matrix C holds the x'u and is found by iteration
    (Garthwaite et al., 2012, Section 2). Adding a near duplicate of one variable leaves the
    components of the others as they were.

    Parameters
    ----------
    data, gram, standardize, nan_policy
        See `cos_max`.
    method : {"newton", "fixed-point"}
        ``"fixed-point"`` is the paper's Algorithm 1. Near duplicates can make it take
        thousands of iterations, where Newton's method takes about ten.
    tol : float
        For the residual.
    max_iter : int, optional
        By default 200, or 100,000 for Algorithm 1.

    Returns
    -------
    CosSquare

    Warns
    -----
    ConvergenceWarning
        If the residual is still above `tol`. The components are orthonormal all the same.

    See Also
    --------
    cos_max : Needs no iteration.
    dilution_weights : Weights of models from the same iteration.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> result = qf.cos_square(gram=qf.datasets.pitprops())
    >>> result.converged, result.matrix[0, :3].round(2)
    (True, array([ 3.04, -1.92, -0.23]))
    """
    products, cov, sample = _read_columns("cos_square", data, gram, standardize, nan_policy)
    solution = solve_cos_square(products, method, tol, max_iter)
    return CosSquare(
        method="Cos-square transformation",
        objective=solution.objective,
        history=solution.history,
        **_result_fields(solution.matrix, products.values, cov, sample, standardize),
        **solution.convergence,
    )
