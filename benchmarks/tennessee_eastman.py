"""Monitors on the Tennessee Eastman process (Downs and Vogel, 1993), beside PCA's T² and Q.

The folder holds the runs of Russell, Chiang and Braatz (2000) as CSV files, compressed or not:
`training`, `normal`, and `fault-01` to `fault-21`, whose faults start at row 160, from 0. Every
monitor is fitted on `training` alone, for 1% false alarms. The exit status is 1 if one of the first
two has false alarms outside 0.3 to 2%, or detects less than 79% and 81% of the faulty rows.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import qfcore as qf

ONSET, CHANCE = 160, 0.01
Statistic = Callable[[pd.DataFrame], np.ndarray]


def read(folder: Path, name: str) -> pd.DataFrame:
    files = sorted(folder.glob(f"{name}.csv*"))
    return qf.read_table(files[0]) if files else sys.exit(f"{folder} has no {name}.csv")


def pca(training: pd.DataFrame) -> dict[str, tuple[Statistic, float]]:
    """With the components that hold 90% of the variance, and each statistic's usual limit."""
    values, vectors = np.linalg.eigh(training.corr())
    values, vectors, n = values[::-1], vectors[:, ::-1], len(training)
    k = int(np.searchsorted(np.cumsum(values) / values.sum(), 0.9)) + 1

    def scores(rows: pd.DataFrame) -> np.ndarray:
        return ((rows - training.mean()) / training.std()).to_numpy() @ vectors

    first, second = values[k:].sum(), (values[k:] ** 2).sum()
    return {
        f"PCA's T², {k} components": (
            lambda rows: scores(rows)[:, :k] ** 2 @ (1 / values[:k]),
            k * (n * n - 1) / (n * (n - k)) * stats.f.isf(CHANCE, k, n - k),
        ),
        "PCA's Q": (
            lambda rows: (scores(rows)[:, k:] ** 2).sum(axis=1),
            second / first * stats.chi2.isf(CHANCE, first**2 / second),
        ),
    }


def chosen_on(training: pd.DataFrame) -> dict[str, Any]:
    """The options that best find faults which are planted in the last fifth of `training`.

    The faults are of one standard deviation in one sensor: a step, or extra noise.
    """
    rng, cut = np.random.default_rng(0), 4 * len(training) // 5
    fit, rest = training[:cut].to_numpy(), training[cut:].to_numpy()
    shapes = np.ones((len(rest), 1)), rng.normal(size=(len(rest), 1))
    faulty = [rest + shape * step for step in np.diag(fit.std(axis=0)) for shape in shapes]

    def merit(options: dict[str, Any]) -> float:
        model = qf.monitor(fit, **options)
        found = np.mean([model.score(rows).flagged.mean() for rows in faulty])
        return found - model.score(rest).flagged.mean()

    grid = itertools.product(range(4), [None, 0.5, 0.2])
    return max(({"lags": lags, "smoothing": weight} for lags, weight in grid), key=merit)


def named_exactly(model: qf.results.Monitor, normal: pd.DataFrame, k: int, size: float) -> str:
    """Each of 5,000 normal rows gets a bias in k sensors, chosen at random with its sign."""
    rng, (n, p) = np.random.default_rng(k), normal.shape
    rows, biased = (
        normal.to_numpy()[rng.integers(n, size=5000)],
        rng.random((5000, p)).argsort()[:, :k],
    )
    sd = np.sqrt(model.reference.cov.diagonal())
    rows[np.arange(5000)[:, None], biased] += size * sd[biased] * rng.choice([-1, 1], biased.shape)
    chart = model.score(rows)
    found, alarms = qf.culprits(chart), np.flatnonzero(chart.flagged)
    truths = {i: set(normal.columns[biased[i]]) for i in alarms}
    exact = [set(found.variables[i]) == truths[i] for i in alarms]
    twins = [
        truths[i] <= set(found.variables[i]) and len(found.variables[i]) - len(found.twins[i]) == k
        for i in alarms
    ]
    largest = np.argsort(-chart.contributions)[:, :k]
    told = [set(largest[i]) == set(biased[i]) for i in alarms]
    rates = " | ".join(f"{np.mean(hits):.1%}" for hits in (chart.flagged, exact, twins, told))
    return f"| {k}, by {size:g} sd | {rates} |"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", metavar="PATH", help="draw the chart of fault 4")
    options = parser.parse_args()
    # With many lags, the near duplicates leave five digits, which is plenty for a verdict.
    warnings.simplefilter("ignore", qf.AccuracyWarning)
    training, normal = read(options.folder, "training"), read(options.folder, "normal")
    faults = [read(options.folder, f"fault-{k:02}") for k in range(1, 22)]

    def report(title: str, flagged: Statistic) -> tuple[float, float]:
        alarms, found = flagged(normal).mean(), np.mean([flagged(f)[ONSET:].mean() for f in faults])
        before = np.mean([flagged(f)[:ONSET].mean() for f in faults])
        print(f"| {title} | {alarms:.1%} | {before:.1%} | {found:.1%} |", flush=True)
        return alarms, found

    def watch(note: str = "", **settings: Any) -> tuple[float, float]:
        model = qf.monitor(training, false_alarm=CHANCE, **settings)
        words = "".join(f", {k}={v!r}" for k, v in settings.items())
        return report(f"`monitor(training{words})`{note}", lambda rows: model.score(rows).flagged)

    print("| Method | False alarms in `normal` | Before the faults | Faulty rows flagged |")
    print("| --- " * 4 + "|")
    targets = (watch(), 0.79), (watch(lags=2), 0.81)
    holds = all(0.003 <= alarms <= 0.02 and found >= least for (alarms, found), least in targets)
    watch(", chosen on `training`", **chosen_on(training))
    watch(limit="normal")
    for title, (statistic, limit) in pca(training).items():
        own = np.quantile(statistic(normal), 1 - CHANCE)
        for note, edge in ("", limit), (", with its limit set on `normal`", own):
            report(title + note, lambda rows, s=statistic, edge=edge: s(rows) > edge)

    model = qf.monitor(training)
    print("\n| Biased sensors | Flagged | Named exactly | Or with a twin | Largest contributions |")
    print("| --- " * 5 + "|")
    for k, size in (1, 6), (2, 6), (3, 6), (1, 3), (2, 3):
        print(named_exactly(model, normal, k, size))
    chart = model.score(faults[3])
    print(f"\nFault 4: {chart}")
    if options.plot:
        qf.plot(chart).figure.savefig(options.plot, dpi=80)
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
