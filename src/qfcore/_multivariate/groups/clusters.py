"""Aids before and after a cluster analysis (Gnanadesikan, 1997, Sections 4.3.1 and 4.3.3)."""

import math
from collections.abc import Hashable
from itertools import compress
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.messages import Option, input_error, listing, named
from qfcore._base.options import as_count, as_position, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByRow, ByRowAndVariable, data_frame
from qfcore._base.results.records import Labelled, Record
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class
from qfcore._base.results.rows import pad_omitted_rows
from qfcore._base.types import DataFrame, GroupsLike, Mask, Names, NanPolicy, RotationLike, SetsLike
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_rows
from qfcore._samples.base import require_rows
from qfcore._samples.groups import read_groups
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, finalize_estimate, new_robust_moments
from qfcore._samples.robust.concentration import concentrate
from qfcore._samples.robust.shared import check_scales, check_size_for_pairs
from qfcore._samples.robust.trimming import pairwise_differences
from qfcore._samples.sample import SampleLike
from qfcore._samples.tables.table import Table


def within_covariance(
    data: SampleLike,
    n_clusters: int | None = None,
    *,
    n_pairs: int | None = None,
    max_iter: int = 500,
    nan_policy: NanPolicy = "raise",
) -> RobustMoments:
    """W*, the shape of the covariance within clusters, estimated without their labels.

    It is the sum of products of the m closest pairs of rows, over n, where closeness is measured
    by W* itself. Its scale is arbitrary, so it gives no p-values. The first step measures in
    standard deviations, where the book's uses the units of the data.

    Parameters
    ----------
    data : table of at most 2,000 rows by variables
    n_clusters : int
        A guess g, from which m = (n / 3) (n / g - 1). Too many is safer than too few.
    n_pairs : int
        Or m itself.
    max_iter : int
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RobustMoments
        With the mean of all the rows.

    See Also
    --------
    whiten : Makes Euclidean distance the right one.
    clusters.profiles : Describes the clusters that are then found.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.clusters.within_covariance(qf.datasets.iris().iloc[:, 1:], 3).converged
    True
    """
    if (n_clusters is None) == (n_pairs is None):
        raise input_error(("give either ", named("n_clusters"), " or ", named("n_pairs")))
    sample = read_rows(data, "within_covariance", nan_policy)
    table = sample._used_rows()
    require_rows([sample], table.p + 2)
    check_size_for_pairs(table, "within_covariance", "use a random subset")
    n, p = table.values.shape
    if n_pairs is None:
        n_pairs = max(0, round(n / 3 * (n / as_count(n_clusters, "n_clusters") - 1)))
    n_pairs, max_pairs = as_count(n_pairs, "n_pairs", 0), math.comb(n, 2)
    if not p <= n_pairs <= max_pairs:
        raise ValueError(f"the number of pairs must be from {p} to {max_pairs:,}, not {n_pairs:,}")
    check_scales(sd := np.sqrt(sample.cov.diagonal()), table)
    start, max_iter = np.diag(sd**2), as_count(max_iter, "max_iter")
    _, cov, _, n_iter, converged = concentrate(
        table, pairwise_differences(table.values), np.zeros(p), start, n_pairs, max_iter, move=False
    )
    estimator = Estimator("within-cluster")
    moments = new_robust_moments(
        table, sample.mean, cov * n_pairs / n, estimator, None, n_iter, converged
    )
    return finalize_estimate(moments, sample._used_mask())


