"""The eigenvalues and correlations of a covariance matrix, and errors that explain a faulty one."""

from typing import NoReturn

import numpy as np

from qfcore._base.errors import AccuracyWarning, singular_error
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import input_error, listing, warn
from qfcore._base.types import Floats
from qfcore._ext import spectrum
from qfcore._ext.status import Status
from qfcore._samples.linalg.precision import ROUNDING
from qfcore._samples.tables.table import Square, Table

# Past this condition number of the correlations, fewer than six digits are sure.
ILL_CONDITIONED = 1e10

# A loading this small changes a combination's variance by about the rank tolerance.
NEGLIGIBLE_LOADING = 1e-6

_SEPARATION = (
    "constant within each group but not between them, which separates the groups perfectly"
)


def correlation_spectrum(cov: Square, *, allow_singular: bool = False) -> tuple[Floats, Floats]:
    """Check a covariance matrix, and return the eigenvalues and vectors of its correlations.

    The values ascend, and are exactly zero where they are null. The vectors are rows. Unless
    `allow_singular`, a singular matrix raises, and a nearly singular one warns.
    """
    require_memory(48 * cov.p**2, f"the eigenvectors of {cov.p:,} variables")
    status, values, vectors = spectrum.eigen(cov.values, True)
    if status and not (allow_singular and status == Status.SINGULAR):
        raise_for_status(status, cov)
    values[values <= spectrum.rank_tolerance(cov.p) * values[-1]] = 0
    if values[-1] > ILL_CONDITIONED * values[0] and not allow_singular:
        warn_ill_conditioned(cov)
    return values, vectors


def to_correlations(cov: Square) -> Square:
    """Return the correlations of a checked covariance. A constant variable gets a row of zeros."""
    varying = cov.sd > 0
    sd = np.where(varying, cov.sd, 1)
    values = cov.values / sd / sd[:, None]
    values = (values + values.T) / 2
    np.fill_diagonal(values, varying)
    return cov._replace(values=values)


def checked_correlations(cov: Square, *, allow_singular: bool = False) -> Square:
    """Check a covariance matrix and return its correlations. No variable may be constant."""
    correlation_spectrum(cov, allow_singular=allow_singular)
    if not cov.sd.all():
        raise_for_status(Status.SINGULAR, cov)
    return to_correlations(cov)


def raise_for_status(status: int, cov: Square) -> NoReturn:
    """Raise the error that a status code from the core stands for."""
    if status == Status.NOT_FINITE:
        Table(cov.argument, cov.values, cov.names).check_finite()
        raise input_error(f"{cov.argument} is too large for double precision", "rescale it")
    if status == Status.ASYMMETRIC:
        raise ValueError(f"{cov.argument} is not symmetric: {_explain_asymmetry(cov)}")
    if status == Status.INDEFINITE:
        cause = _explain_indefinite(cov)
        raise np.linalg.LinAlgError(f"{cov.argument} is indefinite, not positive definite: {cause}")
    if status == Status.SINGULAR:
        cause, remedy, variables = _explain_singular(cov)
        raise singular_error(f"{cov.argument} is singular: {cause}", remedy, variables)
    raise np.linalg.LinAlgError(f"LAPACK could not decompose {cov.argument}")


def warn_ill_conditioned(cov: Square) -> None:
    """Warn that the matrix is nearly singular, and name the variables that make it so."""
    _, values, vectors = spectrum.eigen(cov.values, True)
    loadings = np.linalg.norm(vectors[values * ILL_CONDITIONED <= 2 * values[-1]], axis=0)
    involved = [cov.variables[j] for j in np.flatnonzero(loadings > 1e-3)]
    condition = values[-1] / values[0]
    warn(
        f"{cov.argument} is nearly singular (its correlations have condition number "
        f"{condition:.1e}), so results may have only {int(15.6 - np.log10(condition))} correct "
        f"digits: {listing(involved)} are almost linearly dependent",
        AccuracyWarning,
    )


def _worst_entry(badness: Floats) -> tuple[int, int]:
    """Return the row and column of the largest entry, ignoring NaN."""
    return divmod(int(np.nan_to_num(badness, nan=0).argmax()), len(badness))


def _explain_asymmetry(cov: Square) -> str:
    """Describe the pair of mirrored entries that differ most, on the scale of correlations."""
    a, names, sd = cov.values, cov.variables, cov.sd
    with np.errstate(all="ignore"):
        i, j = _worst_entry(np.triu(np.abs(a - a.T) / sd / sd[:, None]))
    return (
        f"it has {float(a[i, j])} at row {names[i]!r}, column {names[j]!r}, "
        f"but {float(a[j, i])} at row {names[j]!r}, column {names[i]!r}"
    )


