"""Making a design orthogonal with the least adjustment."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats
from qfcore._base.errors import counted
from qfcore._base.inputs import as_table
from qfcore._base.moments import Moments
from qfcore._base.options import check_choice, check_flag
from qfcore._base.result import (
    Labelled,
    data_frame,
    long_table,
    read_only,
    result_class,
    row_labels,
)
from qfcore._orthogonal.source import Source, Sourced, from_sample
from qfcore._orthogonal.transformations import METHODS, raw_products, transformation_matrix
from qfcore._partition.scoring import transform_rows

if TYPE_CHECKING:
    import pandas as pd


@result_class
class OrthogonalDesign(Sourced):
    """A design with orthogonal columns, on the scale of the one it was made from.

    Attributes
    ----------
    design : ndarray of shape (n, p)
    cosines : ndarray of shape (p,)
        Between each column and its original. 1 means no change.
    names, method
    """

    design: Floats
    cosines: Floats
    method: str
    _kind: str
    _centered: bool

    def to_frame(self) -> "pd.DataFrame":
        """The new design, with the labels of the old."""
        return data_frame(self.design, self._row_names(), self.names)

    def _tidy(self) -> "pd.DataFrame":
        rows = row_labels(self._row_names(), len(self.design))
        return long_table(self.design, ("row", rows), ("term", self.names))

    def _text(self) -> str:
        columns = {"variable": self.names, "cosine": [f"{cosine:.4f}" for cosine in self.cosines]}
        return text.paragraphs(
            f"{self.method}, {counted(len(self.design), 'row')}", text.table(columns)
        )

    def _record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "design": Labelled(self.design, self._row_names(), self.names),
            "cosines": Labelled(self.cosines, self.names),
        }


def orthogonalize(design: Any, *, method: str = "cos-max", center: bool = True) -> OrthogonalDesign:
    """Adjust a design as little as possible to make its columns uncorrelated.

    Each column is replaced by its cos-max or cos-square component, and given back its mean
    and standard deviation (Garthwaite et al., 2012, Section 4.3). Cos-max makes the sum of
    squared changes, in standard deviations, as small as it can be.

    Parameters
    ----------
    design : table of runs by factors
        With no column for the intercept.
    method : {"cos-max", "cos-square"}
    center : bool
        If False, the columns become orthogonal about zero, and keep their lengths.

    Returns
    -------
    OrthogonalDesign

    Examples
    --------
    >>> qf.orthogonalize([[10, 1], [20, 1], [10, 2], [21, 2]]).design[:, 0].round(1)
    array([10.1, 20.1,  9.9, 20.9])
    """
    check_choice(method, "method", METHODS)
    check_flag(center, "center")
    if isinstance(design, Moments):
        raise TypeError("design must be rows, not Moments")
    table = as_table(design, "design", vector_is_row=False)
    table.check_finite()
    source = from_sample(table, "design", "raise", int(center))
    about = source if center else Source(raw_products(source))
    origin = np.zeros(table.p) if about.mean is None else about.mean
    gram = about.checked_correlations()
    matrix = transformation_matrix(gram, method)
    adjusted = transform_rows(table, origin, (matrix * about.sd / about.sd[:, None]).T.copy())
    adjusted += origin
    return OrthogonalDesign(
        method=f"Design orthogonalised by {method}",
        design=read_only(adjusted),
        cosines=read_only((gram.values * matrix).sum(axis=0)),
        _kind=method,
        _centered=center,
        _source=source,
    )
