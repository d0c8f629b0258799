"""What linear transformations of a table share."""

from typing import Any

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.inputs import as_rows
from qfcore._base.names import common_names
from qfcore._base.result import Labelled, read_only, result_class
from qfcore._orthogonal.source import Source, Sourced
from qfcore._partition.scoring import transform_rows


@result_class
class LinearMap(Sourced):
    method: str
    matrix: Floats
    components: Floats | None
    center: Floats | None
    _weights: Floats  # a row's components are _weights @ (row - center)

    def transform(self, x: Any) -> Floats:
        """The components of new rows, from the centre and scale of the original data."""
        if self.center is None:
            raise ValueError("gram holds no means to centre x by; use data, or standardize=False")
        rows = as_rows(x, "x", self._source.cov)
        names = common_names(self._source.cov, rows)
        components = transform_rows(rows.ordered(names), self.center, self._weights)
        return components[0] if rows.single else components

    def _shared_record(self) -> dict[str, Any]:
        components, center = self.components, self.center
        return {
            "method": self.method,
            "components": (
                None if components is None else Labelled(components, self._row_names(), self.names)
            ),
            "center": None if center is None else Labelled(center, self._source.names),
            "n_omitted": self.n_omitted,
        }


def map_fields(source: Source, center: Floats | None, weights: Floats) -> dict[str, Any]:
    """The fields of a `LinearMap` that follow from its weights."""
    weights, components = np.ascontiguousarray(weights), None
    if source.table is not None and center is not None:
        components = read_only(transform_rows(source.table, center, weights))
    center = None if center is None else read_only(center)
    return {"components": components, "center": center, "_weights": weights, "_source": source}
