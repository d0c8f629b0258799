"""The components of rows that have missing cells, from the cells that they have.

A missing variable is left out of the covariance, as a row and column of the identity would be.
Its component is zero, and any rotation is applied after that.
"""

import numpy as np

from qfcore._base.machine.threads import run_blocks, single_threaded_blas
from qfcore._base.types import Floats, Mask
from qfcore._ext import incomplete as core
from qfcore._ext.stacks import MAX_VARIABLES
from qfcore._partition.transformation import CorrMax, corr_max_stack
from qfcore._samples.design.incomplete import mask_with_identity, missing_patterns
from qfcore._samples.linalg.roots import WideRoot

_MIN_ROWS_FOR_MATRIX = 64  # with so many rows of a pattern, one matrix is cheaper than lanes


def incomplete_components(deviations: Floats, transformation: CorrMax) -> Floats:
    """Return the components of centred rows; NaN where all of a component's variables are NaN."""
    missing = np.isnan(deviations)
    patterns, codes = missing_patterns(missing)
    counts, w = np.bincount(codes), np.empty(deviations.shape)
    in_lanes = counts < _MIN_ROWS_FOR_MATRIX
    if transformation._sets or transformation._low_rank or deviations.shape[1] > MAX_VARIABLES:
        in_lanes[:] = False
    if len(rows := np.flatnonzero(in_lanes[codes])):
        w[rows], is_accurate = _transform_in_lanes(deviations[rows], transformation)
        in_lanes &= is_accurate
    if len(chosen := np.flatnonzero(~in_lanes)):
        order, ends = np.argsort(codes, kind="stable"), np.cumsum(counts)
        members = [order[ends[k] - counts[k] : ends[k]] for k in chosen]
        z = np.nan_to_num(deviations)
        _transform_by_pattern(z, patterns[chosen], members, transformation, w)
    if transformation.rotation is not None:
        w = w @ transformation.rotation.T
        missing = ~missing @ (np.abs(transformation.rotation.T) > 1e-12) == 0
    w[missing] = np.nan
    return w


def _transform_in_lanes(deviations: Floats, transformation: CorrMax) -> tuple[Floats, bool]:
    """Return unrotated components, with a SIMD lane for each row, and whether all are accurate."""
    sd, p = np.sqrt(transformation.cov.diagonal()), deviations.shape[1]
    corr, z = transformation.cov / sd / sd[:, None], np.ascontiguousarray(deviations / sd)
    smallest, accepted = transformation._smallest_eigenvalue, []
    if smallest < 1e-9 * p:  # beyond the reach of the rational approximation
        return z, False
    size = 32 * max(1, 2**21 // (p + 8) ** 3)
    run_blocks(lambda a, b: accepted.append(core.transform(corr, smallest, z[a:b])), len(z), size)
    return z, all(accepted)


def _transform_by_pattern(
    z: Floats, patterns: Mask, members: list[np.ndarray], transformation: CorrMax, w: Floats
) -> None:
    """Fill `w` with the unrotated components of the centred rows `z`, whose missing cells are 0.

    Each of `patterns` marks missing variables, and `members` has the positions of its rows.
    """
    sets, size = transformation._sets, max(1, 2**18 // z.shape[1] ** 2)
    if low_rank := transformation._low_rank:
        for pattern, rows in zip(patterns, members, strict=True):
            factor = np.where(pattern, 0, low_rank.factor)
            root = WideRoot(low_rank._replace(factor=factor), sets.non_singletons() if sets else ())
            w[rows] = root.apply(z[rows])
            if sets:  # whose components are not aligned with their variables
                w[rows] = _collapse_sets(w[rows], pattern, sets.non_singletons())
        return
    with single_threaded_blas():
        for start in range(0, len(patterns), size):
            covs = mask_with_identity(transformation.cov, patterns[start : start + size])
            matrices = corr_max_stack(covs, None, sets)
            for matrix, rows in zip(matrices, members[start:], strict=False):
                w[rows] = z[rows] @ matrix


def _collapse_sets(w: Floats, missing: Mask, sets: list[np.ndarray]) -> Floats:
    """Put the length of each set's components in one of its observed cells, and 0 in the rest."""
    for where in sets:
        length = np.linalg.norm(w[:, where], axis=1)
        w[:, where] = 0
        w[:, where[missing[where].argmin()]] = length
    return w
