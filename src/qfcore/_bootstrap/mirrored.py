"""The default interval: the percentile interval, joined with its mirror image.

A replicate w* shows an error e = w* - w that the estimate w could have. The percentile
interval adds such errors to w, and its mirror image takes them away. Skewed data can make
either one miss, so the interval spans both. Squares have their least value at a true zero,
which no replicate reaches, so all this is done on the signed components. docs/methods.md has
the formulas.

Here `terms` are the replicates of one row's contributions before any sum over forms or sets, as
forms x variables x replicates, and `signs` are the packed signs of their components. `widening`
is a `SmallSampleCorrection`'s factor for the errors of each variable, or None.
"""

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import run_blocks
from qfcore._base.types import Floats, Positions
from qfcore._bootstrap.classical import percentile_ends
from qfcore._bootstrap.draws import BLOCK_CELLS, Draws, Quantity
from qfcore._ext import mirror
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.scoring import Signs, signed_roots


def mirrored_interval(
    draws: Draws, terms: Floats, signs: Signs, level: float, widening: Floats | None
) -> Floats:
    """Return the ends of one row's mirrored intervals, by the rule for its kind of statistic."""
    result, of, sets = draws.result, draws.of, draws.result.transformation._sets
    if not isinstance(result, QuadraticPartition):
        return _single_form_interval(_bilinear_draws(result, terms, signs, of, widening), level)
    if of == "statistic" and result._is_fraction:
        return _r_squared_interval(draws, level, widening)
    if len(terms) == 1 and not sets and (of == "contributions" or widening is None):
        return _single_form_interval(draws, level, widening)
    terms, signs = _widen_errors(result, terms, signs, widening)
    if len(terms) > 1:
        return _summed_interval(result, terms, signs, of, level)
    by_variable = Draws(result._without_sets() if sets else result, terms[0], signs[0], of)
    ends = _single_form_interval(by_variable, level)
    if not sets or of == "statistic":
        return ends
    by_set = _summed_interval(result, terms, signs, of, level)
    return np.where(sets.sizes == 1, ends[:, sets.firsts], by_set)


def replicates_and_mirror_images(
    result: Partition, terms: Floats, signs: Signs, widening: Floats | None
) -> tuple[Floats, Floats]:
    """Return the contributions with each replicate's error added, and with it taken away."""
    if not isinstance(result, QuadraticPartition):
        draws = _bilinear_draws(result, terms, signs, "contributions", widening)
        added = draws.values()
        return added, 2 * draws.estimate[:, None] - added
    terms, signs = _widen_errors(result, terms, signs, widening)
    draws = _summed_draws(result, terms, signs, "contributions")
    estimate = draws.estimate[:, None]
    along, across = _split_error(estimate, *_error_products(draws, terms, signs))
    return draws.values(), _mirrored_length(estimate, along, across) ** 2


