"""Scores up to 200 million rows of 10 variables through Dask, each size in a fresh process.

The job finds the rows' own moments, then their largest distance and mean contributions. The peer
does so in Dask's array operations. Chunks are float32, and are made as they are needed.
"""

import multiprocessing
import time

import dask
import dask.array as da
import numpy as np
import peers
from memory import peak

import qfcore as qf

CHUNK = 500_000


def rows(n: int) -> da.Array:
    first = peers.correlated(CHUNK, 10).astype(np.float32)

    def chunk(block_id: tuple[int, int]) -> np.ndarray:
        return first + np.float32(np.sin(block_id[0]))

    return da.map_blocks(chunk, chunks=((CHUNK,) * (n // CHUNK), (10,)), meta=first[:0])


def ours(x: da.Array) -> tuple[float, np.ndarray]:
    result = qf.mahalanobis(x)
    return dask.compute(result.statistic.max(), result.contributions.mean(axis=0))


def peer(x: da.Array) -> tuple[float, np.ndarray]:
    mean = x.mean(axis=0, dtype=float).compute()
    z = x - mean
    products = z.map_blocks(lambda a: (a.T @ a)[None], new_axis=2, chunks=(1, 10, 10))
    cov = products.sum(axis=0).compute() / (len(x) - 1)
    parts = z.map_blocks(peers.contributions, cov, meta=z._meta)
    return dask.compute(parts.sum(axis=1).max(), parts.mean(axis=0))


def measure(is_ours: bool, n: int) -> tuple[float, float, np.ndarray]:
    job = ours if is_ours else peer
    job(rows(CHUNK))
    x, start = rows(n), time.perf_counter()
    found = np.hstack(job(x))
    return time.perf_counter() - start, peak(), found


def main() -> None:
    print("\n| Rows | qfcore | A row | Peak memory | Dask alone | Ratio |\n" + "| --- " * 6 + "|")
    for n in 20_000_000, 60_000_000, 200_000_000:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            (seconds, memory, found), other = pool.starmap(measure, [(True, n), (False, n)], 1)
        np.testing.assert_allclose(found, other[2], rtol=1e-8)
        print(
            f"| {n:,} | {seconds:.1f} s | {seconds / n * 1e9:.0f} ns | {memory:,.0f} MB "
            f"| {other[0]:.1f} s | {other[0] / seconds:.2g}x |"
        )


if __name__ == "__main__":
    main()
