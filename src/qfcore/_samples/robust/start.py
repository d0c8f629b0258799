"""Starts for the robust estimators: rough measures of how far out each row is."""

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._samples.robust.shared import check_scales, median_and_mad
from qfcore._samples.tables.table import Table

_SUBSAMPLE = 1500  # rows, from which the starts for a larger table are found
SMALL_SUBSAMPLE = 750  # rows, which are enough where there are many starts to try
_MAX_SEED_ROWS = 64
_TAIL_SHARE = 0.2
_TAIL_ROUNDS = 10
_MIN_SIDE_SHARE = 0.15
_DIRECTIONS_BY_ROUND = (64, 32, 16, 8, 8, 4, 4, 1)


def subsample_and_scale(table: Table, size: int = _SUBSAMPLE) -> tuple[Floats, Floats, Floats]:
    """Return the rows (only `size` of very many), their robust z-scores, and their medians."""
    x, size = table.values, max(size, 20 * table.p)
    if len(x) > max(size, _SUBSAMPLE):
        subsample = x[np.sort(np.random.default_rng(0).choice(len(x), size, replace=False))]
        x = subsample if np.ptp(subsample, axis=0).all() else x  # no column may become constant
    center, scales = median_and_mad(x)
    check_scales(scales, table)
    with np.errstate(over="ignore"):
        return x, np.clip((x - center) / scales, -1e6, 1e6), center


def outlyingness(z: Floats) -> list[Floats]:
    """Return two measures of how far out each row is: its largest robust z-score on some axes.

    The first takes the variables and their principal axes. The second adds directions that split
    off a cluster.
    """
    bounded = np.tanh(z)
    axes = np.linalg.eigh(bounded.T @ bounded)[1]
    on_axes = _max_z_score(np.hstack([z, z @ axes]))
    # With few rows per variable, the search for a cluster finds false ones, so keep both rankings.
    return [on_axes, np.maximum(on_axes, _max_z_score(_cluster_projections(z)))]


def rough_distances(z: Floats) -> list[Floats]:
    """Return four squared distances of each row, from robust z-scores on rough principal axes.

    The axes are those of bounded values, of ranks, of directions, and of the innermost half.
    """
    lengths = np.linalg.norm(z, axis=1)[:, None]
    ranks = [
        np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(np.sort(z.T), z.T, strict=True)
    ]
    squares = []
    directions, inner_half = z / np.maximum(lengths, 1e-300), z[lengths[:, 0] <= np.median(lengths)]
    for rows in np.tanh(z), np.transpose(ranks), directions, inner_half:
        rows = rows - rows.mean(axis=0)
        squares.append((_abs_z_scores(z @ np.linalg.eigh(rows.T @ rows)[1]) ** 2).sum(axis=1))
    return squares


def _abs_z_scores(projections: Floats) -> Floats:
    """Return the sizes of the robust z-scores in each column that is not constant."""
    center, scales = median_and_mad(projections)
    varies = scales > 1e-12 * np.abs(projections).max(axis=0)
    return np.asarray(np.abs(projections - center)[:, varies] / scales[varies])


def _max_z_score(projections: Floats) -> Floats:
    """Return each row's largest robust z-score."""
    return np.asarray(_abs_z_scores(projections).max(axis=1, initial=0))


def _cluster_projections(z: Floats) -> Floats:
    """Project the rows on directions that are likely to point at a cluster.

    In whitened rows, the mean of a tail is farthest from the centre if the tail is a cluster. So
    start from the directions of single rows, and turn each to the mean of its own tail.
    """
    u, directions = _whiten_with_seeds(z)
    n, n_tail = len(u), max(1, round(_TAIL_SHARE * len(u)))
    for _ in range(_TAIL_ROUNDS):
        projections = directions @ u.T
        edge = np.partition(projections, n - n_tail, axis=1)[:, n - n_tail, None]
        directions = (projections >= edge) @ u
    return np.asarray(u @ directions.T)


def larger_side(z: Floats) -> Mask:
    """Split the rows by the plane with the most variance between its sides, and mark the larger.

    It finds a cluster that is too large for medians, and too tight for a least determinant.
    """
    u, directions = _whiten_with_seeds(z)
    n, k = len(u), np.arange(1, len(u))
    directions = np.vstack([directions, np.eye(u.shape[1])[:3], z.T @ u])
    weights = (np.minimum(k, n - k) >= _MIN_SIDE_SHARE * n) / (k * (n - k))
    for n_directions in _DIRECTIONS_BY_ROUND:
        projections = directions @ u.T
        ordered = np.sort(projections)
        between = np.cumsum(ordered, axis=1)[:, :-1] ** 2 * weights
        best = np.argsort(-between.max(axis=1), kind="stable")[:n_directions]
        sides = projections[best] > ordered[best, between[best].argmax(axis=1), None]
        directions = sides @ u
    side: Mask = sides[0]
    return side if 2 * side.sum() > n else ~side


def _whiten_with_seeds(z: Floats) -> tuple[Floats, Floats]:
    """Return the whitened rows, and seeds: some of them, from the nearest to the farthest."""
    u, values, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    u = u[:, values > 1e-13 * values[0]]
    by_length = np.argsort(np.einsum("ij,ij->i", u, u), kind="stable")
    return u, u[by_length[np.linspace(0, len(u) - 1, min(len(u), _MAX_SEED_ROWS)).astype(int)]]
