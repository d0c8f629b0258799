"""The corr-max transformation of a `LowRank` covariance, in O(r² p) time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats
from qfcore._ext.rational import rule_terms
from qfcore._samples.tables.low_rank import LowRank


class WideRoot:
    """`sets` has the positions of variables that are first whitened among themselves.

    The correlations are then D + G'G. If D is a multiple of the identity, as for one sample, the
    eigenvectors of G G' give every power. Otherwise R^(-1/2) is a sum of shifted inverses (Hale,
    Higham and Trefethen, 2008), each by Woodbury's identity.
    """

    def __init__(self, cov: LowRank, sets: Sequence[Any] = ()) -> None:
        self._sd = np.sqrt(cov.variances)
        self._d, self._g = cov.diagonal / self._sd**2, cov.factor / self._sd
        self._blocks = [(where, self._whiten(where)) for where in sets]
        values, self._vectors = np.linalg.eigh(self._g @ self._g.T)
        self._values = np.maximum(values, 1e-300)
        self._is_even = bool(np.ptp(self._d) <= 1e-14 * self._d[0])

    def _whiten(self, where: Any) -> Floats:
        """By the whitener of this set that keeps D diagonal."""
        require_memory(48 * len(where) ** 2, f"a set of {len(where):,} variables")
        scale = self._d[where] ** -0.5
        own = self._g[:, where] * scale
        values, vectors = np.linalg.eigh(own.T @ own)
        matrix = scale[:, None] * vectors / np.sqrt(1 + values)
        self._d[where], self._g[:, where] = 1 / (1 + values), self._g[:, where] @ matrix
        return np.asarray(matrix)

    def _power(self, exponent: float) -> tuple[float, Floats]:
        """a and M in R^exponent = a I + G' M G, for an even D."""
        d = float(self._d[0])
        gains = np.expm1(exponent * np.log1p(self._values / d)) / self._values
        return d**exponent, d**exponent * (self._vectors * gains) @ self._vectors.T

    def _inverses(self) -> Iterator[tuple[float, float, Floats, Floats, Floats]]:
        """A weight and shift, then e, H and M in (R + shift I)^(-1) = diag(e) - H' M H."""
        highest = 2 * (self._d.max() + self._values[-1])
        for shift, weight in zip(*rule_terms(self._d.min(), highest), strict=True):
            e = 1 / (self._d + shift)
            h = self._g * e
            yield weight, shift, e, h, np.linalg.inv(np.eye(len(h)) + h @ self._g.T)

    def apply(self, deviations: Floats) -> Floats:
        """The components of each row."""
        z = deviations / self._sd
        for where, matrix in self._blocks:
            z[:, where] = z[:, where] @ matrix
        if self._is_even:
            a, inner = self._power(-0.5)
            return np.asarray(a * z + z @ self._g.T @ inner @ self._g)
        w = np.zeros(z.shape)
        for weight, _, e, h, inner in self._inverses():
            w += weight * (z * e - z @ h.T @ inner @ h)
        return w

    def correlations(self) -> Floats:
        """The diagonal of R^(1/2)."""
        if self._is_even:
            a, inner = self._power(0.5)
            return np.asarray(a + np.einsum("rj,rj->j", inner @ self._g, self._g))
        total = np.zeros(len(self._d))
        for weight, shift, e, h, inner in self._inverses():
            total += weight * (self._d * e + shift * np.einsum("rj,rj->j", inner @ h, h))
        return total