@result_class
class ClusterProfiles(RowStatistics):
    """`RowStatistics` in which a row is a cluster, and its statistic the distance from the rest.

    Attributes
    ----------
    components : ndarray of shape (g, p)
        Signed, in standard deviations within clusters. Their squares are the contributions.
    t_statistics : ndarray of shape (g, p)
        Of each variable on its own. They have no t distribution if the data made the clusters.
        A set has no sign: here it has the root of its own T², and above that of its contribution.
    deviations : pandas.DataFrame
        Each cluster's mean less that of all rows, in standard deviations of all rows, for every
        variable as it was given. ``plot(kind="profile")`` draws them.
    """

    components: ByRowAndVariable
    t_statistics: ByRowAndVariable
    _unsigned: Names = ()  # the sets of several variables
    _deviations: Table | None = None
    _tells_omitted = True

    @property
    def deviations(self) -> DataFrame:
        if (table := self._deviations) is None:
            problem = "this result came from a pickle without its means"
            raise input_error(problem, "compute it again")
        return data_frame(table.values, self.row_names, table.variables)

    def _report(self, style: Style) -> Report:
        assert self.shares is not None
        largest = []  # each cluster's largest share, and up to two more of at least 10%
        for shares, components in zip(self.shares, self.components, strict=True):
            phrases = []
            for j in np.argsort(-shares, kind="stable")[:3]:
                name, sign = self.names[j], " high" if components[j] > 0 else " low"
                if shares[j] >= min(0.1, shares.max()):
                    label = name if name in self._unsigned else name + sign
                    phrases.append(f"{label} {shares[j]:.0%}")
            largest.append(", ".join(phrases))
        columns = {"cluster": list(self.row_names), "D²": text.numbers(self.statistic)}
        return Report(self.method, TextTable({**columns, "largest shares": largest}))

    def _record(self) -> Record:
        table = self._deviations
        deviations = Labelled(table.values, self.row_names, table.variables) if table else None
        return super()._record() | {"deviations": deviations}


def profiles(
    data: SampleLike,
    labels: GroupsLike,
    *,
    rotation: RotationLike | None = None,
    sets: SetsLike | None = None,
    nan_policy: NanPolicy = "raise",
) -> ClusterProfiles:
    """Which variables set each cluster apart.

    The squared distance between its mean and that of all other rows, in the pooled covariance
    within clusters, gets the corr-max partition.

    Parameters
    ----------
    data : table of rows by variables
    labels : a cluster for each row, or the name of a column
    rotation, sets : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    ClusterProfiles

    See Also
    --------
    clusters.drop_distances : What dropping a variable does to a cluster.
    manova : A test, for groups that the data did not choose.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> result = qf.clusters.profiles(qf.datasets.iris(), "species")
    >>> result.names[result.contributions[0].argmax()], bool(result.components[0, 2] < 0)
    ('petal_length', True)
    """
    import pandas as pd

    grouped = read_groups(data, labels, nan_policy, "profiles")
    within, sizes, n = grouped.within(), grouped.sizes[:, None], len(grouped.codes)
    transformation, effects = transformation_of(within, rotation, sets), grouped.effects()
    differences = effects * n / (n - sizes)  # each cluster's mean, less that of the other rows
    components = differences @ transformation.matrix.T
    whitening, sd = transformation._whitening, within.sd
    standardized = differences / sd if whitening is None else differences @ whitening.T
    if transformation.rotation is not None:
        standardized = standardized @ transformation.rotation.T / transformation._rotated_sd
    total_sd = np.sqrt((grouped.df * sd**2 + grouped.sizes @ effects**2) / (n - 1))
    unsigned: Names = ()
    if grouping := transformation._sets:
        components, standardized = grouping.lengths(components), grouping.lengths(standardized)
        unsigned = tuple(compress(grouping.names, grouping.sizes > 1))
    return ClusterProfiles(
        method=f"Each cluster against the rest, of {grouped.describe()}",
        statistic=read_only((components**2).sum(axis=1)),
        contributions=read_only(components**2),
        components=read_only(components),
        t_statistics=read_only(standardized * np.sqrt(sizes * (n - sizes) / n)),
        names=(grouping or transformation).names,
        row_names=pd.Index(grouped.values, tupleize_cols=False),
        n_omitted=grouped.sample.n_omitted,
        _symbol="D²",
        _unsigned=unsigned,
        _deviations=Table("the means", read_only(effects / total_sd), grouped.schema.names),
    )


@result_class
class DropDistances(Result):
    """Squared distances over the number of variables in them: of m rows, or to m centres.

    Attributes
    ----------
    whole : ndarray of shape (m,)
        In all the variables. NaN for a row that was left out.
    without : ndarray of shape (m, p)
        In all but each one.
    own : ndarray of bool, of shape (m,)
        Which rows are in the cluster; or which centre is that of the row's own.
    names : tuple of str
    row_names : pandas.Index or None
    """

    method: str
    whole: ByRow
    without: ByRowAndVariable
    own: Annotated[Mask, Axes("row_names")]
    names: Names
    row_names: Any
    _tidy_columns = {"estimate": "without", "whole": "whole", "own": "own"}

    def to_frame(self) -> DataFrame:
        """Return the distances without each variable."""
        return data_frame(self.without, self.row_names, self.names)

    def _report(self, style: Style) -> Report:
        values = np.c_[self.whole, self.without]
        farthest_own, others = values[self.own].max(axis=0), values[~self.own]
        columns = {
            "dropped": ["(none)", *self.names],
            "farthest own": text.numbers(farthest_own, 3),
            "nearest other": text.numbers(np.nanmin(others, axis=0), 3),
            "others as near": [f"{n:,}" for n in (others <= farthest_own).sum(axis=0)],
        }
        return Report(text.printable(self.method), TextTable(columns))


