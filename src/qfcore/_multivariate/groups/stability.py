"""How much of a hierarchical clustering survives noise (Gnanadesikan, 1997, Section 4.3.3)."""

from collections.abc import Iterable
from typing import Any, Literal, get_args

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import counted, input_error, named
from qfcore._base.options import as_count, as_number, check_choice, random_key
from qfcore._base.results.axes import data_frame
from qfcore._base.results.records import present_attributes
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class
from qfcore._base.types import DataFrame, Floats, MatrixLike, NanPolicy, Positions, Seed
from qfcore._multivariate.linalg import covariance_factor, read_covariance_factor
from qfcore._samples.arguments import read_rows
from qfcore._samples.moments.least_squares import center_columns
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.convert import as_table

Linkage = Literal["single", "complete", "average", "weighted", "centroid", "median", "ward"]

_PRINTED_CUTS = 10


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

    def to_frame(self) -> DataFrame:
        """Return a table with a line for each k."""
        columns = present_attributes(self, "similarity", "expected", "sd")
        return data_frame(columns, self.k).rename_axis("k")

    def _report(self, style: Style) -> Report:
        columns = {"B_k": self.similarity}
        if len(self.replicates) > 1:
            columns["lowest"] = self.replicates.min(axis=0)
        columns |= {"by chance": self.expected, "+ 2 sd": self.expected + 2 * self.sd}
        k = self.k[:_PRINTED_CUTS].tolist()
        cells = {name: [f"{v:.3f}" for v in values[: len(k)]] for name, values in columns.items()}
        footer = f"For k up to {self.k[-1]:,}, see .to_frame()" if len(self.k) > len(k) else ""
        return Report(self.method, TextTable({"k": k, **cells}), footer)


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
    >>> result = qf.clusters.stability(qf.datasets.iris().iloc[:, 1:], linkage="ward", rng=1)
    >>> int(result.k[result.similarity.argmax()])
    2
    """
    check_choice(linkage, "linkage", get_args(Linkage))
    if against is not None and not (noise is None and n_shakes is None):
        options = named("noise"), " and ", named("n_shakes")
        raise input_error((options, " do not apply with ", named("against")))
    sample = read_rows(data, "stability", nan_policy)
    table = sample._used_rows()
    if (n := len(table.values)) < 4:
        raise ValueError(f"too few rows in {sample._describe()}: stability needs 4")
    require_memory(16 * n * n, f"the distances between {n:,} rows")
    rows = center_columns(table.values)
    if not rows.any():
        raise ValueError("the rows of data are all the same, so they have no clusters")

    others: Iterable[Floats]
    if against is not None:
        others, description = [_read_tree(against, n)], "the given one"
    else:
        if noise is None or np.isscalar(noise):
            if (multiple := 0.04 if noise is None else as_number(noise, "noise")) <= 0:
                raise input_error((named("noise"), f" must be positive, not {multiple:g}"))
            factor = np.sqrt(multiple) * covariance_factor(sample._covariance())
            noise_name = f"{multiple:g} times the covariance of the data"
        else:
            factor = read_covariance_factor(noise, table, "noise")
            noise_name = "the given covariance"
        n_shakes = 10 if n_shakes is None else as_count(n_shakes, "n_shakes")
        generator = np.random.default_rng(random_key(rng))
        errors = (generator.standard_normal(rows.shape) @ factor for _ in range(n_shakes))
        others = (_build_tree(rows + error, linkage) for error in errors)
        description = f"{counted(n_shakes, 'shaken one')}\nNoise of {noise_name}"
    tree = _build_tree(table.values, linkage)
    steps = _joining_steps(tree)
    comparisons = np.array([_fowlkes_mallows(tree, steps, other) for other in others])
    similarity, expected, sd = map(read_only, comparisons.mean(axis=0))
    return Stability(
        method=f"The {linkage}-linkage tree of {counted(n, 'row')}, against {description}",
        k=read_only(np.arange(2, n)),
        similarity=similarity,
        expected=expected,
        sd=sd,
        replicates=read_only(comparisons[:, 0].copy()),
        n_omitted=sample.n_omitted,
    )


def _build_tree(rows: Floats, linkage: Linkage) -> Floats:
    """Cluster the rows, and return SciPy's linkage matrix."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import pdist

    # Scaling averts overflow. A power of 2 is exact, so ties break as in the user's own tree.
    scaled = np.ldexp(rows, -np.frexp(np.ptp(rows, axis=0).max())[1])
    return np.asarray(hierarchy.linkage(pdist(scaled), linkage))


def _read_tree(against: Any, n: int) -> Floats:
    """Return the argument `against` as an array. Raise unless it is a linkage matrix of n rows."""
    tree = as_table(against, "against").values.astype(float)
    if tree.shape != (n - 1, 4):
        raise ValueError(
            f"against must be SciPy's linkage matrix for the {n:,} rows that are used, "
            f"of shape {(n - 1, 4)}, not {tree.shape}"
        )
    children = tree[:, :2]
    is_tree = np.array_equal(np.sort(children, axis=None), np.arange(2 * n - 2))
    is_tree = is_tree and bool((children.max(axis=1) < np.arange(n, 2 * n - 1)).all())
    if not (is_tree and np.array_equal(_merged_sizes(tree).sum(axis=1), tree[:, 3])):
        raise ValueError("against is not a linkage matrix: its merges do not make one tree")
    return tree


def _merged_sizes(tree: Floats) -> Floats:
    """Return the sizes of the two clusters that each step of a linkage matrix merges."""
    return np.asarray(np.r_[np.ones(len(tree) + 1), tree[:, 3]][tree[:, :2].astype(np.intp)])


def _joining_steps(tree: Floats) -> Positions:
    """Return the merge of a tree that first joins each pair of rows, in the order of `pdist`."""
    from scipy.cluster import hierarchy

    steps_as_heights = np.column_stack([tree[:, :2], np.arange(len(tree)), tree[:, 3]])
    return np.asarray(hierarchy.cophenet(steps_as_heights)).astype(np.intp)


def _count_pairs_and_triples(tree: Floats) -> tuple[Floats, Floats]:
    """Count the ordered pairs and triples that share a cluster, after each merge but the last."""
    a, b = _merged_sizes(tree)[:-1].T
    return np.cumsum(2 * a * b), np.cumsum(3 * a * b * (a + b - 2))


def _fowlkes_mallows(first: Floats, first_steps: Positions, second: Floats) -> Floats:
    """Return three rows: two trees' Fowlkes-Mallows index, and its mean and sd if unrelated.

    Columns are for 2 to n - 1 clusters. `first_steps` are the `_joining_steps` of the first tree.
    """
    n, steps = len(first) + 1.0, _joining_steps(second)
    pairs_in_both = 2 * np.cumsum(np.bincount(np.maximum(first_steps, steps, out=steps)))[:-1]
    (p, p3), (q, q3) = _count_pairs_and_triples(first), _count_pairs_and_triples(second)
    # Under the null, the index has the mean square `moment / (n (n - 1))`.
    moment = 2 + 4 * p3 * q3 / ((n - 2) * p * q)
    moment += (p - 2 - 4 * p3 / p) * (q - 2 - 4 * q3 / q) / ((n - 2) * (n - 3))
    mean = np.sqrt(p * q) / (n * (n - 1))
    sd = np.sqrt(np.maximum(moment / (n * (n - 1)) - mean**2, 0))
    return np.array([pairs_in_both / np.sqrt(p * q), mean, sd])[:, ::-1]
