"""Normality of each variable, by the gaps between its values (Gnanadesikan, 1997, 5.4.2)."""

from typing import Annotated

import numpy as np

from qfcore._base.errors import counted, listing
from qfcore._base.results.axes import (
    Axes,
)
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import Floats, Names, NanPolicy, Seed
from qfcore._multivariate.diagnostics.results import Tests, line_fields
from qfcore._multivariate.diagnostics.simulation import either_tail, simulated, upper_tail
from qfcore._samples.arguments import read_rows
from qfcore._samples.sample import SampleLike

_LEAST_ROWS = 9
_MOST_SIMULATED = 4001  # rows, by which the statistics have all but reached their limits
_LINES = ("left", "right", "both")


@result_class
class GapTests(Tests):
    """`Tests` with three lines for each variable, such as ``"x: left"``.

    For ``left`` and ``right``, the estimate is the mean gap in that quarter over the mean gap in
    the middle half: above 1, the tail is longer than a normal one. For ``both``, it is the
    book's q, which combines the two.

    Attributes
    ----------
    gaps : ndarray of shape (n - 1, p)
        Between ordered values, each over its size in a standard normal sample.
    variables : tuple of str
    """

    gaps: Annotated[Floats, Axes(None, "variables")]
    variables: Names


def gap_test(
    data: SampleLike,
    *,
    n_simulations: int = 9999,
    rng: Seed | None = None,
    nan_policy: NanPolicy = "raise",
) -> GapTests:
    """Whether each variable's tails are as long as normal ones, by the gaps between its values.

    In a normal sample, each gap over its expected size estimates the standard deviation. The test
    compares their means in the outer quarters with that in the middle (Gnanadesikan, 1997, Section
    5.4.2). Expected sizes are from Blom's scores. The book's large-sample p-values miss their
    level, so these are simulated.

    Parameters
    ----------
    data : table of at least 9 rows by variables
    n_simulations : int
    rng : int or numpy.random.Generator, optional
    nan_policy : {"raise", "omit"}

    Returns
    -------
    GapTests

    See Also
    --------
    diagnostics.mardia : Tests all the variables together.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Andrews, D. F., Gnanadesikan, R. and Warner, J. L. (1972). Methods for assessing multivariate
      normality. Bell Laboratories Memorandum.

    Examples
    --------
    >>> tests = qf.diagnostics.gap_test(qf.datasets.athletes()[["Ferr"]], rng=1)
    >>> tests.names, tests.estimate[:2].round(2)
    (('Ferr: left', 'Ferr: right', 'Ferr: both'), array([0.42, 1.9 ]))
    """
    sample = read_rows(data, "gap_test", nan_policy)
    ordered, names = np.sort(sample._used_rows().values.T), sample.names
    if (n := ordered.shape[1]) < _LEAST_ROWS:
        raise ValueError(f"too few rows in {sample._describe()}: gap_test needs {_LEAST_ROWS}")
    outer = (n - 1) // 4
    if flat := [names[j] for j in np.flatnonzero(ordered[:, outer] == ordered[:, -outer - 1])]:
        raise ValueError(f"the middle half of the values are equal in {listing(flat)}; drop that")
    gaps, m = _gaps(ordered), min(n, _MOST_SIMULATED)
    estimates, statistics = _compared(gaps)

    def draw(generator: np.random.Generator, count: int) -> Floats:
        return _compared(_gaps(np.sort(generator.standard_normal((count, m)))))[1]

    null = simulated(draw, m, n_simulations, rng)
    lines = {}
    for name, estimate, found in zip(names, estimates, statistics, strict=True):
        pvalues = *either_tail(found[:2], null[:, :2]), upper_tail(found, null)[2]
        for k, line in enumerate(_LINES):
            lines[f"{name}: {line}"] = estimate[k], found[k], np.nan, pvalues[k]
    # So many ties at a quartile move a ratio by about as much as chance does.
    ties = np.array([np.unique(row, return_counts=True)[1].max() for row in ordered])
    coarse = [names[j] for j in np.flatnonzero(ties > np.sqrt(n))]
    note = f"Note: the many ties in {listing(coarse)} can make p-values too small."
    return GapTests(
        method=f"Gap tests of normality, on {counted(n, 'row')}",
        gaps=read_only(gaps.T),
        variables=names,
        n_omitted=sample.n_omitted,
        _basis=f"P-values are from {len(null):,} normal samples",
        _note=note * bool(coarse),
        _is_simulated=True,
        **line_fields(lines),
    )


def _gaps(ordered: Floats) -> Floats:
    from scipy import special

    n = ordered.shape[1]
    return np.asarray(
        np.diff(ordered) / np.diff(special.ndtri((np.arange(n) + 5 / 8) / (n + 1 / 4)))
    )


def _compared(gaps: Floats) -> tuple[Floats, Floats]:
    """For each row of gaps, the estimates and the statistics of the three lines."""
    total = gaps.shape[1]
    outer = total // 4
    middle = gaps[:, outer:-outer].mean(axis=1)
    ratios = np.c_[gaps[:, :outer].mean(axis=1), gaps[:, -outer:].mean(axis=1)] / middle[:, None]
    excess = ratios - 1
    q = outer * (excess**2).sum(axis=1) - outer**2 / total * excess.sum(axis=1) ** 2
    return np.c_[ratios, q], np.c_[excess / np.sqrt(1 / outer + 1 / (total - 2 * outer)), q]
