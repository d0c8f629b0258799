"""Aids before and after a cluster analysis (Gnanadesikan, 1997, Sections 4.3.1 and 4.3.3)."""

import math
from itertools import compress

import numpy as np

from qfcore._base.options import as_count
from qfcore._base.results import text
from qfcore._base.results.axes import ByRowAndVariable
from qfcore._base.results.records import Labelled, Record
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Style, read_only, result_class
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, GroupsLike, Names, NanPolicy, RotationLike, SetsLike
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_rows
from qfcore._samples.base import require_rows
from qfcore._samples.groups import read_groups
from qfcore._samples.moments.moments import Estimator
from qfcore._samples.moments.robust import RobustMoments, concluded, estimate_of
from qfcore._samples.robust.concentration import concentrate
from qfcore._samples.robust.shared import check_pairs, check_spread
from qfcore._samples.robust.trimming import differences_of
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
        raise ValueError("give either n_clusters or n_pairs")
    sample = read_rows(data, "within_covariance", nan_policy)
    table = sample._used_rows()
    require_rows([sample], table.p + 2)
    check_pairs(table, "within_covariance", "use a random subset")
    n, p = table.values.shape
    if n_pairs is None:
        n_pairs = max(0, round(n / 3 * (n / as_count(n_clusters, "n_clusters") - 1)))
    if not p <= (count := as_count(n_pairs, "n_pairs", 0)) <= math.comb(n, 2):
        raise ValueError(
            f"the number of pairs must be from {p} to {math.comb(n, 2):,}, not {count:,}"
        )
    check_spread(sd := np.sqrt(sample.cov.diagonal()), table)
    start, limit = np.diag(sd**2), as_count(max_iter, "max_iter")
    _, cov, _, n_iter, converged = concentrate(
        table, differences_of(table.values), np.zeros(p), start, count, limit, move=False
    )
    estimator = Estimator("within-cluster")
    found = estimate_of(table, sample.mean, cov * count / n, estimator, None, n_iter, converged)
    return concluded(found, sample._used_mask())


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
        if self._deviations is None:
            raise ValueError("this result came from a pickle without its means; compute it again")
        return data_frame(self._deviations.values, self.row_names, self._deviations.variables)

    def _report(self, style: Style) -> Report:
        shares = self.shares
        assert shares is not None

        def named(name: str, component: float) -> str:
            return (
                name if name in self._unsigned else f"{name} {'high' if component > 0 else 'low'}"
            )

        main = [
            ", ".join(
                f"{named(self.names[j], signs[j])} {row[j]:.0%}"
                for j in np.argsort(-row, kind="stable")[:3]
                if row[j] >= min(0.1, row.max())
            )
            for row, signs in zip(shares, self.components, strict=True)
        ]
        columns = {
            "cluster": list(self.row_names),
            "D²": text.numbers(self.statistic),
            "largest shares": main,
        }
        return Report(self.method, TextTable(columns))

    def _record(self) -> Record:
        means = self._deviations
        deviations = means and Labelled(means.values, self.row_names, means.variables)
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
    >>> found = qf.clusters.profiles(qf.datasets.iris(), "species")
    >>> found.names[found.contributions[0].argmax()], bool(found.components[0, 2] < 0)
    ('petal_length', True)
    """
    import pandas as pd

    found = read_groups(data, labels, nan_policy, "profiles")
    within, sizes, n = found.within(), found.sizes[:, None], len(found.codes)
    transformation = transformation_of(within, rotation, sets)
    gaps = found.effects() * n / (n - sizes)
    components = gaps @ transformation.matrix.T
    whitening, sd = transformation._whitening, np.sqrt(within.values.diagonal())
    standardized = gaps / sd if whitening is None else gaps @ whitening.T
    if transformation.rotation is not None:
        standardized = standardized @ transformation.rotation.T / transformation._rotated_sd
    spread = np.sqrt((found.df * sd**2 + found.sizes @ found.effects() ** 2) / (n - 1))
    unsigned: Names = ()
    if grouping := transformation._sets:
        components, standardized = grouping.lengths(components), grouping.lengths(standardized)
        unsigned = tuple(compress(grouping.names, grouping.sizes > 1))
    return ClusterProfiles(
        method=f"Each cluster against the rest, of {found.describe()}",
        statistic=read_only((components**2).sum(axis=1)),
        contributions=read_only(components**2),
        components=read_only(components),
        t_statistics=read_only(standardized * np.sqrt(sizes * (n - sizes) / n)),
        names=(grouping or transformation).names,
        row_names=pd.Index(found.values, tupleize_cols=False),
        n_omitted=found.sample.n_omitted,
        _symbol="D²",
        _unsigned=unsigned,
        _deviations=Table("the means", read_only(found.effects() / spread), found.head.names),
    )
