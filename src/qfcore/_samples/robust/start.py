"""First guesses at the rows that are not outliers. Each is a measure of how far out a row is."""

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._samples.robust.shared import check_spread, median_and_spread
from qfcore._samples.tables.table import Table

_MOST_ROWS = 1500
FEWER_ROWS = 750  # are enough where there are many starts to try
_MOST_SEEDS = 64
_TAIL = 0.2
_ROUNDS = 10
_LEAST_SIDE = 0.15
_SURVIVORS = (64, 32, 16, 8, 8, 4, 4, 1)  # of the directions, in each round


def standardized(table: Table, enough: int = _MOST_ROWS) -> tuple[Floats, Floats, Floats]:
    """The rows, or `enough` of very many; the same, scaled by medians; and their medians."""
    x, size = table.values, max(enough, 20 * table.p)
    if len(x) > max(size, _MOST_ROWS):
        some = x[np.sort(np.random.default_rng(0).choice(len(x), size, replace=False))]
        x = some if np.ptp(some, axis=0).all() else x
    center, spread = median_and_spread(x)
    check_spread(spread, table)
    with np.errstate(over="ignore"):
        return x, np.clip((x - center) / spread, -1e6, 1e6), center


def outlyingness(z: Floats) -> list[Floats]:
    """How far each row stands out in its worst projection, measured by medians.

    The projections are the variables and their principal axes; then also directions that split
    off a cluster.
    """
    bounded = np.tanh(z)
    axes = np.linalg.eigh(bounded.T @ bounded)[1]
    plain = _worst(np.hstack([z, z @ axes]))
    # With few rows a variable, the search for a cluster finds false ones, so keep both rankings.
    return [plain, np.maximum(plain, _worst(_cluster_views(z)))]


def rough_distances(z: Floats) -> list[Floats]:
    """On the axes of several rough covariances, with centres and spreads by medians.

    The covariances are of bounded values, of ranks, of directions, and of the innermost half.
    """
    lengths = np.linalg.norm(z, axis=1)[:, None]
    ordered = np.sort(z.T)
    ranks = [
        np.searchsorted(own, column) + np.searchsorted(own, column, "right")
        for own, column in zip(ordered, z.T, strict=True)
    ]
    found = []
    for rows in (
        np.tanh(z),
        np.transpose(ranks),
        z / np.maximum(lengths, 1e-300),
        z[lengths[:, 0] <= np.median(lengths)],
    ):
        rows = rows - rows.mean(axis=0)
        found.append((_scaled(z @ np.linalg.eigh(rows.T @ rows)[1]) ** 2).sum(axis=1))
    return found


def _scaled(views: Floats) -> Floats:
    middle, width = median_and_spread(views)
    telling = width > 1e-12 * np.abs(views).max(axis=0)
    return np.asarray(np.abs(views - middle)[:, telling] / width[telling])


def _worst(views: Floats) -> Floats:
    return np.asarray(_scaled(views).max(axis=1, initial=0))


def _cluster_views(z: Floats) -> Floats:
    """In whitened rows, the mean of a tail is farthest from the centre if the tail is a cluster.

    So start from the directions of single rows, and turn each to the mean of its own tail.
    """
    u, directions = _whitened(z)
    n, n_tail = len(u), max(1, round(_TAIL * len(u)))
    for _ in range(_ROUNDS):
        views = directions @ u.T
        edge = np.partition(views, n - n_tail, axis=1)[:, n - n_tail, None]
        directions = (views >= edge) @ u
    return np.asarray(u @ directions.T)


def larger_side(z: Floats) -> Mask:
    """Of the plane that best parts the rows in two, by the share of variance between the sides.

    It finds a cluster that is too large for medians, and too tight for a least determinant.
    """
    u, directions = _whitened(z)
    n, k = len(u), np.arange(1, len(u))
    directions = np.vstack([directions, np.eye(u.shape[1])[:3], z.T @ u])
    weights = (np.minimum(k, n - k) >= _LEAST_SIDE * n) / (k * (n - k))
    for n_going_on in _SURVIVORS:
        views = directions @ u.T
        ordered = np.sort(views)
        between = np.cumsum(ordered, axis=1)[:, :-1] ** 2 * weights
        best = np.argsort(-between.max(axis=1), kind="stable")[:n_going_on]
        sides = views[best] > ordered[best, between[best].argmax(axis=1), None]
        directions = sides @ u
    side: Mask = sides[0]
    return side if 2 * side.sum() > n else ~side


def _whitened(z: Floats) -> tuple[Floats, Floats]:
    """The rows, and some of them from the nearest to the farthest."""
    u, values, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    u = u[:, values > 1e-13 * values[0]]
    by_length = np.argsort(np.einsum("ij,ij->i", u, u), kind="stable")
    return u, u[by_length[np.linspace(0, len(u) - 1, min(len(u), _MOST_SEEDS)).astype(int)]]
