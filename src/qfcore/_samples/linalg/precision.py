"""Rank at the precision of the input.

Rounding gives a constant some variance, and a linear dependency some slack, which an inverse then
magnifies. Both are made exact here, so that the core's test of rank finds them. A variable's
*noise* is the largest standard deviation that rounding alone could give it. Its *precision* is the
relative rounding of the type that it came in, such as float32; None means that all were float64.
"""

import math

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats
from qfcore._ext.moments import rounding

ROUNDING = rounding()

_FLOAT32_EPS = 2.0**-23
_NEGLIGIBLE_NOISE = 1e-7  # in standard deviations; its square is within the core's tolerance


def rounding_noise(mean: Floats, cov: Floats, precision: Floats | None) -> Floats | None:
    """Return each variable's noise; None if it is too small to matter."""
    sd, noise = np.sqrt(cov.diagonal()), ROUNDING * np.abs(mean)
    if precision is None:
        return noise if ((noise > _NEGLIGIBLE_NOISE * sd) & (sd > 0)).any() else None
    return np.asarray(np.maximum(noise, relative_rounding(precision) * np.hypot(mean, sd)))


def relative_rounding(precision: Floats | None) -> Floats | float:
    """Return the relative rounding of each variable that was coarser than float64, and else 0."""
    if precision is None:
        return 0.0
    # A column may be the sum of all the others, added up in single precision.
    summed = _FLOAT32_EPS * max(2, math.sqrt(len(precision)) / 4)
    return np.where(precision > 0, np.maximum(precision, summed), 0)


def denoise(cov: Floats, noise: Floats | None) -> Floats:
    """Return the matrix, made exactly singular in directions that vary no more than the noise."""
    if noise is None:
        return cov
    if (constant := np.sqrt(cov.diagonal()) <= noise).any():
        cov = np.where(constant | constant[:, None], 0.0, cov)
    varying = np.flatnonzero(cov.diagonal() > 0)
    sd, block = np.sqrt(cov.diagonal()[varying]), np.ix_(varying, varying)
    slack = (noise[varying] / sd) ** 2  # the share of each variance that may be rounding
    if slack.max(initial=0) <= _NEGLIGIBLE_NOISE**2:
        return cov
    require_memory(48 * cov.size, f"the rank of {len(cov):,} variables")
    corr = cov[block] / sd / sd[:, None]
    try:
        np.linalg.cholesky(corr - np.diag(slack))
    except np.linalg.LinAlgError:
        null = _null_space(corr, slack)
        corr -= null @ (null.T @ corr)
        corr -= corr @ null @ null.T
        cov = cov.copy()
        cov[block] = (corr + corr.T) / 2 * np.outer(sd, sd)
    return cov


def _null_space(corr: Floats, slack: Floats) -> Floats:
    """Return orthonormal columns that span the directions of `corr` that vary only by rounding.

    `slack` is the share of each variance that may be rounding. Variables that enter those
    directions only through the noise get zeros.
    """
    shifted, vectors = np.linalg.eigh(corr - np.diag(slack))
    allowed, is_null = slack @ vectors**2, shifted <= 0
    null = vectors[:, is_null]
    # Leaving variable j out of a dependency adds its squared loading over inflation[j] to it.
    inflation = vectors[:, ~is_null] ** 2 @ (1 / (shifted + allowed)[~is_null])
    harmless = np.minimum(allowed[is_null].max(initial=0) * inflation, 0.01 / len(corr))
    null[(null**2).sum(axis=1) <= harmless] = 0
    return np.asarray(np.linalg.qr(null)[0])


def matrix_rounding_noise(matrix: Floats, precision: Floats | None) -> Floats | None:
    """Return the noise of a covariance whose own entries were rounded, if that could matter.

    A faulty matrix gets None, and is left for a later check to refuse.
    """
    if precision is None or not np.isfinite(matrix).all() or matrix.diagonal().min() <= 0:
        return None
    sd, slack = np.sqrt(matrix.diagonal()), float(precision.max())
    corr = matrix / sd / sd[:, None]
    if np.abs(corr - corr.T).max() > 1e-8 or abs(np.linalg.eigvalsh(corr)[0]) > slack:
        return None
    return np.asarray(math.sqrt(slack) * sd)
