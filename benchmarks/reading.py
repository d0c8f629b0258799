"""Reading a million rows beside pandas.read_csv, and the commands on a file of several GB."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import qfcore as qf

N = 1_000_000
QFCORE = Path(sys.executable).with_name("qfcore")
CHUNKED = "import pandas, sys\nfor _ in pandas.read_csv(sys.argv[1], chunksize=200_000): pass"


def million(digits: int | None = 5) -> pd.DataFrame:
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 10))).add_prefix("v")
    table = table if digits is None else table.round(digits)
    return table.assign(group=np.resize(["control", "treated"], N))


def shapes(path: Path) -> None:
    table, rng = million(), np.random.default_rng(1)
    cases = {
        "Ten numbers of 5 decimals, and a group": table,
        "The same, of 17 digits": million(None),
        "A tenth of the cells empty": table.mask(rng.random(table.shape) < 0.1),
        "Whole numbers": table.assign(**(table.iloc[:, :10] * 1000).astype(int)),
        "A different label in each row": table.assign(group=[f"s{k}" for k in range(N)]),
        "2,000 rows of 5,000 numbers": pd.DataFrame(
            table.iloc[:, :10].to_numpy().reshape(2000, -1)
        ),
    }
    print("| File | `read_table` | `read_csv` | Time over pandas's |\n| --- | --- | --- | --- |")
    for title, own in cases.items():
        own.rename(columns="c{}".format).to_csv(path, index=False)
        readers = lambda: qf.read_table(path), lambda: pd.read_csv(path)
        np.testing.assert_allclose(*(read().iloc[:, 9] for read in readers))
        ours, peer = np.median([[timeit.timeit(r, number=1) for r in readers] for _ in range(9)], 0)
        print(f"| {title} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.2f}x |", flush=True)


def measured(*command: str | Path) -> tuple[float, float]:
    """Seconds, and the peak of memory in MB. A small process starts it, whose own peak counts."""
    code = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", code, *command]))
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def long_file(gigabytes: float) -> None:
    table = million()
    qf.export(qf.monitor(table.iloc[:10_000, :10]), "model.rds")
    header, rows = table.to_csv(index=False).encode().split(b"\n", 1)
    with open("long.csv", "wb") as file:
        file.writelines(
            [header + b"\n", *[rows] * (n := int(np.ceil(gigabytes * 1e9 / len(rows))))]
        )
    peer = measured(sys.executable, "-c", CHUNKED, "long.csv")[0]
    size = os.path.getsize("long.csv") / 1e9
    print(f"\n{size:.1f} GB, {n} million rows; pandas only reads it in chunks in {peer:.0f} s\n")
    print("| Command | Time | Over pandas's | Peak memory |\n| --- | --- | --- | --- |")
    for line in (
        "hotelling long.csv --group group",
        "monitor long.csv --limit normal",
        "mahalanobis long.csv --out rows.parquet",
        "score model.rds long.csv --out rows.parquet",
    ):
        seconds, peak = measured(QFCORE, *line.split())
        print(f"| `{line}` | {seconds:.0f} s | {seconds / peer:.1f}x | {peak:.0f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=5, help="needs thrice that of disk (5)")
    gigabytes = parser.parse_args().gigabytes
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        shapes(Path("table.csv"))
        long_file(gigabytes)


if __name__ == "__main__":
    main()
