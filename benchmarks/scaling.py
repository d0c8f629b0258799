"""How time grows with the rows, the resamples, the variables and the cores."""

import copy
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
from speed import elapsed

import qfcore as qf

Work = Callable[[], Any]


def best(work: Work, rounds: int) -> float:
    return min(elapsed(work) for _ in range(rounds))


def jobs(tenfold: bool) -> dict[str, Work]:
    size = 10 if tenfold else 1
    x, small = peers.correlated(1_000_000 * size, 10), qf.hotelling(peers.correlated(100, 6))
    model, long = qf.moments(x[:100]), qf.hotelling(x[: 20_000 * size])
    stack = np.tile(model.cov[:6, :6], (50_000 * size, 1, 1))
    boot, longer = (
        qf.bootstrap(small, 200_000 * size, rng=0),
        qf.hotelling(x.reshape(-1, 40)[: 5000 * size]),
    )
    single = qf.bootstrap(longer, 1)  # whose copies have not yet found their influence
    return {
        "Moments, by rows": lambda: qf.moments(x),
        "Contributions, by rows": lambda: qf.mahalanobis(x, model),
        "Bootstrap, by rows": lambda: qf.bootstrap(long, 512, rng=0),
        "Bootstrap, by resamples": lambda: qf.bootstrap(small, 100_000 * size, rng=0),
        "Bootstrap with R's seed, by resamples": lambda: qf.bootstrap(
            small, 100_000 * size, rng=qf.RSeed(1)
        ),
        "Default intervals, by resamples": lambda: str(boot),
        "Jackknife, by rows": lambda: copy.copy(single).influence(),
        "Many tests, by tests": lambda: qf.hotelling(x.reshape(-1, 40, 10)),
        "Roots, by matrices": lambda: qf.sqrtm(stack),
    }


def on_cores(work: Work, count: int) -> float:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        return best(work, 2)
    finally:
        os.sched_setaffinity(0, cores)


def against_numpy(p: int) -> list[float]:
    x = peers.correlated(8_000_000 // (p + 4), p)
    sample, n_resamples = x[: 10 * p + 50], max(128, 4_000_000 // (p + 6) ** 2)
    cov = np.atleast_2d(np.cov(sample.T))
    noise = np.random.default_rng(0).normal(size=(max(64, 2_000_000 // (p + 4) ** 2), 2 * p + 3, p))
    stack, rows = noise.swapaxes(1, 2) @ noise, x[: max(2 * p, len(noise))]
    pairs = [
        (lambda: qf.moments(x), lambda: peers.moments(x)),
        (lambda: qf.partition(x, 1, cov), lambda: peers.partition(x, 1, cov)),
        (
            lambda: qf.bootstrap(qf.hotelling(sample), n_resamples, rng=0),
            lambda: peers.bootstrap_interval(sample, n_resamples),
        ),
        (lambda: qf.bootstrap(qf.hotelling(rows), 1).influence(), lambda: peers.jackknife(rows)),
        (lambda: qf.hotelling(noise).contributions, lambda: peers.many_tests(noise)),
        (lambda: qf.sqrtm(stack), lambda: peers.matrix_power(stack, 0.5)),
    ]
    times = np.min([[(best(a, 2), best(b, 1)) for a, b in pairs] for _ in range(3)], axis=0)
    return list(times[:, 1] / times[:, 0])


def main() -> None:
    print("\n| Job | Ten times the work takes | Two cores gain |\n" + "| --- " * 3 + "|")
    for (name, work), small in zip(jobs(True).items(), jobs(False).values(), strict=True):
        # Each ratio is of times that were taken together, as a machine's speed drifts.
        times = [(on_cores(small, 2), on_cores(work, 2), on_cores(work, 1)) for _ in range(5)]
        tenfold, gain = np.median([(two / tenth, one / two) for tenth, two, one in times], axis=0)
        print(f"| {name} | {tenfold:.1f}x | {gain:.2f}x |", flush=True)
    print("\n| Variables | Moments | Contributions | Bootstrap | Jackknife | Many tests | Roots |")
    print("| --- " * 7 + "|")
    for p in 2, 5, 9, 17, 33, 65, 128, 260:
        print(
            f"| {p} |", " | ".join(f"{ratio:.1f}x" for ratio in against_numpy(p)), "|", flush=True
        )


if __name__ == "__main__":
    main()
