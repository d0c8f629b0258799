"""A first guess at the rows that are not outliers.

Rows are ranked by how far they stand out in their worst projection, measured by medians. The
projections are the variables, their principal axes, and directions that split off a cluster.
"""

import numpy as np

from qfcore._common.types import Floats
from qfcore._robust.shared import check_spread, median_and_spread
from qfcore._tables.table import Table

_MOST_ROWS = 1500
_MOST_SEEDS = 64
_TAIL = 0.2
_ROUNDS = 10


def outlyingness(table: Table) -> tuple[Floats, list[Floats], Floats]:
    """Some of the rows, two measures of how far out each is, and their medians."""
    x, size = table.values, max(_MOST_ROWS, 20 * table.p)
    if len(x) > size:
        some = x[np.sort(np.random.default_rng(0).choice(len(x), size, replace=False))]
        x = some if np.ptp(some, axis=0).all() else x
    center, spread = median_and_spread(x)
    check_spread(spread, table)
    with np.errstate(over="ignore"):
        z = np.clip((x - center) / spread, -1e6, 1e6)
    bounded = np.tanh(z)
    axes = np.linalg.eigh(bounded.T @ bounded)[1]
    plain = _worst(np.hstack([z, z @ axes]))
    # With few rows a variable, the search for a cluster finds false ones, so keep both rankings.
    return x, [plain, np.maximum(plain, _worst(_cluster_views(z)))], center


def _worst(views: Floats) -> Floats:
    middle, width = median_and_spread(views)
    telling = width > 1e-12 * np.abs(views).max(axis=0)
    return np.asarray((np.abs(views - middle)[:, telling] / width[telling]).max(axis=1, initial=0))


def _cluster_views(z: Floats) -> Floats:
    """In whitened rows, the mean of a tail is farthest from the centre if the tail is a cluster.

    So start from the directions of single rows, and turn each to the mean of its own tail.
    """
    u, values, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
    u = u[:, values > 1e-13 * values[0]]
    n, n_tail = len(u), max(1, round(_TAIL * len(u)))
    by_length = np.argsort(np.einsum("ij,ij->i", u, u), kind="stable")
    directions = u[by_length[np.linspace(0, n - 1, min(n, _MOST_SEEDS)).astype(int)]]
    for _ in range(_ROUNDS):
        views = directions @ u.T
        edge = np.partition(views, n - n_tail, axis=1)[:, n - n_tail, None]
        directions = (views >= edge) @ u
    return np.asarray(u @ directions.T)
