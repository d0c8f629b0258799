"""How often a monitor flags good rows.

Each line fits many references, and scores new rows of the same process with each. It gives the mean
rate of false alarms, and the share of the references whose own rate is from half to twice the
stated one. The exit status is 1 if a mean is outside that range.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import qfcore as qf

Rng = np.random.Generator
Process = Callable[[Rng, int, int], np.ndarray]


def mixed(rows: np.ndarray) -> np.ndarray:
    """Neighbouring variables get a correlation of 0.6."""
    return signal.lfilter([0.8], [1, -0.6], rows, axis=1)


def holed(rng: Rng, rows: np.ndarray) -> np.ndarray:
    return np.where(rng.random(rows.shape) < 0.15, np.nan, rows)


def autoregressive(shocks: np.ndarray) -> np.ndarray:
    return mixed(signal.lfilter([1], [1, -0.9], shocks, axis=0)[100:])


PROCESSES: dict[str, Process] = {
    "normal": lambda rng, n, p: mixed(rng.normal(size=(n, p))),
    "exponential": lambda rng, n, p: mixed(rng.exponential(size=(n, p))),
    "lognormal": lambda rng, n, p: mixed(rng.lognormal(size=(n, p))),
    "t4": lambda rng, n, p: mixed(rng.normal(size=(n, p)) / np.sqrt(rng.chisquare(4, (n, 1)))),
    "AR(0.9)": lambda rng, n, p: autoregressive(rng.normal(size=(n + 100, p))),
    "skewed AR(0.9)": lambda rng, n, p: autoregressive(rng.exponential(size=(n + 100, p))),
    "15% missing": lambda rng, n, p: holed(rng, mixed(rng.normal(size=(n, p)))),
    "AR(0.9), 15% missing": lambda rng, n, p: holed(rng, PROCESSES["AR(0.9)"](rng, n, p)),
    "clusters of 10": lambda rng, n, p: mixed(
        rng.normal(size=(n, p)) + np.repeat(rng.normal(size=(n // 10, p)), 10, axis=0)
    ),
}


class Case(NamedTuple):
    process: str
    n: int
    p: int
    options: dict[str, Any] = {}
    method: str = "classical"
    new: str | None = None  # the process of the new rows, if another

    def title(self) -> str:
        words = [self.process, *(f"{k}={v}" for k, v in self.options.items())]
        if self.method != "classical":
            words.append(self.method)
        if self.new:
            words.append(f"new rows {self.new}")
        return ", ".join(words)


CASES = [
    *(Case("normal", n, p) for n, p in [(100, 5), (500, 10), (500, 100), (2000, 10)]),
    *(Case(name, n, 10) for name in ("exponential", "lognormal", "t4") for n in (500, 2000)),
    *(Case("AR(0.9)", n, p) for n, p in [(200, 5), (500, 10), (2000, 10)]),
    Case("skewed AR(0.9)", 1000, 10),
    *(Case(name, 1000, 10, {"lags": 2}) for name in ("normal", "AR(0.9)")),
    *(Case(name, 1000, 10, {"smoothing": 0.2}) for name in ("normal", "exponential", "AR(0.9)")),
    Case("15% missing", 500, 10),
    Case("15% missing", 500, 10, new="normal"),
    Case("normal", 500, 10, new="15% missing"),
    Case("15% missing", 500, 5, {"lags": 1}),
    Case("15% missing", 500, 5, {"smoothing": 0.2}),
    Case("15% missing", 500, 5, {"smoothing": 0.2}, new="normal"),
    Case("normal", 500, 5, {"smoothing": 0.2}, new="15% missing"),
    Case("AR(0.9), 15% missing", 1000, 5, {"smoothing": 0.2}, new="AR(0.9)"),
    Case("clusters of 10", 1000, 10),
    Case("normal", 60, 500, method="shrinkage"),
    Case("normal", 200, 500, method="shrinkage"),
    Case("exponential", 200, 500, method="shrinkage"),
    Case("normal", 500, 10, method="trimmed"),
    Case("t4", 500, 10, method="t"),
    *(Case(name, 5000, 10, {"false_alarm": 0.001}) for name in ("normal", "lognormal")),
]


def rates(case: Case, rng: Rng) -> list[float]:
    """Of rows, of contributions, and of rows by the normal limit: each over the stated rate."""
    rows = PROCESSES[case.process](rng, case.n, case.p)
    clusters = np.arange(case.n) // 10 if case.process.startswith("clusters") else None
    sample = qf.Sample(rows, clusters=clusters, method=case.method, nan_policy="available")
    model = qf.monitor(sample, **case.options)
    n_new = int(min(100 / model.false_alarm, 2e6 / case.p))
    new = PROCESSES[case.new or case.process](rng, n_new, case.p)
    chart = model.score(new)
    there = ~np.isnan(chart.contributions)
    found = [chart.flagged.mean(), (chart.contributions > model.contribution_limits)[there].mean()]
    if case.method == "shrinkage":
        return [rate / model.false_alarm for rate in (*found, np.nan)]
    plain = qf.Sample(rows, method=case.method, nan_policy="available")
    found.append(qf.monitor(plain, limit="normal", **case.options).score(new).flagged.mean())
    return [rate / model.false_alarm for rate in found]


def line(job: tuple[int, int, int]) -> tuple[str, bool]:
    k, n_references, seed = job
    case, rng = CASES[k], np.random.default_rng([seed, k])
    found = np.array([rates(case, rng) for _ in range(n_references)])
    percent = found.mean(axis=0) * 100 * case.options.get("false_alarm", 0.01)
    within = ((found[:, 0] >= 0.5) & (found[:, 0] <= 2)).mean()
    cells = [f"{case.n:,} x {case.p}", f"{percent[0]:.2f}%", f"{within:.0%}"]
    cells += ["" if np.isnan(value) else f"{value:.2f}%" for value in percent[1:]]
    return f"| {case.title()} | {' | '.join(cells)} |", 0.5 <= found[:, 0].mean() <= 2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    print("| Process | Reference | False alarms | Within range | Contributions | Normal limit |")
    print("| --- " * 6 + "|")
    jobs, holds = [(k, options.references, options.seed) for k in range(len(CASES))], True
    with ProcessPoolExecutor() as pool:
        for text, is_within in pool.map(line, jobs):
            print(text, flush=True)
            holds &= is_within
    return int(not holds)


if __name__ == "__main__":
    sys.exit(main())
