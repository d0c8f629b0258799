"""Discriminant coordinates (Gnanadesikan, 1997, Section 4.2)."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from qfcore._base.names import numbered
from qfcore._base.options import as_level, check_flag
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariable,
    NotExported,
)
from qfcore._base.results.records import Check, Script, attributes
from qfcore._base.results.report import Report, TextTable, matrix_table
from qfcore._base.results.result import (
    Outline,
    Result,
    Style,
    read_only,
    result_class,
    script_input,
)
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, GroupsLike, Names, NanPolicy
from qfcore._partition.results import R_FILES, shares_of
from qfcore._partition.transformation import transformation_of
from qfcore._samples.groups import Grouped, read_groups
from qfcore._samples.linalg.covariance import column_signs
from qfcore._samples.sample import SampleLike
from qfcore._samples.scored import matched_rows
from qfcore._samples.tables.table import Table


@result_class
class DiscriminantCoordinates(Result):
    """The directions that best separate groups. There are r = min(p, g - 1).

    Attributes
    ----------
    coefficients : ndarray of shape (p, r)
        Each coordinate has a pooled variance of 1, and is uncorrelated with the others.
    eigenvalues, proportions : ndarray of shape (r,)
        The F ratio of each coordinate, and its share of their sum.
    correlations : ndarray of shape (p, r)
        Of the variables with the coordinates, within groups. The largest of each is positive.
    scores : ndarray of shape (n, r)
    centroids : ndarray of shape (g, r)
    center : ndarray of shape (p,)
    sizes : ndarray of shape (g,)
    names, levels : tuple of str
    row_names : pandas.Index or None
    """

    method: str
    coefficients: Annotated[Floats, Axes("names", "_axes")]
    eigenvalues: Annotated[Floats, Axes("_axes")]
    correlations: Annotated[Floats, Axes("names", "_axes")]
    scores: Annotated[Floats, Axes("row_names", "_axes")]
    centroids: Annotated[Floats, Axes("levels", "_axes")]
    center: ByVariable
    sizes: Annotated[NDArray[np.intp], Axes("levels")]
    names: Names
    levels: NotExported[Names]
    row_names: Any
    n_omitted: int
    _variables: Table
    _codes: NDArray[np.intp]
    _script: Script | None = None
    _tells_omitted = True
    _tidy_columns = {"estimate": "coefficients"}

    @property
    def proportions(self) -> Floats:
        return shares_of(self.eigenvalues, self.eigenvalues.sum())

    @property
    def _axes(self) -> Names:
        return numbered("LD", len(self.eigenvalues))

    def radii(self, level: float = 0.95) -> Floats:
        """Of each centroid's confidence circle in two coordinates, or interval if there is one.

        They are for large samples, as they take the coordinates as known.
        """
        from scipy import special

        bound = float(special.chdtri(min(len(self.eigenvalues), 2), 1 - as_level(level)))
        return np.sqrt(bound / self.sizes)

    def transform(self, x: SampleLike) -> Floats:
        """The coordinates of new rows."""
        rows = matched_rows(x, self._variables)
        scores = (rows.values - self.center) @ self.coefficients
        return np.asarray(scores[0] if rows.single else scores)

    def to_frame(self) -> DataFrame:
        """The coefficients, with their labels."""
        return data_frame(self.coefficients, list(self.names), self._axes)

    def _report(self, style: Style) -> Report:
        sizes = {
            "coordinate": self._axes,
            "F ratio": text.numbers(self.eigenvalues),
            "share": text.percentages(self.proportions),
        }
        correlations = matrix_table("correlation", self.names, self._axes, self.correlations)
        return Report(self.method, TextTable(sizes), correlations)

    def _check(self) -> Check:
        ours = attributes(self, "eigenvalues", "coefficients", "correlations", "centroids")
        given = script_input(self._script)
        return Check((*R_FILES, "groups"), "check_coordinates", given, ours, reads_ours=True)

    def _outline(self) -> Outline:
        return Outline(axes=self._axes, groups=self._codes)


def separating_axes(found: Grouped, weighted: bool = True) -> tuple[Floats, Floats, Floats]:
    """The eigenvalues of W^(-1) B, their vectors as columns, and the correlations with them."""
    within, g = found.within(), len(found.levels)
    matrix = transformation_of(within, None).matrix
    weights = np.sqrt((found.sizes if weighted else np.ones(g)) / (g - 1))[:, None]
    _, values, vectors = np.linalg.svd(weights * found.effects() @ matrix.T, full_matrices=False)
    coefficients = matrix.T @ vectors[: g - 1].T
    correlations = within.values @ coefficients / np.sqrt(within.values.diagonal())[:, None]
    signs = column_signs(correlations)
    return values[: g - 1] ** 2, coefficients * signs, correlations * signs


def discriminant_coordinates(
    data: SampleLike, groups: GroupsLike, *, weighted: bool = True, nan_policy: NanPolicy = "raise"
) -> DiscriminantCoordinates:
    """The linear combinations with the greatest F ratios between groups (eq. 51 to 55).

    In R's ``MASS::lda``, the coefficients are ``scaling`` up to sign, and the eigenvalues are
    ``svd^2``.

    Parameters
    ----------
    data : table of rows by variables
    groups : a label for each row, or the name of a column
    weighted : bool
        If False, every group counts alike whatever its size (eq. 53).
    nan_policy : {"raise", "omit"}

    Returns
    -------
    DiscriminantCoordinates

    See Also
    --------
    manova : Tests whether the groups differ.
    classify : Assigns rows to them.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.discriminant_coordinates(qf.datasets.iris(), "species").proportions.round(3)
    array([0.991, 0.009])
    """
    check_flag(weighted, "weighted")
    found = read_groups(data, groups, nan_policy, "discriminant_coordinates")
    values, coefficients, correlations = map(read_only, separating_axes(found, weighted))
    center = found.means[0] - found.effects()[0]
    table = found.sample._expanded_rows()
    scores = (table.values - center) @ coefficients
    scores[~found.sample._used_mask()] = np.nan
    return DiscriminantCoordinates(
        method=f"Discriminant coordinates of {found.describe()}",
        coefficients=coefficients,
        eigenvalues=values,
        correlations=correlations,
        scores=read_only(scores),
        centroids=read_only(found.effects() @ coefficients),
        center=read_only(center),
        sizes=read_only(found.sizes),
        names=table.variables,
        levels=found.levels,
        row_names=table.row_labels,
        n_omitted=found.sample.n_omitted,
        _variables=table.head(),
        _codes=found.codes,
        _script=lambda: found.r_input() | {"weighted": bool(weighted)},
    )
