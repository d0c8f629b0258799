"""What a design adds to a bootstrap with intervals, and what wide data cost.

The exit status is 1 if clusters or blocks take over 1.5 times as long as single rows.
"""

import resource
import sys
from functools import partial

import numpy as np
import peers
from scipy.signal import lfilter
from speed import elapsed

import qfcore as qf

SHAPES = [(100, 6, 100_000), (300, 6, 9999), (2000, 10, 9999), (1000, 40, 5000), (100_000, 10, 500)]


def wide() -> None:
    x = peers.correlated(60, 20_000)

    def shrunk(rows: peers.Floats) -> qf.Sample:
        return qf.Sample(rows, method="shrinkage")

    jobs = {
        "A thin SVD, by NumPy": lambda: np.linalg.svd(x, full_matrices=False),
        "A distance": lambda: qf.mahalanobis(x[0], shrunk(x[1:])),
        "Principal components": lambda: qf.principal_components(x),
        "9,999 permutations": lambda: qf.hotelling(
            shrunk(x[:30]), shrunk(x[30:]), n_permutations=9999
        ),
        "Outliers": lambda: qf.outliers(x, method="shrinkage"),
    }
    times = {title: min(elapsed(job) for _ in range(3)) for title, job in jobs.items()}
    print("| 60 x 20,000 | Time | In SVDs |\n| --- | --- | --- |")
    for title, time in times.items():
        print(f"| {title} | {time * 1e3:,.0f} ms | {time / next(iter(times.values())):.2f} |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB\n")


def resample(result: qf.results.Partition, n_resamples: int) -> None:
    qf.bootstrap(result, n_resamples, rng=0).interval()


def bootstraps() -> float:
    print("| Resamples | Clusters | Blocks | Weights |\n" + "| --- " * 4 + "|")
    worst = 0.0
    for n, p, n_resamples in SHAPES:
        x, rng = (
            lfilter([1], [1, -0.5], peers.correlated(n, p) + 1, axis=0),
            np.random.default_rng(0),
        )
        designs = [{}, {"clusters": rng.integers(n // 4, size=n)}, {"serial": True}]
        designs.append({"weights": rng.lognormal(sigma=0.5, size=n)})
        results = [qf.hotelling(qf.Sample(x, **design)) for design in designs]
        jobs = [partial(resample, result, n_resamples) for result in results]
        plain, *others = np.min([list(map(elapsed, jobs)) for _ in range(7)], axis=0)
        ratios = " | ".join(f"{time / plain:.2f}x" for time in others)
        print(f"| {n_resamples:,} of {n:,} x {p} | {ratios} |", flush=True)
        worst = max(worst, *(time / plain for time in others[:2]))
    return worst


if __name__ == "__main__":
    wide()  # first, for the peak of memory
    sys.exit(int(bootstraps() > 1.5))
