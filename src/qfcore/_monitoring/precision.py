"""The inverse of a correlation matrix, in the form that the search for culprits reads."""

from typing import NamedTuple

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._partition.transformation import CorrMax
from qfcore._samples.tables.low_rank import LowRank


class Precision(NamedTuple):
    """It is `matrix`, or if there is a diagonal, ``diag(diagonal) - matrix matrix'``."""

    sd: Floats
    matrix: Floats
    diagonal: Floats | None = None


def precision_of(transformation: CorrMax) -> Precision:
    if low_rank := transformation._low_rank:
        return woodbury(low_rank)
    sd = np.sqrt(transformation.cov.diagonal())
    root = transformation.matrix * sd
    return Precision(sd, root.T @ root)


def woodbury(cov: LowRank, missing: Mask | bool = False) -> Precision:
    """Variables that are missing are cut loose from the others."""
    sd = np.sqrt(cov.variances)
    diagonal = sd**2 / cov.diagonal
    factor = np.where(missing, 0, cov.factor / sd)
    inner = np.linalg.cholesky(np.eye(len(factor)) + (factor * diagonal) @ factor.T)
    return Precision(sd, np.linalg.solve(inner, factor * diagonal).T.copy(), diagonal)


def expected_in(gap: Mask, deviation: Floats, precision: Precision) -> Floats:
    """The missing cells of one row, as the rest of it predicts them."""
    sd, matrix, diagonal = precision
    z, own = np.where(gap, 0, deviation / sd), matrix[gap]
    if diagonal is None:
        pull, block = own @ z, own[:, gap]
    else:
        pull, block = -own @ (z @ matrix), np.diag(diagonal[gap]) - own @ own.T
    return np.asarray(-np.linalg.solve(block, pull) * sd[gap])
