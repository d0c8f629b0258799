"""A table whose rows fall into groups."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import SingularCovarianceError, counted, input_error, listing
from qfcore._base.options import omits
from qfcore._base.results.records import Record
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._samples.arguments import require_tables
from qfcore._samples.design.design import positions_by_code
from qfcore._samples.moments.moments import pooled_covariance
from qfcore._samples.same_rows import Given, given_rows, joint_samples
from qfcore._samples.sample import Sample, sample_of_table, sample_under
from qfcore._samples.scored import matched_rows
from qfcore._samples.tables.columns import column_of, given_labels, sorted_codes
from qfcore._samples.tables.convert import AlsoText, without_labels
from qfcore._samples.tables.frames import is_a
from qfcore._samples.tables.table import NAN_ADVICE, Square, Table
from qfcore._samples.together import aligned


class Grouped(NamedTuple):
    sample: Sample  # of all the groups
    codes: NDArray[np.intp]  # of the rows that are used
    levels: Names
    values: tuple[Any, ...]  # the labels themselves, which need not be text
    samples: tuple[Sample, ...]

    @property
    def head(self) -> Table:
        return self.sample._schema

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
        parts = [sample._moments for sample in self.samples]
        pooled = pooled_covariance(parts, ((self.sizes - 1) / self.df).tolist(), self.head.argument)
        return pooled._replace(n_omitted=self.sample.n_omitted)

    def own_covariances(self) -> list[Square]:
        p = self.head.p
        if small := [k for k, size in zip(self.levels, self.sizes, strict=True) if size <= p]:
            raise SingularCovarianceError(
                f"too few rows in group {listing(small)}: a covariance of {counted(p, 'variable')} "
                f"needs at least {p + 1}"
            )
        return [sample._covariance() for sample in self.samples]

    def effects(self) -> Floats:
        """Each group's mean, less that of all rows."""
        shifted = self.means - self.samples[0].mean
        return np.asarray(shifted - self.sizes @ shifted / len(self.codes))

    def between(self) -> Floats:
        """The covariance between groups, with divisor g - 1."""
        weighted = self.effects() * np.sqrt(self.sizes)[:, None]
        return weighted.T @ weighted / (len(self.levels) - 1)

    def residuals(self) -> Floats:
        return np.asarray(self.sample._used_rows().values - self.means[self.codes])

    def r_input(self) -> Record:
        rows = np.vstack(require_tables(self.samples, "a script"))
        return {"rows": rows, "groups": np.repeat(np.arange(len(self.levels)) + 1, self.sizes)}

    def describe(self) -> str:
        omitted = f", {n:,} more left out" if (n := self.sample.n_omitted) else ""
        rows = f"{counted(len(self.codes), 'row')} in {counted(len(self.levels), 'group')}"
        return f"{rows}{self.sample._describe_design().replace(' in ', ', in ', 1)}{omitted}"


def read_groups(
    data: Any, groups: Any, nan_policy: NanPolicy, user: str, honours: Names = ()
) -> Grouped:
    """`groups` labels each row, or names a column. Levels come in the order of R's factor."""
    name = _column_name(groups)
    if _is_pandas_column(groups, data):
        data, groups, name = data.drop(columns=groups), data[groups], ()  # by its own matching
    given = given_rows(data, "data", nan_policy, user, honours, AlsoText(name) if name else ())
    omit = omits(nan_policy) or given.policy != "raise"
    if name:
        labels, index = column_of(given.table, name[0], "groups"), None
    else:
        labels, index = given_labels(groups, "groups")
    given = given._replace(table=without_labels(given.table, name))
    codes, found = sorted_codes(labels)
    if (codes < 0).any() and not omit:
        raise input_error(f"groups has a missing label at row {(codes < 0).argmax()}", NAN_ADVICE)
    if len(codes) and (codes < 0).all():
        raise ValueError("every label of groups is missing")
    column = Table("groups", np.where(codes < 0, np.nan, codes)[:, None], None, index)
    sample, coded = joint_samples([given, Given(column, "raise")], nan_policy)

    present, codes = np.unique(coded._used_rows().values[:, 0].astype(np.intp), return_inverse=True)
    values = tuple(found[present].tolist())
    levels = tuple(map(str, values))
    if len(set(levels)) < len(levels):
        raise ValueError("groups has different labels that are written alike, such as 1 and '1'")
    if len(levels) < 2:
        raise ValueError(f"{user} needs at least 2 groups, but all rows are in {levels[0]!r}")
    rows, design = sample._used_rows(), sample._used_design()
    members = positions_by_code(codes)
    samples = []
    for level, own in zip(levels, members, strict=True):
        table = rows.only(own)._replace(argument=f"group {level!r}")
        if design.features or given.factors:
            samples.append(sample_under(table, design.only(own), given.policy, None, given.factors))
        else:
            samples.append(sample_of_table(table))
    return Grouped(sample, codes, levels, values, tuple(samples))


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
