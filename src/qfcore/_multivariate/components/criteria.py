"""The first canonical variates of several whitened sets (Gnanadesikan, 1997, Section 3.3).

Throughout, `r` is the correlation matrix of all the variables, and `blocks` has each set's slice of
it. Weights have a column of unit length for each set, which is zero outside that set's block.
"""

from typing import Literal

import numpy as np

from qfcore._base.types import Floats

Criterion = Literal["maxvar", "sumcor", "ssqcor", "genvar", "minvar"]

_N_LEADING_STARTS = 6
_MAX_SWEEPS = 5000
_TOLERANCE = 1e-11


def optimal_weights(r: Floats, blocks: list[slice], criterion: str) -> tuple[Floats, int, bool]:
    """Return the best weights by a criterion, the sweeps taken, and whether they converged."""
    vectors = np.linalg.eigh(r)[1].T
    if criterion in ("maxvar", "minvar"):
        return _split_by_set(vectors[-1 if criterion == "maxvar" else 0], blocks), 0, True
    # The iterative criteria have local optima, so they start from several eigenvectors.
    starts = [*vectors[::-1][:_N_LEADING_STARTS], *vectors[:2]]
    runs = [_block_ascent(r, blocks, _split_by_set(start, blocks), criterion) for start in starts]
    values = np.array([_objective(weights.T @ r @ weights, criterion) for weights, _, _ in runs])
    return runs[int((values >= values.max() - 1e-12).argmax())]


def _split_by_set(vector: Floats, blocks: list[slice]) -> Floats:
    """Return the weights in which each set has its block of a vector, scaled to unit length."""
    weights = np.zeros((len(vector), len(blocks)))
    for j, block in enumerate(blocks):
        if (length := np.linalg.norm(vector[block])) > 1e-12:
            weights[block, j] = vector[block] / length
        else:  # the set takes no part, so any variate serves
            weights[block.start, j] = 1
    return weights


def _objective(correlations: Floats, criterion: str) -> float:
    """Return what an iterative criterion maximises, from the correlations of the variates."""
    if criterion == "genvar":
        return -float(np.linalg.det(correlations))
    return float((correlations if criterion == "sumcor" else correlations**2).sum())


def _block_ascent(
    r: Floats, blocks: list[slice], weights: Floats, criterion: str
) -> tuple[Floats, int, bool]:
    """Give each set in turn its best variate, with the others fixed, until the weights converge."""
    for sweep in range(1, _MAX_SWEEPS + 1):
        change = 0.0
        for j, block in enumerate(blocks):
            others, old = np.delete(weights, j, axis=1), weights[block, j]
            cross = r[block] @ others  # correlations of its variables with the other variates
            if criterion == "genvar":
                cross = np.linalg.solve(np.linalg.cholesky(others.T @ r @ others), cross.T).T
            if criterion != "sumcor":  # the leading singular vector, on the side of the old weights
                left, values, _ = np.linalg.svd(cross, full_matrices=False)
                cross = left[:, :1] * np.copysign(values[0], left[:, 0] @ old)
            if (length := np.linalg.norm(new := cross.sum(axis=1))) > 1e-14:
                change = max(change, float(np.abs(new / length - old).max()))
                weights[block, j] = new / length
        if change <= _TOLERANCE:
            return weights, sweep, True
    return weights, _MAX_SWEEPS, False
