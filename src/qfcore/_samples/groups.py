"""A table whose rows fall into groups."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._common.errors import SingularCovarianceError, counted, listing
from qfcore._common.options import omits
from qfcore._common.types import Floats, Names, NanPolicy
from qfcore._moments.moments import pooled_covariance
from qfcore._samples.access import sample_covariance
from qfcore._samples.sample import Sample, complete_table, head_of, moments_of, sample_of_table
from qfcore._samples.scored import matched_rows
from qfcore._samples.together import aligned, given_rows, joint_samples
from qfcore._tables.convert import AlsoText, without_labels
from qfcore._tables.frames import is_a, labels_of
from qfcore._tables.lazy import computed, is_lazy
from qfcore._tables.table import NAN_ADVICE, Square, Table


class Grouped(NamedTuple):
    sample: Sample  # of all the groups
    codes: NDArray[np.intp]  # of the rows that are used
    levels: Names
    values: tuple[Any, ...]  # the labels themselves, which need not be text
    samples: tuple[Sample, ...]

    @property
    def head(self) -> Table:
        return head_of(self.sample)

    def named(self, names: Names | None) -> "Grouped":
        """With these names for its variables, if they had none."""
        variables = self.head._replace(names=names)
        sample, *samples = aligned([self.sample, *self.samples], variables)[1]
        return self._replace(sample=sample, samples=tuple(samples))

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.codes)

    @property
    def means(self) -> Floats:
        return np.array([sample.mean for sample in self.samples])

    @property
    def df(self) -> int:
        return len(self.codes) - len(self.levels)

    def within(self) -> Square:
        """The pooled covariance, with divisor n - g."""
        n, g, p = len(self.codes), len(self.levels), self.head.p
        if self.df < p:
            raise SingularCovarianceError(
                f"too few rows in {self.head.argument}: n = {n}, but p = {p} in "
                f"{counted(g, 'group')} needs at least {p + g}"
            )
        parts = [moments_of(sample) for sample in self.samples]
        pooled = pooled_covariance(parts, ((self.sizes - 1) / self.df).tolist(), self.head.argument)
        return pooled._replace(n_omitted=self.sample.n_omitted)

    def own_covariances(self) -> list[Square]:
        p = self.head.p
        if small := [k for k, size in zip(self.levels, self.sizes, strict=True) if size <= p]:
            raise SingularCovarianceError(
                f"too few rows in group {listing(small)}: a covariance of {counted(p, 'variable')} "
                f"needs at least {p + 1}"
            )
        return [sample_covariance(sample) for sample in self.samples]

    def effects(self) -> Floats:
        """Each group's mean, less that of all rows."""
        shifted = self.means - self.samples[0].mean
        return np.asarray(shifted - self.sizes @ shifted / len(self.codes))

    def between(self) -> Floats:
        """The covariance between groups, with divisor g - 1."""
        weighted = self.effects() * np.sqrt(self.sizes)[:, None]
        return weighted.T @ weighted / (len(self.levels) - 1)

    def residuals(self) -> Floats:
        return np.asarray(complete_table(self.sample).values - self.means[self.codes])

    def describe(self) -> str:
        omitted = f", {n:,} more left out" if (n := self.sample.n_omitted) else ""
        return f"{counted(len(self.codes), 'row')} in {counted(len(self.levels), 'group')}{omitted}"


def read_groups(data: Any, groups: Any, nan_policy: NanPolicy, user: str) -> Grouped:
    """`groups` labels each row, or names a column. Levels come in the order of R's factor."""
    name = _column_name(groups)
    if _is_pandas_column(groups, data):
        data, groups, name = data.drop(columns=groups), data[groups], ()  # by its own matching
    table, omit = given_rows(data, "data", user, AlsoText(name) if name else ())
    omit |= omits(nan_policy)
    labels, index = (_column(table, name[0]), None) if name else _given_labels(groups)
    table = without_labels(table, name)
    try:
        codes, found = labels.factorize(sort=True)
    except TypeError:
        codes, found = labels.factorize()
    if (codes < 0).any() and not omit:
        raise ValueError(f"groups has a missing label at row {(codes < 0).argmax()}{NAN_ADVICE}")
    if len(codes) and (codes < 0).all():
        raise ValueError("every label of groups is missing")
    column = Table("groups", np.where(codes < 0, np.nan, codes)[:, None], None, index)
    sample, coded = joint_samples([table, column], omit)

    present, codes = np.unique(
        complete_table(coded).values[:, 0].astype(np.intp), return_inverse=True
    )
    values = tuple(found[present].tolist())
    levels = tuple(map(str, values))
    if len(set(levels)) < len(levels):
        raise ValueError("groups has different labels that are written alike, such as 1 and '1'")
    if len(levels) < 2:
        raise ValueError(f"{user} needs at least 2 groups, but all rows are in {levels[0]!r}")
    rows = complete_table(sample)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    samples = tuple(
        sample_of_table(rows.only(own)._replace(argument=f"group {level!r}"))
        for level, own in zip(levels, members, strict=True)
    )
    return Grouped(sample, codes, levels, values, samples)


def rows_beside(x: Any, groups: Any, found: Grouped) -> Table:
    """New rows of the same variables, which may bring the column of groups along."""
    if _is_pandas_column(groups, x):
        x = x.drop(columns=groups)
    return matched_rows(x, found.head, _column_name(groups))


def _is_pandas_column(groups: Any, data: Any) -> bool:
    return np.isscalar(groups) and is_a(data, "pandas", "DataFrame") and groups in data.columns


def _column_name(groups: Any) -> Names:
    """The column that `groups` names, if it names one."""
    return (str(groups),) if np.isscalar(groups) else ()


def _column(table: Table, name: str) -> Any:
    import pandas as pd

    if table.labels and name in table.labels:
        return table.labels[name]
    if name in (table.names or ()):  # of a Sample, which took it for a variable
        column = pd.Series(table.values[:, table.variables.index(name)])
        if column.abs().max() > 2**53:
            raise ValueError(f"the labels in {name!r} are too large for a Sample; make them text")
        return column.convert_dtypes()
    if name in (levels := [str(level) for level in getattr(table.row_labels, "names", ())]):
        return pd.Series(table.row_labels.get_level_values(levels.index(name)))
    columns = [*(table.names or ()), *(table.labels or ())]
    found = f"its columns are {listing(columns)}" if columns else "its columns have no names"
    raise ValueError(f"groups is {name!r}, but data has no such column; {found}")


def _given_labels(groups: Any) -> tuple[Any, Any]:
    """The labels as a pandas series, and their index if they came with one."""
    if is_lazy(groups):
        groups = computed(groups, "groups")
    if (len(groups.shape) if hasattr(groups, "shape") else np.ndim(groups)) != 1:
        raise ValueError("groups must have one label for each row, or be the name of a column")
    labels = labels_of(groups)
    has_index = labels is groups or (is_a(groups, "xarray", "DataArray") and len(groups.indexes))
    return labels, labels.index if has_index else None
