"""Times qfcore and a peer in turn, after checking that they agree. The best time counts.

Arguments, if any, pick the cases whose titles contain them.
"""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import peers
from sklearn.covariance import MinCovDet

import qfcore as qf


class Case(NamedTuple):
    title: str
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    tolerance: float = 1e-9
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

    tall = peers.correlated(4_000_000, 10)
    cov = np.cov(tall[:500].T)
    yield Case(
        "Contributions of 4,000,000 x 10",
        lambda: qf.partition(tall, 1, cov).contributions,
        lambda: peers.contributions(tall - 1, cov),
    )
    yield Case("Moments of 4,000,000 x 10", lambda: qf.moments(tall).cov, lambda: np.cov(tall.T))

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
    yield Case(
        "Outliers of 100,000 x 10, against scikit-learn's MinCovDet",
        lambda: qf.outliers(spoiled).statistic > 100,
        lambda: 1.0 * (MinCovDet(random_state=0).fit(spoiled).dist_ > 100),
        peer_rounds=1,  # it takes most of a minute
    )

    if shutil.which("Rscript"):
        with peers.robustbase(spoiled) as cov_mcd:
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

    samples = peers.correlated(40_000, 5).reshape(1000, 40, 5)
    yield Case(
        "1,000 tests of 40 x 5",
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
        expected = np.asarray(case.peer())
        if not np.abs(case.ours() - expected).max() <= case.tolerance * np.abs(expected).max():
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
