"""How often `outliers` raises a false alarm, and how far out a cluster must be to be found."""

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


def main() -> None:
    rng = np.random.default_rng(0)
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
    main()
