"""The decomposition V = S D S, and the compiled cos-square iteration that finds it."""

from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import ConvergenceWarning
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, counted, input_error, named, warn
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, ByVariablePair, data_frame
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, matrix_table
from qfcore._base.results.result import Result, read_only, result_class, shared_fields
from qfcore._base.types import DataFrame, Floats
from qfcore._ext.cos_square import Iteration, Progress
from qfcore._orthogonal.base import CovarianceResult, source_fields
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import correlation_spectrum, raise_for_status
from qfcore._samples.sample import CovarianceLike
from qfcore._samples.tables.table import Square

TOL = 1e-10
_MAX_VARIABLES = 23_145  # LAPACK counts the workspace of an SVD in 32 bits
_MAX_ITER = {"newton": 200, "fixed-point": 100_000}


@shared_fields
class IterativeResult(Result):
    """A result of the cos-square iteration, which tells whether that converged."""

    n_iter: int
    converged: bool
    residual: float
    gap: float

    def _convergence_summary(self) -> str:
        outcome = "Converged" if self.converged else "NOT converged"
        steps = counted(self.n_iter, "iteration")
        return f"{outcome} after {steps} (residual {self.residual:.0e}, gap {self.gap:.0e})"


class Solution(NamedTuple):
    """The decomposition V = S diag(d) S, and the matrix A of the cos-square transformation."""

    d: Floats
    s: Floats
    matrix: Floats
    objective: float
    rank: int
    history: Floats
    convergence: dict[str, Any]  # the fields of an `IterativeResult`


def solve_cos_square(
    v: Square, method: str = "newton", tol: float = TOL, max_iter: int | None = None
) -> Solution:
    """Iterate to v = S diag(d) S, and warn if it does not converge. Newton allows a singular v."""
    check_choice(method, "method", tuple(_MAX_ITER))
    if (tol := as_number(tol, "tol")) < 0:
        raise input_error((named("tol"), f" must not be negative, but is {tol}"))
    steps_left = _MAX_ITER[method] if max_iter is None else as_count(max_iter, "max_iter")
    if v.p > _MAX_VARIABLES:
        raise ValueError(f"the cos-square iteration takes at most {_MAX_VARIABLES:,} variables")
    require_memory(8 * 21 * v.p**2, f"the cos-square iteration for {v.p:,} variables")
    iteration = Iteration(v.values, method == "newton", tol)
    if iteration.status:
        raise_for_status(iteration.status, v)

    history = [np.sqrt([iteration.d])]
    while steps_left and iteration.progress == Progress.RUNNING:
        # Short runs, so that Python can be interrupted between them.
        steps = np.empty((min(steps_left, max(1, 2**22 // (v.p + 16) ** 3)), v.p))
        history.append(steps[: iteration.run(steps)])
        steps_left -= len(history[-1])
    path = np.vstack(history)
    if not (converged := iteration.converged):
        _warn_not_converged(iteration, len(path) - 1, tol, method)

    matrix, s = np.empty((2, v.p, v.p))
    d = np.empty(v.p)
    objective, gap = iteration.finish(matrix, s, d)
    convergence = {
        "n_iter": len(path) - 1,
        "converged": converged,
        "residual": iteration.residual,
        "gap": gap,
    }
    arrays = read_only(d), read_only(s), read_only(matrix)
    return Solution(*arrays, objective, iteration.rank, read_only(path), convergence)


def _warn_not_converged(iteration: Iteration, n_iter: int, tol: float, method: str) -> None:
    """Warn that the iteration stopped above `tol`, and say why."""
    problem = (
        f"the cos-square iteration did not converge: after {counted(n_iter, 'iteration')} its "
        f"residual is {iteration.residual:.1e}, above tol={tol:g}"
    )
    if iteration.progress == Progress.RUNNING:
        or_newton = "" if method == "newton" else (", or use ", Option("method", "newton"))
        warn(problem, ConvergenceWarning, ("raise ", named("max_iter"), or_newton))
    elif iteration.progress == Progress.STALLED:
        warn(f"{problem}; rounding allows no better", ConvergenceWarning)
    else:
        warn(f"{problem}; the next step could not be computed", ConvergenceWarning)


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
