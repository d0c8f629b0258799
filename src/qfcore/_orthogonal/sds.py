"""The decomposition V = S D S."""

from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, ByVariablePair
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, matrix_table
from qfcore._base.results.result import result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame
from qfcore._orthogonal.base import CovarianceResult, source_fields
from qfcore._orthogonal.iteration import TOL, IterativeResult, solve_cos_square
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.sample import CovarianceLike


@result_class
class SDS(CovarianceResult, IterativeResult):
    """V = S diag(d) S.

    Attributes
    ----------
    s : ndarray of shape (p, p)
        A correlation matrix.
    d : ndarray of shape (p,)
    names : tuple of str
    n_iter, converged, residual, gap
        See `CosSquare`.
    """

    s: ByVariablePair
    d: ByVariable
    _title = "Decomposition V = S diag(d) S"
    _tidy_columns = {"estimate": "s", "d": "d"}

    def to_frame(self) -> DataFrame:
        """Return one row for each variable: its d, then its row of S."""
        rows = [[d, *row] for d, row in zip(self.d, self.s, strict=True)]
        return data_frame(rows, list(self.names), ["d", *self.names])

    def _report(self, style: Style) -> Report:
        d = ("d", [text.number(value) for value in self.d])
        table = matrix_table("S", self.names, self.names, self.s, d)
        return Report(self._title, table, self._convergence_summary())

    def _check(self) -> Check:
        return self._r_check("check_sds", ["d", "s"])


def sds(v: CovarianceLike, *, tol: float = TOL, max_iter: int | None = None) -> SDS:
    """Write a positive definite matrix as S D S, with S a correlation matrix and D diagonal.

    There is exactly one way (Olkin and Pratt, 1958), and the cos-square iteration finds it
    (Garthwaite et al., 2012, Lemma 1). The variances may differ by many orders of magnitude.

    Parameters
    ----------
    v : array_like of shape (p, p), or Moments
    tol, max_iter
        See `cos_square`.

    Returns
    -------
    SDS

    See Also
    --------
    cos_square : The iteration.
    chebyshev_bound : A bound that rests on this decomposition.

    References
    ----------
    - Olkin, I. and Pratt, J. W. (1958). A multivariate Tchebycheff inequality. *Annals of
      Mathematical Statistics* 29, 226-234.
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> result = qf.sds([[5, 4], [4, 5]])
    >>> result.d, result.s[0]
    (array([4., 4.]), array([1. , 0.5]))
    """
    matrix = read_covariance(v, "v")
    correlation_spectrum(matrix)
    solution = solve_cos_square(matrix, "newton", tol, max_iter)
    return SDS(s=solution.s, d=solution.d, **source_fields(matrix), **solution.convergence)
