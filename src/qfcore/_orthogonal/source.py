"""Variables that came as rows, as `Moments` or as a matrix."""

from typing import Any, NamedTuple

import numpy as np

from qfcore._base.convert import Floats, Names
from qfcore._base.covariance import correlation_spectrum, refuse
from qfcore._base.inputs import Square, Table, as_table, kept
from qfcore._base.moments import Moments, NanPolicy, as_covariance
from qfcore._base.names import default_names
from qfcore._base.result import Result, result_class
from qfcore._base.samples import as_sample, require_rows
from qfcore._ext.status import Status


class Source(NamedTuple):
    cov: Square
    mean: Floats | None = None
    n: int | None = None
    n_omitted: int = 0
    table: Table | None = None  # with any rows that were left out

    @property
    def names(self) -> Names:
        return self.cov.names or default_names(self.cov.p)

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.abs(self.cov.values.diagonal()))

    def correlations(self) -> Square:
        """Call once `cov` has passed a check. A constant variable gets a row of zeros."""
        sd = np.where(self.sd > 0, self.sd, 1)
        values = self.cov.values / sd / sd[:, None]
        values = (values + values.T) / 2
        np.fill_diagonal(values, self.sd > 0)
        return self.cov._replace(values=values)

    def checked_correlations(self, *, allow_singular: bool = False) -> Square:
        correlation_spectrum(self.cov, allow_singular=allow_singular)
        if not self.sd.all():
            refuse(Status.SINGULAR, self.cov)
        return self.correlations()


@result_class
class Sourced(Result):
    """A result that keeps what it was computed from."""

    _source: Source

    @property
    def names(self) -> Names:
        return self._source.names

    @property
    def n_omitted(self) -> int:
        return self._source.n_omitted

    def _row_names(self) -> Any:
        return self._source.table and self._source.table.row_labels


def from_sample(
    data: Any, argument: str, nan_policy: NanPolicy, spare_rows: int | None = 1
) -> Source:
    """There must be `spare_rows` more rows than variables; or if that is None, just two rows."""
    table = None
    if not isinstance(data, Moments):
        table = as_table(data, argument, vector_is_row=False)
        table = table._replace(values=kept(table.values))
    sample = as_sample(table or data, argument, nan_policy)
    if spare_rows is not None:
        require_rows([sample], sample.p + spare_rows)
    elif sample.n == 1:
        raise ValueError(f"{argument} has 1 row, but a correlation needs at least 2")
    estimate = sample.estimate(sample.names)
    cov = Square(f"the covariance matrix of {argument}", estimate.cov, sample.names)
    return Source(cov, estimate.mean, sample.n, sample.n_omitted, table)


def from_either(
    sample: tuple[str, Any], matrix: tuple[str, Any], nan_policy: NanPolicy, spare_rows: int | None
) -> Source:
    """Exactly one of two arguments, each given with its name."""
    if (sample[1] is None) == (matrix[1] is None):
        raise ValueError(f"give either {sample[0]} or {matrix[0]}")
    if sample[1] is None:
        return Source(as_covariance(matrix[1], matrix[0]))
    argument, data = sample
    if not isinstance(data, Moments):
        data = as_table(data, argument, vector_is_row=False)
        if spare_rows != 0 and _is_covariance(data):
            raise ValueError(
                f"{argument} looks like a correlation or covariance matrix; pass it as {matrix[0]}="
            )
    return from_sample(data, argument, nan_policy, spare_rows)


def _is_covariance(table: Table) -> bool:
    a = table.values
    return len(a) == table.p > 1 and a.diagonal().min() > 0 and np.allclose(a, a.T, 1e-6, 0)
