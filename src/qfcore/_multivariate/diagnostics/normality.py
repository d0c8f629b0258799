"""Whether data are normal, and have equal covariances (Gnanadesikan, 1997, Section 5.4.2)."""

from typing import Annotated, Any

import numpy as np

from qfcore._base.errors import counted
from qfcore._base.options import as_number, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByRow,
    ByRowAndVariable,
)
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, result_class
from qfcore._base.results.rows import spread_over
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, GroupsLike, Names, NanPolicy
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot, plot_fields
from qfcore._multivariate.diagnostics.results import Tests, large_sample_tests
from qfcore._partition.null_distribution import NullDistribution, is_too_small
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_rows
from qfcore._samples.base import require_rows
from qfcore._samples.groups import read_groups
from qfcore._samples.linalg.roots import inv_sqrtm
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.sample import SampleLike


def mardia(data: SampleLike, *, nan_policy: NanPolicy = "raise") -> Tests:
    """Mardia's multivariate skewness and kurtosis.

    With z the whitened rows (divisor n), they are the means of (z_i' z_k)³ over all pairs and of
    (z_i' z_i)² over all rows. The kurtosis is judged by its exact mean and variance in normal
    samples of this size. Time and memory are linear in n.

    R's package MVN has the same estimates, but takes the kurtosis to have the mean p (p + 2) and
    the variance 8 p (p + 2) / n, as in large samples. ``psych::mardia`` also has the divisor n - 1.

    Parameters
    ----------
    data : table of rows by variables
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests
        ``"skewness"``, ``"small-sample skewness"`` and ``"kurtosis"``.

    See Also
    --------
    diagnostics.directional_normality : Finds a direction that is not normal.
    diagnostics.box_cox : Finds powers that may mend it.

    References
    ----------
    - Mardia, K. V. (1970). Measures of multivariate skewness and kurtosis with applications.
      *Biometrika* 57, 519-530.
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> tests = qf.diagnostics.mardia(qf.datasets.iris().iloc[:50, 1:])
    >>> tests["kurtosis"].round(2).to_dict()
    {'estimate': 26.54, 'statistic': 2.19, 'df': nan, 'pvalue': 0.03}
    """
    sample = read_rows(data, "mardia", nan_policy)
    rows = sample._used_rows().values
    n, p = rows.shape
    require_rows([sample], p + 2)
    z = centred(rows) @ transformation_of(sample._covariance(), None).matrix.T
    z *= np.sqrt(n / (n - 1))
    # The sum over pairs of rows is also the sum of squares of all the third moments.
    skewness = sum(float((((z * column[:, None]).T @ z / n) ** 2).sum()) for column in z.T)
    kurtosis = float((np.einsum("ij,ij->i", z, z) ** 2).mean())
    df, mean = p * (p + 1) * (p + 2) / 6, p * (p + 2) * (n - 1) / (n + 1)
    variance = (
        8 * p * (p + 2) * (n - 3) * (n - p - 1) * (n - p + 1) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    )
    correction = (p + 1) * (n + 1) * (n + 3) / (n * ((n + 1) * (p + 1) - 6))
    return large_sample_tests(
        f"Mardia's tests of normality, on {counted(n, 'row')}",
        {
            "skewness": (skewness, n * skewness / 6, df),
            "small-sample skewness": (skewness, n * correction * skewness / 6, df),
            "kurtosis": (kurtosis, (kurtosis - mean) / np.sqrt(variance or np.inf), None),
        },
        sample.n_omitted,
        _basis="P-values are approximate",
    )


def box_m(data: SampleLike, groups: GroupsLike, *, nan_policy: NanPolicy = "raise") -> Tests:
    """Box's M test that groups have the same covariance. It is sensitive to heavy tails too.

    M = (n - g) log det S - sum of (n_k - 1) log det S_k, with Box's chi-squared approximation.
    For one variable this is R's ``bartlett.test``. Where the rows are too few for that
    approximation, the print gives a better one.

    Parameters
    ----------
    data : table of rows by variables
    groups : a label for each row, or the name of a column
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests
        Of one line, ``"M"``.

    See Also
    --------
    diagnostics.sphericity : Tests one covariance matrix.
    diagnostics.dispersion_sizes : Compares many, by a plot.

    References
    ----------
    - Box, G. E. P. (1949). A general distribution theory for a class of likelihood criteria.
      *Biometrika* 36, 317-346.

    Examples
    --------
    >>> qf.diagnostics.box_m(qf.datasets.iris(), "species").statistic.round(2)
    array([140.94])
    """
    found = read_groups(data, groups, nan_policy, "box_m")
    covs, df, p, g = found.own_covariances(), found.sizes - 1, found.head.p, len(found.levels)
    pooled, *own = (
        np.linalg.slogdet(transformation_of(cov, None).matrix)[1] for cov in (found.within(), *covs)
    )
    m = max(float(2 * df @ (np.array(own) - pooled)), 0.0)
    excess = ((1 / df).sum() - 1 / found.df) * (2 * p * p + 3 * p - 1) / (6 * (p + 1) * (g - 1))
    line = m, m * (1 - excess), (g - 1) * p * (p + 1) / 2
    method = f"Box's test of equal covariances, on {counted(len(found.codes), 'row')} in {g} groups"
    note, better = "", _null_of_m(df, p)
    if excess >= 1 or is_too_small(NullDistribution("chi-squared", (line[2],), 1 - excess), better):
        note = (
            "Note: with so few rows, this p-value is too small. By the exact mean and variance\n"
            f"of M, it is {text.probability(better.pvalue(m))}."
        )
    more = {"_note": note, "_script": found.r_input}
    return large_sample_tests(method, {"M": line}, found.sample.n_omitted, **more)