def drop_distances(
    data: SampleLike,
    labels: GroupsLike,
    cluster: Hashable | None = None,
    *,
    row: int | None = None,
    metric: Literal["pooled", "euclidean"] = "pooled",
    nan_policy: NanPolicy = "raise",
) -> DropDistances:
    """Every row's distance from a cluster's mean, with each variable dropped in turn.

    A variable matters to the cluster if, without it, the gap between the cluster's own rows and the
    others closes (Gnanadesikan, 1997, Section 4.3.3 and Fig. 9).

    Parameters
    ----------
    data : table of rows by at least two variables
    labels : a cluster for each row, or the name of a column
    cluster : one of the labels
    row : int
        Or the position of one row, whose distance from every cluster's mean is then given.
    metric : {"pooled", "euclidean"}
        Mahalanobis's, in the covariance within clusters; or in the units of the data.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    DropDistances

    See Also
    --------
    clusters.profiles : Which variables set each cluster apart.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> result = qf.clusters.drop_distances(qf.datasets.iris(), "species", "setosa")
    >>> result.names[result.without[~result.own].mean(axis=0).argmin()]
    'petal_length'
    """
    import pandas as pd

    check_choice(metric, "metric", ("pooled", "euclidean"))
    if (cluster is None) == (row is None):
        raise input_error(("give either cluster, which is one of the labels, or ", Option("row")))
    grouped = read_groups(data, labels, nan_policy, "drop_distances")
    rows, used = grouped.sample._used_rows().values, grouped.sample._used_mask()
    if (p := rows.shape[1]) < 2:
        raise ValueError("drop_distances needs at least 2 variables")
    if row is None:
        choices: tuple[Any, ...] = grouped.values if cluster in grouped.values else grouped.levels
        if cluster not in choices:
            raise ValueError(f"cluster must be {listing(grouped.levels, 'or')}, not {cluster!r}")
        k, own = choices.index(cluster), np.zeros(len(used), bool)
        own[used] = grouped.codes == k
        differences = pad_omitted_rows(rows - grouped.means[k], used)
        row_names = grouped.sample._row_labels
        subject = f"from the mean of cluster {grouped.levels[k]!r}"
    else:
        if not used[position := as_position(row, "row", len(used))]:
            raise ValueError(f"row {position} was left out for a missing value")
        i = int(used[:position].sum())
        own = np.arange(len(grouped.levels)) == grouped.codes[i]
        differences = rows[i] - grouped.means
        row_names = pd.Index(grouped.values, tupleize_cols=False)
        subject = f"of row {position} from the mean of each cluster"

    if metric == "pooled":
        kind, whitener = "Mahalanobis", transformation_of(grouped.within(), None).matrix
        z = differences @ whitener.T
        whole = (z * z).sum(axis=1)
        # Dropping variable j takes (P d)_j² / P_jj from d' P d, where P is the inverse covariance.
        without = np.maximum(whole[:, None] - (z @ whitener / np.hypot.reduce(whitener)) ** 2, 0)
    else:
        # Sums from both ends, as a subtraction would lose all but the largest variable.
        kind, squares = "Euclidean", np.pad(differences**2, ((0, 0), (1, 1)))
        before, after = squares.cumsum(axis=1), squares[:, ::-1].cumsum(axis=1)[:, ::-1]
        whole, without = before[:, -1], before[:, :-2] + after[:, 2:]
    return DropDistances(
        method=f"Squared {kind} distances {subject}, per variable",
        whole=read_only(whole / p),
        without=read_only(without / (p - 1)),
        own=read_only(own),
        names=grouped.schema.variables,
        row_names=row_names,
        n_omitted=grouped.sample.n_omitted,
    )