def lower_ends(families: tuple[Floats, Floats], present: Positions, level: float) -> Floats:
    """Return the lower end for contribution j less contribution k, for all j and k in `present`.

    An interval spans the percentile intervals of both `families`: replicates and mirror images.
    """
    p, n = families[0].shape
    require_memory(32 * p * p, f"the differences of {p:,} contributions")
    low = np.full((p, p), np.nan)
    low[present, present] = 0
    firsts, seconds = (present[positions] for positions in np.triu_indices(len(present), 1))

    def work(start: int, stop: int) -> None:
        j, k = firsts[start:stop], seconds[start:stop]
        ends = np.array([percentile_ends(values[j] - values[k], level) for values in families])
        low[j, k], low[k, j] = ends[:, 0].min(axis=0), -ends[:, 1].max(axis=0)

    if n and len(firsts):
        run_blocks(work, len(firsts), max(1, BLOCK_CELLS // n))
    return low


def _summed_draws(result: Partition, terms: Floats, signs: Signs, of: Quantity) -> Draws:
    """Return the draws of a quadratic statistic, whose terms are summed over forms and sets."""
    sets, sums = result.transformation._sets, terms.sum(axis=0)
    return Draws(result, sets.sum(sums, axis=0) if sets else sums, signs[0], of)


def _bilinear_draws(
    result: Partition, terms: Floats, signs: Signs, of: Quantity, widening: Floats | None
) -> Draws:
    """Return the draws of a bilinear form, summed over sets and with their errors widened."""
    sets, estimate = result.transformation._sets, np.nan_to_num(result.contributions)[:, None]
    replicates = sets.sum(terms[0], axis=0) if sets else terms[0]
    if widening is not None:
        factors = widening[sets.firsts] if sets else widening
        replicates = estimate + factors[:, None] * (replicates - estimate)
    return Draws(result, replicates, signs[0], of)


def _signed_estimates(result: Partition) -> Floats:
    """Return the scaled components whose squares the terms estimate, as forms x variables."""
    w = np.atleast_2d(result._variable_components)
    return np.asarray(np.nan_to_num(np.sqrt(result.scale) * w))


def _widen_errors(
    result: Partition, terms: Floats, signs: Signs, widening: Floats | None
) -> tuple[Floats, Signs]:
    """Return the terms and signs once each signed root w* has become w + factor * (w* - w)."""
    if widening is None:
        return terms, signs
    w = _signed_estimates(result)
    squares, bits = np.empty(terms.shape), np.zeros(signs.shape, np.uint8)
    for j, factor in enumerate(widening.tolist()):
        roots = np.sqrt(terms[:, j])
        roots *= factor - 2 * factor * (signs[:, j // 8] >> j % 8 & 1)
        roots += (1 - factor) * w[:, j, None]
        np.square(roots, out=squares[:, j])
        bits[:, j // 8] |= (roots < 0).view(np.uint8) << j % 8
    return squares, bits


def _single_form_interval(draws: Draws, level: float, widening: Floats | None = None) -> Floats:
    """Return the intervals for one form, not a sum. Only quadratic contributions use `widening`."""
    if draws.of == "shares" and len(draws.estimate) == 1:
        return np.ones((2, 1))
    if not isinstance(draws.result, QuadraticPartition):
        return _bilinear_interval(draws, level)
    if draws.of == "statistic":
        return _statistic_interval(draws, level, *draws.split_errors())
    if draws.of == "shares":
        return _shares_interval(draws, level)
    w = draws.signed_estimate
    ends = draws.ends_by_block(lambda j: _mirrored_ends(w[j], draws.signed_roots(j), level))
    return _square_interval(ends if widening is None else w + widening * (ends - w))


def _mirrored_ends(estimate: Floats, values: Floats, level: float) -> Floats:
    """Return the span of the percentile interval and its reflection about the estimate."""
    ends = percentile_ends(values, level)
    return _span(ends, 2 * estimate - ends[::-1])


def _span(a: Floats, b: Floats) -> Floats:
    """Return the shortest intervals that hold both the intervals `a` and `b`."""
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def _square_interval(ends: Floats) -> Floats:
    """Return the range of x² for x in each interval, which starts at 0 if that holds 0."""
    squares = np.sort(ends**2, axis=0)
    squares[0, (ends[0] < 0) & (ends[1] > 0)] = 0
    return squares


def _r_squared_interval(draws: Draws, level: float, widening: Floats | None) -> Floats:
    """Return the ends for R², mirrored in log(1 - R²) as its errors are in proportion to 1 - R²."""
    estimate = -np.log(np.maximum(1 - draws.estimate, 1e-16))
    ends = _mirrored_ends(estimate, -np.log(np.maximum(1 - draws.values(), 1e-16)), level)
    ends = ends if widening is None else estimate + widening.mean() * (ends - estimate)
    return np.asarray(-np.expm1(-np.maximum(ends, 0)))


def _bilinear_interval(draws: Draws, level: float) -> Floats:
    """Return the ends for a bilinear form, whose signed contributions are mirrored as they are."""
    if draws.of == "shares":
        low, high = percentile_ends(draws.statistics, level)
        if low <= 0 <= high or draws.result.statistic == 0:
            # A ratio whose denominator may be zero has no bounded interval (Fieller, 1954).
            return np.outer([-np.inf, np.inf], np.ones(len(draws.estimate)))
    return draws.ends_by_block(lambda j: _mirrored_ends(draws.estimate[j], draws.values(j), level))


def _statistic_interval(draws: Draws, level: float, along: Floats, across: Floats) -> Floats:
    """Return the mirrored interval of a quadratic statistic, the squared length of w.

    `along` is each replicate's error in the direction of w, and `across` its squared error at right
    angles to w. Error in the covariance grows with the vector that it acts on, so a vector of
    length L has errors in proportion to floor + L. A replicate's mirror image is the L² that solves
    |L u + (floor + L) e| = |w|, where u is the unit vector along w.
    """
    result, spec, images = draws.result, draws.result._spec, np.empty(draws.n)
    # At half this length, the covariance and the means cause equal errors in normal data.
    mean_variance = 1 if spec.is_sum or spec.form else sum(1 / n for n in spec.sizes)
    floor = 2 * float(np.sqrt(2 * result.scale * sum(spec.sizes) * mean_variance))

    def solve(a: int, b: int) -> None:
        mirror.mirror_statistic(result.statistic, floor, along[a:b], across[a:b], images[a:b])

    def find_ends(block: slice) -> Floats:
        return np.transpose([percentile_ends(values, level) for values in families[block]])

    draws.over_replicates(solve)
    families = draws.statistics, images
    ends = draws.ends_by_block(find_ends, 2)
    return _span(ends[:, :1], ends[:, 1:])


def _shares_interval(draws: Draws, level: float) -> Floats:
    """Return the ends for the shares of one quadratic form, mirrored in their signed roots."""
    if draws.result.statistic == 0:
        return np.outer([0.0, 1.0], np.ones(len(draws.estimate)))
    # Shares ignore length, so each replicate is scaled onto the plane that touches the unit
    # sphere at the estimate. One that points away from it has an error without bound.
    unit, projected = draws.unit_vector, draws.projected_errors()

    def ends(block: slice) -> Floats:
        images = np.empty_like(roots := draws.signed_roots(block))
        mirror.mirror_shares(unit[block], projected, roots, images)  # it rescales `roots` too
        return _span(percentile_ends(roots, level), percentile_ends(images, level))

    return _square_interval(draws.ends_by_block(ends))


def _summed_interval(
    result: Partition, terms: Floats, signs: Signs, of: Quantity, level: float
) -> Floats:
    """Return the ends for sets or a sum of forms, where a contribution has several components."""
    draws, p = _summed_draws(result, terms, signs, of), len(result.names)
    if of == "shares" and (p == 1 or result.statistic == 0):
        return np.outer([1 if p == 1 else 0, 1], np.ones(p))
    inner, squared = _error_products(draws, terms, signs)
    estimate, total = np.nan_to_num(result.contributions)[:, None], result.statistic
    if of == "statistic":
        along, across = _split_error(total, inner.sum(axis=0), squared.sum(axis=0))
        return _statistic_interval(draws, level, along, across)
    along, across = _split_error(estimate, inner, squared)
    roots, ends = _mirrored_length(estimate, along, across), percentile_ends(draws.values(), level)
    if result._is_fraction and of == "contributions":
        # Its errors are products, and so skewed that either sign may be the one that reaches zero.
        ends = _span(ends, percentile_ends(_mirrored_length(estimate, -along, across) ** 2, level))
    if of == "shares":
        rest = np.maximum(total - estimate, 0)
        rest_errors = _split_error(rest, inner.sum(axis=0) - inner, squared.sum(axis=0) - squared)
        roots = np.sin(np.arctan2(roots, _mirrored_length(rest, *rest_errors)))
    return _span(ends, percentile_ends(roots**2, level))


def _error_products(draws: Draws, terms: Floats, signs: Signs) -> tuple[Floats, Floats]:
    """Return w'e and e'e for each contribution's components w, and each replicate's error e."""
    inner, squared = np.zeros((2, terms.shape[1], len(draws.statistics)))
    for estimate, term, sign in zip(_signed_estimates(draws.result), terms, signs, strict=True):
        errors = draws.only_usable(signed_roots(term.T, sign.T, 1).T) - estimate[:, None]
        inner += estimate[:, None] * errors
        squared += errors**2
    if sets := draws.result.transformation._sets:
        inner, squared = sets.sum(inner, axis=0), sets.sum(squared, axis=0)
    return inner, squared


def _split_error(squared_length: Floats, inner: Floats, squared: Floats) -> tuple[Floats, Floats]:
    """Return the length of error e along w, and its squared length across, from w'w, w'e, e'e."""
    along = inner / np.sqrt(np.where(squared_length > 0, squared_length, np.inf))
    return along, np.maximum(squared - along**2, 0)


def _mirrored_length(squared_length: Floats, along: Floats, across: Floats) -> Floats:
    """Return the length that a vector must have had, for an error to bring it to the one observed.

    `along` is the error in the vector's direction, and `across` the squared error at right angles.
    The latter lengthens the vector whichever way it points, so reflection would not undo it.
    """
    return np.asarray(np.maximum(np.sqrt(np.maximum(squared_length - across, 0)) - along, 0))
