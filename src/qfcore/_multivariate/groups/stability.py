"""How much of a hierarchical clustering survives noise (Gnanadesikan, 1997, Section 4.3.3)."""

from typing import Any, Literal, get_args

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.machine.limits import require_memory
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.results.records import attributes
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, MatrixLike, NanPolicy, Positions, Seed
from qfcore._multivariate.diagnostics.simulation import generator_of
from qfcore._multivariate.diagnostics.sizes import factor_of, given_factor
from qfcore._samples.arguments import read_rows
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.convert import as_table

Linkage = Literal["single", "complete", "average", "weighted", "centroid", "median", "ward"]

_PRINTED = 10


@result_class
class Stability(Result):
    """How alike two trees are when both are cut into k clusters, for k from 2 to n - 1.

    Attributes
    ----------
    k : ndarray of int
    similarity : ndarray
        B_k: the pairs of rows that both trees put together, over the geometric mean of the pairs
        that each does. It is 1 for the same clusters. Here it is the mean over the shakes.
    expected, sd : ndarray
        The mean and standard deviation of one B_k, if the trees were unrelated but had clusters of
        the same sizes; likewise averaged.
    replicates : ndarray of shape (n_shakes, n - 2)
        B_k for each shake.
    """

    method: str
    k: Positions
    similarity: Floats
    expected: Floats
    sd: Floats
    replicates: Floats
    n_omitted: int

    def to_frame(self) -> DataFrame:
        """One line for each k."""
        columns = attributes(self, "similarity", "expected", "sd")
        return data_frame(columns, self.k).rename_axis("k")

    def _report(self, style: Style) -> Report:
        columns = {"B_k": self.similarity}
        if len(self.replicates) > 1:
            columns["lowest"] = self.replicates.min(axis=0)
        columns |= {"by chance": self.expected, "+ 2 sd": self.expected + 2 * self.sd}
        cells = {head: [f"{v:.3f}" for v in values[:_PRINTED]] for head, values in columns.items()}
        return Report(
            self.method,
            TextTable({"k": self.k[:_PRINTED].tolist(), **cells}),
            f"For k up to {self.k[-1]:,}, see .to_frame()" * (len(self.k) > _PRINTED),
        )


def stability(
    data: SampleLike,
    *,
    linkage: Linkage = "complete",
    noise: float | CovarianceLike | None = None,
    n_shakes: int | None = None,
    against: MatrixLike | None = None,
    rng: Seed | None = None,
    nan_policy: NanPolicy = "raise",
) -> Stability:
    """Shake the rows with noise, cluster them again, and see which cuts of the tree stay the same.

    The measure is the B_k of Fowlkes and Mallows (1983), as Gnanadesikan (1997, Section 4.3.3)
    gives it; for one k it is scikit-learn's ``fowlkes_mallows_score``. Clusters that are real keep
    B_k near 1. Data without clusters also beat chance, as slight noise keeps neighbours together,
    so look for a k that stands above those around it. Time and memory grow as n².

    Parameters
    ----------
    data : table of rows by variables
        Distances are Euclidean, so scale or whiten it first.
    linkage : str
        A method of ``scipy.cluster.hierarchy.linkage``.
    noise : float, or covariance matrix, optional
        The noise is normal. A number is a multiple of the data's covariance; 0.04 by default.
    n_shakes : int, optional
        10 by default.
    against : linkage matrix, optional
        Compare with this tree of the same rows, such as one by another method, and shake nothing.
    rng : int or numpy.random.Generator, optional
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Stability

    See Also
    --------
    clusters.within_covariance : A covariance by which to whiten the data first.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Fowlkes, E. B. and Mallows, C. L. (1983). A method for comparing two hierarchical clusterings.
      *Journal of the American Statistical Association* 78, 553-569.

    Examples
    --------
    >>> found = qf.clusters.stability(qf.datasets.iris().iloc[:, 1:], linkage="ward", rng=1)
    >>> int(found.k[found.similarity.argmax()])
    2
    """
    check_choice(linkage, "linkage", get_args(Linkage))
    if against is not None and not (noise is None and n_shakes is None):
        raise ValueError("noise and n_shakes do not apply with against")
    sample = read_rows(data, "stability", nan_policy)
    table = sample._used_rows()
    if (n := len(table.values)) < 4:
        raise ValueError(f"too few rows in {sample._describe()}: stability needs 4")
    require_memory(16 * n * n, f"the distances between {n:,} rows")
    rows = centred(table.values)
    if not rows.any():
        raise ValueError("the rows of data are all the same, so they have no clusters")

    others: Any
    if against is not None:
        others, other = [_checked_tree(against, n)], "the given one"
    else:
        if noise is None or np.isscalar(noise):
            if (size := 0.04 if noise is None else as_number(noise, "noise")) <= 0:
                raise ValueError(f"noise must be positive, not {size:g}")
            factor = np.sqrt(size) * factor_of(sample._covariance())
            how = f"{size:g} times the covariance of the data"
        else:
            factor, how = given_factor(noise, table, "noise"), "the given covariance"
        count = 10 if n_shakes is None else as_count(n_shakes, "n_shakes")
        generator, other = generator_of(rng), f"{counted(count, 'shaken one')}\nNoise of {how}"
        shaken = (rows + generator.standard_normal(rows.shape) @ factor for _ in range(count))
        others = (_tree(own, linkage) for own in shaken)
    first = _tree(table.values, linkage)
    steps = _joining_steps(first)
    found = np.array([_compared(first, steps, tree) for tree in others])
    similarity, expected, sd = map(read_only, found.mean(axis=0))
    return Stability(
        method=f"The {linkage}-linkage tree of {counted(n, 'row')}, against {other}",
        k=read_only(np.arange(2, n)),
        similarity=similarity,
        expected=expected,
        sd=sd,
        replicates=read_only(found[:, 0].copy()),
        n_omitted=sample.n_omitted,
    )


