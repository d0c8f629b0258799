"""How often each p-value that qfcore prints is below 0.05, when its hypothesis is true.

Samples are normal, with correlations 0.6^|i - j|. With groups, each has the stated rows. A † marks
a result whose print warns that the p-value is too small. The exit status is 1 if a rate without one
is over 10%. Designs and monitors have studies of their own.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import qfcore as qf
from qfcore import diagnostics

SHAPES = [(10, 2), (15, 5), (15, 10), (30, 10), (50, 10), (100, 25), (300, 5)]
ROBUST = ("mcd", "trimmed", "pair-trimmed", "t", "huber")
WARNINGS = ("too small", "Roy's is an upper bound")

# Each takes a function that draws rows, and gives a result and its p-values.
Test = Callable[[Callable[..., Any]], tuple[Any, Any]]


def of(result: Any, field: str = "pvalue", at: Any = slice(None)) -> tuple[Any, Any]:
    return result, np.atleast_1d(np.array(getattr(result, field), float))[at]


def three_groups(draw: Any) -> tuple[Any, Any]:
    rows = [draw() for _ in range(3)]
    return np.vstack(rows), np.repeat(range(3), len(rows[0]))


def hypothesis(draw: Any) -> Any:
    y = draw()
    return qf.linear_hypothesis(y, np.random.default_rng(len(y)).normal(size=(len(y), 3)))


def criterion(draw: Any, k: int) -> tuple[Any, Any]:
    result = hypothesis(draw)
    return result, result.tests.pvalue.to_numpy()[k]


def components(draw: Any, size: float) -> tuple[Any, Any]:
    """The least of those whose true contribution is zero, beside one with an effect of `size`."""
    result = qf.hotelling(draw(shift=size), draw())
    return result, result.adjusted_pvalues[size > 0 :].min()


def with_factor(draw: Any) -> tuple[Any, Any]:
    tables = [pd.DataFrame(draw()).add_prefix("x") for _ in range(2)]
    coded = [table.assign(x0=np.digitize(table.x0, [-0.5, 0.5])) for table in tables]
    return of(qf.hotelling(*(qf.Sample(table, factors="x0") for table in coded)))


def shrunk_components(draw: Any) -> tuple[Any, Any]:
    samples = (qf.Sample(draw(), method="shrinkage") for _ in range(2))
    result = qf.hotelling(*samples, n_permutations=200, rng=0)
    return result, result.adjusted_pvalues.min()


def canonical(draw: Any, stage: int) -> tuple[Any, Any]:
    """At the second stage, there is one true correlation."""
    x, y = draw(), draw()[:, :2]
    y[:, 0] += 3 * stage * x[:, 0]
    return of(qf.canonical_correlation(x, y), "pvalues", stage)


def robust_distance(draw: Any, method: str) -> tuple[Any, Any]:
    return of(qf.mahalanobis(draw(), qf.Sample(draw(), method=method)))


def robust_test(draw: Any, method: str) -> tuple[Any, Any]:
    return of(qf.hotelling(*(qf.Sample(draw(), method=method) for _ in range(2))))


def any_outlier(draw: Any, method: str) -> tuple[Any, Any]:
    result = qf.outliers(draw(), method=method)
    return result, 1.0 * ~result.flagged.any()


def powers(draw: Any) -> tuple[Any, Any]:
    result = diagnostics.box_cox(np.exp(draw()))
    return result, result.tests.pvalue[0]


def seeded(function: Any, draw: Any, **options: Any) -> Any:
    """Each sample gets simulations of its own."""
    seed = int(1e12 * abs(draw()[0, 0]))
    return function(draw(), n_simulations=200, rng=seed, **options)


def partial_pairs(draw: Any) -> tuple[Any, Any]:
    """Of the first variable, which is drawn apart from the others."""
    x = draw()
    x[:, 0] = draw()[:, 0]
    result = diagnostics.partial_correlations(x)
    return result, result.pvalues[0, 1:]


def partial_canonical(draw: Any) -> tuple[Any, Any]:
    given = draw()[:, :2]
    x, y = draw() + given[:, :1], draw()[:, :2] + given
    return of(qf.canonical_correlation(x, y, given=given), "pvalues", 0)


def misses(test: Any, method: str) -> tuple[Any, Any]:
    """For Roy's method, among all combinations and contrasts: is the worst one wrong?"""
    result = diagnostics.simultaneous_intervals(test, method=method)
    worst = np.abs(result.estimate / result.standard_errors)
    if method == "roy":
        worst = np.sqrt(test.df_error * test.eigenvalues[0])
    return result, 1.0 * np.all(worst < result.multiplier)


