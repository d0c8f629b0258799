"""Symmetric square roots and their inverses, of dense matrices and of `LowRank` ones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks, single_threaded_blas
from qfcore._base.types import Floats, MatrixLike
from qfcore._ext import roots as core
from qfcore._ext.rational import rule_terms
from qfcore._samples.linalg.covariance import raise_for_status
from qfcore._samples.linalg.precision import denoise, matrix_rounding_noise
from qfcore._samples.tables.convert import as_square, convert
from qfcore._samples.tables.table import LowRank, Square

_MIN_SIMD_STACK = 4  # fewer matrices would leave most of a vector idle


def sqrtm(a: MatrixLike) -> Floats:
    """The symmetric square root of a positive semidefinite matrix, or of each in a stack.

    The root is real and exactly symmetric, and ``root @ root`` equals `a`. It stays accurate
    when the variances differ by many orders of magnitude. In R: ``expm::sqrtm(a)``.

    Parameters
    ----------
    a : array_like of shape (..., p, p)

    Returns
    -------
    ndarray of the same shape

    See Also
    --------
    inv_sqrtm : Its inverse.

    Examples
    --------
    >>> qf.sqrtm([[5, 4], [4, 5]])
    array([[2., 1.],
           [1., 2.]])
    """
    return _roots(a, inverse=False)


def inv_sqrtm(a: MatrixLike) -> Floats:
    """The inverse of the symmetric square root: ``root @ a @ root`` is the identity.

    Parameters
    ----------
    a : array_like of shape (..., p, p)
        Positive definite.

    Returns
    -------
    ndarray of the same shape

    Raises
    ------
    SingularCovarianceError
        If a matrix is singular. Rank is judged on its correlations, so units play no part.

    See Also
    --------
    sqrtm : The root itself.
    corr_max : The inverse root of the correlations, in the units of the data.

    Examples
    --------
    >>> 3 * qf.inv_sqrtm([[5, 4], [4, 5]])
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    return _roots(a, inverse=True)


def _roots(a: MatrixLike, *, inverse: bool) -> Floats:
    """Return the symmetric root, or its `inverse`, of each matrix; raise for the first faulty."""
    table = convert(a, "a")
    values = table.values if table.names is None else as_square(table).values
    if values.ndim < 2 or values.shape[-2] != values.shape[-1] or values.shape[-1] == 0:
        raise ValueError(
            f"a must be a square matrix or a stack of them, not of shape {values.shape}"
        )
    p = values.shape[-1]
    require_memory(8 * (values.size + 5 * p * p), f"the roots of shape {values.shape}")
    if inverse and values.ndim == 2:
        values = denoise(values, matrix_rounding_noise(values, table.precision))
    stack = values.reshape(-1, p, p)
    out, use_simd = np.empty(stack.shape), len(stack) >= _MIN_SIMD_STACK
    failures: list[tuple[int, int]] = []  # the position of a matrix, and its status

    def compute_block(start: int, stop: int) -> None:
        status, k = core.roots(stack[start:stop], inverse, use_simd, out[start:stop])
        if status:
            failures.append((start + k, status))

    block_size = 8 * max(1, 2**17 // (p + 4) ** 3) if p <= 64 else 1
    if len(stack) <= block_size:
        compute_block(0, len(stack))
    else:
        with single_threaded_blas():
            run_blocks(compute_block, len(stack), block_size)
    if failures:
        k, status = min(failures)
        index = ", ".join(str(i) for i in np.unravel_index(k, values.shape[:-2]))
        raise_for_status(status, Square(f"a[{index}]" if index else "a", stack[k], table.names))
    return out.reshape(values.shape)


class WideRoot:
    """Applies R^(-1/2), for the correlations R of a `LowRank` covariance, without forming it.

    That is the corr-max transformation in O(r² p) time, where r is the rank of the factor.

    `sets` has the positions of variables that are first whitened among themselves. R is then
    D + G'G, with D diagonal. If D is a multiple of the identity, as for one sample, the
    eigenvectors of G G' give every power. Otherwise R^(-1/2) is a sum of shifted inverses (Hale,
    Higham and Trefethen, 2008), each by Woodbury's identity.
    """

    def __init__(self, cov: LowRank, sets: Sequence[Any] = ()) -> None:
        self._sd = np.sqrt(cov.variances)
        self._d, self._g = cov.diagonal / self._sd**2, cov.factor / self._sd
        self._set_whiteners = [(members, self._whiten_set(members)) for members in sets]
        values, self._eigenvectors = np.linalg.eigh(self._g @ self._g.T)
        self._eigenvalues = np.maximum(values, 1e-300)
        self._has_scalar_d = bool(np.ptp(self._d) <= 1e-14 * self._d[0])

    def _whiten_set(self, members: Any) -> Floats:
        """Whiten one set of variables, changing D (still diagonal) and G; return the whitener."""
        require_memory(48 * len(members) ** 2, f"a set of {len(members):,} variables")
        scale = self._d[members] ** -0.5
        scaled = self._g[:, members] * scale
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        matrix = scale[:, None] * vectors / np.sqrt(1 + values)
        self._d[members], self._g[:, members] = 1 / (1 + values), self._g[:, members] @ matrix
        return np.asarray(matrix)

    def _power(self, exponent: float) -> tuple[float, Floats]:
        """Return the number a and matrix M in R^exponent = a I + G'MG, if D is a multiple of I."""
        d = float(self._d[0])
        gains = np.expm1(exponent * np.log1p(self._eigenvalues / d)) / self._eigenvalues
        return d**exponent, d**exponent * (self._eigenvectors * gains) @ self._eigenvectors.T

    def _shifted_inverses(self) -> Iterator[tuple[float, float, Floats, Floats, Floats]]:
        """Yield w, s, e, H, M for each term w (R + sI)⁻¹ = w (diag(e) - H'MH) of R^(-1/2)."""
        highest = 2 * (self._d.max() + self._eigenvalues[-1])
        for shift, weight in zip(*rule_terms(self._d.min(), highest), strict=True):
            e = 1 / (self._d + shift)
            h = self._g * e
            yield weight, shift, e, h, np.linalg.inv(np.eye(len(h)) + h @ self._g.T)

    def apply(self, deviations: Floats) -> Floats:
        """Return the corr-max components of each row of deviations from the mean."""
        z = deviations / self._sd
        for members, matrix in self._set_whiteners:
            z[:, members] = z[:, members] @ matrix
        if self._has_scalar_d:
            a, inner = self._power(-0.5)
            return np.asarray(a * z + z @ self._g.T @ inner @ self._g)
        w = np.zeros(z.shape)
        for weight, _, e, h, inner in self._shifted_inverses():
            w += weight * (z * e - z @ h.T @ inner @ h)
        return w

    def correlations(self) -> Floats:
        """Return each variable's correlation with its component: the diagonal of R^(1/2)."""
        if self._has_scalar_d:
            a, inner = self._power(0.5)
            return np.asarray(a + np.einsum("rj,rj->j", inner @ self._g, self._g))
        total = np.zeros(len(self._d))
        for weight, shift, e, h, inner in self._shifted_inverses():
            total += weight * (self._d * e + shift * np.einsum("rj,rj->j", inner @ h, h))
        return total
