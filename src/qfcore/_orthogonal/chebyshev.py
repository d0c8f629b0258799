"""The multivariate Chebyshev inequality."""

import numpy as np

from qfcore._base.messages import input_error, named
from qfcore._base.names import common_names
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, ByVariablePair, Exported, variable_frame
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import DataFrame, Floats, VectorLike
from qfcore._orthogonal.base import CovarianceResult, source_fields
from qfcore._orthogonal.sds import TOL, IterativeResult, solve_cos_square
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import checked_correlations, correlation_spectrum
from qfcore._samples.sample import CovarianceLike
from qfcore._samples.tables.convert import as_point


@result_class
class ChebyshevBound(CovarianceResult, IterativeResult):
    """A bound on the chance that some variable reaches its limit.

    Attributes
    ----------
    bound : float
        Valid even if the iteration did not converge. It may exceed 1, and then says nothing.
    bonferroni : float
        The sum of 1 / limit², which ignores the correlations.
    matrix : ndarray of shape (p, p)
        The correlation matrix T of Olkin and Pratt.
    terms : ndarray of shape (p,)
        The diagonal of T^(-1) Ω T^(-1), which sums to the bound.
    limits, names
    n_iter, converged, residual, gap
        See `CosSquare`.
    """

    bound: float
    matrix: ByVariablePair
    terms: ByVariable
    limits: ByVariable
    _title = "Multivariate Chebyshev bound (Olkin and Pratt)"
    _tidy_columns = {
        "estimate": "terms",
        "limit": "limits",
        "bound": "bound",
        "bonferroni": "bonferroni",
    }

    @property
    def bonferroni(self) -> Exported[float]:
        return float(np.sum(self.limits**-2))

    def _columns(self) -> dict[str, Floats]:
        """Return the columns that its frame and its print share."""
        return {"limit": self.limits, "alone": self.limits**-2, "term": self.terms}

    def to_frame(self) -> DataFrame:
        """Return each variable's limit, its own Chebyshev bound, and its term of the joint one."""
        return variable_frame(self._columns(), self.names)

    def _report(self, style: Style) -> Report:
        cells = {heading: text.numbers(values) for heading, values in self._columns().items()}
        caveat = ", which says nothing" if self.bound >= 1 else ""
        return Report(
            f"{self._title}\nP(some variable reaches its limit) <= {text.number(self.bound)}"
            f"{caveat} (Bonferroni: {text.number(self.bonferroni)})",
            TextTable({"variable": self.names, **cells}, self.terms),
            "" if self.converged else self._convergence_summary(),
        )

    def _check(self) -> Check:
        fields = ["bound", "bonferroni"]
        if correlation_spectrum(self._cov, allow_singular=True)[0].all():
            fields += ["matrix", "terms"]  # which are not unique for a singular matrix
        return self._r_check("check_bound", fields, limits=self.limits)


def chebyshev_bound(
    cov: CovarianceLike, limits: VectorLike, *, tol: float = TOL, max_iter: int | None = None
) -> ChebyshevBound:
    """Bound the chance that at least one variable reaches its limit, whatever the distribution.

    With Ω_jk = corr_jk / (limit_j limit_k) = T D T, the bound of Olkin and Pratt (1958) is
    tr D (Garthwaite et al., 2012, eq. 11).

    Parameters
    ----------
    cov : array_like of shape (p, p), or Moments
        It may be singular.
    limits : array_like of shape (p,), or a number
        How far from its mean each variable may go, either way, in standard deviations.
    tol, max_iter
        See `cos_square`.

    Returns
    -------
    ChebyshevBound

    See Also
    --------
    sds : The decomposition behind the bound.

    References
    ----------
    - Olkin, I. and Pratt, J. W. (1958). A multivariate Tchebycheff inequality. *Annals of
      Mathematical Statistics* 29, 226-234.
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> result = qf.chebyshev_bound([[1, 0.8], [0.8, 1]], 2)
    >>> round(result.bound, 10), result.bonferroni
    (0.4, 0.5)
    """
    matrix = read_covariance(cov, "cov")
    point = as_point(limits, "limits", matrix.p)
    names = common_names(matrix, point)
    sizes = point.ordered(names).values[0]
    if bad := [size for size in sizes if not 1e-50 <= size <= 1e50]:
        problem = f" must be positive, from 1e-50 to 1e50, but one is {bad[0]}"
        raise input_error((named("limits"), problem))
    matrix = matrix._replace(names=names)
    corr = checked_correlations(matrix, allow_singular=True)
    omega = corr._replace(values=corr.values / np.outer(sizes, sizes))
    solution = solve_cos_square(omega, "newton", tol, max_iter)
    return ChebyshevBound(
        bound=min(solution.objective + solution.convergence["gap"], float(np.sum(sizes**-2))),
        matrix=solution.s,
        terms=solution.d,
        limits=read_only(sizes),
        **source_fields(matrix),
        **solution.convergence,
    )
