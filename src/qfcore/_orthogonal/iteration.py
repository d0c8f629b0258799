"""Runs the compiled cos-square iteration, and reports how it ended."""

from typing import NamedTuple, TypedDict

import numpy as np

from qfcore._base.errors import ConvergenceWarning, counted, warn
from qfcore._base.machine.limits import require_memory
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results.result import Result, read_only, shared_fields
from qfcore._base.types import Floats
from qfcore._ext.cos_square import Iteration, Progress
from qfcore._samples.linalg.covariance import refuse
from qfcore._samples.tables.table import Square

TOL = 1e-10
_MOST_VARIABLES = 23_145  # LAPACK counts the workspace of an SVD in 32 bits
_MAX_ITER = {"newton": 200, "fixed-point": 100_000}


class Convergence(TypedDict):
    n_iter: int
    converged: bool
    residual: float
    gap: float


@shared_fields
class Iterated(Result):
    """What results of the cos-square iteration tell about its convergence."""

    n_iter: int
    converged: bool
    residual: float
    gap: float

    def _ending(self) -> str:
        return (
            f"{'Converged' if self.converged else 'NOT converged'} "
            f"after {counted(self.n_iter, 'iteration')} "
            f"(residual {self.residual:.0e}, gap {self.gap:.0e})"
        )


class Solution(NamedTuple):
    """V = S diag(d) S, and the matrix A of the cos-square transformation."""

    d: Floats
    s: Floats
    matrix: Floats
    objective: float
    rank: int
    history: Floats
    convergence: Convergence


def solve(
    v: Square, method: str = "newton", tol: float = TOL, max_iter: int | None = None
) -> Solution:
    """`v` may be singular, for Newton's method; some of d are then zero."""
    check_choice(method, "method", tuple(_MAX_ITER))
    if (tol := as_number(tol, "tol")) < 0:
        raise ValueError(f"tol must not be negative, but is {tol}")
    left = _MAX_ITER[method] if max_iter is None else as_count(max_iter, "max_iter")
    if v.p > _MOST_VARIABLES:
        raise ValueError(f"the cos-square iteration takes at most {_MOST_VARIABLES:,} variables")
    require_memory(8 * 21 * v.p**2, f"the cos-square iteration for {v.p:,} variables")
    iteration = Iteration(v.values, method == "newton", tol)
    if iteration.status:
        refuse(iteration.status, v)

    history = [np.sqrt([iteration.d])]
    while left and iteration.progress == Progress.RUNNING:
        steps = np.empty((min(left, max(1, 2**22 // (v.p + 16) ** 3)), v.p))
        history.append(steps[: iteration.run(steps)])
        left -= len(history[-1])
    path = np.vstack(history)
    converged = iteration.converged
    if not converged:
        _warn(iteration, len(path) - 1, tol, method)

    matrix, s = np.empty((2, v.p, v.p))
    d = np.empty(v.p)
    objective, gap = iteration.finish(matrix, s, d)
    convergence: Convergence = {
        "n_iter": len(path) - 1,
        "converged": converged,
        "residual": iteration.residual,
        "gap": gap,
    }
    arrays = read_only(d), read_only(s), read_only(matrix)
    return Solution(*arrays, objective, iteration.rank, read_only(path), convergence)


def _warn(iteration: Iteration, n_iter: int, tol: float, method: str) -> None:
    cause = {
        Progress.RUNNING: "raise max_iter" + ", or use method='newton'" * (method != "newton"),
        Progress.STALLED: "rounding allows no better",
        Progress.FAILED: "the next step could not be computed",
    }[Progress(iteration.progress)]
    warn(
        f"the cos-square iteration did not converge: after {counted(n_iter, 'iteration')} its "
        f"residual is {iteration.residual:.1e}, above tol={tol:g}; {cause}",
        ConvergenceWarning,
    )