def _tree(rows: Floats, linkage: Linkage) -> Floats:
    """A power of 2 averts overflow, and breaks ties as in the user's own tree."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import pdist

    scaled = np.ldexp(rows, -np.frexp(np.ptp(rows, axis=0).max())[1])
    return np.asarray(hierarchy.linkage(pdist(scaled), linkage))


def _checked_tree(given: Any, n: int) -> Floats:
    tree = as_table(given, "against").values.astype(float)
    if tree.shape != (n - 1, 4):
        raise ValueError(
            f"against must be SciPy's linkage matrix for the {n:,} rows that are used, "
            f"of shape {(n - 1, 4)}, not {tree.shape}"
        )
    parts = tree[:, :2]
    is_tree = np.array_equal(np.sort(parts, axis=None), np.arange(2 * n - 2))
    is_tree = is_tree and bool((parts.max(axis=1) < np.arange(n, 2 * n - 1)).all())
    if not (is_tree and np.array_equal(_sizes(tree).sum(axis=1), tree[:, 3])):
        raise ValueError("against is not a linkage matrix: its merges do not make one tree")
    return tree


def _sizes(tree: Floats) -> Floats:
    """Of the two clusters that each step merges."""
    return np.asarray(np.r_[np.ones(len(tree) + 1), tree[:, 3]][tree[:, :2].astype(np.intp)])


def _joining_steps(tree: Floats) -> Positions:
    """For each pair of rows, the step that puts them together."""
    from scipy.cluster import hierarchy

    numbered = np.column_stack([tree[:, :2], np.arange(len(tree)), tree[:, 3]])
    return np.asarray(hierarchy.cophenet(numbered)).astype(np.intp)


def _together(tree: Floats) -> tuple[Floats, Floats]:
    """The ordered pairs and triples of rows that share a cluster after each step but the last."""
    a, b = _sizes(tree)[:-1].T
    return np.cumsum(2 * a * b), np.cumsum(3 * a * b * (a + b - 2))


def _compared(first: Floats, steps: Positions, second: Floats) -> Floats:
    """B_k, and its null mean and standard deviation, as rows."""
    n, later = len(first) + 1.0, _joining_steps(second)
    both = 2 * np.cumsum(np.bincount(np.maximum(steps, later, out=later)))[:-1]
    (p, p3), (q, q3), pairs = _together(first), _together(second), n * (n - 1)
    square = 2 + 4 * p3 * q3 / ((n - 2) * p * q)
    square += (p - 2 - 4 * p3 / p) * (q - 2 - 4 * q3 / q) / ((n - 2) * (n - 3))
    mean = np.sqrt(p * q) / pairs
    sd = np.sqrt(np.maximum(square / pairs - mean**2, 0))
    return np.array([both / np.sqrt(p * q), mean, sd])[:, ::-1]
