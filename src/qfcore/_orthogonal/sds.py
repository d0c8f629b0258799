"""The decomposition V = S D S."""

from typing import TYPE_CHECKING, Any

from qfcore._base import text
from qfcore._base.convert import Floats
from qfcore._base.covariance import correlation_spectrum
from qfcore._base.moments import as_covariance
from qfcore._base.result import Labelled, data_frame, long_table, result_class
from qfcore._orthogonal.iteration import TOL, Iterated, solve
from qfcore._orthogonal.source import Source, Sourced

if TYPE_CHECKING:
    import pandas as pd


@result_class
class SDS(Sourced, Iterated):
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

    s: Floats
    d: Floats

    def to_frame(self) -> "pd.DataFrame":
        """One row for each variable: its d, then its row of S."""
        rows = [[d, *row] for d, row in zip(self.d, self.s, strict=True)]
        return data_frame(rows, list(self.names), ["d", *self.names])

    def _tidy(self) -> "pd.DataFrame":
        return long_table(self.s, ("term", self.names), ("with", self.names), d=self.d)

    def _text(self) -> str:
        d = ("d", [text.number(value) for value in self.d])
        table = text.matrix("S", self.names, self.names, self.s, d)
        return text.paragraphs("Decomposition V = S diag(d) S", table, self._ending())

    def _record(self) -> dict[str, Any]:
        return {
            "method": "Decomposition V = S diag(d) S",
            "s": Labelled(self.s, self.names, self.names),
            "d": Labelled(self.d, self.names),
            **self._convergence(),
        }


def sds(v: Any, *, tol: float = TOL, max_iter: int | None = None) -> SDS:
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

    Examples
    --------
    >>> result = qf.sds([[5, 4], [4, 5]])
    >>> result.d, result.s[0]
    (array([4., 4.]), array([1. , 0.5]))
    """
    matrix = as_covariance(v, "v")
    correlation_spectrum(matrix)
    solution = solve(matrix, "newton", tol, max_iter)
    return SDS(s=solution.s, d=solution.d, _source=Source(matrix), **solution.convergence)
