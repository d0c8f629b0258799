"""How often `outliers` raises a false alarm, and how far out a cluster must be to be found.

Arguments, if any, pick from the studies complete, incomplete and wide.
"""

import sys

import numpy as np
import peers

import qfcore as qf

SHAPES = [(30, 2), (30, 5), (30, 10), (50, 5), (100, 10), (100, 25), (1000, 10)]
DISTANCES = [8, 12, 20]
N_CLEAN, N_SPOILED = 4000, 100


def found(rng: np.random.Generator, n: int, p: int, distance: float, spread: float) -> bool:
    """Whether a cluster of a fifth of the rows is flagged whole."""
    x, direction = rng.normal(size=(n, p)), rng.normal(size=p)
    x[: n // 5] = x[: n // 5] * spread + distance * direction / np.linalg.norm(direction)
    mixing = np.linalg.cholesky(np.cov(peers.correlated(1000, p).T))
    return bool(qf.outliers(x @ mixing.T).flagged[: n // 5].all())


def incomplete(rng: np.random.Generator) -> None:
    print("\n| A fifth of the cells missing | False alarm |\n| --- | --- |")
    for n, p in (50, 3), (100, 5), (500, 5):
        alarms = []
        for _ in range(N_CLEAN // 4):
            x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
            x[rng.random((n, p)) < 0.2] = np.nan
            alarms.append(qf.outliers(x, nan_policy="available").flagged.any())
        print(f"| {n} x {p} | {np.mean(alarms):.1%} |", flush=True)


def wide(rng: np.random.Generator) -> None:
    def flagged(n: int, p: int, k: int, noise: float) -> np.ndarray:
        x = rng.normal(size=(n, p)) + rng.normal(size=(n, k)) @ rng.normal(size=(k, p))
        x[:2] += noise * rng.normal(size=(2, p)) * x.std(axis=0)
        return qf.outliers(x, method="shrinkage").flagged

    print("\n| Shrinkage | No factor | One | Three |\n" + "| --- " * 4 + "|")
    for n, p in (15, 100), (30, 200), (60, 400):
        cells = [
            f"{np.mean([flagged(n, p, k, 0).any() for _ in range(N_CLEAN // 10)]):.1%}, "
            f"{np.mean([flagged(n, p, k, 1)[:2] for _ in range(N_SPOILED // 2)]):.0%}"
            for k in (0, 1, 3)
        ]
        print(f"| {n} x {p} |", " | ".join(cells), "|", flush=True)


def complete(rng: np.random.Generator) -> None:
    heads = [f"Cluster at {distance}" for distance in DISTANCES]
    print("| Rows x variables | False alarm |", " | ".join(heads), "|\n" + "| --- " * 5 + "|")
    for n, p in SHAPES:
        alarms = [qf.outliers(rng.normal(size=(n, p))).flagged.any() for _ in range(N_CLEAN)]
        cells = [
            ", ".join(
                f"{np.mean([found(rng, n, p, distance, spread) for _ in range(N_SPOILED)]):.0%}"
                for spread in (1, 0.05)
            )
            for distance in DISTANCES
        ]
        print(f"| {n:,} x {p} | {np.mean(alarms):.1%} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    for study in complete, incomplete, wide:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study(np.random.default_rng(0))
