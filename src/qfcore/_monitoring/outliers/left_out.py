"""Outliers among rows of many variables: each is measured from the shrunk moments of the others.

With more variables than rows, a row that is in the estimate is always near it. Distances from the
others are judged against each other, as a + b χ²(h): their mean and variance give a and b, and the
shape of their components' covariance gives h (Imhof, 1961).
"""

from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.types import Floats, Mask
from qfcore._partition.scoring import components_of
from qfcore._partition.transformation import CorrMax
from qfcore._samples.moments.robust import RobustMoments
from qfcore._samples.robust.shrinkage import shrunk
from qfcore._samples.tables.table import Table

LEAST_ROWS = 8
_MOST_ROUNDS = 5
_FOLDS = 4
_MOST_SHAPE = 200
# The distances share one estimate, which skews them more than h says. Both set by simulation.
_SHAPE_CAUTION, _ROWS_FOR_SHAPE = 4, 30
_KURTOSIS = 6
_MOST_OUTLIERS = 0.3


class LeftOut(NamedTuple):
    components: Floats
    pvalues: Floats
    cutoff: float
    inside: Mask  # the rows that distances are measured from
    reference: RobustMoments  # of those


def left_out(table: Table, model: CorrMax, level: float) -> LeftOut:
    """Outliers blur the others' distances, so all are measured anew without any that are found."""
    n = len(table.values)
    inside = np.ones(n, bool)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        reference, w, squares = _measured(table, inside, model)
        pvalues, cutoff = _judged(squares, _shape(table.only(inside), model), level)
        again = inside & (pvalues >= level / n)
        if not rounds_left or again.sum() in (inside.sum(), *range(LEAST_ROWS)):
            break
        inside = again
    return LeftOut(w, pvalues, cutoff, inside, reference)


def _measure(rows: Table, scored: Table, model: CorrMax) -> tuple[RobustMoments, Floats]:
    found = shrunk(rows)
    cov = found._covariance(f"the shrunk covariance matrix of {rows.argument}", True)
    return found, components_of(scored, found.mean, model._for_covariance(cov))


def _measured(table: Table, inside: Mask, model: CorrMax) -> tuple[RobustMoments, Floats, Floats]:
    """The moments of the rows inside, each row's components, and its distance on a common scale.

    Leaving a row out changes the intensity and all the variances together, which moves its own
    distance by more than chance does. The determinant measures that.
    """
    reference, w = _measure(table.only(inside), table, model)
    sizes = np.full(len(w), usual := _log_size(reference))
    for i in np.flatnonzero(inside).tolist():
        others = table.only(inside & (np.arange(len(inside)) != i))
        others = others._replace(argument=f"{table.argument} without its row {i}")
        found, w[[i]] = _measure(others, table.only([i]), model)
        sizes[i] = _log_size(found)
    return reference, w, (w * w).sum(axis=1) * np.exp((sizes - usual) / table.p)


def _log_size(found: RobustMoments) -> float:
    if (cov := found._low_rank) is None:
        return float(np.linalg.slogdet(found.cov)[1])
    inner = cov.factor / cov.diagonal @ cov.factor.T
    return float(np.log(cov.diagonal).sum() + np.linalg.slogdet(np.eye(len(inner)) + inner)[1])


def _shape(table: Table, model: CorrMax) -> float:
    """h = tr(B²)³ / tr(B³)², for the covariance B of a new row's components.

    Rows that are held out together are independent, so their inner products estimate both traces.
    """
    n, traces = len(table.values), []
    folds = np.arange(n) % min(_FOLDS, n // 3)
    for k in range(folds.max() + 1):
        try:
            w = _measure(table.only(folds != k), table.only(folds == k), model)[1][:500]
        except SingularCovarianceError:  # a variable that varies in this fold alone
            continue
        lengths = np.maximum(np.linalg.norm(w, axis=1), 1e-300)
        w *= np.minimum(1 / lengths, 0.5 / np.median(lengths))[:, None] * 2  # outliers drawn in
        products, m = w @ w.T, len(w)
        np.fill_diagonal(products, 0)
        squares, cubes = (products**2).sum(), (products @ products * products).sum()
        traces.append([squares / (m * (m - 1)), cubes / (m * (m - 1) * (m - 2))])
    second, third = np.mean(traces, axis=0) if traces else (1, 1)
    shape = min(second**3 / max(third, 1e-100) ** 2, _MOST_SHAPE) / _SHAPE_CAUTION
    return max(1.0, float(shape ** min(1, (n - LEAST_ROWS) / _ROWS_FOR_SHAPE)))


def _judged(squares: Floats, shape: float, level: float) -> tuple[Floats, float]:
    """Each distance against the usual ones, which are found as in Rosner's (1983) test."""
    from scipy import optimize

    n, ordered = len(squares), np.sort(squares)
    m = n
    for k in range(n - 1, max(n - 1 - int(_MOST_OUTLIERS * n), LEAST_ROWS - 3), -1):
        if _tail((ordered[k] - ordered[:k].mean()) / _spread(ordered[:k]), k, shape) < level / n:
            m = k
    usual, center = squares <= ordered[m - 1], ordered[:m].mean()
    gaps, scatter = squares - center, (m - 1) * _spread(ordered[:m]) ** 2
    gaps[usual] *= m / (m - 1)  # from the mean of the others
    rest = np.maximum(scatter - usual * gaps**2 * (m - 1) / m, 1e-16 * scatter) / (m - 1 - usual)
    pvalues = np.array(
        [_tail(*pair, shape) for pair in zip(gaps / np.sqrt(rest), m - usual, strict=True)]
    )
    edge = optimize.brentq(lambda x: _tail(np.expm1(x), m, shape) - level / n, -1, 40)
    return pvalues, float(center + np.expm1(edge) * _spread(ordered[:m]))


def _spread(values: Floats) -> float:
    return max(float(values.std(ddof=1)), 1e-12 * float(values[-1]), 1e-150)


def _tail(t: float, m: int, shape: float) -> float:
    """The chance that a new value is t standard deviations above the mean, both from m others."""
    from scipy import special

    df = (m - 1) / (1 + _KURTOSIS / shape)  # of the variance of skewed values
    logs = np.linspace(-60 / np.sqrt(df), 6 / np.sqrt(df), 600)
    density = np.exp(df * (logs - np.expm1(2 * logs) / 2))
    reach = shape + np.sqrt(2 * shape * m / (m + 1)) * t * np.exp(logs)
    return float(special.chdtrc(shape, np.maximum(reach, 0)) @ density / density.sum())
