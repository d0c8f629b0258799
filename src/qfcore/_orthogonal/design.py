"""Making the columns of a design matrix orthogonal with the least adjustment."""

from typing import Annotated

import numpy as np

from qfcore._base.messages import counted
from qfcore._base.options import check_choice, check_flag
from qfcore._base.results.axes import Axes, ByVariable, data_frame
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import DataFrame, Floats, NanPolicy
from qfcore._orthogonal.base import CovarianceResult, raw_products, source_fields
from qfcore._orthogonal.transformations import METHODS, Transformation, transformation_matrix
from qfcore._partition.scoring import transform_rows
from qfcore._samples.arguments import NEEDS_ROWS_ADVICE, read_rows
from qfcore._samples.base import r_input, require_rows
from qfcore._samples.linalg.covariance import checked_correlations
from qfcore._samples.sample import SampleLike


@result_class
class OrthogonalDesign(CovarianceResult):
    """A design with orthogonal columns, on the scale of the one it was made from.

    Attributes
    ----------
    design : ndarray of shape (n, p)
    cosines : ndarray of shape (p,)
        Between each column and its original. 1 means no change.
    names, method
    """

    design: Annotated[Floats, Axes("_row_names", "names")]
    cosines: ByVariable
    method: str
    _kind: str  # the value of `method=`
    _centered: bool
    _tidy_columns = {"estimate": "design"}

    def to_frame(self) -> DataFrame:
        """Return the new design, with the labels of the old."""
        return data_frame(self.design, self._row_names, self.names)

    def _report(self, style: Style) -> Report:
        columns = {"variable": self.names, "cosine": [f"{cosine:.4f}" for cosine in self.cosines]}
        return Report(f"{self.method}, {counted(len(self.design), 'row')}", TextTable(columns))

    def _check(self) -> Check:
        assert self._sample
        fields = ["design", "cosines"]
        check = self._r_check("check_design", fields, method=self._kind, center=self._centered)
        check.input["sample"] = r_input(self._sample)
        check.ours["design"] = self.design[self._sample._used_mask()]
        return check


def orthogonalize(
    design: SampleLike,
    *,
    method: Transformation = "cos-max",
    center: bool = True,
    nan_policy: NanPolicy = "raise",
) -> OrthogonalDesign:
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
    nan_policy : {"raise", "omit"}
        A run that is left out becomes NaN.

    Returns
    -------
    OrthogonalDesign

    See Also
    --------
    cos_max : The components themselves.
    collinearity : How far a design is from orthogonal.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> qf.orthogonalize([[10, 1], [20, 1], [10, 2], [21, 2]]).design[:, 0].round(1)
    array([10.1, 20.1,  9.9, 20.9])
    """
    check_choice(method, "method", METHODS)
    check_flag(center, "center")
    advice = NEEDS_ROWS_ADVICE if center else None
    sample = read_rows(design, "orthogonalize", nan_policy, "design", advice)
    table = sample._expanded_rows()
    require_rows([sample], table.p + 1 if center else table.p)
    cov = sample._covariance()
    products, origin = (cov, sample.mean) if center else (raw_products(sample), np.zeros(table.p))
    gram, sd = checked_correlations(products), products.sd
    matrix = transformation_matrix(gram, method)
    adjusted = transform_rows(table, origin, (matrix * sd / sd[:, None]).T.copy())
    adjusted += origin
    return OrthogonalDesign(
        method=f"Design orthogonalised by {method}",
        design=read_only(adjusted),
        cosines=read_only((gram.values * matrix).sum(axis=0)),
        _kind=method,
        _centered=center,
        **source_fields(cov, sample),
    )
