"""What a careful user would write in NumPy, or call in R, instead of calling qfcore."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def correlated(n: int, p: int) -> Floats:
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 1))


def matrix_power(a: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(a)
    return vectors * values[..., None, :] ** exponent @ vectors.swapaxes(-1, -2)


def contributions(d: Floats, cov: Floats) -> Floats:
    sd = np.sqrt(cov.diagonal())
    return (d @ (matrix_power(cov / np.outer(sd, sd), -0.5) / sd[:, None])) ** 2


def bootstrap_interval(x: Floats, n_resamples: int) -> Floats:
    """Of the one-sample T², in batches: one matrix product for moments, then stacked eigh."""
    n, p = x.shape
    rng, center, upper = np.random.default_rng(0), x.mean(axis=0), np.triu_indices(p)
    z = x - center
    products, parts = z[:, upper[0]] * z[:, upper[1]], []
    for size in np.diff([*range(0, n_resamples, 1000), n_resamples]):
        cells = rng.integers(n, size=(size, n)) + np.arange(0, size * n, n)[:, None]
        weights = np.bincount(cells.ravel(), minlength=size * n).reshape(size, n) / n
        shift, cov = weights @ z, np.zeros((size, p, p))
        cov[:, *upper] = weights @ products - shift[:, upper[0]] * shift[:, upper[1]]
        sd = np.sqrt(cov.diagonal(axis1=1, axis2=2))
        values, vectors = np.linalg.eigh(cov / (sd[:, None] * sd[:, :, None]), "U")
        turned = ((center + shift) / sd)[:, None] @ vectors / np.sqrt(values)[:, None]
        parts.append((n - 1) * (turned @ vectors.swapaxes(1, 2))[:, 0] ** 2)
    return np.quantile(np.vstack(parts), [0.025, 0.975], axis=0)


def weights_by_algorithm_1(corr: Floats) -> Floats:
    """Garthwaite et al. (2012), until no c changes by more than 1e-10 of itself."""
    c, growth = np.ones(len(corr)), np.inf
    while np.max(np.abs(growth - 1)) > 1e-10:
        values, vectors = np.linalg.eigh(c * corr * c[:, None])
        growth = np.einsum("ik,ik,k->i", vectors, vectors, np.sqrt(values)) / c**2
        c = c * growth
    return c**2 / np.sum(c**2)


@contextmanager
def robustbase(x: Floats) -> Iterator[Callable[[], float]]:
    """The share of rows with a robust D² over 100, from an R that already holds x."""
    code = """
        x <- matrix(readBin("{}", "double", {}), ncol = {}, byrow = TRUE)
        requests <- file("stdin", "r")
        while (length(readLines(requests, 1))) {{
          cat(mean(robustbase::covMcd(x)$mah > 100), "\\n")
          flush(stdout())
        }}"""
    with tempfile.NamedTemporaryFile() as file:
        x.tofile(file.name)
        command = ["Rscript", "-e", code.format(file.name, x.size, x.shape[1])]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as r:

            def run() -> float:
                r.stdin.write(b"\n")
                r.stdin.flush()
                return float(r.stdout.readline())

            yield run


def incomplete_contributions(d: Floats, cov: Floats) -> Floats:
    """A matrix for each row, with the identity for what it lacks."""
    seen, sd = ~np.isnan(d), np.sqrt(cov.diagonal())
    corr = np.where(seen[:, :, None] & seen[:, None], cov / np.outer(sd, sd), np.eye(len(sd)))
    values, vectors = np.linalg.eigh(corr)
    turned = np.nan_to_num(d / sd)[:, None] @ vectors / np.sqrt(values)[:, None]
    return (turned @ vectors.swapaxes(1, 2))[:, 0] ** 2