def sphericity(draw: Any, line: str) -> tuple[Any, Any]:
    result = diagnostics.sphericity(draw(correlated=False))
    return result, result.to_frame().pvalue.get(line, np.nan)


def scree(draw: Any, null: str) -> tuple[Any, Any]:
    """Permutations get lognormal data."""
    bend = np.exp if null == "permutation" else np.asarray
    options = {"null": null, "standardize": null == "permutation"}
    result = seeded(diagnostics.scree, lambda: bend(draw(correlated=False)), **options)
    return of(result, "pvalues", 0)


def common_power(draw: Any) -> tuple[Any, Any]:
    return of(diagnostics.box_cox(np.exp(draw())).test("common"))


def own_power(draw: Any, shift: Any) -> tuple[Any, Any]:
    result = diagnostics.box_cox(np.exp(draw()[:, 0]), shift=shift)
    low, high = result.marginal_intervals()
    return result, 1.0 * (low < 0 < high)


def shifted(draw: Any, line: str) -> tuple[Any, Any]:
    """Of the first two variables, as each shift takes a search."""
    x = draw()[:, :2]
    result = diagnostics.box_cox(x if line == "none" else np.exp(x) - 5, shift="estimate")
    tests = result.test(line) if line == "common" else result.test(int(line == "none"))
    return of(tests)


TESTS: dict[str, Test] = {
    "T², one sample": lambda draw: of(qf.hotelling(draw())),
    "T², two samples": lambda draw: of(qf.hotelling(draw(), draw())),
    "T², unequal: 4 times the rows, a ninth of the variance": lambda draw: of(
        qf.hotelling(draw(), draw(4) / 3, equal_cov=False)
    ),
    "T², with a factor of three levels": with_factor,
    "T², permuted": lambda draw: of(
        qf.hotelling(draw(), draw(), n_permutations=200, rng=0), "permutation_pvalue"
    ),
    "Any component, with no effect": partial(components, size=0),
    "Any other component, beside an effect of 1": partial(components, size=1),
    "Any other component, beside an effect of 5": partial(components, size=5),
    "Any component, permuted with shrinkage": shrunk_components,
    "Distance of a new row": lambda draw: of(qf.mahalanobis(draw(), draw())),
    "Distance of a row of the sample": lambda draw: of(qf.mahalanobis(draw())),
    "MANOVA of three groups": lambda draw: of(qf.manova(*three_groups(draw))),
    **{
        f"Three predictors: {name}": partial(criterion, k=k)
        for k, name in enumerate(["Pillai", "Wilks", "Hotelling-Lawley", "Roy"])
    },
    "Three predictors: McKeon": lambda draw: of(hypothesis(draw), "mckeon_pvalue"),
    "First canonical correlation": partial(canonical, stage=0),
    "Second canonical correlation": partial(canonical, stage=1),
    "Regression distances": lambda draw: of(diagnostics.regression_distances(draw(), draw()[:, 0])),
    "Wilks's ratios": lambda draw: of(diagnostics.wilks_ratios(draw())),
    **{
        f"Mardia's {name}": lambda draw, k=k: of(diagnostics.mardia(draw()), at=k)
        for k, name in enumerate(["skewness", "small-sample skewness", "kurtosis"])
    },
    "Box's M, three groups": lambda draw: of(diagnostics.box_m(*three_groups(draw))),
    "Box-Cox powers": powers,
    **{f"Distance, {m}": partial(robust_distance, method=m) for m in ROBUST},
    **{f"T², {m}": partial(robust_test, method=m) for m in ROBUST},
    **{
        f"Any outlier, {m}": partial(any_outlier, method=m)
        for m in ("stepwise", "classical", *ROBUST)
    },
    "Partial correlations": partial_pairs,
    "Partial canonical correlation": partial_canonical,
    "Roy's intervals, three groups: any miss": lambda draw: misses(
        qf.manova(*three_groups(draw)), "roy"
    ),
    "Roy's intervals, three predictors: any miss": lambda draw: misses(hypothesis(draw), "roy"),
    "Bonferroni's intervals, three groups: any miss": lambda draw: misses(
        qf.manova(*three_groups(draw)), "bonferroni"
    ),
    "Bonferroni's intervals, unequal as above: any miss": lambda draw: misses(
        qf.hotelling(draw(), draw(4) / 3, equal_cov=False), "bonferroni"
    ),
    "Bonferroni's intervals, huber: any miss": lambda draw: misses(
        robust_test(draw, "huber")[0], "bonferroni"
    ),
    **{
        f"Sphericity: {line}": partial(sphericity, line=line)
        for line in ("spherical", "differences", "uncorrelated")
    },
    "First eigenvalue, permuted (lognormal data)": partial(scree, null="permutation"),
    "First eigenvalue, against normal samples": partial(scree, null="normal"),
    **{
        f"Gaps: {name}": lambda draw, k=k: of(seeded(diagnostics.gap_test, draw), at=k)
        for name, k in [("one tail", [0, 1]), ("both", 2)]
    },
    **{
        f"Nearest distance: {name}": lambda draw, k=k: of(
            diagnostics.nearest_distance_test(draw()), at=k
        )
        for k, name in enumerate(["linear", "quadratic"])
    },
    **{
        f"Direction: {name}": lambda draw, k=k: of(
            seeded(diagnostics.directional_normality, draw).tests, at=k
        )
        for k, name in enumerate(["skewness", "kurtosis", "both"])
    },
    "Box-Cox, equality of powers": common_power,
    "Box-Cox, one variable's interval: a miss": partial(own_power, shift=0),
    "Box-Cox, that interval with a shift": partial(own_power, shift="estimate"),
    **{
        f"Box-Cox, two variables: {line}, with a shift": partial(shifted, line=line)
        for line in ("none", "logarithms", "common")
    },
}


