"""How often 95% bootstrap intervals contain the true value.

Six variables have correlations 0.6^|i - j|. Their true components are a fixed pattern, with
zeros in it, times a strength. A cell of the table is the lowest coverage of any variable at
any strength, with the average in brackets. The exit status is 1 if the default interval for a
contribution covers less than 90% anywhere, or joint intervals or ranks less than 93%.
"""

import argparse
import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import qfcore as qf

PATTERN = np.array([0, 0.1, -0.25, 0.5, 0, 1])
STRENGTHS = (0, 0.2, 0.6, 1.5, 5)
DIRECTION = np.array([0, 0.5, 1, -0.5, 1, 0.7])  # between the groups of the discriminant
P = len(PATTERN)

_values, _vectors = np.linalg.eigh(0.6 ** np.abs(np.subtract.outer(range(P), range(P))))
ROOT = _vectors * np.sqrt(_values) @ _vectors.T

# Each has mean 0 and covariance I.
LAWS = {
    "normal": lambda rng, n: rng.normal(size=(n, P)),
    "t5": lambda rng, n: rng.normal(size=(n, P)) * np.sqrt(3 / rng.chisquare(5, (n, 1))),
    "exponential": lambda rng, n: rng.exponential(size=(n, P)) - 1,
    "t3": lambda rng, n: rng.normal(size=(n, P)) / np.sqrt(rng.chisquare(3, (n, 1))),
    "lognormal": lambda rng, n: (rng.lognormal(size=(n, P)) - np.e**0.5) / (np.e**2 - np.e) ** 0.5,
}
STATISTICS = ("one-sample T²", "two-sample T²", "distance", "discriminant")
REGRESSIONS = ("linear hypothesis", "shares of R²", "Genizi's weights")
METHODS = ("mirrored", "percentile")


def analyse(statistic: str, x: Any, y: Any, strength: float) -> tuple[Any, Any]:
    """The result for two centred samples, and the true contributions."""
    w = strength * PATTERN
    if statistic == "linear hypothesis":  # of two predictors
        effects, z = np.array([w, w[::-1] / 2]), (y @ np.linalg.inv(ROOT))[:, :2]
        return qf.linear_hypothesis(x + z @ effects @ ROOT, z), (effects**2).sum(axis=0)
    if statistic in REGRESSIONS:
        response, parts = x @ np.linalg.solve(ROOT, w) + y[:, 0], w**2 / (1 + w @ w)
        if statistic == "shares of R²":
            return qf.component_regression(x, response), parts
        return qf.component_regression(x, response, method="genizi"), ROOT**2 @ parts
    if statistic == "discriminant":
        v = max(strength, 0.2) * DIRECTION
        return qf.discriminant(ROOT @ w, x + ROOT @ v / 2, y - ROOT @ v / 2), w * v
    if statistic == "distance":
        return qf.mahalanobis(ROOT @ w, x), w**2
    if statistic == "one-sample T²":
        return qf.hotelling(x + ROOT @ w), len(x) * w**2
    return qf.hotelling(x + ROOT @ w, y), len(x) / 2 * w**2


def together(boot: Any, parts: Any) -> dict[str, Any]:
    """Bounds on ranks must hold all those that tied contributions share."""
    gaps, pairs = parts[:, None] - parts, np.triu_indices(P, 1)

    def within(ends: Any, truth: Any) -> Any:
        return (ends[0] <= truth) & (truth <= ends[1])

    best, worst = boot.ranks()
    return {
        "joint intervals": within(boot.interval(simultaneous=True), parts).all(),
        "ranks": ((best <= 1 + (gaps < 0).sum(axis=1)) & (worst >= (gaps <= 0).sum(axis=1))).all(),
        "a difference": within(boot.differences(), gaps)[pairs],
        "joint differences": within(boot.differences(simultaneous=True), gaps).all(),
    }


