"""The corr-max transformation of a `LowRank` covariance, in O(r² p) time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats
from qfcore._ext.rational import rule_terms
from qfcore._samples.tables.table import LowRank


class WideRoot:
    """Applies R^(-1/2), for the correlations R of a `LowRank` covariance, without forming it.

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
        """Whiten one set of variables in D and G, keeping D diagonal, and return the whitener."""
        require_memory(48 * len(members) ** 2, f"a set of {len(members):,} variables")
        scale = self._d[members] ** -0.5
        scaled = self._g[:, members] * scale
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        matrix = scale[:, None] * vectors / np.sqrt(1 + values)
        self._d[members], self._g[:, members] = 1 / (1 + values), self._g[:, members] @ matrix
        return np.asarray(matrix)

    def _power(self, exponent: float) -> tuple[float, Floats]:
        """Return a and M in R^exponent = a I + G' M G, when D is a multiple of the identity."""
        d = float(self._d[0])
        gains = np.expm1(exponent * np.log1p(self._eigenvalues / d)) / self._eigenvalues
        return d**exponent, d**exponent * (self._eigenvectors * gains) @ self._eigenvectors.T

    def _shifted_inverses(self) -> Iterator[tuple[float, float, Floats, Floats, Floats]]:
        """Yield each term's weight and shift, and e, H, M in (R + shift I)⁻¹ = diag(e) - H'MH."""
        highest = 2 * (self._d.max() + self._eigenvalues[-1])
        for shift, weight in zip(*rule_terms(self._d.min(), highest), strict=True):
            e = 1 / (self._d + shift)
            h = self._g * e
            yield weight, shift, e, h, np.linalg.inv(np.eye(len(h)) + h @ self._g.T)

    def apply(self, deviations: Floats) -> Floats:
        """Return the components of each row of deviations."""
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
