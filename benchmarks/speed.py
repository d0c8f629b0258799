"""Times qfcore and a peer in turn, after checking that they agree. The best time counts.

Arguments, if any, pick the cases whose titles contain them.
"""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import peers
from scipy import special

import qfcore as qf


class Case(NamedTuple):
    title: str
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    tolerance: float | None = 1e-9
    peer_rounds: int = 5


def bootstrap_case(n: int, p: int, n_resamples: int) -> Case:
    x = peers.correlated(n, p) + 1
    return Case(
        f"Bootstrap with intervals, {n_resamples:,} resamples of {n:,} x {p}",
        lambda: qf.bootstrap(qf.hotelling(x), n_resamples, rng=0).interval(method="percentile"),
        lambda: peers.bootstrap_interval(x, n_resamples),
        tolerance=0.1,  # the two draw different resamples
    )


def cases() -> Iterator[Case]:
    yield bootstrap_case(100, 6, 100_000)
    yield bootstrap_case(1000, 40, 5000)
    yield bootstrap_case(100_000, 10, 500)

    small, long = peers.correlated(100, 6) + 1, peers.correlated(5000, 40) + 0.1
    yield Case(
        "Bootstrap and its printed table, 100,000 of 100 x 6; the peer finds only percentiles",
        lambda: str(qf.bootstrap(qf.hotelling(small), 100_000, rng=0)),
        lambda: peers.bootstrap_interval(small, 100_000),
        tolerance=None,
    )
    if shutil.which("Rscript"):
        with peers.in_r(small, peers.BOOT) as boot:
            yield Case(
                "Bootstrap with R's resamples, 100,000 of 100 x 6, against R's boot on two cores",
                lambda: (
                    qf.bootstrap(qf.hotelling(small), 100_000, rng=qf.RSeed(1)).replicates.sum()
                    / 1e5
                ),
                boot,
                peer_rounds=1,
            )
    yield Case(
        "Jackknife of 5,000 x 40",
        lambda: qf.bootstrap(qf.hotelling(long), 1).influence(),
        lambda: peers.jackknife(long),
        tolerance=1e-7,
    )

    tall = peers.correlated(4_000_000, 10)
    cov = np.cov(tall[:500].T)
    yield Case(
        "Moments of 4,000,000 x 10", lambda: qf.moments(tall).cov, lambda: peers.moments(tall)
    )
    kinds = {
        "an array": tall,
        "float32": tall.astype(np.float32),
        "a frame": pd.DataFrame(tall, copy=True),
    }
    for kind, rows in kinds.items():
        yield Case(
            f"Contributions of 4,000,000 x 10, from {kind}",
            lambda rows=rows: qf.partition(rows, 1, cov).contributions,
            lambda rows=rows: peers.partition(np.asarray(rows), 1, cov)[0],
        )
    reference = qf.Moments(np.ones(10), cov, 500)
    yield Case(
        "Contributions of 4,000,000 x 10, with p-values, against NumPy and SciPy",
        lambda: qf.mahalanobis(tall, reference).pvalue,
        lambda: special.fdtrc(10, 490, peers.partition(tall, 1, cov)[1] * 49 * 500 / (500**2 - 1)),
    )

    tests = peers.correlated(800_000, 5).reshape(20_000, 40, 5)
    yield Case(
        "20,000 tests of 40 x 5 in a stack",
        lambda: qf.hotelling(tests).contributions,
        lambda: peers.many_tests(tests),
    )
    mixed, sites = tests.reshape(-1, 5), np.random.default_rng(0).integers(20_000, size=800_000)
    yield Case(
        "20,000 tests of about 40 x 5 by label, with the rows in any order",
        lambda: qf.hotelling(mixed, by=sites).contributions,
        lambda: peers.tests_by_label(mixed, sites),
    )

    holed = np.where(np.random.default_rng(0).random((20_000, 20)) < 0.1, np.nan, 1)
    holed *= peers.correlated(20_000, 20)
    known = qf.Moments(np.zeros(20), np.cov(peers.correlated(500, 20).T))
    yield Case(
        "Contributions of 20,000 x 20, a tenth missing",
        lambda: np.nan_to_num(qf.mahalanobis(holed, known, nan_policy="available").contributions),
        lambda: peers.incomplete_contributions(holed, known.cov),
    )

    plant = peers.correlated(2000, 52)
    model = qf.monitor(plant)
    mean, matrix = model.moments.mean, model.transformation.matrix
    yield Case(
        "2,000 rows of 52 through a monitor one by one, against a bare product",
        lambda: [model.score(row).contributions for row in plant],
        lambda: [(matrix @ (row - mean)) ** 2 for row in plant],
    )

    spoiled = tall[:100_000] + 20 * (np.arange(100_000) < 20_000)[:, None]
    if shutil.which("Rscript"):
        with peers.in_r(spoiled, peers.COV_MCD) as cov_mcd:
            yield Case(
                "Outliers of 100,000 x 10, against robustbase's covMcd",
                lambda: np.mean(qf.outliers(spoiled).statistic > 100),
                cov_mcd,
            )
            yield Case(
                "MCD outliers of 100,000 x 10, against covMcd",
                lambda: np.mean(qf.outliers(spoiled, method="mcd").statistic > 100),
                cov_mcd,
            )

    samples = tests[:1000]
    yield Case(
        "1,000 tests of 40 x 5, one call each, against a loop in NumPy",
        lambda: [qf.hotelling(x).contributions for x in samples],
        lambda: [40 * peers.contributions(x.mean(axis=0), np.cov(x.T)) for x in samples],
    )
    models = np.corrcoef((peers.correlated(300, 150) + 30 * tall[:300, :1]).T)
    yield Case(
        "Weights of 150 similar models, against Algorithm 1",
        lambda: qf.dilution_weights(models).weights,
        lambda: peers.weights_by_algorithm_1(models),
        tolerance=1e-7,
    )
    stack = np.tile(samples.swapaxes(1, 2) @ samples, (50, 1, 1))
    yield Case(
        "50,000 roots of 5 x 5", lambda: qf.sqrtm(stack), lambda: peers.matrix_power(stack, 0.5)
    )
    large = np.cov(peers.correlated(2000, 800).T)
    yield Case("Root of 800 x 800", lambda: qf.sqrtm(large), lambda: peers.matrix_power(large, 0.5))


def elapsed(work: Callable[[], Any]) -> float:
    time.sleep(0.2)  # BLAS threads spin for a while after the other side's call
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main(wanted: list[str]) -> None:
    print(
        f"Kernels: {qf.simd_level()}\n\n| Job | qfcore | Peer | Ratio |\n| --- | --- | --- | --- |"
    )
    for case in cases():
        if wanted and not any(word.lower() in case.title.lower() for word in wanted):
            continue
        found, expected = case.ours(), np.asarray(case.peer())
        if (
            case.tolerance
            and not np.abs(found - expected).max() <= case.tolerance * np.abs(expected).max()
        ):
            sys.exit(f"{case.title}: the results differ")
        times = [
            (elapsed(case.ours), elapsed(case.peer) if k < case.peer_rounds else np.inf)
            for k in range(5)
        ]
        ours, peer = np.min(times, axis=0)
        print(
            f"| {case.title} | {ours * 1e3:,.0f} ms | {peer * 1e3:,.0f} ms | {peer / ours:.3g}x |"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
