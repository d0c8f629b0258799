"""What this package's methods share: reading data or a matrix, and the bases of their results."""

from typing import Annotated, Any

import numpy as np

from qfcore._base.messages import Option, input_error, named
from qfcore._base.names import common_names
from qfcore._base.results.axes import Axes
from qfcore._base.results.records import Check, Labelled, Record, present_attributes
from qfcore._base.results.result import Result, read_only, shared_fields
from qfcore._base.types import Floats, Names, NanPolicy
from qfcore._partition.scoring import transform_rows
from qfcore._samples.arguments import provides_rows, read_covariance
from qfcore._samples.base import r_input, require_rows
from qfcore._samples.linalg.precision import denoise
from qfcore._samples.moments.moments import pooled_noise
from qfcore._samples.new_rows import read_new_rows
from qfcore._samples.sample import Sample, SampleLike, read_sample
from qfcore._samples.tables.table import Square


@shared_fields
class CovarianceResult(Result):
    """A result that keeps the covariance matrix, and any sample, that it was computed from."""

    _cov: Square
    _sample: Sample | None = None  # None for a matrix

    @property
    def names(self) -> Names:
        return self._cov.variables

    @property
    def _row_names(self) -> Any:
        return self._sample._row_labels if self._sample else None

    def _r_check(self, function: str, fields: list[str], **options: Any) -> Check:
        """Return the check in which an R function recomputes these fields from the same input."""
        sample = self._sample
        source: Record = {"mean": None, "cov": self._cov.values, "n": None}
        if sample and "rows" in (source := r_input(sample)):
            # R gives a row that is left out NaN components, as we do.
            rows = Labelled(sample._expanded_rows().values, None, sample.names)
            is_plain = len(source) == 1 and not sample._features
            source = {"rows": rows} if is_plain else {"rows": rows, "fitted": source}
        else:
            fields = [name for name in fields if name != "components"]
        ours = present_attributes(self, *fields)
        return Check(("samples", "orthogonal"), function, {**options, "sample": source}, ours)


def source_fields(cov: Square, sample: Sample | None = None) -> dict[str, Any]:
    """Return the fields that every `CovarianceResult` has."""
    return {"n_omitted": cov.n_omitted, "_cov": cov, "_sample": sample}


@shared_fields
class LinearMap(CovarianceResult):
    """A linear transformation of the variables, which can be applied to new rows."""

    method: str
    matrix: Floats
    components: Annotated[Floats, Axes("_row_names", "names")] | None
    center: Annotated[Floats, Axes("_cov.variables")] | None
    _weights: Floats  # a row's components are _weights @ (row - center)

    def transform(self, x: SampleLike) -> Floats:
        """Return the components of new rows, from the centre and scale of the original data."""
        if self.center is None:
            remedy = "use data, or ", Option("standardize", False)
            raise input_error("gram holds no means to centre x by", remedy)
        rows = read_new_rows(x, "x", self._cov)
        names = common_names(self._cov, rows)
        components = transform_rows(rows.ordered(names), self.center, self._weights)
        return components[0] if rows.single else components


def linear_map_fields(
    cov: Square, sample: Sample | None, center: Floats | None, weights: Floats
) -> dict[str, Any]:
    """Return the fields of the `LinearMap` ``weights @ (row - center)``, applied to any rows."""
    weights, components = np.ascontiguousarray(weights), None
    if sample and sample._has_rows and center is not None:
        components = read_only(transform_rows(sample._expanded_rows(), center, weights))
    return {
        "components": components,
        "center": None if center is None else read_only(center),
        "_weights": weights,
        **source_fields(cov, sample),
    }


def read_data_or_matrix(
    arguments: dict[str, Any],
    nan_policy: NanPolicy,
    spare_rows: int | None = None,
    caller: str | None = None,
) -> tuple[Square, Sample | None]:
    """Return the covariance, and any sample, from whichever one of two arguments was passed.

    `arguments` has the data and then the matrix, by name. There must be `spare_rows` more rows than
    variables; or if that is None, two rows. With `caller`, a method's name, all rows are gathered.
    """
    (data_name, data), (matrix_name, matrix) = arguments.items()
    if (data is None) == (matrix is None):
        raise input_error(("give either ", named(data_name), " or ", named(matrix_name)))
    if data is None:
        return read_covariance(matrix, matrix_name), None
    advice = None if spare_rows == 0 else f"pass it as {matrix_name}="
    caller = caller if provides_rows(data) else None
    sample = read_sample(data, data_name, nan_policy, rows=caller, matrix=advice)
    if spare_rows is not None:
        require_rows([sample], len(sample.names) + spare_rows, shrinkable=True)
    elif sample.n == 1:
        raise ValueError(f"{data_name} has 1 row, but a correlation needs at least 2")
    sample = sample._with_small_rows_gathered()
    return sample._covariance(), sample if sample._rows_in_memory() else sample._without_rows()


def raw_products(sample: Sample) -> Square:
    """Return X'X, the sums of products about the origin, from a sample's moments."""
    if (n := sample.n) is None:
        raise ValueError("sums of products need the sample size, as in Moments(mean, cov, n)")
    moments = sample._moments
    with np.errstate(over="ignore"):  # reported as infinity in the matrix
        values = (n - 1) * moments.cov + n * np.outer(moments.mean, moments.mean)
    if (noise := pooled_noise([moments], [n])) is not None and np.isfinite(values).all():
        values = denoise(values, noise)
    return Square("X'X", values, sample._schema.names)
