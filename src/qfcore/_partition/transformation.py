"""The corr-max transformation."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._algebra.covariance import ILL_CONDITIONED, refuse, warn_ill_conditioned
from qfcore._common.names import default_names
from qfcore._common.types import Floats, Names, RotationLike
from qfcore._ext import roots as core
from qfcore._machine.limits import require_memory
from qfcore._partition.rotation import as_rotation
from qfcore._results import text
from qfcore._results.records import Check, Labelled, Record, attributes
from qfcore._results.result import Result, read_only, result_class
from qfcore._results.tidy import data_frame, long_table
from qfcore._samples.access import read_covariance
from qfcore._samples.sample import CovarianceLike
from qfcore._tables.table import Square

if TYPE_CHECKING:
    import pandas as pd

# Garthwaite and Koch (2016) consider a rotation at or below this, read to two decimals.
_LOW_CORRELATION = 0.8


@result_class
class CorrMax(Result):
    """The map w = A (x - mu) whose components are uncorrelated and most like the variables.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
        A, with a row for each component and a column for each variable.
    correlations : ndarray of shape (p, p)
        Of each variable (a row; rotated, if there is a rotation) with each component.
    names, variables : tuple of str
        Of the components and of the original variables. They differ only under rotation.
    cov : ndarray of shape (p, p)
    rotation : ndarray of shape (p, p), or None
    """

    matrix: Floats
    names: Names
    variables: Names
    cov: Floats
    rotation: Floats | None
    n_omitted: int
    _smallest_eigenvalue: float  # of the correlation matrix

    @cached_property
    def _standardizer(self) -> Floats:
        """The inverse of the map Γ D from variables to rotated, standardised ones."""
        sd = np.sqrt(self.cov.diagonal())
        return np.diag(sd) if self.rotation is None else sd[:, None] * self.rotation.T

    @cached_property
    def _root(self) -> Floats:
        """Γ R^(1/2) Γ': the covariances of the rotated variables with the components."""
        root: Floats = self.matrix @ self.cov / np.sqrt(self.cov.diagonal())
        if self.rotation is not None:
            root = root @ self.rotation.T
        return (root + root.T) / 2

    @cached_property
    def correlations(self) -> Floats:
        # Theorems 3 and 5 (iv). The length of a row is its variable's standard deviation.
        sd: Floats = np.linalg.norm(self._root, axis=1, keepdims=True)
        return read_only(self._root / sd)

    def to_frame(self) -> "pd.DataFrame":
        """The matrix A, with its labels."""
        return data_frame(self.matrix, list(self.names), self.variables)

    def _tidy(self) -> "pd.DataFrame":
        return long_table(self.matrix.T, ("term", self.variables), ("with", self.names))

    def _text(self) -> str:
        columns = [(name, text.numbers(self.matrix[:, j])) for j, name in enumerate(self.variables)]
        return text.paragraphs(
            "Corr-max transformation",
            text.table(
                [("component", self.names), *columns, ("correlation ", correlation_cells(self))]
            ),
            correlation_note(self),
        )

    def _labelled_rotation(self) -> Labelled | None:
        if self.rotation is None:
            return None
        return Labelled(self.rotation, self.names, self.variables)

    def _record(self) -> Record:
        return {
            "method": "Corr-max transformation",
            "matrix": Labelled(self.matrix, self.names, self.variables),
            "correlations": Labelled(self.correlations, self.names, self.names),
            "cov": Labelled(self.cov, self.variables, self.variables),
            "rotation": self._labelled_rotation(),
        }

    def _check(self) -> Check:
        given = {"cov": self.cov, "rotation": self.rotation}
        ours = attributes(self, "matrix", "correlations")
        return Check(("partition",), "check_corr_max", given, ours)


def _low(transformation: CorrMax) -> list[bool]:
    return [
        round(c, 2) <= _LOW_CORRELATION for c in transformation.correlations.diagonal().tolist()
    ]


def correlation_cells(transformation: CorrMax) -> list[str]:
    pairs = zip(transformation.correlations.diagonal(), _low(transformation), strict=True)
    return [f"{c:.2f}{'*' if low else ' '}" for c, low in pairs]


def correlation_note(transformation: CorrMax) -> str:
    low = [
        text.printable(n)
        for n, low in zip(transformation.names, _low(transformation), strict=True)
        if low
    ]
    if not low:
        return ""
    return (
        f"* Correlation with its component at or below {_LOW_CORRELATION}: {', '.join(low)}.\n"
        "  Collinearity blurs these contributions; consider rotation=."
    )


def rotated_sd(transformation: CorrMax) -> Floats:
    """Of the standardised variables, after their rotation."""
    return np.asarray(np.linalg.norm(transformation._root, axis=1))


def smallest_eigenvalue(transformation: CorrMax) -> float:
    return transformation._smallest_eigenvalue


def transformation_of(cov: Square, rotation: Any) -> CorrMax:
    """`cov` must not be the caller's own array: the result keeps it."""
    p = len(cov.values)
    if p > 1000:
        require_memory(48 * p * p, f"the corr-max matrix of {p:,} variables")
    variables = cov.names or default_names(p)
    turn = None if rotation is None else as_rotation(rotation, cov.names, p)
    gamma, names = turn or (None, variables)
    matrix = np.empty((p, p))
    status, smallest, largest = core.corr_max(cov.values, gamma, matrix)
    if status:
        refuse(status, cov)
    if largest > ILL_CONDITIONED * smallest:
        warn_ill_conditioned(cov)
    return CorrMax(
        matrix=read_only(matrix),
        names=names,
        variables=variables,
        cov=read_only(cov.values),
        rotation=None if gamma is None else read_only(gamma),
        n_omitted=cov.n_omitted,
        _smallest_eigenvalue=smallest,
    )


def corr_max(cov: CovarianceLike, *, rotation: RotationLike | None = None) -> CorrMax:
    """The corr-max transformation, A = Γ (D Σ D)^(-1/2) D.

    D scales the variables to unit variance, and Γ is the rotation. Of all A with
    A'A = Σ^(-1), this one has the greatest sum of correlations between each variable and
    its own component (Garthwaite and Koch, 2016, Theorems 1 and 5). Without rotation it is
    R's ``whitening::whiteningMatrix(cov, method = "ZCA-cor")``.

    Parameters
    ----------
    cov : array_like of shape (p, p), or Moments
    rotation : optional
        Replaces collinear variables by combinations, and leaves the other components as
        they are. One of:

        - groups of names or positions, such as ``[("Hg", "Hc"), ("Bfat", "SSF")]``. A pair
          becomes its sum and difference, a larger group its mean and Helmert contrasts;
        - a mapping from each group of d variables to d - 1 contrasts, which the mean then
          follows, or to d orthogonal rows (Appendix B). Rows are scaled to unit length, and
          may be given as a mapping from their names;
        - an orthogonal p x p matrix.

    Returns
    -------
    CorrMax

    Examples
    --------
    >>> cov = [[4.0, 1.92], [1.92, 1.0]]
    >>> qf.corr_max(cov).correlations
    array([[0.8, 0.6],
           [0.6, 0.8]])
    >>> qf.corr_max(cov, rotation=[(0, 1)]).names
    ('x1+x2', 'x1-x2')
    """
    return transformation_of(read_covariance(cov, "cov"), rotation)
