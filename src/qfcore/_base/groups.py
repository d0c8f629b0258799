"""A table whose rows fall into groups."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.complete import Mask, usable_together, whole_table
from qfcore._base.convert import Floats, Names
from qfcore._base.errors import SingularCovarianceError, counted, listing
from qfcore._base.inputs import Square, Table
from qfcore._base.moments import NanPolicy, omits
from qfcore._base.names import default_names
from qfcore._base.samples import Estimate
from qfcore._base.summarize import NAN_ADVICE, summarize


class Grouped(NamedTuple):
    table: Table  # as it was given
    used: Mask
    codes: NDArray[np.intp]  # of the rows that are used
    levels: Names
    values: tuple[Any, ...]  # the labels themselves, which need not be text
    samples: tuple[Estimate, ...]

    @property
    def names(self) -> Names:
        return self.table.names or default_names(self.table.p)

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.codes)

    @property
    def means(self) -> Floats:
        return np.array([sample.mean for sample in self.samples])

    @property
    def df(self) -> int:
        return len(self.codes) - len(self.levels)

    @property
    def n_omitted(self) -> int:
        return len(self.used) - len(self.codes)

    def within(self) -> Square:
        """The pooled covariance, with divisor n - g."""
        n, g, p = len(self.codes), len(self.levels), self.table.p
        if self.df < p:
            raise SingularCovarianceError(
                f"too few rows in {self.table.argument}: n = {n}, but p = {p} in "
                f"{counted(g, 'group')} needs at least {p + g}"
            )
        pooled = np.zeros((p, p))
        for size, sample in zip(self.sizes, self.samples, strict=True):
            pooled += (size - 1) / self.df * sample.cov
        return Square(
            f"the pooled covariance matrix of {self.table.argument}", pooled, self.table.names
        )

    def own_covariances(self) -> list[Square]:
        p = self.table.p
        if small := [k for k, size in zip(self.levels, self.sizes, strict=True) if size <= p]:
            raise SingularCovarianceError(
                f"too few rows in group {listing(small)}: a covariance of {counted(p, 'variable')} "
                f"needs at least {p + 1}"
            )
        names = self.table.names
        return [
            Square(f"the covariance matrix of {s.argument}", s.cov, names) for s in self.samples
        ]

    def effects(self) -> Floats:
        """Each group's mean, less that of all rows."""
        shifted = self.means - self.samples[0].mean
        return np.asarray(shifted - self.sizes @ shifted / len(self.codes))

    def between(self) -> Floats:
        """The covariance between groups, with divisor g - 1."""
        weighted = self.effects() * np.sqrt(self.sizes)[:, None]
        return weighted.T @ weighted / (len(self.levels) - 1)

    def residuals(self) -> Floats:
        return np.asarray(self.table.values[self.used] - self.means[self.codes])

    def describe(self) -> str:
        omitted = f", {self.n_omitted:,} more left out" if self.n_omitted else ""
        return f"{counted(len(self.codes), 'row')} in {counted(len(self.levels), 'group')}{omitted}"


def grouped(data: Any, groups: Any, nan_policy: NanPolicy, user: str) -> Grouped:
    """`groups` labels each row, or names a column. Levels come in the order of R's factor."""
    import pandas as pd

    if np.isscalar(groups):
        if not isinstance(data, pd.DataFrame) or groups not in data.columns:
            raise ValueError(f"groups is {groups!r}, but data is no data frame with such a column")
        data, groups = data.drop(columns=groups), data[groups]
    table = whole_table(data, user)
    if np.ndim(groups) != 1:
        raise ValueError("groups must have one label for each row, or be the name of a column")
    labels = pd.Series(groups)
    try:
        codes, found = labels.factorize(sort=True)
    except TypeError:
        codes, found = labels.factorize()
    if (codes < 0).any() and not omits(nan_policy):
        raise ValueError(f"groups has a missing label at row {(codes < 0).argmax()}{NAN_ADVICE}")
    index = groups.index if isinstance(groups, pd.Series) else None
    column = Table("groups", np.where(codes < 0, np.nan, codes)[:, None], None, index)
    (rows, column), used = usable_together([table, column], nan_policy, 1)

    present, codes = np.unique(column.values[:, 0].astype(np.intp), return_inverse=True)
    values = tuple(found[present].tolist())
    levels = tuple(map(str, values))
    if len(set(levels)) < len(levels):
        raise ValueError("groups has different labels that are written alike, such as 1 and '1'")
    if len(levels) < 2:
        raise ValueError(f"{user} needs at least 2 groups, but all rows are in {levels[0]!r}")
    parts = np.split(
        rows.values[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1]
    )
    tables = [
        Table(f"group {k!r}", part, table.names) for k, part in zip(levels, parts, strict=True)
    ]
    samples = tuple(Estimate(t.argument, *summarize(t), t.values) for t in tables)
    return Grouped(table, used, codes, levels, values, samples)
