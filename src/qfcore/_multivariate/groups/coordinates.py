"""Discriminant coordinates (Gnanadesikan, 1997, Section 4.2)."""

from typing import Annotated, Any

import numpy as np

from qfcore._base.names import numbered_names
from qfcore._base.options import as_level, check_flag
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariable, NotExported, data_frame
from qfcore._base.results.records import Check, Script, present_attributes
from qfcore._base.results.report import Report, Style, TextTable, matrix_table
from qfcore._base.results.result import Outline, Result, read_only, result_class, script_input
from qfcore._base.types import DataFrame, Floats, GroupsLike, Names, NanPolicy, Positions
from qfcore._partition.results import R_FILES
from qfcore._partition.scoring import compute_shares
from qfcore._partition.transformation import transformation_of
from qfcore._samples.groups import GroupedSample, read_groups
from qfcore._samples.linalg.covariance import column_signs
from qfcore._samples.new_rows import read_matched_rows
from qfcore._samples.sample import SampleLike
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
    coefficients: Annotated[Floats, Axes("names", "_coordinate_names")]
    eigenvalues: Annotated[Floats, Axes("_coordinate_names")]
    correlations: Annotated[Floats, Axes("names", "_coordinate_names")]
    scores: Annotated[Floats, Axes("row_names", "_coordinate_names")]
    centroids: Annotated[Floats, Axes("levels", "_coordinate_names")]
    center: ByVariable
    sizes: Annotated[Positions, Axes("levels")]
    names: Names
    levels: NotExported[Names]
    row_names: Any
    _schema: Table
    _codes: Positions  # the group of each used row
    _script: Script | None = None
    _tells_omitted = True
    _tidy_columns = {"estimate": "coefficients"}

    @property
    def proportions(self) -> Floats:
        return compute_shares(self.eigenvalues, self.eigenvalues.sum())

    @property
    def _coordinate_names(self) -> Names:
        return numbered_names("LD", len(self.eigenvalues))

    def radii(self, level: float = 0.95) -> Floats:
        """Return the radius of each centroid's confidence circle in two coordinates.

        With one coordinate it is the half-width of an interval. The radii are for large samples,
        as they take the coordinates as known.
        """
        from scipy import special

        bound = float(special.chdtri(min(len(self.eigenvalues), 2), 1 - as_level(level)))
        return np.sqrt(bound / self.sizes)

    def transform(self, x: SampleLike) -> Floats:
        """Return the coordinates of new rows."""
        rows = read_matched_rows(x, self._schema)
        scores = (rows.values - self.center) @ self.coefficients
        return np.asarray(scores[0] if rows.single else scores)

    def to_frame(self) -> DataFrame:
        """Return the coefficients, with their labels."""
        return data_frame(self.coefficients, list(self.names), self._coordinate_names)

    def _report(self, style: Style) -> Report:
        columns = {
            "coordinate": self._coordinate_names,
            "F ratio": text.numbers(self.eigenvalues),
            "share": text.percentages(self.proportions),
        }
        table = matrix_table("correlation", self.names, self._coordinate_names, self.correlations)
        return Report(self.method, TextTable(columns), table)

    def _check(self) -> Check:
        ours = present_attributes(self, "eigenvalues", "coefficients", "correlations", "centroids")
        inputs = script_input(self._script)
        return Check((*R_FILES, "groups"), "check_coordinates", inputs, ours, reads_ours=True)

    def _outline(self) -> Outline:
        return Outline(axes=self._coordinate_names, groups=self._codes)


def discriminant_axes(
    grouped: GroupedSample, weighted: bool = True
) -> tuple[Floats, Floats, Floats]:
    """Return the F ratios, coefficients, and variables' within-group correlations of each axis.

    The first two are the eigenvalues and vectors of W^(-1) B, for the covariances W within and B
    between groups. If `weighted`, B weights groups by their sizes. Each axis is a column.
    """
    within, g = grouped.within(), len(grouped.levels)
    whitener = transformation_of(within, None).matrix.T
    weights = np.sqrt((grouped.sizes if weighted else np.ones(g)) / (g - 1))[:, None]
    _, values, vectors = np.linalg.svd(weights * grouped.effects() @ whitener, full_matrices=False)
    coefficients = whitener @ vectors[: g - 1].T
    correlations = within.values @ coefficients / within.sd[:, None]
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
    grouped = read_groups(data, groups, nan_policy, "discriminant_coordinates")
    eigenvalues, coefficients, correlations = map(read_only, discriminant_axes(grouped, weighted))
    center = grouped.means[0] - grouped.effects()[0]
    table = grouped.sample._expanded_rows()
    scores = (table.values - center) @ coefficients
    scores[~grouped.sample._used_mask()] = np.nan
    return DiscriminantCoordinates(
        method=f"Discriminant coordinates of {grouped.describe()}",
        coefficients=coefficients,
        eigenvalues=eigenvalues,
        correlations=correlations,
        scores=read_only(scores),
        centroids=read_only(grouped.effects() @ coefficients),
        center=read_only(center),
        sizes=read_only(grouped.sizes),
        names=table.variables,
        levels=grouped.levels,
        row_names=table.row_labels,
        n_omitted=grouped.sample.n_omitted,
        _schema=table.schema(),
        _codes=grouped.codes,
        _script=lambda: grouped.r_input() | {"weighted": bool(weighted)},
    )
