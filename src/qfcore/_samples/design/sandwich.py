"""The covariance of least-squares contrasts under a design, and its degrees of freedom.

The rows fall into units that are independent: clusters, single rows, or the cosines of a series.
Each has a score, and the covariance is the sum of their products. Its bias, and how much it
varies, are worked out as if rows were independent with one covariance, and it is then taken for
a Wishart matrix. For clusters that is the CR2 estimate with the HTZ test of R's clubSandwich.
"""

import math
from typing import NamedTuple

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats
from qfcore._samples.design.design import Codes, Design, sums_by
from qfcore._samples.design.serial import cosines, long_run_terms, n_cosines

# Rows that outweigh the rest make the covariance vary more, but mostly in step with the estimate.
# Simulation set this power of the weights; with 1, tests are far too cautious.
_WEIGHTS_IN_DF = 0.375
# A variance rests on the share of cells that are seen, and a covariance on its square.
_SEEN_IN_DF = 1.5  # between the two, set by simulation


class Model(NamedTuple):
    """Rows, times the roots of their weights, are ``basis @ coefficients + residuals``."""

    basis: Floats  # n x k, orthonormal
    directions: Floats  # k x q, orthonormal: the contrasts of the coefficients
    residuals: Floats  # n x p; or n x k x p, each row's influence on the coefficients
    design: Design
    seen: float = 1.0  # the share of the cells that are there
    is_alone: bool = True  # for a series, whether it is the only one in a test
    one_by_one: bool = False  # whether each variable is judged on its own, as for an interval


class CovarianceEstimate(NamedTuple):
    """Of q contrasts of p variables, a contrast after another."""

    cov: Floats
    df: float
    unbiased: Floats  # q x q. Contrasts times this have `cov` as an unbiased covariance


def spread_of(model: Model) -> CovarianceEstimate:
    scores, unbiased, df = scores_of(model)
    cov, residuals = scores.T @ scores, model.residuals
    flat = residuals.reshape(-1, residuals.shape[-1])
    usual = np.einsum("ij,ij->j", flat, flat) / (len(flat) if residuals.ndim == 2 else 1)
    # Scores that cancel within every cluster leave only rounding.
    varies = cov.diagonal() > 1e-20 * np.tile(usual, len(unbiased))
    return CovarianceEstimate(cov * varies * varies[:, None], df, unbiased)


def scores_of(model: Model) -> tuple[Floats, Floats, float]:
    """A row for each unit; then as in a `CovarianceEstimate`."""
    basis, directions, residuals, design, *_ = model
    (n, k), q, p = basis.shape, directions.shape[1], residuals.shape[-1]
    require_memory(32 * n * q * (p + 2 * k), f"the scores of {n:,} rows")
    require_memory(32 * (2 * k * q) ** 2, f"the degrees of freedom of {q:,} contrasts")
    variances, units = n * design.shares(n), design.units()

    def under(variances: Floats) -> tuple[Floats, _Moments]:
        return _of_series(model, variances) if design.serial else _of_units(model, variances, units)

    scores, (expected, squares, traces) = under(variances)
    if design.weights is not None:
        squares, traces = under(variances**_WEIGHTS_IN_DF)[1][1:]
    along = basis @ directions
    unbiased = _power(expected, 0.5) @ _power(along.T * variances @ along, -0.5)
    p = 1 if model.one_by_one else p
    spread = p * squares + p * p * traces
    df = q * p * (q * p + 1) / spread if 0 < spread < np.inf else 0.0
    if design.serial and df:
        # Unequal cosines are further from singular than a Wishart matrix that varies as much.
        df += (len(scores) - df) * min(q * p / df, 1) ** 2 / 2  # set by simulation
    return scores, unbiased, df * model.seen**_SEEN_IN_DF


# With P_gh the covariance of the scores of units g and h in one variable: the sum of the P_gg;
# and once that is made the identity, the sums of tr(P_gh P_gh) and of tr(P_gh)².
_Moments = tuple[Floats, float, float]


