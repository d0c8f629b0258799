"""Whether data are normal, and have equal covariances (Gnanadesikan, 1997, Section 5.4.2)."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.complete import spread_over, usable_rows, whole_table
from qfcore._base.convert import Floats, Names
from qfcore._base.errors import counted
from qfcore._base.groups import grouped
from qfcore._base.inputs import Square, Table
from qfcore._base.linear_model import centred
from qfcore._base.moments import NanPolicy
from qfcore._base.options import check_choice
from qfcore._base.result import (
    Labelled,
    Result,
    data_frame,
    result_class,
    row_labels,
    tidy,
    variable_frame,
)
from qfcore._base.roots import inv_sqrtm
from qfcore._base.summarize import summarize
from qfcore._diagnostics.probability import ProbabilityPlot, plot_fields
from qfcore._diagnostics.results import Tests, large_sample_tests
from qfcore._partition.null import Null
from qfcore._partition.transformation import CorrMax, transformation_of

if TYPE_CHECKING:
    import pandas as pd


def _whitening(table: Table) -> CorrMax:
    cov = Square(f"the covariance matrix of {table.argument}", summarize(table)[1], table.names)
    return transformation_of(cov, None)


def mardia(data: Any, *, nan_policy: NanPolicy = "raise") -> Tests:
    """Mardia's multivariate skewness and kurtosis. In R: ``psych::mardia(data)``.

    With z the whitened rows (divisor n - 1), they are the means of (z_i' z_k)³ over all pairs and
    of (z_i' z_i)² over all rows. Time and memory are linear in n.

    Parameters
    ----------
    data : table of rows by variables
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests
        ``"skewness"``, ``"small-sample skewness"`` and ``"kurtosis"``.

    Examples
    --------
    >>> tests = qf.diagnostics.mardia(qf.datasets.iris().iloc[:50, 1:])
    >>> tests["kurtosis"].round(2).to_dict()
    {'estimate': 25.49, 'statistic': 0.76, 'df': nan, 'pvalue': 0.45}
    """
    table = whole_table(data, "mardia")
    table, _ = usable_rows(table, nan_policy, table.p + 2)
    (n, p), z = table.values.shape, centred(table.values) @ _whitening(table).matrix.T
    # The sum over pairs of rows is also the sum of squares of all the third moments.
    skewness = sum(float((((z * column[:, None]).T @ z / n) ** 2).sum()) for column in z.T)
    kurtosis = float((np.einsum("ij,ij->i", z, z) ** 2).mean())
    df, mean = p * (p + 1) * (p + 2) / 6, p * (p + 2)
    correction = (p + 1) * (n + 1) * (n + 3) / (n * ((n + 1) * (p + 1) - 6))
    return large_sample_tests(
        f"Mardia's tests of normality, on {counted(n, 'row')}",
        {
            "skewness": (skewness, n * skewness / 6, df),
            "small-sample skewness": (skewness, n * correction * skewness / 6, df),
            "kurtosis": (kurtosis, (kurtosis - mean) / np.sqrt(8 * mean / n), None),
        },
    )


def box_m(data: Any, groups: Any, *, nan_policy: NanPolicy = "raise") -> Tests:
    """Box's M test that groups have the same covariance. It is sensitive to heavy tails too.

    M = (n - g) log det S - sum of (n_k - 1) log det S_k, with Box's chi-squared approximation.
    For one variable this is R's ``bartlett.test``.

    Parameters
    ----------
    data : table of rows by variables
    groups : a label for each row, or the name of a column
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests
        Of one line, ``"M"``.

    Examples
    --------
    >>> qf.diagnostics.box_m(qf.datasets.iris(), "species").statistic.round(2)
    array([140.94])
    """
    found = grouped(data, groups, nan_policy, "box_m")
    covs, df, p, g = found.own_covariances(), found.sizes - 1, found.table.p, len(found.levels)
    pooled, *own = (
        np.linalg.slogdet(transformation_of(cov, None).matrix)[1] for cov in (found.within(), *covs)
    )
    m = max(float(2 * df @ (np.array(own) - pooled)), 0.0)
    excess = ((1 / df).sum() - 1 / found.df) * (2 * p * p + 3 * p - 1) / (6 * (p + 1) * (g - 1))
    line = m, m * (1 - excess), (g - 1) * p * (p + 1) / 2
    return large_sample_tests(
        f"Box's test of equal covariances, on {found.describe()}", {"M": line}
    )


@result_class
class RadiiAndAngles(Result):
    """Sphered rows in polar coordinates, which are nearly independent in normal data.

    Attributes
    ----------
    radii : ndarray of shape (n,)
        Squared, so that they are the Mahalanobis distances.
    angles : ndarray of shape (n, p - 1)
        The last is from 0 to 2π, and the others from 0 to π.
    uniform : ndarray of shape (n, p)
        Both, through their distribution functions under normality.
    names : tuple of str
        ``"radius"``, ``"angle 1"`` and so on.
    row_names : pandas.Index or None
    """

    method: str
    radii: Floats
    angles: Floats
    uniform: Floats
    names: Names
    row_names: Any

    def probability_plot(self, name: str = "radius") -> ProbabilityPlot:
        """Of the squared radii against chi-squared, or of one angle made uniform."""
        check_choice(name, "name", self.names)
        if name == "radius":
            null = Null("chi-squared", (len(self.names),))
            law, fields = null.describe(), plot_fields(self.radii, null.exceeded, self.row_names)
        else:
            values = self.uniform[:, self.names.index(name)]
            law, fields = (
                "the uniform distribution",
                plot_fields(values, lambda q: 1 - q, self.row_names),
            )
        return ProbabilityPlot(method=self.method, distribution=law, names=(name,), **fields)

    def to_frame(self) -> "pd.DataFrame":
        """Each row's squared radius and angles."""
        return data_frame(np.c_[self.radii, self.angles], self.row_names, self.names)

    def _tidy(self) -> "pd.DataFrame":
        columns = {"estimate": np.c_[self.radii, self.angles], "uniform": self.uniform}
        return tidy(
            variable_frame(columns, self.names, row_labels(self.row_names, len(self.radii)))
        )

    def _text(self) -> str:
        ordered = np.sort(self.uniform[~np.isnan(self.radii)], axis=0)
        gaps = np.abs(ordered.T - (np.arange(len(ordered)) + 0.5) / len(ordered)).max(axis=1)
        columns = {"coordinate": self.names, "largest gap from uniform": text.numbers(gaps, 2)}
        return text.paragraphs(
            f"{self.method} of {counted(len(ordered), 'row')}", text.table(columns)
        )

    def _record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "radii": Labelled(self.radii, self.row_names),
            "angles": Labelled(self.angles, self.row_names, self.names[1:]),
            "uniform": Labelled(self.uniform, self.row_names, self.names),
        }


def radii_and_angles(data: Any, *, nan_policy: NanPolicy = "raise") -> RadiiAndAngles:
    """The polar coordinates of S^(-1/2) (row - mean), to check normality by eye.

    Parameters
    ----------
    data : table of rows by at least two variables
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RadiiAndAngles
    """
    from scipy import special

    table = whole_table(data, "radii_and_angles")
    if (p := table.p) < 2:
        raise ValueError("angles need at least 2 variables")
    complete, used = usable_rows(table, nan_policy, p + 2)
    z = centred(complete.values) @ inv_sqrtm(_whitening(complete).cov)
    tails = np.cumsum(z[:, ::-1] ** 2, axis=1)[:, ::-1]
    angles = np.arctan2(np.sqrt(tails[:, 1:]), z[:, :-1])
    angles[:, -1] = np.arctan2(z[:, -1], z[:, -2]) % (2 * np.pi)
    shapes = (p - np.arange(1, p - 1)) / 2
    polar = special.betainc(shapes, shapes, np.sin(angles[:, :-1] / 2) ** 2)
    uniform = np.c_[special.chdtr(p, tails[:, 0]), polar, angles[:, -1] / (2 * np.pi)]
    return RadiiAndAngles(
        method="Radii and angles",
        radii=spread_over(tails[:, 0].copy(), used),
        angles=spread_over(angles, used),
        uniform=spread_over(uniform, used),
        names=("radius", *(f"angle {j}" for j in range(1, p))),
        row_names=table.row_labels,
    )
