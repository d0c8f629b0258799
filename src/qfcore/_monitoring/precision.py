"""The inverse of a correlation matrix, for finding culprits and predicting missing cells."""

from typing import NamedTuple

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._partition.transformation import CorrMax
from qfcore._samples.tables.table import LowRank


class Precision(NamedTuple):
    """The inverse is `matrix`, or if there is a diagonal, ``diag(diagonal) - matrix matrix'``."""

    sd: Floats
    matrix: Floats
    diagonal: Floats | None = None

    def predict(self, deviation: Floats, missing: Mask) -> Floats:
        """Return the conditional mean of the missing cells of one row's deviation."""
        sd, matrix, diagonal = self
        z, rows = np.where(missing, 0, deviation / sd), matrix[missing]
        if diagonal is None:
            cross, block = rows @ z, rows[:, missing]
        else:
            cross, block = -rows @ (z @ matrix), np.diag(diagonal[missing]) - rows @ rows.T
        return np.asarray(-np.linalg.solve(block, cross) * sd[missing])


def precision_of(transformation: CorrMax) -> Precision:
    """Return the inverse of the correlation matrix behind a transformation."""
    if low_rank := transformation._low_rank:
        return low_rank_precision(low_rank)
    sd = np.sqrt(transformation.cov.diagonal())
    root = transformation.matrix * sd
    return Precision(sd, root.T @ root)


def low_rank_precision(cov: LowRank, missing: Mask | bool = False) -> Precision:
    """Invert by Woodbury's identity, with the `missing` variables uncorrelated with all others."""
    sd = np.sqrt(cov.variances)
    diagonal = sd**2 / cov.diagonal
    factor = np.where(missing, 0, cov.factor / sd)
    inner = np.linalg.cholesky(np.eye(len(factor)) + (factor * diagonal) @ factor.T)
    return Precision(sd, np.linalg.solve(inner, factor * diagonal).T.copy(), diagonal)
