"""A gamma distribution from the smallest of some quadratic forms."""

import math
from collections.abc import Callable

import numpy as np

from qfcore._base.options import as_count
from qfcore._base.results import text
from qfcore._base.results.result import result_class
from qfcore._base.types import Floats, VectorLike
from qfcore._multivariate.diagnostics.probability import ProbabilityPlot, plot_fields
from qfcore._multivariate.diagnostics.results import RowStatistics
from qfcore._partition.results import Partition, check_computed
from qfcore._samples.design.design import AVAILABLE, refuse_unless
from qfcore._samples.tables.convert import as_table

_MOST_SHAPE = 1e8


@result_class
class GammaFit(ProbabilityPlot):
    """A `ProbabilityPlot` against a fitted gamma distribution.

    Attributes
    ----------
    shape, rate : float
        η and λ of Gnanadesikan (1997, eq. 90).
    n_smallest, n_null : int
    """

    shape: float
    rate: float
    n_smallest: int
    n_null: int

    def _summary(self) -> str:
        return (
            f"Shape {text.number(self.shape)} and rate {text.number(self.rate)}, "
            f"from the {self.n_smallest:,} smallest of {self.n_null:,}"
        )


def gamma_fit(
    distances: VectorLike | Partition | RowStatistics,
    *,
    n_smallest: int | None = None,
    n_null: int | None = None,
) -> GammaFit:
    """Fit a gamma distribution to the smallest values, so that real effects stand out from it.

    The M smallest are taken as the first order statistics of a sample of K, and their likelihood
    is maximised (Gnanadesikan, 1997, Section 6.3.1). With M = K this is R's
    ``MASS::fitdistr(distances, "gamma")``.

    Parameters
    ----------
    distances : vector, or a result with a statistic for each row
        Squared distances, or sizes of matrices. NaN in a result is left out.
    n_smallest : int, optional
        M. By default, K.
    n_null : int, optional
        K, how many of the values are thought to hold no effect. By default, all.

    Returns
    -------
    GammaFit

    See Also
    --------
    diagnostics.contrast_sizes : Sizes of the effects in an experiment.
    diagnostics.dispersion_sizes : Sizes of covariance matrices.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> runs = qf.datasets.detergent()
    >>> contrasts = qf.diagnostics.contrast_vectors(runs[["rate", "stick"]], runs.loc[:, "A":"G"])
    >>> sizes = qf.diagnostics.contrast_sizes(contrasts, "inverse", n_shortest=15)
    >>> round(qf.gamma_fit(sizes, n_smallest=15).shape, 2)
    0.75
    """
    from scipy import special

    check_computed(distances)
    if isinstance(distances, Partition) and len(set(np.ravel(distances.n_cells)) - {0}) > 1:
        refuse_unless((), (AVAILABLE,), "gamma_fit", "distances")
    if isinstance(distances, Partition | RowStatistics):
        values, labels = np.atleast_1d(distances.statistic), distances.row_names
        n_omitted = distances.n_omitted
    else:
        table = as_table(distances, "distances")
        if table.p != 1:
            raise ValueError(f"distances must be a vector, not of shape {table.values.shape}")
        table.check_finite()
        values, labels, n_omitted = table.values[:, 0], table.row_labels, 0
    ordered = np.sort(values[~np.isnan(values)])
    k = len(ordered) if n_null is None else as_count(n_null, "n_null", 2)
    m = k if n_smallest is None else as_count(n_smallest, "n_smallest", 2)
    if not 2 <= m <= k <= len(ordered):
        raise ValueError(
            f"2 <= n_smallest <= n_null <= the number of distances must hold, but they are {m}, "
            f"{k} and {len(ordered)}"
        )
    if ordered[0] <= 0:
        raise ValueError(
            f"a gamma distribution has only positive values, but one is {ordered[0]:g}"
        )
    shape, last = _censored_fit(ordered[:m] / ordered[m - 1], (k - m) / m)
    rate = last / float(ordered[m - 1])
    return GammaFit(
        method="Gamma probability plot",
        distribution=f"gamma with shape {shape:.3g}",
        names=("size",),
        shape=shape,
        rate=rate,
        n_smallest=m,
        n_null=k,
        n_omitted=n_omitted,
        **plot_fields(values, lambda tail: special.gammainccinv(shape, tail) / rate, labels),
    )


def _censored_fit(x: Floats, unseen: float) -> tuple[float, float]:
    """The shape and rate for values up to 1, with `unseen` more above 1 for each of them."""
    from scipy import special

    mean, log_mean = float(x.mean()), float(np.log(x).mean())
    if math.log(mean) - log_mean < 1 / _MOST_SHAPE:
        raise ValueError("the smallest distances are all but equal, so no gamma shape fits them")

    def log_tail(shape: float, rate: float) -> float:
        return math.log(max(special.gammaincc(shape, rate), 1e-300)) if unseen else 0.0

    def best_rate(shape: float) -> float:
        def score(rate: float) -> float:
            density = shape * math.log(rate) - rate - math.lgamma(shape)
            return shape - rate * mean - unseen * math.exp(density - log_tail(shape, rate))

        return _falling_root(score, shape) if unseen else shape / mean

    def score(shape: float) -> float:
        rate, step = best_rate(shape), 1e-5 * min(shape, math.sqrt(shape))
        slope = (log_tail(shape + step, rate) - log_tail(shape - step, rate)) / (2 * step)
        return float(math.log(rate) + log_mean - special.digamma(shape) + unseen * slope)

    shape = _falling_root(score, 0.5 / (math.log(mean) - log_mean))
    return shape, best_rate(shape)


def _falling_root(function: Callable[[float], float], guess: float) -> float:
    from scipy.optimize import brentq

    low = high = guess
    while function(low) < 0:
        low, high = low / 2, low
        if low < 1e-300:
            raise ValueError("the smallest distances span too wide a range for a gamma fit")
    while function(high) > 0:
        low, high = high, high * 2
    return low if low == high else float(brentq(function, low, high, xtol=1e-15 * low, rtol=1e-14))