def _of_units(model: Model, variances: Floats, units: Codes | None) -> tuple[Floats, _Moments]:
    basis, directions, residuals, design, *_ = model
    (n, k), q = basis.shape, directions.shape[1]
    count = n if units is None else int(units.max()) + 1
    if units is None:
        scale = np.full(n, math.sqrt(n / max(n - 1, 1)))
        if design.weights is None:
            room = 1 - (basis**2).sum(axis=1)
            scale = np.where(room > 1e-10, room, np.inf) ** -0.5
        along = basis @ directions * scale[:, None]
        plain = basis[:, :, None] * along[:, None]
        weighted = plain * variances[:, None, None]
        own = along[:, :, None] * along[:, None] * variances[:, None, None]
        if residuals.ndim == 2:
            scores = along[:, :, None] * residuals[:, None]
        else:
            scores = directions.T @ residuals * scale[:, None, None]
    else:
        require_memory(48 * count * k * (k + residuals.shape[-1]), f"{count:,} clusters' scores")
        leverages = _products(basis, basis, units)
        if design.weights is None:
            adjusted = _power(np.eye(k) - leverages, -0.5, 1e-10) @ directions
        else:
            adjusted = directions[None] * math.sqrt(count / max(count - 1, 1))
        plain = leverages @ adjusted
        weighted = _products(basis, basis * variances[:, None], units) @ adjusted
        own = adjusted.swapaxes(1, 2) @ weighted
        is_plain = residuals.ndim == 2
        totals = _products(basis, residuals, units) if is_plain else sums_by(units, residuals)
        scores = adjusted.swapaxes(1, 2) @ totals

    # P_gh is left_g' right_h, and where g = h, `own` more.
    left = np.concatenate([plain, weighted], axis=1)
    right = np.concatenate([basis.T * variances @ basis @ plain - weighted, -plain], axis=1)
    apart = left.swapaxes(1, 2) @ right
    expected = (own + apart).sum(axis=0)
    root = _power(expected, -0.5, 1e-12)
    if np.linalg.matrix_rank(root) < q:
        return scores.reshape(count, -1), (expected, np.inf, np.inf)
    left, right = (np.reshape(a @ root, (count, -1)) for a in (left, right))
    first, second = (np.reshape(a.T @ a, (2 * k, q, 2 * k, q)) for a in (left, right))
    whole, apart = root @ (own + apart) @ root, root @ apart @ root
    squares = np.einsum("kalb,kbla->", first, second)
    squares += np.einsum("gab,gba->", whole, whole) - np.einsum("gab,gba->", apart, apart)
    traces = np.einsum("kalb,kalb->", first, second)
    traces += (np.einsum("gaa->g", whole) ** 2 - np.einsum("gaa->g", apart) ** 2).sum()
    return scores.reshape(count, -1), (expected, float(squares), float(traces))


def _products(a: Floats, b: Floats, units: Codes) -> Floats:
    """a'b within each unit."""
    return np.stack([sums_by(units, column[:, None] * b) for column in a.T], axis=1)


def _of_series(model: Model, variances: Floats) -> tuple[Floats, _Moments]:
    from scipy import fft

    basis, directions, residuals, *_ = model
    n, q, along = len(basis), directions.shape[1], basis @ directions
    is_plain = residuals.ndim == 2
    series = along[:, :, None] * residuals[:, None] if is_plain else directions.T @ residuals
    count = min(n_cosines(n, q if model.one_by_one else series[0].size), n - 2)
    if count < 1:
        return series.reshape(n, -1), (np.eye(q), np.inf, np.inf)
    scores = long_run_terms(series.reshape(n, -1), count, q * model.is_alone)
    if model.design.weights is None and basis.min() == basis.max():  # a plain mean
        return scores, (np.eye(1), 1 / count, 1 / count)

    # A product of two cosines is the sum of those of their sum and their difference.
    require_memory(40 * (count * q) ** 2, f"{count:,} cosines of {q} contrasts")
    pairs = along[:, :, None] * along[:, None] * variances[:, None, None]
    waves, b = fft.dct(pairs, axis=0) / (2 * n), np.arange(1, count + 1)
    table = waves[np.abs(b[:, None] - b)] + waves[np.minimum(b[:, None] + b, n - 1)]
    plain = cosines(basis[:, :, None] * along[:, None], count)
    weighted = cosines(basis[:, :, None] * (along * variances[:, None])[:, None], count)
    right = basis.T * variances @ basis @ plain - weighted
    table += np.einsum("gka,hkb->ghab", plain, right, optimize=True)
    table -= np.einsum("gka,hkb->ghab", weighted, plain, optimize=True)
    expected = np.einsum("ggab->ab", table) * n / count
    root = _power(expected * count / n, -0.5)
    table = root @ table @ root
    squares, traces = np.einsum("ghab,ghba->", table, table), (np.einsum("ghaa->gh", table) ** 2)
    return scores, (expected, float(squares), float(traces.sum()))


def _power(a: Floats, exponent: float, zero: float = 0.0) -> Floats:
    """Of symmetric matrices. Eigenvalues up to `zero` stay zero."""
    values, vectors = (a[..., 0], np.ones(a.shape)) if a.shape[-1] == 1 else np.linalg.eigh(a)
    powers = np.where(values > zero, np.where(values > zero, values, 1) ** exponent, 0)
    return np.asarray(vectors * powers[..., None, :] @ vectors.swapaxes(-1, -2))


def combined_df(parts: list[Floats], dfs: list[float], whitener: Floats) -> float:
    """Of a sum of independent Wishart matrices (Krishnamoorthy and Yu, 2004).

    `whitener` makes their sum the identity, so no linear map changes the result.
    """
    p, total = len(whitener), 0.0
    for part, df in zip(parts, dfs, strict=True):
        share = whitener @ part @ whitener.T
        total += (np.sum(share * share) + np.trace(share) ** 2) / df
    return float(p * (p + 1) / total)
