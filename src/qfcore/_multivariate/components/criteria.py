"""The first canonical variates of several sphered sets (Gnanadesikan, 1997, Section 3.3)."""

from typing import Literal, get_args

import numpy as np

from qfcore._base.types import Floats

Criterion = Literal["maxvar", "sumcor", "ssqcor", "genvar", "minvar"]
CRITERIA = get_args(Criterion)

_MOST_STARTS = 6
_MOST_SWEEPS = 5000
_TOL = 1e-11


def best_weights(r: Floats, blocks: list[slice], criterion: str) -> tuple[Floats, int, bool]:
    """Unit weights with a column for each set, the sweeps taken, and whether they settled.

    The iterative criteria have local optima, so they start from several eigenvectors of `r`.
    """
    vectors = np.linalg.eigh(r)[1].T
    if criterion in ("maxvar", "minvar"):
        return _split(vectors[-1 if criterion == "maxvar" else 0], blocks), 0, True
    starts = [*vectors[::-1][:_MOST_STARTS], *vectors[:2]]
    runs = [_climb(r, blocks, _split(start, blocks), criterion) for start in starts]
    values = np.array([_value(run[0].T @ r @ run[0], criterion) for run in runs])
    return runs[int((values >= values.max() - 1e-12).argmax())]


def _split(vector: Floats, blocks: list[slice]) -> Floats:
    weights = np.zeros((len(vector), len(blocks)))
    for j, block in enumerate(blocks):
        length = np.linalg.norm(vector[block])
        if length > 1e-12:
            weights[block, j] = vector[block] / length
        else:  # the set takes no part, so any variate serves
            weights[block.start, j] = 1
    return weights


def _value(phi: Floats, criterion: str) -> float:
    if criterion == "genvar":
        return -float(np.linalg.det(phi))
    return float((phi if criterion == "sumcor" else phi**2).sum())


def _climb(
    r: Floats, blocks: list[slice], weights: Floats, criterion: str
) -> tuple[Floats, int, bool]:
    """Give each set in turn its best variate for those of the others."""
    for sweep in range(1, _MOST_SWEEPS + 1):
        change = 0.0
        for j, block in enumerate(blocks):
            others = np.delete(weights, j, axis=1)
            links, old = r[block] @ others, weights[block, j]
            if criterion == "genvar":
                links = np.linalg.solve(np.linalg.cholesky(others.T @ r @ others), links.T).T
            if criterion != "sumcor":
                top = np.linalg.svd(links, full_matrices=False)
                links = top[0][:, :1] * np.copysign(top[1][0], top[0][:, 0] @ old)
            if (length := np.linalg.norm(new := links.sum(axis=1))) > 1e-14:
                change = max(change, float(np.abs(new / length - old).max()))
                weights[block, j] = new / length
        if change <= _TOL:
            return weights, sweep, True
    return weights, _MOST_SWEEPS, False