def _explain_indefinite(cov: Square) -> str:
    """Describe the simplest cause of a negative eigenvalue."""
    a, names, variances = cov.values, cov.variables, cov.values.diagonal()
    if variances.min() < 0:
        return f"{names[variances.argmin()]!r} has a negative variance, {variances.min():.4g}"
    with np.errstate(all="ignore"):
        corr = a / np.sqrt(variances) / np.sqrt(variances)[:, None]
    i, j = sorted(_worst_entry(np.abs(corr)))
    if abs(corr[i, j]) > 1 + 1e-4:
        return f"it gives {names[i]!r} and {names[j]!r} a correlation of {corr[i, j]:.5g}"
    _, values, vectors = spectrum.eigen(a, True)
    loadings = np.abs(vectors[0])
    main = [names[j] for j in np.flatnonzero(loadings > 0.2 * loadings.max())]
    return (
        f"its correlations have the eigenvalue {values[0]:.3g}, mainly through {listing(main)}; "
        "rounded or pairwise estimates can cause this"
    )


def _explain_singular(cov: Square) -> tuple[str, str, list[str]]:
    """Return why a matrix is singular, the remedy, and the variables involved."""
    names, sd = cov.variables, cov.sd
    centers = np.array(cov.centers) if len(cov.centers) else np.zeros((1, cov.p))
    gaps = centers - centers[0]  # between the groups within which the matrix was pooled
    separates = (sd == 0) & (np.abs(gaps) > 4 * ROUNDING * np.abs(centers)).any(axis=0)
    if constant := [names[j] for j in np.flatnonzero(separates if separates.any() else sd == 0)]:
        verb, pronoun = ("is", "it") if len(constant) == 1 else ("are", "them")
        cause = _SEPARATION if separates.any() else "constant (zero variance)"
        return f"{listing(constant)} {verb} {cause}", f"drop {pronoun}", constant

    _, values, vectors = spectrum.eigen(cov.values, True)
    nullity = max(1, int((values <= spectrum.rank_tolerance(cov.p) * values[-1]).sum()))
    null_space = vectors[:nullity]
    involved = np.flatnonzero(np.linalg.norm(null_space, axis=0) > NEGLIGIBLE_LOADING)
    variables, z = [names[j] for j in involved], gaps / sd
    if (np.abs(z @ null_space.T) > 1e-3 * (1 + np.abs(z) @ np.abs(null_space.T))).any():
        return f"a combination of {listing(variables)} is {_SEPARATION}", "drop one", variables
    if nullity > 1:
        cause = f"there are {nullity} linear dependencies among {listing(variables)}"
        return cause, "drop one column from each", variables
    coefficients = (null_space[0] / sd)[involved]
    constant_sum = np.allclose(coefficients, coefficients[0], rtol=1e-4, atol=0)
    cause = "have a constant sum" if constant_sum else "are linearly dependent"
    return f"{listing(variables)} {cause}", "dropping one of these columns mends it", variables


def principal_axes(cov: Square, standardize: bool) -> tuple[Floats, Floats, Floats]:
    """Return descending eigenvalues, their vectors as columns, and each variable's divisor.

    With `standardize`, they are of the correlations, and the divisors are standard deviations; else
    those are 1. The matrix may be singular. Each vector's largest entry is positive.
    """
    values, vectors = correlation_spectrum(cov, allow_singular=True)
    scale = np.sqrt(cov.values.diagonal()) if standardize else np.ones(cov.p)
    if not scale.all():
        raise_for_status(Status.SINGULAR, cov)
    if not standardize:
        nullity = int((values == 0).sum())
        status, values, vectors = spectrum.eigen(cov.values, False)
        if status and status != Status.SINGULAR:
            raise_for_status(status, cov)
        values[:nullity] = 0
    return values[::-1].copy(), signed_columns(vectors[::-1].T), scale


def signed_columns(a: Floats) -> Floats:
    """Flip the columns so that the largest entry of each is positive."""
    return np.asarray(a * column_signs(a))


def column_signs(a: Floats) -> Floats:
    """Return the sign of each column's largest entry: the first, if some tie up to rounding."""
    leading = (np.abs(a) >= (1 - 1e-9) * np.abs(a).max(axis=0)).argmax(axis=0)
    return np.where(a[leading, np.arange(a.shape[1])] < 0, -1.0, 1.0)
