"""Tests under a design. The statistic and its partition describe the data; this gives the p-value.

It is Wald's, d' V^(-1) d, with V the covariance of the estimate d under the design, and it is taken
for Hotelling's T² on the degrees of freedom of V.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted, listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.types import Floats, Names
from qfcore._ext import roots
from qfcore._partition.null_distribution import NullDistribution, t_squared
from qfcore._samples.arguments import require_tables
from qfcore._samples.design.design import CLUSTERS, SERIAL, Codes, Design, shared_clusters
from qfcore._samples.design.incomplete import influence_of
from qfcore._samples.design.sandwich import CovarianceEstimate, Model, combined_df, spread_of
from qfcore._samples.sample import Sample


class Wald(NamedTuple):
    f: float
    df: tuple[float, float]
    cov: Floats
    parts: Sequence[CovarianceEstimate] = ()  # of means: one for each, if they are independent

    def null(self, statistic: float) -> NullDistribution:
        """As that of a statistic which is zero when this one is."""
        return NullDistribution("F", self.df, self.f / statistic if statistic else 1.0, True)


def wald_test(estimate: Floats, spread: CovarianceEstimate, data: str, features: Names) -> Wald:
    """`estimate` has a row for each contrast. `data` describes them for an error."""
    size, whitener = estimate.size, _whitener(spread.cov)
    if whitener is None or spread.df <= size - 1:
        raise _too_few(data, features, len(estimate), size // len(estimate), spread.df)
    w, null = whitener @ (spread.unbiased @ estimate).ravel(), t_squared(size, spread.df)
    return Wald(float(null.factor * (w @ w)), (size, null.df[1]), spread.cov)


def _whitener(cov: Floats) -> Floats | None:
    matrix = np.empty(cov.shape)
    return None if roots.corr_max((cov + cov.T) / 2, None, matrix)[0] else matrix


def _too_few(data: str, features: Names, q: int, p: int, df: float) -> SingularCovarianceError:
    tested = counted(p, "variable") + f" in {q} contrasts" * (q > 1)
    if df >= q * p:
        cause = "some combination of them does not vary between the"
        return SingularCovarianceError(
            f"under {listing(features)}, {data} cannot test {tested}: {cause} "
            f"{'clusters' if CLUSTERS in features else 'rows'} of a group; use fewer variables"
        )
    units = (
        "clusters"
        if CLUSTERS in features
        else "rows for a series"
        if SERIAL in features
        else "rows"
    )
    return SingularCovarianceError(
        f"too few {units} in {data}: they give {df:.3g} degrees of freedom, but a test of {tested} "
        f"under a design needs about {q * p}" + "; use fewer variables" * (df >= q)
    )


def model_of_means(
    rows: Floats, groups: Codes, samples: Sequence[Sample], design: Design, directions: Floats
) -> Model:
    """`groups` says which of the samples each row is in. Weights count only within a group.

    A group's coefficient is its mean times the root of its size.
    """
    (n, p), k = rows.shape, len(samples)
    require_memory(8 * n * k * (1 + p * design.incomplete), f"the model of {n:,} rows")
    shares = design.shares(n)
    shares = shares / np.bincount(groups, shares)[groups]
    _check_units(samples)
    basis = np.zeros((n, k))
    basis[np.arange(n), groups] = np.sqrt(shares)
    weights = shares * np.bincount(groups)[groups]
    if design.weights is not None:
        design = design._replace(weights=weights)
    deviations = rows - np.array([sample.mean for sample in samples])[groups]
    if not design.incomplete:
        return Model(basis, directions, deviations * np.sqrt(weights)[:, None], design)
    influence = np.zeros((n, k, p))
    for g, sample in enumerate(samples):
        own = groups == g
        cov = sample._moments.cov * (shares[own] @ (1 - shares[own]))
        ones = np.ones((int(own.sum()), 1))
        if not np.isnan(deviations[own]).any():
            influence[own, g] = deviations[own] * shares[own, None] * len(ones) ** 0.5
            continue
        influence[own, g] = (
            influence_of(deviations[own], ones, shares[own], cov)[:, 0] * len(ones) ** 0.5
        )
    return Model(basis, directions, influence, design, float(1 - np.isnan(rows).mean()))


def _check_units(samples: Sequence[Sample]) -> None:
    for sample in samples:
        units = sample._used_design().units()
        if sample.n == 1 or (units is not None and units.max() == 0):
            raise SingularCovarianceError(
                f"too few {'rows' if units is None else 'clusters'} in {sample._describe()}: one "
                "alone cannot show how much its mean varies"
            )


def mean_test(samples: Sequence[Sample], difference: Floats, pooled: bool) -> Wald:
    """Of one mean, or of the difference between two."""
    features = tuple({feature: None for sample in samples for feature in sample._features})
    designs, sizes = (
        [sample._used_design() for sample in samples],
        [sample.n or 0 for sample in samples],
    )
    units, spanning = shared_clusters(designs, sizes)
    clustered = [design.clusters is not None for design in designs]
    if len(samples) == 2 and (spanning or (pooled and all(clustered))):
        rows, groups = np.vstack(require_tables(samples, "a test")), np.repeat([0, 1], sizes)
        weights = None
        if any(design.weights is not None for design in designs):
            weights = np.concatenate([d.shares(n) for d, n in zip(designs, sizes, strict=True)])
        incomplete = any(design.incomplete for design in designs)
        joint = Design(weights, None, np.concatenate(units), incomplete=incomplete)
        variance = 1 / sizes[0] + 1 / sizes[1]
        direction = np.array([[1], [-1]]) / np.sqrt(variance * np.array(sizes))[:, None]
        spread = spread_of(model_of_means(rows, groups, samples, joint, direction))
        spread = spread._replace(cov=variance * spread.cov)
        parts = [spread]
    else:
        is_alone = sum(design.serial for design in designs) < 2
        parts = [covariance_of_mean(sample, is_alone) for sample in samples]
        spread = _summed(parts, samples, pooled)
    test = wald_test(
        difference[None], spread, " and ".join(sample._describe() for sample in samples), features
    )
    return test._replace(cov=np.sum([part.cov for part in parts], axis=0), parts=parts)


def covariance_of_mean(sample: Sample, is_alone: bool) -> CovarianceEstimate:
    n = sample.n or 0
    if not sample._features:
        return CovarianceEstimate(sample._moments.cov / n, n - 1, np.eye(1))
    (rows,), groups = require_tables([sample], "a test"), np.zeros(n, np.intp)
    model = model_of_means(rows, groups, [sample], sample._used_design(), np.eye(1))
    spread = spread_of(model._replace(is_alone=is_alone))
    return spread._replace(cov=spread.cov / n)


def _summed(
    parts: list[CovarianceEstimate], samples: Sequence[Sample], pooled: bool
) -> CovarianceEstimate:
    """Of independent means. Their degrees of freedom combine as in Welch's test."""
    dfs = [part.df for part in parts]
    if len(parts) == 1:
        return parts[0]
    for part, sample in zip(parts, samples, strict=True):
        if part.df < len(part.cov) - 0.5:  # it would seem to have no error in some direction
            raise _too_few(sample._describe(), sample._features, 1, len(part.cov), part.df)
    covs = [part.cov / part.unbiased**2 for part in parts]
    whitener = _whitener(total := covs[0] + covs[1])
    df = sum(dfs) if whitener is None else combined_df(covs, dfs, whitener)
    if pooled:  # a small sample's part is then known to be large, however small it came out
        usual = np.array([sample._used_design().variance(sample.n or 1) for sample in samples])
        df = min(df, float(usual.sum() ** 2 / (usual**2 / dfs).sum()))
    return CovarianceEstimate(total, df, np.eye(1))
