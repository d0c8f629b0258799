"""How often `outliers` raises a false alarm, and how far out a cluster must be to be found.

Arguments, if any, pick from the studies complete, incomplete and wide.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import peers

import qfcore as qf

SHAPES = [(30, 2), (30, 5), (30, 10), (50, 5), (100, 10), (100, 25), (1000, 10)]
SHARES, DISTANCES = [20, 40], [8, 12, 20]
N_CLEAN, N_SPOILED = 4000, 100


def found(rng: np.random.Generator, n: int, p: int, k: int, distance: float, spread: float) -> bool:
    """Whether a cluster of k rows is flagged whole, and hardly any other row."""
    x, direction = rng.normal(size=(n, p)), rng.normal(size=p)
    x[:k] = x[:k] * spread + distance * direction / np.linalg.norm(direction)
    mixing = np.linalg.cholesky(np.cov(peers.correlated(1000, p).T))
    flagged = qf.outliers(x @ mixing.T).flagged
    return bool(flagged[:k].all() and flagged[k:].sum() <= 2)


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


def line(shape: tuple[int, int]) -> str:
    (n, p), rng = shape, np.random.default_rng(shape)
    clean = [qf.outliers(rng.normal(size=shape)) for _ in range(N_CLEAN)]
    published = [qf.outliers(rng.normal(size=shape), method="mcd") for _ in range(N_CLEAN)]
    alarms = [f"{np.mean([r.flagged.any() for r in own]):.1%}" for own in (clean, published)]
    cells = [
        ", ".join(
            f"{np.mean([found(rng, n, p, k, d, spread) for _ in range(N_SPOILED)]):.0%}"
            for spread in (1, 0.05)
        )
        for k in (n * share // 100 for share in SHARES)
        for d in DISTANCES
    ]
    doubts = f"{np.mean([r.doubtful.any() for r in clean]):.0%}"
    return f"| {n:,} x {p} | {' | '.join([*alarms, doubts, *cells])} |"


def complete(rng: np.random.Generator) -> None:
    heads = ["Rows x variables", "False alarm", 'By `"mcd"`', "Doubtful"]
    heads += [f"{share}% at {distance}" for share in SHARES for distance in DISTANCES]
    print(f"| {' | '.join(heads)} |\n" + "| --- " * len(heads) + "|")
    with ProcessPoolExecutor() as pool:
        print("\n".join(pool.map(line, SHAPES)))


if __name__ == "__main__":
    for study in complete, incomplete, wide:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study(np.random.default_rng(0))