def _null_of_m(df: Any, p: int) -> NullDistribution:
    """The multiple of chi-squared with M's mean and variance. M is independent of the pooled S."""
    from scipy import special

    sizes, signs = np.append(df, df.sum()), np.append(-np.ones(len(df)), 1)
    halves = (sizes[:, None] - np.arange(p)) / 2
    mean = signs * sizes @ (special.digamma(halves) - np.log(sizes / 2)[:, None]).sum(axis=1)
    variance = -signs * sizes**2 @ special.polygamma(1, halves).sum(axis=1)
    return NullDistribution("chi-squared", (2 * mean**2 / variance,), 2 * mean / variance)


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
    radii: ByRow
    angles: Annotated[Floats, Axes("row_names", "_angle_names")]
    uniform: ByRowAndVariable
    names: Names
    row_names: Any
    n_omitted: int
    _tidy_columns = {"estimate": "_polar", "uniform": "uniform"}

    def probability_plot(self, name: str = "radius", *, df: float | None = None) -> ProbabilityPlot:
        """Of the squared radii against chi-squared, or of one angle made uniform.

        With `df` above 2, the radii are set against those of a multivariate t on so many degrees of
        freedom: p (df - 2) / df times F on p and `df` (Section 5.4.3). Its angles are the normal's.
        """
        check_choice(name, "name", self.names)
        if df is not None and (name != "radius" or as_number(df, "df") <= 2):
            raise ValueError("df applies only to the radius, and must be above 2 for a covariance")
        if name == "radius":
            p = len(self.names)
            null = NullDistribution("chi-squared", (p,))
            if df is not None:
                null = NullDistribution("F", (p, df), df / (p * (df - 2)))
            law = "scaled " * (df is not None) + null.describe()
            fields = plot_fields(self.radii, null.isf, self.row_names)
        else:
            values = self.uniform[:, self.names.index(name)]
            law, fields = (
                "the uniform distribution",
                plot_fields(values, lambda q: 1 - q, self.row_names),
            )
        return ProbabilityPlot(
            method=self.method, distribution=law, names=(name,), n_omitted=self.n_omitted, **fields
        )

    def to_frame(self) -> DataFrame:
        """Each row's squared radius and angles."""
        return data_frame(self._polar, self.row_names, self.names)

    def _report(self, style: Style) -> Report:
        ordered = np.sort(self.uniform[~np.isnan(self.radii)], axis=0)
        gaps = np.abs(ordered.T - (np.arange(len(ordered)) + 0.5) / len(ordered)).max(axis=1)
        columns = {"coordinate": self.names, "largest gap from uniform": text.numbers(gaps, 2)}
        return Report(f"{self.method} of {counted(len(ordered), 'row')}", TextTable(columns))

    @property
    def _angle_names(self) -> Names:
        return self.names[1:]

    @property
    def _polar(self) -> ByRowAndVariable:
        return np.column_stack([self.radii, self.angles])


def radii_and_angles(data: SampleLike, *, nan_policy: NanPolicy = "raise") -> RadiiAndAngles:
    """The polar coordinates of S^(-1/2) (row - mean), to check normality by eye.

    Parameters
    ----------
    data : table of rows by at least two variables
    nan_policy : {"raise", "omit"}

    Returns
    -------
    RadiiAndAngles

    See Also
    --------
    diagnostics.distance_plot : The radii alone.
    diagnostics.mardia : A formal test.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    """
    from scipy import special

    sample = read_rows(data, "radii_and_angles", nan_policy)
    if (p := len(sample.names)) < 2:
        raise ValueError("angles need at least 2 variables")
    require_rows([sample], p + 2)
    cov, used = transformation_of(sample._covariance(), None).cov, sample._used_mask()
    z = centred(sample._used_rows().values) @ inv_sqrtm(cov)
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
        row_names=sample._row_labels,
        n_omitted=sample.n_omitted,
    )
