"""What linear transformations of a table share."""

from typing import Annotated, TypedDict

import numpy as np

from qfcore._base.names import common_names
from qfcore._base.results.axes import (
    Axes,
)
from qfcore._base.results.result import read_only, shared_fields
from qfcore._base.types import Floats
from qfcore._orthogonal.variables import OfVariables
from qfcore._partition.scoring import transform_rows
from qfcore._samples.sample import Sample, SampleLike
from qfcore._samples.scored import as_rows
from qfcore._samples.tables.table import Square


@shared_fields
class LinearMap(OfVariables):
    method: str
    matrix: Floats
    components: Annotated[Floats, Axes("_row_names", "names")] | None
    center: Annotated[Floats, Axes("_cov.variables")] | None
    _weights: Floats  # a row's components are _weights @ (row - center)

    def transform(self, x: SampleLike) -> Floats:
        """The components of new rows, from the centre and scale of the original data."""
        if self.center is None:
            raise ValueError("gram holds no means to centre x by; use data, or standardize=False")
        rows = as_rows(x, "x", self._cov)
        names = common_names(self._cov, rows)
        components = transform_rows(rows.ordered(names), self.center, self._weights)
        return components[0] if rows.single else components


class MapFields(TypedDict):
    components: Floats | None
    center: Floats | None
    n_omitted: int
    _weights: Floats
    _cov: Square
    _sample: Sample | None


def map_fields(
    cov: Square, sample: Sample | None, center: Floats | None, weights: Floats
) -> MapFields:
    """The fields of a `LinearMap` that follow from its weights."""
    weights, components = np.ascontiguousarray(weights), None
    if sample and sample._has_rows and center is not None:
        components = read_only(transform_rows(sample._expanded_rows(), center, weights))
    center = None if center is None else read_only(center)
    return {
        "components": components,
        "center": center,
        "n_omitted": cov.n_omitted,
        "_weights": weights,
        "_cov": cov,
        "_sample": sample,
    }
