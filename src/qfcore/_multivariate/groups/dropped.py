"""Distances to a cluster's centre, less one variable at a time (Gnanadesikan, 1997, Fig. 9)."""

from collections.abc import Hashable
from typing import Annotated, Any, Literal

import numpy as np

from qfcore._base.messages import Option, input_error, listing
from qfcore._base.options import as_position, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByRow, ByRowAndVariable
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class
from qfcore._base.results.rows import pad_omitted_rows
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, GroupsLike, Mask, Names, NanPolicy
from qfcore._partition.transformation import transformation_of
from qfcore._samples.groups import read_groups
from qfcore._samples.sample import SampleLike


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
    others closes (Gnanadesikan, 1997, Section 4.3.3).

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
