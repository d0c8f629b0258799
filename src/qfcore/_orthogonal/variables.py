"""Variables that came as a sample or as a matrix."""

from typing import Any

from qfcore._base.results.records import Check, Labelled, Record, attributes
from qfcore._base.results.result import Result, shared_fields
from qfcore._base.types import Names, NanPolicy
from qfcore._samples.arguments import (
    brings_rows,
    read_covariance,
)
from qfcore._samples.base import require_rows
from qfcore._samples.r_input import r_input
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.table import Square


@shared_fields
class OfVariables(Result):
    """A result that keeps what it was computed from."""

    n_omitted: int
    _cov: Square
    _sample: Sample | None = None  # None for a matrix

    @property
    def names(self) -> Names:
        return self._cov.variables

    @property
    def _row_names(self) -> Any:
        return self._sample and self._sample._row_labels

    def _r_check(self, function: str, fields: str, **options: Any) -> Check:
        sample, names = self._sample, fields.split()
        given: Record = {"mean": None, "cov": self._cov.values, "n": None}
        if sample and "rows" in (given := r_input(sample)):
            # R gives a row that is left out NaN components, as we do.
            rows = Labelled(sample._expanded_rows().values, None, sample.names)
            is_plain = len(given) == 1 and not sample._features
            given = {"rows": rows} if is_plain else {"rows": rows, "fitted": given}
        elif "components" in names:
            names.remove("components")
        return Check(
            ("samples", "orthogonal"),
            function,
            {**options, "sample": given},
            attributes(self, *names),
        )


def read_either(
    data: tuple[str, Any],
    matrix: tuple[str, Any],
    nan_policy: NanPolicy,
    spare_rows: int | None,
    rows: str | None = None,
) -> tuple[Square, Sample | None]:
    """Exactly one of two arguments, each given with its name: the matrix, and any sample.

    There must be `spare_rows` more rows than variables; or if that is None, just two rows.
    `rows` names a method that wants them, if there are any.
    """
    if (data[1] is None) == (matrix[1] is None):
        raise ValueError(f"give either {data[0]} or {matrix[0]}")
    if data[1] is None:
        return read_covariance(matrix[1], matrix[0]), None
    argument, value = data
    advice = None if spare_rows == 0 else f"pass it as {matrix[0]}="
    rows = rows if brings_rows(value) else None
    sample = read_sample(value, argument, nan_policy, rows=rows, matrix=advice)
    if spare_rows is not None:
        require_rows([sample], len(sample.names) + spare_rows, shrinkable=True)
    elif sample.n == 1:
        raise ValueError(f"{argument} has 1 row, but a correlation needs at least 2")
    sample = sample._with_small_rows_gathered()
    return sample._covariance(), sample if sample._rows_in_memory() else sample._without_rows()
