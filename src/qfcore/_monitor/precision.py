"""The inverse of a correlation matrix, in the form that the search for culprits reads."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._common.types import Floats, Mask
from qfcore._design.incomplete import patterns_of
from qfcore._partition.transformation import CorrMax, low_rank_in
from qfcore._tables.low_rank import LowRank

Positions = NDArray[np.intp]


class Precision(NamedTuple):
    """It is `matrix`, or if there is a diagonal, ``diag(diagonal) - matrix matrix'``."""

    sd: Floats
    matrix: Floats
    diagonal: Floats | None = None


def precision_of(transformation: CorrMax) -> Precision:
    if low_rank := low_rank_in(transformation):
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


def alike_rows(missing: Mask) -> Iterator[tuple[Mask, Positions]]:
    """Each pattern of missing cells, with its rows."""
    patterns, codes = patterns_of(missing)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return zip(patterns, members, strict=True)


def filled(deviations: Floats, precision: Precision) -> Floats:
    """With each missing cell at the value that is expected from the rest of its row."""
    sd, matrix, diagonal = precision
    z = np.where(missing := np.isnan(deviations), 0, deviations / sd)
    for gap, rows in alike_rows(missing):
        if diagonal is None:
            pull, block = z[rows] @ matrix[:, gap], matrix[np.ix_(gap, gap)]
        else:
            pull = -z[rows] @ matrix @ matrix[gap].T
            block = np.diag(diagonal[gap]) - matrix[gap] @ matrix[gap].T
        z[np.ix_(rows, np.flatnonzero(gap))] = -np.linalg.solve(block, pull.T).T
    return np.asarray(z * sd)
