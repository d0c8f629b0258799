"""Tests that a covariance matrix has a simple structure (Gnanadesikan, 1997, Section 5.2.2)."""

import numpy as np

from qfcore._base.errors import counted, listing
from qfcore._base.types import Floats, NanPolicy
from qfcore._multivariate.diagnostics.results import Tests, tests_of
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.transformation import transformation_of
from qfcore._samples.base import require_rows
from qfcore._samples.design.design import refuse_unless
from qfcore._samples.moments.least_squares import design_basis, error_covariance, residuals_of
from qfcore._samples.same_rows import read_together
from qfcore._samples.sample import SampleLike, read_sample
from qfcore._samples.tables.table import Square

_MOST_LEVEL = 0.055  # that the usual approximation may have at 5%


def sphericity(
    data: SampleLike, design: SampleLike | None = None, *, nan_policy: NanPolicy = "raise"
) -> Tests:
    """Tests that variables are uncorrelated, with equal variances or not. They assume normal data.

    ================== ============================= ===========================================
    Line               Hypothesis                    In R
    ================== ============================= ===========================================
    ``"spherical"``    The covariance is σ² I        ``mauchly.test(lm(data ~ 1))``
    ``"differences"``  That of the contrasts between ``mauchly.test(lm(data ~ 1), X = ~1)``
                       variables is, as in repeated
                       measures. Needs 3 variables
    ``"uncorrelated"`` It is diagonal                ``psych::cortest.bartlett``
    ================== ============================= ===========================================

    The estimate is Mauchly's W = det S / (tr S / p)^p, or in the last line det R. Where the rows
    are too few for R's approximation, the p-value comes from the exact mean and variance of
    log W, and the print says so.

    Parameters
    ----------
    data : table of rows by variables, Sample or Moments
    design : table of rows by predictors, optional
        Test the errors of this linear model. A constant is added.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests

    See Also
    --------
    diagnostics.box_m : Compares the covariances of groups.

    References
    ----------
    - Mauchly, J. W. (1940). Significance test for sphericity of a normal n-variate distribution.
      *Annals of Mathematical Statistics* 11, 204-209.

    Examples
    --------
    >>> tests = qf.diagnostics.sphericity(qf.datasets.iris().iloc[:50, 1:])
    >>> tests.names, tests.estimate.round(3)
    (('spherical', 'differences', 'uncorrelated'), array([0.059, 0.373, 0.353]))
    """
    if design is None:
        sample = read_sample(data, "data", nan_policy)
        sample._require_classical("sphericity")
        refuse_unless((), sample._features, "sphericity", "data")
        require_rows([sample], len(sample.names) + 1)
        cov, df = sample._covariance(), sample._require_size() - 1
    else:
        given = {"data": data, "design": design}
        sample, predictors = read_together("sphericity", nan_policy, given)
        table, basis = sample._used_rows(), design_basis(predictors._used_rows())
        df = len(basis) - 1 - basis.shape[1]
        cov = error_covariance(table, residuals_of(table.values, basis), df)
    if (p := cov.p) < 2:
        raise ValueError("sphericity needs at least 2 variables")

    log_det = -2 * np.linalg.slogdet(transformation_of(cov, None).matrix * cov.sd)[1]
    shares = cov.sd / cov.sd.max()
    log_w = log_det + 2 * np.log(shares).sum() - p * np.log(np.mean(shares**2))
    found = {"spherical": _test(log_w, p, df, True)}
    if p > 2:
        found["differences"] = _test(_log_w_of_contrasts(cov, log_w), p - 1, df, True)
    found["uncorrelated"] = _test(log_det, p, df, False)
    few = [name for name, (_, is_few) in found.items() if is_few]
    note = (
        "Note: with so few rows R's p-value would be too low, so that from the exact mean and\n"
        f"variance of the statistic is given for {listing(few)}."
    )
    return tests_of(
        f"Tests of sphericity, on {counted(sample._require_size(), 'row')}",
        {name: line for name, (line, _) in found.items()},
        sample.n_omitted,
        _basis="P-values are approximate, and for normal data",
        _note=note * bool(few),
    )


def _log_w_of_contrasts(cov: Square, log_w: float) -> float:
    """The determinant for orthonormal contrasts is det S times 1' S^(-1) 1 / p."""
    p, variance = cov.p, cov.values.diagonal().mean()
    total = transformation_of(cov, None).matrix.sum(axis=1) * np.sqrt(variance)
    trace = p - (cov.values / variance).sum() / p
    return float(log_w + np.log(total @ total / p) - (p - 1) * np.log(trace / (p - 1)))


def _test(log_w: float, p: int, df: int, equal: bool) -> tuple[tuple[float, ...], bool]:
    """A line of `Tests`, and whether the rows are few. `equal` is said of the variances."""
    from scipy import special

    terms = p * (p - 1) / 2 + (p - 1) * equal
    factor = df - ((2 * p * p + p + 2) / (6 * p) if equal else (2 * p + 5) / 6)
    # The second term of the expansion, which R has for Mauchly's test but not for Bartlett's.
    second = equal * (p * p - 4) * (p - 1) * (2 * p**3 + 6 * p * p + 3 * p + 2) / 288
    second /= (p * factor) ** 2

    def usual(size: float) -> float:
        tails = special.chdtrc([terms, terms + 4], factor * size)
        return min(float(tails[0] + second * (tails[1] - tails[0])), 1.0)

    # W is a product of independent beta variables.
    j = np.arange(1, p)
    better = _matched((df - j) / 2, j / 2 + equal * j / p)
    size, is_few = max(-log_w, 0.0), usual(better.isf(_MOST_LEVEL)) < 0.05
    pvalue = better.pvalue(size) if is_few else usual(size)
    return (np.exp(-size), factor * size, terms, pvalue), is_few


def _matched(a: Floats, b: Floats) -> NullDistribution:
    """The multiple of chi-squared with the mean and variance of the sum of -log Beta(a, b)."""
    from scipy import special

    mean = (special.digamma(a + b) - special.digamma(a)).sum()
    variance = (special.polygamma(1, a) - special.polygamma(1, a + b)).sum()
    return NullDistribution("chi-squared", (2 * mean**2 / variance,), 2 * mean / variance)
