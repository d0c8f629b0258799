"""Runs the compiled cos-square iteration, and reports how it ended."""

from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import ConvergenceWarning
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, counted, input_error, named, warn
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results.result import Result, read_only, shared_fields
from qfcore._base.types import Floats
from qfcore._ext.cos_square import Iteration, Progress
from qfcore._samples.linalg.covariance import raise_for_status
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
    """Iterate to V = S diag(d) S. For Newton's method V may be singular; some d are then zero."""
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
