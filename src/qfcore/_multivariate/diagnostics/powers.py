"""The likelihood of Box-Cox powers and shifts (Gnanadesikan, 1997, eq. 79), as minus its log."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qfcore._base.types import Floats, Mask
from qfcore._samples.moments.least_squares import residuals_of

_MOST_EXPONENT = 300
_HIGHEST_FLOOR = 20.0  # standard deviations, beyond which a shift changes little but the power


def _volume(logs: Floats, t: Floats, basis: Floats) -> tuple[float, Callable[[Floats], Floats]]:
    """n log det R of the errors, with t the powers times the logs; and the means to its slopes."""
    from scipy import special

    q, r = np.linalg.qr(residuals_of(logs * special.exprel(t), basis))
    if not r.diagonal().all():
        return np.inf, lambda _: np.zeros(len(r))
    value = len(logs) * float(np.log(np.abs(r.diagonal())).sum())
    return value, lambda change: len(logs) * np.linalg.solve(r, q.T @ change).diagonal()


def _by_power(logs: Floats, t: Floats) -> Floats:
    """The derivative of (exp(power log) - 1) / power."""
    from scipy import special

    small = np.abs(t) < 1e-3
    exact = (np.exp(t) - special.exprel(t)) / np.where(small, 1, t)
    return np.asarray(logs**2 * np.where(small, 1 / 2 + t / 3 + t * t / 8 + t**3 / 30, exact))


class Likelihood:
    """For variables over their geometric means, where the Jacobian is constant."""

    def __init__(self, logs: Floats, basis: Floats) -> None:
        self.logs, self.basis, self.n = logs, basis, len(logs)

    def __call__(self, powers: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        t = powers * self.logs
        if np.abs(t).max() > _MOST_EXPONENT:
            return np.inf, np.zeros(len(powers))
        value, slopes = _volume(self.logs, t, self.basis)
        return value, slopes(_by_power(self.logs, t))

    def at(self, powers: Floats) -> float:
        return self(powers)[0]

    def only(self, j: int) -> "Likelihood":
        return Likelihood(self.logs[:, [j]], self.basis)

    def maximum(self, start: Floats) -> tuple[Floats, Floats, bool]:
        """The powers, the information matrix, and whether they are a maximum."""
        from scipy.optimize import minimize

        unit = 1 / self.logs.std(axis=0)  # a change of power that bends a variable noticeably

        def scaled(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self(steps * unit)
            return value / self.n, gradient * unit / self.n

        powers = minimize(scaled, start / unit, jac=True, method="BFGS").x * unit
        for _ in range(8):  # Newton's steps find the digits that the value cannot show
            columns = [self(powers + h)[1] - self(powers - h)[1] for h in np.diag(1e-5 * unit)]
            information = np.array(columns) / (2e-5 * unit[:, None])
            information = (information + information.T) / 2
            if np.linalg.eigvalsh(information * np.outer(unit, unit))[0] <= 1e-8:
                break
            step = np.linalg.solve(information, self(powers)[1])
            if np.abs(step / unit).max() > 0.5:
                break
            powers = powers - step
            if np.abs(step / unit).max() < 1e-8:
                return powers, information, True
        return powers, information, False


class ShiftedLikelihood:
    """With a shift for each variable, given as the log of its floor: its smallest shifted value.

    The likelihood grows without bound as a floor falls to 0. So it stays above the mean gap among
    the variable's lowest five values, which is about as finely as the data can place a threshold.
    `heights` are above the smallest value, and like the floors, in standard deviations.
    """

    def __init__(self, heights: Floats, basis: Floats) -> None:
        self.heights, self.basis, self.n = heights, basis, len(heights)
        lowest = [np.log(np.diff(np.unique(column)[:5]).mean()) for column in heights.T]
        self.bounds = np.array([(min(low, 0), np.log(_HIGHEST_FLOOR)) for low in lowest])

    def __call__(self, powers: Floats, floors: Floats) -> tuple[float, Floats, Floats]:
        """The value, and its gradients by the powers and by the floors."""
        ratios = self.heights / np.exp(floors)
        logs, pulls = np.log1p(ratios), 1 / (1 + ratios)
        level, pull = logs.mean(axis=0), pulls.mean(axis=0)
        logs -= level
        t = np.clip(powers * logs, -_MOST_EXPONENT, _MOST_EXPONENT)
        value, slopes = _volume(logs, t, self.basis)
        by_floor = self.n * pull + slopes(np.exp(t) * (pulls - pull))
        return value + self.n * float((floors + level).sum()), slopes(_by_power(logs, t)), by_floor

    def only(self, j: int) -> "ShiftedLikelihood":
        return ShiftedLikelihood(self.heights[:, [j]], self.basis)

    def spaced_floors(self, count: int) -> Floats:
        return np.linspace(self.bounds[:, 0], self.bounds[:, 1], count)

    def at(self, powers: Floats) -> float:
        """With the floors that suit these powers best."""

        def given(floors: Floats) -> tuple[float, Floats]:
            value, _, gradient = self(powers, floors)
            return value, gradient

        def best_alone(j: int) -> Any:
            alone = self.only(j)
            grid = alone.spaced_floors(9)
            return min(grid, key=lambda floor: alone(powers[[j]], floor)[0])

        start = np.hstack([best_alone(j) for j in range(len(powers))])
        return float(self._least(given, start, self.bounds).fun)

    def maximum(self, start: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats, bool]:
        """The powers, the floors, and whether they are a maximum.

        A power and its floor lie along a ridge. The search is in the bend that they give together,
        which is nearly constant along it.
        """
        p, middle = len(self.bounds), self.heights.mean(axis=0)

        def unpacked(point: Floats) -> tuple[Floats, Floats]:
            return 1 + point[:p] * (np.exp(point[p:]) + middle), point[p:]

        def given(point: Floats) -> tuple[float, Floats]:
            value, by_power, by_floor = self(*unpacked(point))
            floors = np.exp(point[p:])
            return value, np.r_[
                by_power * (floors + middle), by_floor + by_power * point[:p] * floors
            ]

        starts = [np.r_[np.zeros(p), floors] for floors in self.spaced_floors(3)]
        if start is not None:
            starts.append(np.r_[(start[0] - 1) / (np.exp(start[1]) + middle), start[1]])
        bounds = np.vstack([np.tile([-30, 30], (p, 1)), self.bounds])
        found = min((self._least(given, point, bounds) for point in starts), key=lambda f: f.fun)
        slopes = given(found.x)[1] * np.r_[np.ones(p), ~self.at_edge(found.x[p:])]
        return *unpacked(found.x), bool(np.abs(slopes).max() < 1e-3 * self.n)

    def at_edge(self, floors: Floats) -> Mask:
        return np.asarray((np.abs(floors[:, None] - self.bounds) < 1e-6).any(axis=1))

    def _least(self, function: Callable[[Floats], Any], start: Floats, bounds: Floats) -> Any:
        from scipy.optimize import minimize

        options: Any = {"ftol": 1e-14, "gtol": 1e-8, "maxcor": 30, "maxiter": 2000}
        return minimize(
            function, start, jac=True, method="L-BFGS-B", bounds=bounds.tolist(), options=options
        )
