"""What a careful user would write in NumPy, or call in R, instead of calling qfcore."""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The share of rows with a robust D² over 100, and the mean T² of 100,000 resamples.
COV_MCD = "mean(robustbase::covMcd(x)$mah > 100)"
BOOT = """{
    set.seed(1)
    parts <- function(x, i) {
      y <- x[i, ]; s <- cov(y); e <- eigen(cov2cor(s), symmetric = TRUE)
      along <- (colMeans(y) / sqrt(diag(s))) %*% e$vectors / sqrt(e$values)
      length(i) * drop(tcrossprod(along, e$vectors))^2
    }
    sum(boot::boot(x, parts, 1e5, parallel = "multicore", ncpus = 2)$t) / 1e5
}"""


def correlated(n: int, p: int) -> Floats:
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 1))


def matrix_power(a: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(a)
    return vectors * values[..., None, :] ** exponent @ vectors.swapaxes(-1, -2)


def moments(x: Floats) -> Floats:
    """In blocks that stay in cache, which beats np.cov on long tables."""
    n, size = len(x), max(256, 2**16 // x.shape[1])
    mean = np.ones(n) @ x / n
    blocks = (x[start : start + size] - mean for start in range(0, n, size))
    return sum(z.T @ z for z in blocks) / (n - 1)


def contributions(d: Floats, cov: Floats) -> Floats:
    sd = np.sqrt(cov.diagonal())
    return (d @ (matrix_power(cov / np.outer(sd, sd), -0.5) / sd[:, None])) ** 2


def partition(x: Floats, center: float, cov: Floats) -> tuple[Floats, Floats]:
    """Contributions and distances, in blocks that stay in cache."""
    (n, p), sd = x.shape, np.sqrt(cov.diagonal())
    matrix, size = matrix_power(cov / np.outer(sd, sd), -0.5) / sd[:, None], max(2048, 2**16 // p)
    parts, sums = np.empty((n, p)), np.empty(n)
    for start in range(0, n, size):
        w = parts[start : start + size]
        np.matmul(x[start : start + size] - np.float64(center), matrix, out=w)
        np.matmul(np.square(w, out=w), np.ones(p), out=sums[start : start + size])
    return parts, sums


def stacked_contributions(d: Floats, covs: Floats) -> Floats:
    """A vector for each covariance, of which only the upper triangle is read."""
    per_sd = covs.diagonal(axis1=1, axis2=2) ** -0.5
    values, vectors = np.linalg.eigh(covs * per_sd[:, None] * per_sd[:, :, None], "U")
    turned = np.einsum("ri,rij->rj", d * per_sd, vectors) / np.sqrt(values)
    return np.einsum("rj,rij->ri", turned, vectors) ** 2


def _products(z: Floats) -> Floats:
    first, second = np.triu_indices(z.shape[1])
    return np.hstack([z, z[:, first] * z[:, second]])


def _tests_from(averages: Floats, center: Floats, n: Floats | int) -> Floats:
    """One-sample T², from the means of `_products` about a centre."""
    p = len(center)
    upper, shift, covs = np.triu_indices(p), averages[:, :p], np.zeros((len(averages), p, p))
    covs[:, *upper] = averages[:, p:] - shift[:, upper[0]] * shift[:, upper[1]]
    return (n - 1) * stacked_contributions(center + shift, covs)


def bootstrap_interval(x: Floats, n_resamples: int) -> Floats:
    """Of the one-sample T², in batches: one matrix product for moments, then stacked eigh."""
    n, rng, center = len(x), np.random.default_rng(0), x.mean(axis=0)
    table, parts, batch = _products(x - center) / n, [], min(2000, max(64, 2**19 // n))
    for size in np.diff([*range(0, n_resamples, batch), n_resamples]):
        cells = (
            rng.integers(n, size=(size, n), dtype=np.uint32) + np.arange(0, size * n, n)[:, None]
        )
        counts = np.bincount(cells.ravel(), minlength=size * n).reshape(size, n)
        parts.append(_tests_from(counts.astype(float) @ table, center, n))
    return np.quantile(np.vstack(parts), [0.025, 0.975], axis=0)


def jackknife(x: Floats) -> Floats:
    """Influence on the contributions to the one-sample T², by downdating."""
    n, center = len(x), x.mean(axis=0)
    table = _products(x - center)
    total = table.sum(axis=0)
    left_out = _tests_from((total - table) / (n - 1), center, n - 1) * n / (n - 1)
    return (n - 1) * (_tests_from(total[None] / n, center, n) - left_out)


def many_tests(stack: Floats) -> Floats:
    n, means = stack.shape[1], np.einsum("trj->tj", stack) / stack.shape[1]
    z = stack - means[:, None]
    return n * (n - 1) * stacked_contributions(means, z.swapaxes(1, 2) @ z)


def tests_by_label(x: Floats, labels: NDArray[np.intp]) -> Floats:
    """The labels are whole numbers from 0."""
    n, center = np.bincount(labels)[:, None], x.mean(axis=0)
    columns = _products(np.asfortranarray(x - center)).T
    return _tests_from(np.transpose([np.bincount(labels, own) for own in columns]) / n, center, n)


def weights_by_algorithm_1(corr: Floats) -> Floats:
    """Garthwaite et al. (2012), until no c changes by more than 1e-10 of itself."""
    c, growth = np.ones(len(corr)), np.inf
    while np.max(np.abs(growth - 1)) > 1e-10:
        values, vectors = np.linalg.eigh(c * corr * c[:, None])
        growth = np.einsum("ik,ik,k->i", vectors, vectors, np.sqrt(values)) / c**2
        c = c * growth
    return c**2 / np.sum(c**2)


@contextmanager
def in_r(x: Floats, expression: str) -> Iterator[Callable[[], float]]:
    """A number from an R that already holds x, so that starting it is not timed."""
    code = """
        x <- matrix(readBin("{}", "double", {}), ncol = {}, byrow = TRUE)
        requests <- file("stdin", "r")
        while (length(readLines(requests, 1))) {{
          cat(sprintf("%.17g\\n", {}))
          flush(stdout())
        }}"""
    with tempfile.NamedTemporaryFile() as file:
        x.tofile(file.name)
        command = ["Rscript", "-e", code.format(file.name, x.size, x.shape[1], expression)]
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(
            command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **options
        ) as r:

            def run() -> float:
                r.stdin.write(b"\n")
                r.stdin.flush()
                return float(r.stdout.readline())

            yield run


def incomplete_contributions(d: Floats, cov: Floats) -> Floats:
    """A matrix for each row, with the identity for what it lacks."""
    seen = ~np.isnan(d)
    covs = np.where(seen[:, :, None] & seen[:, None], cov, np.eye(len(cov)))
    return stacked_contributions(np.nan_to_num(d), covs)
