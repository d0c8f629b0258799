"""How far a bootstrap raises the peak memory of a fresh process that already holds the data."""

import multiprocessing
import resource
import sys

import numpy as np
import peers

from qfcore import RSeed, bootstrap, hotelling

CASES = [
    (100, 6, 1_000_000, 0),
    (1_000_000, 10, 64, 0),
    (20_000, 100, 200, 0),
    (2000, 6, 100_000, RSeed(1)),
]


def peak() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def growth(ours: bool, n: int, p: int, n_resamples: int, rng: int | RSeed) -> float:
    x = np.random.default_rng(0).normal(size=(n, p))
    before = peak()
    if ours:
        bootstrap(hotelling(x), n_resamples, rng=rng, progress=False)
    else:
        peers.bootstrap_interval(x, n_resamples)
    return peak() - before


def main() -> None:
    print("\n| Bootstrap | Data | Output | qfcore adds | NumPy adds |")
    print("| --- " * 5 + "|")
    for n, p, n_resamples, rng in CASES:
        jobs = [(ours, n, p, n_resamples, rng) for ours in (True, False)]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            sizes = [8e-6 * n * p, 8e-6 * n_resamples * p, *pool.starmap(growth, jobs, 1)]
        cells = " | ".join(f"{size:,.0f} MB" for size in sizes)
        whose = "" if rng == 0 else ", with R's seed"
        print(f"| {n_resamples:,} resamples of {n:,} x {p}{whose} | {cells} |")


if __name__ == "__main__":
    main()
