"""The distribution of Roy's largest root."""

from functools import lru_cache

import numpy as np

from qfcore._base.types import Floats
from qfcore._partition.null_distribution import t_squared

_MAX_DEVIATION = 8  # standard deviations, beyond which a normal matrix has no singular value


@lru_cache(maxsize=64)
def largest_root_quantile(p: int, q: int, df: float, level: float) -> float:
    """Return a quantile of the largest eigenvalue of E^(-1) H, under the null hypothesis.

    H and E are MANOVA's p by p hypothesis and error matrices, on q and df degrees of freedom.

    The s = min(p, q) roots are tan² u, and the density of the angles u is a determinant of s
    functions. Its integral up to a common limit is the root of another determinant, whose entry
    (i, j) integrates f_i(u) f_j(v) sign(v - u) (de Bruijn's identity).
    """
    from scipy import interpolate, optimize, special

    if (s := min(p, q)) == 1:
        larger = max(p, q)
        return float(t_squared(larger, df - p + larger).isf(1 - level) / (df - p + larger))
    min_singular_value = np.sqrt(df) - np.sqrt(p) - _MAX_DEVIATION
    end = np.arctan2(np.sqrt(p) + np.sqrt(q) + _MAX_DEVIATION, max(min_singular_value, 0))
    grid = np.linspace(0, end, 4000 + 40 * s)
    functions = interpolate.CubicSpline(grid, _basis(grid, abs(p - q), df - p, s))
    areas, (nodes, weights) = functions.antiderivative(), special.roots_legendre(600 + 8 * s)

    def log_integral(limit: float) -> float:
        """Return the log probability, up to a constant, that all the angles are below a limit."""
        u = limit * (nodes + 1) / 2
        a = np.zeros((s + s % 2, s + s % 2))
        a[:s, :s] = areas(u).T * (weights * limit / 2) @ functions(u)
        a[:s, s:] = areas(limit)[:, None]
        return float(np.linalg.slogdet(a - a.T)[1] / 2)

    total, xtol = log_integral(end), 1e-13 * end
    angle = optimize.brentq(lambda u: np.exp(log_integral(u) - total) - level, 0, end, xtol=xtol)
    return float(np.tan(angle) ** 2)


def _basis(u: Floats, a: float, b: float, s: int) -> Floats:
    """Return s columns, which are sin^a u cos^b u times polynomials in sin² u of degree below s.

    They span the functions in the density of the roots' angles, and are orthonormal on the grid u,
    as plain powers would lose digits.
    """
    from scipy import special

    x = np.sin(u) ** 2
    logs = special.xlogy(a / 2, x) + special.xlog1py(b / 2, -x)
    basis, column = np.zeros((len(u), s)), np.exp(logs - logs.max())
    for k in range(s):
        for _ in range(2):  # one pass of Gram-Schmidt leaves rounding error
            column = column - basis @ (basis.T @ column)
        basis[:, k] = column / np.linalg.norm(column)
        column = x * basis[:, k]
    return basis
