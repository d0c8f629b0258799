"""Maximum likelihood from normal rows with missing cells, and each row's influence on it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import ConvergenceWarning, singular_error
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import counted, named, warn
from qfcore._base.types import Floats, Mask, Positions
from qfcore._ext import estimates
from qfcore._ext.status import Status
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.accumulator import refuse_variance
from qfcore._samples.tables.table import Square, Table

_WORK_PER_CALL = 2**30  # operations in one call of the kernel, after which Ctrl-C is noticed


class LikelihoodFit(NamedTuple):
    mean: Floats
    cov: Floats  # with the total weight as its divisor
    n_iter: int
    converged: bool


def missing_patterns(missing: Mask) -> tuple[Mask, Positions]:
    """Return the distinct rows of a mask, and the position of each row among them."""
    packed = np.packbits(missing, axis=1)
    width = -(-packed.shape[1] // 8) * 8
    padded = np.zeros((len(packed), width), np.uint8)
    padded[:, : packed.shape[1]] = packed
    keys = padded.view(np.uint64 if width == 8 else f"V{width}")[:, 0]
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return missing[first], codes


def maximum_likelihood(
    table: Table, weights: Floats, *, tol: float = 1e-10, max_iter: int = 10_000
) -> LikelihoodFit:
    """Fit a mean and covariance by EM. A column that is constant where seen has variance zero."""
    missing = np.isnan(table.values)
    _check_overlap(table, ~missing)
    center = np.nanmedian(table.values, axis=0)
    with np.errstate(over="ignore"):
        z = table.values - center
    extent = np.nanmax(np.abs(z), axis=0)
    varying = np.flatnonzero(extent > 2 * ROUNDING * np.abs(center))
    for j in varying[(extent[varying] < 1e-140) | (extent[varying] > 1e140)]:
        refuse_variance(table.variables[j], table.argument, extent[j])
    mean, cov, p = center.copy(), np.zeros((table.p, table.p)), len(varying)
    if p == 0:
        return LikelihoodFit(mean, cov, 0, True)

    order = np.argsort(missing_patterns(missing)[1], kind="stable")
    sd = np.nanstd(z[:, varying], axis=0)
    z, weights = np.ascontiguousarray(z[order][:, varying] / sd), weights[None, order]
    means, covs, outcome = np.zeros((1, p)), np.eye(p)[None], np.zeros((1, 2), np.intp)
    n_iter, status = 0, int(Status.NOT_CONVERGED)
    while status == Status.NOT_CONVERGED and n_iter < max_iter:
        steps = min(max(4, _WORK_PER_CALL // (z.size * (p + 16))), max_iter - n_iter)
        estimates.fit(estimates.Kind.MISSING, (0, 0), z, weights, tol, steps, means, covs, outcome)
        status, n_iter = int(outcome[0, 0]), n_iter + int(outcome[0, 1])
    if status == Status.SINGULAR:
        _refuse_singular(table, covs[0], varying)
    mean[varying] += means[0] * sd
    cov[np.ix_(varying, varying)] = covs[0] * np.outer(sd, sd)
    return LikelihoodFit(mean, cov, n_iter, status == Status.OK)


def warn_unless_converged(fit: LikelihoodFit, argument: str) -> None:
    if not fit.converged:
        warn(
            f"maximum likelihood for {argument} did not converge in "
            f"{counted(fit.n_iter, 'iteration')}. Variables that are seldom seen together can be "
            "the cause",
            ConvergenceWarning,
            ("moments() can take a higher ", named("max_iter")),
        )


def _check_overlap(table: Table, seen: Mask) -> None:
    """Raise unless each variable is observed twice, and each pair in at least one row."""
    names, argument = table.variables, table.argument
    require_memory(64 * table.p**2, f"the covariance matrix of {table.p:,} variables")
    overlaps = (ones := seen.astype(float)).T @ ones
    if (n_seen := int(overlaps.diagonal().min())) < 2:
        name = names[overlaps.diagonal().argmin()]
        problem = f"{name!r} in {argument} has {counted(n_seen, 'value')}, so no variance"
        raise singular_error(problem, "drop it", [name])
    if overlaps.min() == 0:
        pair = [names[j] for j in divmod(int(overlaps.argmin()), table.p)]
        problem = f"{pair[0]!r} and {pair[1]!r} are never seen together in a row of {argument}"
        raise singular_error(f"{problem}, so nothing tells their covariance", "drop one", pair)


def _refuse_singular(table: Table, cov: Floats, varying: Positions) -> None:
    """Raise an error that says why `cov`, fitted to the table's columns `varying`, is singular."""
    names = tuple(table.variables[j] for j in varying)
    values, vectors = correlation_spectrum(Square("", cov, names), allow_singular=True)
    is_involved = np.linalg.norm(vectors[values <= max(values[0], 1e-11)], axis=0) > 1e-4
    involved = [name for name, chosen in zip(names, is_involved, strict=True) if chosen]
    n_together = int((~np.isnan(table.values[:, varying[is_involved]])).all(axis=1).sum())
    cause = "are linearly dependent"
    if n_together <= len(involved):
        cause = f"are seen together in only {counted(n_together, 'row')}, which is too few rows"
    cause = f"{', '.join(map(repr, involved))} {cause}"
    problem = f"the likeliest covariance matrix of {table.argument} is singular: {cause}"
    raise singular_error(problem, "drop one of these columns", involved)


