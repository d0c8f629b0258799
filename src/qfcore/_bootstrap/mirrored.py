"""The default interval: the percentile interval, joined with its mirror image.

A replicate w* shows an error e = w* - w that the estimate w could have. The percentile
interval adds such errors to w, and its mirror image takes them away. Skewed data can make
either one miss, so the interval spans both. Squares have their least value at a true zero,
which no replicate reaches, so all this is done on the signed components.
"""

import numpy as np

from qfcore._base.types import Floats
from qfcore._bootstrap.draws import Draws
from qfcore._bootstrap.quantiles import central
from qfcore._bootstrap.small_sample import stretched
from qfcore._ext import mirror
from qfcore._partition.results import Partition, QuadraticPartition, without_sets
from qfcore._partition.scoring import Signs, signed_roots


def mirrored_ends(
    draws: Draws, terms: Floats, signs: Signs, level: float, stretch: Floats | None
) -> Floats:
    """Of one row. `terms` has its replicates as forms x variables, before any sum over sets."""
    result, of, sets = draws.result, draws.of, draws.result.transformation._sets
    if not isinstance(result, QuadraticPartition):
        return mirrored(Draws(result, _signed_parts(result, terms, stretch), signs[0], of), level)
    if of == "statistic" and result._is_fraction:
        return _fraction(draws, level, stretch)
    if len(terms) == 1 and not sets and (of == "contributions" or stretch is None):
        return (
            _components(draws, level, stretch) if of == "contributions" else mirrored(draws, level)
        )
    if stretch is not None:
        terms, signs = stretched(terms, signs, _signed_vectors(result), stretch)
    if len(terms) == 1:
        ends = mirrored(
            Draws(without_sets(result) if sets else result, terms[0], signs[0], of), level
        )
        if not sets or of == "statistic":
            return ends
    summed = mirrored_sum(Draws(result, _summed(result, terms), signs[0], of), terms, signs, level)
    return (
        np.where(sets.sizes == 1, ends[:, sets.firsts], summed)
        if sets and len(terms) == 1
        else summed
    )


def both_ways(
    result: Partition, terms: Floats, signs: Signs, stretch: Floats | None
) -> tuple[Floats, Floats]:
    """Contributions with each replicate's error added, and with it taken away."""
    if not isinstance(result, QuadraticPartition):
        draws = Draws(result, _signed_parts(result, terms, stretch), signs[0], "contributions")
        added = draws.values(slice(None))
        return added, 2 * draws.estimate[:, None] - added
    if stretch is not None:
        terms, signs = stretched(terms, signs, _signed_vectors(result), stretch)
    draws = Draws(result, _summed(result, terms), signs[0], "contributions")
    own = draws.estimate[:, None]
    undone = _length_without(own, *_split(own, *_errors_by_part(draws, terms, signs)))
    return draws.values(slice(None)), undone**2


def _summed(result: Partition, terms: Floats) -> Floats:
    sets, parts = result.transformation._sets, terms.sum(axis=0)
    return np.asarray(sets.sum(parts, axis=0) if sets else parts)


def _signed_parts(result: Partition, terms: Floats, stretch: Floats | None) -> Floats:
    """Of a bilinear form."""
    sets, estimate = result.transformation._sets, np.nan_to_num(result.contributions)[:, None]
    parts = sets.sum(terms[0], axis=0) if sets else terms[0]
    if stretch is None:
        return np.asarray(parts)
    return np.asarray(
        estimate + (stretch[sets.firsts] if sets else stretch)[:, None] * (parts - estimate)
    )


def _signed_vectors(result: Partition) -> Floats:
    """Forms x variables. Their squares are the contributions."""
    return np.asarray(np.nan_to_num(np.sqrt(result.scale) * np.atleast_2d(result._vectors)))


def mirrored(draws: Draws, level: float) -> Floats:
    if draws.of == "shares" and len(draws.estimate) == 1:
        return np.ones((2, 1))
    if not draws.quadratic:
        return _bilinear(draws, level)
    if draws.of == "statistic":
        return _statistic(draws, level)
    if draws.of == "shares":
        return _shares(draws, level)
    return _components(draws, level, None)


def _components(draws: Draws, level: float, stretch: Floats | None) -> Floats:
    w = draws.signed_estimate
    ends = draws.by_block(lambda j: _with_mirror(w[j], draws.signed_roots(j), level))
    return _squared(ends if stretch is None else w + stretch * (ends - w))


def _with_mirror(estimate: Floats, values: Floats, level: float) -> Floats:
    ends = central(values, level)
    return _span(ends, 2 * estimate - ends[::-1])


def _span(a: Floats, b: Floats) -> Floats:
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def _squared(ends: Floats) -> Floats:
    squares = np.sort(ends**2, axis=0)
    squares[0, (ends[0] < 0) & (ends[1] > 0)] = 0
    return squares


