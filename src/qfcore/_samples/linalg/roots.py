"""Symmetric square roots."""

import numpy as np

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, MatrixLike
from qfcore._ext import roots as core
from qfcore._samples.linalg.covariance import refuse
from qfcore._samples.linalg.precision import denoised, noise_of_entries
from qfcore._samples.tables.convert import convert, square_of
from qfcore._samples.tables.table import Square

_LEAST_LANES = 4  # fewer matrices would leave most of a vector idle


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
    given = convert(a, "a")
    values, names = given.values if given.names is None else square_of(given).values, given.names
    if values.ndim < 2 or values.shape[-2] != values.shape[-1] or values.shape[-1] == 0:
        raise ValueError(
            f"a must be a square matrix or a stack of them, not of shape {values.shape}"
        )
    p = values.shape[-1]
    require_memory(8 * (values.size + 5 * p * p), f"the roots of shape {values.shape}")
    if inverse and values.ndim == 2:
        values = denoised(values, noise_of_entries(values, given.precision))
    stack = values.reshape(-1, p, p)
    out = np.empty(stack.shape)
    failures: list[tuple[int, int]] = []

    def work(start: int, stop: int) -> None:
        status, k = core.roots(
            stack[start:stop], inverse, len(stack) >= _LEAST_LANES, out[start:stop]
        )
        if status:
            failures.append((start + k, status))

    block_size = 8 * max(1, 2**17 // (p + 4) ** 3) if p <= 64 else 1
    if len(stack) <= block_size:
        work(0, len(stack))
    else:
        with single_threaded_blas():
            run_blocks(work, len(stack), block_size)
    if failures:
        k, status = min(failures)
        index = ", ".join(str(i) for i in np.unravel_index(k, values.shape[:-2]))
        refuse(status, Square(f"a[{index}]" if index else "a", stack[k], names))
    return out.reshape(values.shape)