def simulate(job: tuple[int, tuple[str, str, int, float], int]) -> list[dict[str, Any]]:
    seed, (statistic, law, n, strength), n_samples = job
    rng = np.random.default_rng(seed)
    outcomes: dict[tuple[str, str], list[Any]] = {}
    for _ in range(n_samples):
        x, y = LAWS[law](rng, n) @ ROOT, LAWS[law](rng, n) @ ROOT
        result, parts = analyse(statistic, x, y, strength)
        truths = {"contributions": parts, "statistic": parts.sum(keepdims=True)}
        if strength > 0:
            truths["shares"] = parts / parts.sum()
        boot = qf.bootstrap(result, 999, rng=rng, workers=1, progress=False)
        for of, method in itertools.product(truths, METHODS):
            low, high = np.reshape(boot.interval(method=method, of=of), (2, -1))
            covered = (low <= truths[of]) & (truths[of] <= high)
            outcomes.setdefault((of, method), []).append((covered, high - low, truths[of] != 0))
        for of, covered in together(boot, parts).items():
            outcomes.setdefault((of, "together"), []).append([np.atleast_1d(covered)] * 3)

    setting = {"setting": seed, "statistic": statistic, "data": law, "n": n}
    return [
        {**setting, "of": of, "method": method, "coverage": c, "width": w, "nonzero": nonzero}
        for (of, method), found in outcomes.items()
        for c, w, nonzero in zip(
            np.mean(found, axis=0)[0], np.median(found, axis=0)[1], found[0][2], strict=True
        )
    ]


def cell(part: pd.DataFrame) -> str:
    return f"{part.coverage.min():.1%} ({part.coverage.mean():.1%})"


def report(lines: pd.DataFrame, by: list[str]) -> None:
    print(f"| {' | '.join(by)} | mirrored | percentile | percentile, truth not 0 | width |")
    print("| --- " * (len(by) + 4) + "|")
    for key, part in lines.groupby(by, sort=False):
        ours, plain = (part[part.method == method] for method in METHODS)
        width = np.median(ours.width.to_numpy() / plain.width.to_numpy())
        cells = [*map(str, key), cell(ours), cell(plain), cell(plain[plain.nonzero])]
        print(f"| {' | '.join(cells)} | {width:.2f} |")
    print()


def report_together(lines: pd.DataFrame, by: list[str]) -> None:
    heads = [*by, *lines.of.unique()]
    print(f"| {' | '.join(heads)} |\n" + "| --- " * len(heads) + "|")
    for key, part in lines.groupby(by, sort=False):
        cells = [cell(own) for _, own in part.groupby("of", sort=False)]
        print(f"| {' | '.join([*map(str, key), *cells])} |")
    print()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="for each setting")
    parser.add_argument("--data", nargs="+", choices=LAWS, default=list(LAWS)[:3])
    parser.add_argument("--regressions", action="store_true", help="in place of the partitions")
    arguments = parser.parse_args()
    statistics = REGRESSIONS if arguments.regressions else STATISTICS
    settings = itertools.product(statistics, arguments.data, (30, 100), STRENGTHS)
    jobs = [(seed, setting, arguments.samples) for seed, setting in enumerate(settings)]
    with ProcessPoolExecutor() as pool:
        lines = pd.DataFrame(itertools.chain.from_iterable(pool.map(simulate, jobs)))

    joint, lines = lines[lines.method == "together"], lines[lines.method != "together"]
    parts = lines[lines.of == "contributions"]
    report(parts, ["data", "n"])
    report(lines.sort_values("of", kind="stable"), ["of", "statistic"])
    report_together(joint, ["data", "n"])
    report_together(joint, ["statistic"])
    least = joint[joint.of.isin(["joint intervals", "ranks"])].coverage.min()
    return int(parts[parts.method == "mirrored"].coverage.min() < 0.9 or least < 0.93)


if __name__ == "__main__":
    sys.exit(main())
