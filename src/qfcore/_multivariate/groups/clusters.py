"""Aids before and after a cluster analysis (Gnanadesikan, 1997, Sections 4.3.1 and 4.3.3)."""

import math
from itertools import compress

import numpy as np

from qfcore._base.messages import input_error, named
from qfcore._base.options import as_count
from qfcore._base.results import text
from qfcore._base.results.axes import ByRowAndVariable
from qfcore._base.results.records import Labelled, Record
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, GroupsLike, Names, NanPolicy, RotationLike, SetsLike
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
