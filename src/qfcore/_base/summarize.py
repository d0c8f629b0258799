"""The mean and covariance of a table, on all cores."""

import numpy as np

from qfcore._base.convert import Floats
from qfcore._base.inputs import Table
from qfcore._base.machine import require_memory
from qfcore._base.names import default_names
from qfcore._base.parallel import run_blocks
from qfcore._ext import moments as core

# A standard deviation within this share of the mean is only the rounding of a constant.
ROUNDING = 2 * float(np.finfo(float).eps)

NAN_ADVICE = "; pass nan_policy='omit' to leave out such rows"

# Squares outside this range have lost digits to underflow, or will overflow when pooled.
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-290, 1e290


def summarize(table: Table, magnitude: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean, and the covariance with divisor n - 1 (zero for a single row).

    A column that is constant up to rounding gets a variance of exactly zero. Its rounding
    is judged from `magnitude`, which is by default its mean.
    """
    n, p = table.values.shape
    require_memory(32 * p * p, f"the covariance matrix of {p:,} variables")
    summary = _scatter(table.values)
    mean, cov = summary[0], summary[2:]
    cov /= max(n - 1, 1)

    # Plain floats, as NumPy's overhead would be most of a small call.
    sizes = (mean if magnitude is None else magnitude).tolist()
    for j, (variance, size) in enumerate(zip(cov.diagonal().tolist(), sizes, strict=True)):
        noise = ROUNDING * size
        if not (_LEAST_VARIANCE < variance < _MOST_VARIANCE and variance > noise * noise):
            _check_constant(table, j, variance, abs(noise))
            cov[j] = cov[:, j] = 0
    return mean, cov


def _check_constant(table: Table, j: int, variance: float, noise: float) -> None:
    """Explain a doubtful variance, unless its column is just constant."""
    if not np.isfinite(variance):
        table.check_finite(nan_advice=NAN_ADVICE)
    column = table.values[:, j]
    in_range = _LEAST_VARIANCE < variance < _MOST_VARIANCE
    if not in_range and float(column.max()) - float(column.min()) > noise:
        name = (table.names or default_names(table.p))[j]
        raise ValueError(
            f"the variance of {name!r} in {table.argument} is too "
            f"{'small' if variance < 1 else 'large'} for double precision; rescale that column"
        )


def _scatter(values: Floats) -> Floats:
    """Rows: the mean, the mean less the first row, then the centred sums of products."""
    n, p = values.shape
    # Enough work in a segment to be worth a thread, and few enough for their sums to be small.
    n_segments = max(1, min(n * (p + 8) ** 2 // 2**24, 256, 2**23 // p**2))
    if n_segments == 1:
        out = np.empty((p + 2, p))
        core.summarize(values, out)
        return out

    size = -(-n // n_segments)
    starts = np.arange(0, n, size)
    parts = np.empty((len(starts), p + 2, p))
    run_blocks(lambda a, b: core.summarize(values[a:b], parts[a // size]), n, size)

    counts = np.diff(starts, append=n)
    with np.errstate(all="ignore"):  # the caller explains what is not finite
        means = values[starts] - values[0] + parts[:, 1]
        mean = counts @ means / n
        gaps = (means - mean) * np.sqrt(counts)[:, None]
        return np.vstack([values[0] + mean, mean, parts[:, 2:].sum(axis=0) + gaps.T @ gaps])
