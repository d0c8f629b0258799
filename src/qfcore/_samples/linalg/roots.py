"""Symmetric square roots of matrices, and their inverses."""

import numpy as np

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, MatrixLike
from qfcore._ext import roots as core
from qfcore._samples.linalg.covariance import raise_for_status
from qfcore._samples.linalg.precision import denoise, matrix_rounding_noise
from qfcore._samples.tables.convert import as_square, convert
from qfcore._samples.tables.table import Square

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
    """Return the roots or inverse roots of a stack, or raise for its first faulty matrix."""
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