def _fraction(draws: Draws, level: float, stretch: Floats | None) -> Floats:
    """R² errs in proportion to what it leaves unexplained, so it is mirrored in the log of that."""
    estimate, values = (
        -np.log(np.maximum(1 - own, 1e-16)) for own in (draws.estimate, draws.values(slice(None)))
    )
    ends = _with_mirror(estimate, values, level)
    ends = ends if stretch is None else estimate + stretch.mean() * (ends - estimate)
    return np.asarray(-np.expm1(-np.maximum(ends, 0)))


def _bilinear(draws: Draws, level: float) -> Floats:
    if draws.of == "shares":
        low, high = central(draws.statistics, level)
        if low <= 0 <= high or draws.result.statistic == 0:
            # A ratio whose denominator may be zero has no bounded interval (Fieller, 1954).
            return np.outer([-np.inf, np.inf], np.ones(len(draws.estimate)))
    return draws.by_block(lambda j: _with_mirror(draws.estimate[j], draws.values(j), level))


def _length_without(squared_length: Floats | float, along: Floats, across: Floats) -> Floats:
    """The length that a vector must have had, for an error to bring it to the one observed.

    Error across a vector lengthens it whichever way it points, so a mirror cannot undo it.
    """
    return np.asarray(np.maximum(np.sqrt(np.maximum(squared_length - across, 0)) - along, 0))


def _statistic(draws: Draws, level: float) -> Floats:
    along, across = draws.errors()
    return _whole(draws, along, across, level)


def _whole(draws: Draws, along: Floats, across: Floats, level: float) -> Floats:
    # Error in the covariance grows with the vector that it acts on, so a vector of length L has
    # errors in proportion to floor + L. Solve |L u + (floor + L) e| = |w| for L.
    undone, sizes = np.empty(draws.n), (draws.result.statistic, 2 * _crossover(draws))
    draws.by_run(lambda a, b: mirror.mirror_statistic(*sizes, along[a:b], across[a:b], undone[a:b]))
    families = draws.statistics, undone
    ends = draws.by_block(lambda j: np.transpose([central(own, level) for own in families[j]]), 2)
    return _span(ends[:, :1], ends[:, 1:])


def _crossover(draws: Draws) -> float:
    """The length at which, in normal data, the covariance and the means cause equal errors."""
    recipe = draws.result._spec
    means = 1 if recipe.is_sum or recipe.form else sum(1 / n for n in recipe.sizes)
    return float(np.sqrt(2 * draws.result.scale * sum(recipe.sizes) * means))


def _shares(draws: Draws, level: float) -> Floats:
    if draws.result.statistic == 0:
        return np.outer([0.0, 1.0], np.ones(len(draws.estimate)))
    # Shares ignore length, so each replicate is scaled onto the plane that touches the unit
    # sphere at the estimate. One that points away from it has an error without bound.
    unit, projected = draws.unit, draws.projected_errors()

    def ends(j: slice) -> Floats:
        undone = np.empty_like(roots := draws.signed_roots(j))
        mirror.mirror_shares(unit[j], projected, roots, undone)
        return _span(central(roots, level), central(undone, level))

    return _squared(draws.by_block(ends))


def _errors_by_part(draws: Draws, terms: Floats, signs: Signs) -> tuple[Floats, Floats]:
    """For each contribution: the errors' products with its components, and their squares."""
    inner, squared = np.zeros((2, terms.shape[1], len(draws.statistics)))
    for estimate, term, sign in zip(_signed_vectors(draws.result), terms, signs, strict=True):
        errors = draws.usable(signed_roots(term.T, sign.T, 1).T) - estimate[:, None]
        inner += estimate[:, None] * errors
        squared += errors**2
    if sets := draws.result.transformation._sets:
        inner, squared = sets.sum(inner, axis=0), sets.sum(squared, axis=0)
    return inner, squared


def _split(size: Floats, inner: Floats, squared: Floats) -> tuple[Floats, Floats]:
    along = inner / np.sqrt(np.where(size > 0, size, np.inf))
    return along, np.maximum(squared - along**2, 0)


def mirrored_sum(draws: Draws, terms: Floats, signs: Signs, level: float) -> Floats:
    """For sets, or a sum of forms: a contribution has a vector of components, not just one."""
    result, p = draws.result, len(draws.result.names)
    if draws.of == "shares" and (p == 1 or result.statistic == 0):
        return np.outer([p == 1, 1], np.ones(p))
    inner, squared = _errors_by_part(draws, terms, signs)
    own, total = np.nan_to_num(result.contributions)[:, None], result.statistic
    if draws.of == "statistic":
        return _whole(draws, *_split(total, inner.sum(axis=0), squared.sum(axis=0)), level)
    along, across = _split(own, inner, squared)
    undone, ends = _length_without(own, along, across), central(draws.values(slice(None)), level)
    if result._is_fraction and draws.of == "contributions":
        # Its errors are products, and so skewed that either sign may be the one that reaches zero.
        ends = _span(ends, central(_length_without(own, -along, across) ** 2, level))
    if draws.of == "shares":
        rest = np.maximum(total - own, 0)
        others = _split(rest, inner.sum(axis=0) - inner, squared.sum(axis=0) - squared)
        undone = np.sin(np.arctan2(undone, _length_without(rest, *others)))
    return _span(ends, central(undone**2, level))