def mask_with_identity(matrices: Floats, missing: Mask) -> Floats:
    """Replace the row and column of each missing variable by those of the identity."""
    return np.where(missing[..., None] | missing[..., None, :], np.eye(missing.shape[-1]), matrices)


def observed_precisions(
    corr: Floats, missing: Mask, max_cells: int = 2**20
) -> Iterator[tuple[slice, Floats]]:
    """Yield slices of rows, and each row's inverse of `corr` in its seen cells, padded with 0."""
    size = max(16, max_cells // corr.size)
    for start in range(0, len(missing), size):
        patterns, codes = missing_patterns(missing[rows := slice(start, start + size)])
        yield rows, (np.linalg.inv(mask_with_identity(corr, patterns)) * ~patterns[:, None])[codes]


def row_influences(residuals: Floats, basis: Floats, weights: Floats, cov: Floats) -> Floats:
    """Return each row's influence on a regression's coefficients: rows x coefficients x variables.

    `basis` has the predictors, `residuals` are NaN where missing, and `cov` is their covariance.
    The influence is the row's score over the observed information. That of the covariance counts
    too, since cells that are missing at random, and not completely so, tie the two together.
    """
    varying = np.flatnonzero(cov.diagonal() > 0)
    out, sd = np.zeros((*basis.shape, len(cov))), np.sqrt(cov.diagonal()[varying])
    corr = cov[np.ix_(varying, varying)] / sd / sd[:, None]
    missing, z = np.isnan(residuals[:, varying]), np.nan_to_num(residuals[:, varying] / sd)
    k, p = basis.shape[1], len(sd)
    i, j = np.tril_indices(p)
    require_memory(48 * (len(i) + k * p) ** 2, f"the information on {p:,} incomplete variables")

    # The information has blocks for the coefficients, for the covariance's lower triangle (i, j),
    # and across the two. A row's gradient is its observed precision times its residuals.
    gradients, pairs = np.empty(z.shape), np.zeros((len(i), len(i)))
    coef_info, cross_info = np.zeros((k * k, p * p)), np.zeros((k * p, p * p))
    for rows, inverse in observed_precisions(corr, missing, 2**22):
        a = gradients[rows] = np.einsum("njk,nk->nj", inverse, z[rows])
        x, flat, packed = basis[rows], inverse.reshape(len(a), -1), inverse[:, i, j]
        coef_info += _outer_by_row(x * weights[rows, None], x).T @ flat
        cross_info += _outer_by_row(x * weights[rows, None], a).T @ flat
        pairs += (packed.T * weights[rows]) @ (a[:, i] * a[:, j] - packed / 2)
    index = np.empty((p, p), np.intp)
    index[i, j] = index[j, i] = np.arange(len(i))
    cov_info = sum(
        pairs[index[a[:, None], c], index[b[:, None], d]]
        for a, b in ((i, j), (j, i))
        for c, d in ((i, j), (j, i))
    )
    tensor = cross_info.reshape(k, p, p, p).swapaxes(1, 2)
    cross_info = (tensor[..., i, j] + tensor[..., j, i]).reshape(k * p, -1)
    coef_info = coef_info.reshape(k, k, p, p).swapaxes(1, 2).reshape(k * p, -1)
    try:
        adjustment = np.linalg.solve(cov_info, cross_info.T)
        coef_cov = np.linalg.inv(coef_info - cross_info @ adjustment)
    except np.linalg.LinAlgError:
        raise singular_error(
            f"too few rows have their cells together ({(~missing).all(axis=1).sum():,} of "
            f"{len(z):,} are complete) to tell how sure the means are",
            "use fewer variables",
        ) from None

    for rows, inverse in observed_precisions(corr, missing, 2**22):
        a = gradients[rows]
        scores = _outer_by_row(basis[rows], a) - (a[:, i] * a[:, j] - inverse[:, i, j]) @ adjustment
        out[rows, :, varying] = (scores * weights[rows, None] @ coef_cov).reshape(-1, k, p) * sd
    return out


def _outer_by_row(a: Floats, b: Floats) -> Floats:
    """Return the outer product of each row of a with that of b, flattened."""
    return np.reshape(a[:, :, None] * b[:, None], (len(a), -1))
