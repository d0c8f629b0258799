"""Maximum likelihood from normal rows with missing cells, and each row's influence on it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import (
    ConvergenceWarning,
    SingularCovarianceError,
    counted,
    warn,
)
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import named
from qfcore._base.types import Floats, Mask
from qfcore._ext import estimates
from qfcore._ext.status import Status
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.moments.accumulator import refuse_variance
from qfcore._samples.tables.table import Square, Table

_STRETCH = 2**30  # of work between two chances to notice Ctrl-C


class Likeliest(NamedTuple):
    mean: Floats
    cov: Floats  # with the total weight as its divisor
    n_iter: int
    converged: bool


def patterns_of(missing: Mask) -> tuple[Mask, NDArray[np.intp]]:
    """The distinct rows, and the position of each row among them."""
    packed = np.packbits(missing, axis=1)
    width = -(-packed.shape[1] // 8) * 8
    padded = np.zeros((len(packed), width), np.uint8)
    padded[:, : packed.shape[1]] = packed
    keys = padded.view(np.uint64 if width == 8 else f"V{width}")[:, 0]
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return missing[first], codes


def maximum_likelihood(
    table: Table, weights: Floats, *, tol: float = 1e-10, max_iter: int = 10_000
) -> Likeliest:
    """A column that is constant where it is seen gets a variance of zero."""
    missing = np.isnan(table.values)
    _check_overlap(table, ~missing)
    center = np.nanmedian(table.values, axis=0)
    with np.errstate(over="ignore"):
        z = table.values - center
    reach = np.nanmax(np.abs(z), axis=0)
    varying = np.flatnonzero(reach > 2 * ROUNDING * np.abs(center))
    for j in varying[(reach[varying] < 1e-140) | (reach[varying] > 1e140)]:
        refuse_variance(table.variables[j], table.argument, reach[j])
    mean, cov, p = center.copy(), np.zeros((table.p, table.p)), len(varying)
    if p == 0:
        return Likeliest(mean, cov, 0, True)

    order = np.argsort(patterns_of(missing)[1], kind="stable")
    sd = np.nanstd(z[:, varying], axis=0)
    z, weights = np.ascontiguousarray(z[order][:, varying] / sd), weights[None, order]
    means, covs, ending = np.zeros((1, p)), np.eye(p)[None], np.zeros((1, 2), np.intp)
    n_iter, status = 0, int(Status.NOT_CONVERGED)
    while status == Status.NOT_CONVERGED and n_iter < max_iter:
        steps = min(max(4, _STRETCH // (z.size * (p + 16))), max_iter - n_iter)
        estimates.fit(estimates.Kind.MISSING, (0, 0), z, weights, tol, steps, means, covs, ending)
        status, n_iter = int(ending[0, 0]), n_iter + int(ending[0, 1])
    if status == Status.SINGULAR:
        _refuse_singular(table, covs[0], varying)
    mean[varying] += means[0] * sd
    cov[np.ix_(varying, varying)] = covs[0] * np.outer(sd, sd)
    return Likeliest(mean, cov, n_iter, status == Status.OK)


def warn_unless_converged(found: Likeliest, argument: str) -> None:
    if not found.converged:
        warn(
            f"maximum likelihood for {argument} did not converge in "
            f"{counted(found.n_iter, 'iteration')}. Variables that are seldom seen together can be "
            "the cause",
            ConvergenceWarning,
            ("moments() can take a higher ", named("max_iter")),
        )


def _check_overlap(table: Table, seen: Mask) -> None:
    names, argument = table.variables, table.argument
    require_memory(64 * table.p**2, f"the covariance matrix of {table.p:,} variables")
    together = (ones := seen.astype(float)).T @ ones
    if (least := int(together.diagonal().min())) < 2:
        name = names[together.diagonal().argmin()]
        raise SingularCovarianceError(
            f"{name!r} in {argument} has {counted(least, 'value')}, so no variance; drop it", [name]
        )
    if together.min() == 0:
        pair = [names[j] for j in divmod(int(together.argmin()), table.p)]
        raise SingularCovarianceError(
            f"{pair[0]!r} and {pair[1]!r} are never seen together in a row of {argument}, so "
            "nothing tells their covariance; drop one",
            pair,
        )


def _refuse_singular(table: Table, cov: Floats, varying: NDArray[np.intp]) -> None:
    names = tuple(table.variables[j] for j in varying)
    values, vectors = correlation_spectrum(Square("", cov, names), allow_singular=True)
    flat = np.linalg.norm(vectors[values <= max(values[0], 1e-11)], axis=0) > 1e-4
    involved = [name for name, chosen in zip(names, flat, strict=True) if chosen]
    together = int((~np.isnan(table.values[:, varying[flat]])).all(axis=1).sum())
    cause = "are linearly dependent"
    if together <= len(involved):
        cause = f"are seen together in only {counted(together, 'row')}, which is too few rows"
    raise SingularCovarianceError(
        f"the likeliest covariance matrix of {table.argument} is singular: "
        f"{', '.join(map(repr, involved))} {cause}; drop one of these columns",
        involved,
    )


def masked(matrices: Floats, missing: Mask) -> Floats:
    """With a row and column of the identity for each missing variable."""
    return np.where(missing[..., None] | missing[..., None, :], np.eye(missing.shape[-1]), matrices)


def precisions(corr: Floats, missing: Mask, room: int = 2**20) -> Iterator[tuple[slice, Floats]]:
    """For some rows at a time, the inverse of each one's own part of `corr`, among zeros."""
    size = max(16, room // corr.size)
    for start in range(0, len(missing), size):
        patterns, codes = patterns_of(missing[rows := slice(start, start + size)])
        yield rows, (np.linalg.inv(masked(corr, patterns)) * ~patterns[:, None])[codes]


def influence_of(residuals: Floats, basis: Floats, weights: Floats, cov: Floats) -> Floats:
    """Each row's pull on the likeliest coefficients of `basis`, as rows x coefficients x variables.

    It is the row's score over the observed information. That of the covariance counts too, since
    cells that are missing at random, and not completely so, tie the two together.
    """
    varying = np.flatnonzero(cov.diagonal() > 0)
    out, sd = np.zeros((*basis.shape, len(cov))), np.sqrt(cov.diagonal()[varying])
    corr = cov[np.ix_(varying, varying)] / sd / sd[:, None]
    missing, z = np.isnan(residuals[:, varying]), np.nan_to_num(residuals[:, varying] / sd)
    k, p = basis.shape[1], len(sd)
    i, j = np.tril_indices(p)
    require_memory(48 * (len(i) + k * p) ** 2, f"the information on {p:,} incomplete variables")

    slopes, pairs = np.empty(z.shape), np.zeros((len(i), len(i)))
    first, cross = np.zeros((k * k, p * p)), np.zeros((k * p, p * p))
    for rows, inverse in precisions(corr, missing, 2**22):
        a = slopes[rows] = np.einsum("njk,nk->nj", inverse, z[rows])
        x, flat, packed = basis[rows], inverse.reshape(len(a), -1), inverse[:, i, j]
        first += _outer(x * weights[rows, None], x).T @ flat
        cross += _outer(x * weights[rows, None], a).T @ flat
        pairs += (packed.T * weights[rows]) @ (a[:, i] * a[:, j] - packed / 2)
    at = np.empty((p, p), np.intp)
    at[i, j] = at[j, i] = np.arange(len(i))
    last = sum(
        pairs[at[a[:, None], c], at[b[:, None], d]]
        for a, b in ((i, j), (j, i))
        for c, d in ((i, j), (j, i))
    )
    tensor = cross.reshape(k, p, p, p).swapaxes(1, 2)
    cross = (tensor[..., i, j] + tensor[..., j, i]).reshape(k * p, -1)
    first = first.reshape(k, k, p, p).swapaxes(1, 2).reshape(k * p, -1)
    try:
        through = np.linalg.solve(last, cross.T)
        net = np.linalg.inv(first - cross @ through)
    except np.linalg.LinAlgError:
        raise SingularCovarianceError(
            f"too few rows have their cells together ({(~missing).all(axis=1).sum():,} of "
            f"{len(z):,} are complete) to tell how sure the means are; use fewer variables"
        ) from None

    for rows, inverse in precisions(corr, missing, 2**22):
        a = slopes[rows]
        scores = _outer(basis[rows], a) - (a[:, i] * a[:, j] - inverse[:, i, j]) @ through
        out[rows, :, varying] = (scores * weights[rows, None] @ net).reshape(-1, k, p) * sd
    return out


def _outer(a: Floats, b: Floats) -> Floats:
    return np.reshape(a[:, :, None] * b[:, None], (len(a), -1))