def cell(job: tuple[str, tuple[int, int]], n_samples: int) -> tuple[float, bool]:
    """The rate, and whether the print warns. NaN if there is mostly no p-value."""
    name, (n, p) = job
    rng = np.random.default_rng([list(TESTS).index(name), n, p])
    values, vectors = np.linalg.eigh(0.6 ** np.abs(np.subtract.outer(range(p), range(p))))
    root, rates, result = vectors * np.sqrt(values) @ vectors.T, [], ""

    def draw(times: int = 1, shift: float = 0, correlated: bool = True) -> Any:
        rows = rng.normal(size=(times * n, p)) + shift * np.eye(p)[0]
        return rows @ root if correlated else rows

    warnings.simplefilter("ignore", qf.ConvergenceWarning)
    warnings.simplefilter("ignore", qf.AccuracyWarning)
    is_slow = name.endswith(("mcd", "trimmed", "stepwise", "shrinkage", "powers", "a shift"))
    for _ in range(n_samples := n_samples // (2 if is_slow else 1)):
        try:
            result, pvalues = TESTS[name](draw)
        except ValueError as error:
            if "too few" not in str(error):
                raise
            continue
        if not np.isnan(pvalues).any():
            rates.append(np.mean(pvalues < 0.05))
    warns = any(words in str(result) for words in WARNINGS[: 1 + name.endswith("Roy")])
    return float(np.mean(rates)) if 2 * len(rates) > n_samples else np.nan, warns


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000, help="half as many for the slow tests")
    parser.add_argument("--only", nargs="+", default=[""], help="tests whose names contain these")
    options, failed = parser.parse_args(), False
    print("| P-value |", " | ".join(f"{n} x {p}" for n, p in SHAPES), "|")
    print("| --- " * (1 + len(SHAPES)) + "|")
    names = [name for name in TESTS if any(words in name for words in options.only)]
    with ProcessPoolExecutor() as pool:
        jobs = [(name, shape) for name in names for shape in SHAPES]
        found = pool.map(partial(cell, n_samples=options.samples), jobs)
        for name in names:
            cells = [next(found) for _ in SHAPES]
            texts = ["-" if np.isnan(r) else f"{r:.1%}{' †' * warns}" for r, warns in cells]
            print(f"| {name} | {' | '.join(texts)} |", flush=True)
            failed |= any(rate > 0.1 and not warns for rate, warns in cells)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
