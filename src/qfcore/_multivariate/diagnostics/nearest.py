"""Joint normality, by the distances between neighbours (Gnanadesikan, 1997, Section 5.4.2)."""

from itertools import compress

import numpy as np

from qfcore._base.errors import counted, listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats, NanPolicy
from qfcore._multivariate.diagnostics.results import Tests, large_sample_tests
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_rows
from qfcore._samples.base import require_rows
from qfcore._samples.moments.least_squares import centred
from qfcore._samples.moments.summarize import covariance_of_rows
from qfcore._samples.sample import SampleLike


def nearest_distance_test(data: SampleLike, *, nan_policy: NanPolicy = "raise") -> Tests:
    """Whether rows lie closer together in some places than normal rows would.

    The whitened rows go through the normal distribution function, which spreads normal data evenly
    over a cube. For rows with a close neighbour, its distance becomes a normal deviate. The
    statistic is the sum of squares of those deviates that a linear or a quadratic surface over the
    cube explains (Gnanadesikan, 1997, Section 5.4.2). About a quarter of the rows take part. The
    test notices clumps and holes, and has little power against skewness or long tails.

    A row takes part only if no earlier one is close, so its neighbour is among the later ones. The
    book ignores that, and its test rejects ever more often as n grows; here it is allowed for.
    Rows are first put in an order that does not depend on the one given. With many variables, time
    grows almost as n², so take a random subset of a very long table.

    Parameters
    ----------
    data : table of rows by variables
        Rounding would put rows on a lattice, so a variable with ties is first spread evenly over
        its rounding step. Copies of a row still count as a clump.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    Tests
        ``"linear"`` and ``"quadratic"``. Each estimate is the statistic over its df.

    See Also
    --------
    diagnostics.mardia : Notices skewness and long tails.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Andrews, D. F., Gnanadesikan, R. and Warner, J. L. (1972). Methods for assessing multivariate
      normality. Bell Laboratories Memorandum.

    Examples
    --------
    >>> notes = qf.datasets.banknotes().iloc[:100, 1:]
    >>> qf.diagnostics.nearest_distance_test(notes).names
    ('linear', 'quadratic')
    """
    from scipy import special

    sample = read_rows(data, "nearest_distance_test", nan_policy)
    table = sample._used_rows()
    require_rows([sample], (p := table.p) + 2)
    transformation_of(sample._covariance(), None)  # whose errors the spreading would hide
    stream = np.random.RandomState(0)  # which never changes
    rows = centred(table.values[np.lexsort(table.values.T)])
    # In a sorted table, the later rows would all lie to one side.
    rows, steps = rows[stream.permutation(len(rows))], np.array(list(map(_rounding_step, rows.T)))
    rows = centred(rows + steps * stream.uniform(-0.5, 0.5, rows.shape))
    z = rows @ transformation_of(covariance_of_rows(table._replace(values=rows)), None).matrix.T
    points, deviates = _deviates(special.ndtr(z) % 1)
    if len(points) == 0:
        raise ValueError(f"too few rows in {sample._describe()}: none has a close neighbour")

    require_memory(12 * len(points) * (p + 1) * (p + 2), "the terms of a quadratic surface")
    linear = np.c_[np.ones(len(points)), points - 0.5]
    first, second = np.triu_indices(p + 1)
    lines: dict[str, tuple[float, float, float | None]] = {}
    for name, terms in ("linear", linear), ("quadratic", linear[:, first] * linear[:, second]):
        slopes, _, rank, _ = np.linalg.lstsq(terms, deviates, rcond=None)
        explained = float(np.sum((terms @ slopes) ** 2))
        lines[name] = explained / int(rank), explained, float(rank)
    tied = list(compress(table.variables, steps))
    return large_sample_tests(
        f"Nearest-distance test of normality, from {len(points):,} of {counted(len(rows), 'row')}",
        lines,
        sample.n_omitted,
        _basis="P-values are approximate",
        _note=f"Note: ties in {listing(tied)} were spread over their rounding step." * bool(tied),
    )


def _rounding_step(values: Floats) -> float:
    """The least gap between values if some are equal, and else 0."""
    gaps = np.diff(np.sort(values))
    return 0.0 if gaps.all() else float(gaps[gaps > 1e-9 * gaps.max()].min())


def _deviates(cube: Floats) -> tuple[Floats, Floats]:
    """The points whose close neighbours all come later, and a normal deviate for each."""
    from scipy import spatial, special

    n, p = cube.shape
    reach = 0.5 / n ** (1 / p)  # within which 1 / n of the cube lies
    tree = spatial.KDTree(cube, boxsize=np.ones(p))  # opposite faces meet, so there is no edge
    distances = np.asarray(tree.query(cube, 2, p=np.inf, distance_upper_bound=reach)[0])[:, 1]
    close = np.flatnonzero(np.isfinite(distances))
    used = close[close == list(map(min, tree.query_ball_point(cube[close], reach, p=np.inf)))]
    later = n - 1 - used
    chances = np.expm1(later * np.log1p(-((2 * distances[used]) ** p)))
    chances /= np.expm1(later * np.log1p(-1 / n))
    return cube[used], special.ndtri(np.clip(chances, 1e-15, 1 - 1e-15))
