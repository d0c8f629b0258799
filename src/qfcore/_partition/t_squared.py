"""Hotelling's T² tests."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted, input_error
from qfcore._base.messages import Option, Words
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariable,
    Exported,
)
from qfcore._base.results.records import Check, Labelled, Record, attributes
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import Floats, NanPolicy, Seed
from qfcore._partition.component_tests import component_pvalues
from qfcore._partition.null_distribution import as_t_squared, mean_null
from qfcore._partition.permutation import permutation_test
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.transformation import transformation_of
from qfcore._partition.wald import covariance_of_mean, mean_test
from qfcore._samples.base import require_rows
from qfcore._samples.design.sandwich import CovarianceEstimate, combined_df
from qfcore._samples.moments.moments import pooled_covariance, pooling_weights
from qfcore._samples.same_rows import read_differences
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Table
from qfcore._samples.together import aligned, read_two

if TYPE_CHECKING:
    pass


UNEQUAL = Option("equal_cov", False)


@result_class
class HotellingTest(QuadraticPartition):
    """A `Partition` of T².

    Attributes
    ----------
    f_statistic : float
        The multiple of T² that follows the F distribution on `df`; under a design, of Wald's
        statistic.
    estimate, null_value : ndarray of shape (p,)
        The mean, or the difference x - y of means, and its value under the hypothesis.
    estimate_cov : ndarray of shape (p, p), or None
        Under a design, the covariance of `estimate`, as R's survey and clubSandwich give it.
    permutation_pvalue : float or None
    n_permutations : int or None
        The arrangements behind it.
    adjusted_pvalues : ndarray of shape (p,), or None
        For each contribution, of the hypothesis that it is zero. They hold jointly: the chance that
        any true zero gets less than 0.05 is about 0.05 at most. The rule is qfcore's own. With
        shrinkage they need `n_permutations`, and hold if all the means are equal.
    """

    _r_attributes = MappingProxyType({"class": "htest"})

    estimate: Annotated[Floats, Axes("transformation.variables")]
    null_value: Annotated[Floats, Axes("transformation.variables")]
    permutation_pvalue: float | None = None
    n_permutations: int | None = None
    estimate_cov: (
        Annotated[Floats, Axes("transformation.variables", "transformation.variables")] | None
    ) = None
    _permuted_pvalues: Floats | None = None
    _pooled: bool
    _scores_rows = False
    _tidy_columns = {**QuadraticPartition._tidy_columns, "adjusted_pvalue": "adjusted_pvalues"}

    @property
    def f_statistic(self) -> Exported[float | None]:
        return self._null and float(self._null.factor * self.statistic)

    @cached_property
    def adjusted_pvalues(self) -> ByVariable | None:
        if self._null is None:
            return self._permuted_pvalues
        return read_only(component_pvalues(self, self._null, self.estimate_cov))

    def _summary(self) -> str:
        line = super()._summary()
        if self.f_statistic is not None:
            line = line.replace(", p", f", F = {text.number(self.f_statistic)}, p", 1)
        if self.permutation_pvalue is not None:
            pvalue = text.probability(self.permutation_pvalue)
            line += f"\nPermutation p = {pvalue}, from {self.n_permutations:,} arrangements"
        return line

    def _notes(self) -> list[Words]:
        is_small = min(self._spec.sizes) < 2 * len(self.estimate)
        note = (
            "Note: with unequal covariances, and under 2 rows for each variable in a sample,\n"
            "p-values may be too small."
        )
        return [*super()._notes(), note * (is_small and not self._pooled and bool(self._null))]

    def _why_no_pvalue(self) -> str:
        return super()._why_no_pvalue() if self.permutation_pvalue is None else ""

    def _advice(self) -> Words:
        can_permute = self._pooled and all(s.method == "shrinkage" for s in self._samples)
        if can_permute and self._null is None and self.permutation_pvalue is None:
            return "\nFor one, pass ", Option("n_permutations")
        return ""

    def _more_cells(self, shown: Any) -> dict[str, list[str]]:
        if self.adjusted_pvalues is None or len(self.names) == 1:
            return {}
        return {"adjusted p": list(map(text.probability, self.adjusted_pvalues[shown]))}

    def _check(self) -> Check:
        files, _, given, ours, _ = check = super()._check()
        if self.estimate_cov is None:
            ours |= attributes(self, "adjusted_pvalues") if given["exact"] else {}
            return check
        ours |= attributes(self, "estimate_cov", "pvalue", "df")
        return Check((*files, "design"), "check_designed_test", given, ours)

    def _columns(self) -> dict[str, Floats]:
        adjusted = self.adjusted_pvalues
        return super()._columns() | ({} if adjusted is None else {"adjusted_pvalue": adjusted})

    def _r_record(self) -> Record:
        return {
            **self._record(),
            "statistic": Labelled([self.statistic], ["T2"]),
            "parameter": self.df and Labelled(np.array(self.df, float), ["num df", "denom df"]),
            "alternative": "two.sided",
            "data.name": self._data_name(),
        }

    def _r_form(self) -> Record:
        return {"kind": "hotelling", "mu": self.null_value, "pooled": self._pooled}


def title_of(has_two: bool, paired: bool, equal_cov: bool) -> str:
    kind = "Paired" if paired else "Two-sample" if has_two else "One-sample"
    return f"{kind} Hotelling T² test" + ", unequal covariances" * (not equal_cov)


def one_test(
    x: Any,
    y: Any,
    mu: Any,
    paired: bool,
    equal_cov: bool,
    rotation: Any,
    sets: Any,
    nan_policy: NanPolicy,
    n_permutations: int | None,
    rng: Seed | None,
) -> HotellingTest:
    """`qf.hotelling` of one sample or two, once its options are known to go together."""
    if y is None:
        # One number for every indicator would mean something else in each coding.
        is_vector = mu is not None and not np.isscalar(mu)
        samples = [read_sample(x, "x", nan_policy, factors=is_vector)]
    elif paired:
        samples = [read_differences(x, y, nan_policy)]
    else:
        samples = read_two(x, y, ("x", "y"), nan_policy)
    p = samples[0]._schema.values.shape[1]
    if mu is None:
        samples, null_value = samples if len(samples) == 1 else aligned(samples)[1], _zeros(p)
    else:
        point = as_point(mu, "mu", p)
        # One number for every variable has no order that could be mistaken.
        names, samples = aligned(samples, *([] if np.isscalar(mu) else [point]))
        null_value = read_only(point.ordered(names).values[0])
    sizes = _sizes(samples, equal_cov)
    require_rows(samples, p + len(samples), shrinkable=equal_cov)

    method = title_of(y is not None, paired, equal_cov)
    result = _test(method, samples, sizes, null_value, equal_cov, rotation, sets)
    if n_permutations is None:
        return result
    pvalue, n_tried, adjusted = permutation_test(result, result.null_value, n_permutations, rng)
    return replace(
        result, permutation_pvalue=pvalue, n_permutations=n_tried, _permuted_pvalues=adjusted
    )


@lru_cache(maxsize=64)
def _zeros(p: int) -> Floats:
    return read_only(np.zeros(p))


def _sizes(samples: list[Sample], equal_cov: bool) -> list[int]:
    sizes = []
    for sample in samples:
        n = sample._require_size("for a known covariance, use partition(mean, mu, cov, scale=n)")
        if n == 1 and not equal_cov:
            raise input_error((f"{sample._schema.argument} has 1 row, but ", UNEQUAL, " needs 2"))
        sizes.append(n)
    return sizes


def _test(
    method: str,
    samples: list[Sample],
    sizes: list[int],
    mu: Floats,
    pooled: bool,
    rotation: Any,
    sets: Any,
) -> HotellingTest:
    parts, p = [sample._moments for sample in samples], len(mu)
    weights: tuple[float, ...]
    if len(samples) == 1:
        weights, cov = (1.0,), samples[0]._covariance(True)
        estimate, scale = parts[0].mean, float(sizes[0])
    else:
        n1, n2 = sizes
        # Unpooled, they are in proportion to S1 / n1 + S2 / n2, and scaled so that components
        # are in standard deviations, as they are when pooled.
        weights = pooling_weights(n1, n2) if pooled else (n2 / (n1 + n2), n1 / (n1 + n2))
        both = f"{samples[0]._schema.argument} and {samples[1]._schema.argument}"
        cov = pooled_covariance(parts, weights, both)
        estimate, scale = parts[0].mean - parts[1].mean, n1 * n2 / (n1 + n2)
    transformation = transformation_of(cov, rotation, sets, parts[0] if len(parts) == 1 else None)
    mean = Table("the mean", estimate[None], None, None, True)
    fields, wald = quadratic_fields(mean, mu, transformation, scale), None
    if parts[0]._effective_size or parts[-1]._effective_size:
        is_classical = parts[0].method == parts[-1].method == "classical"
        wald = mean_test(samples, estimate - mu, pooled) if is_classical else None
        null = wald and wald.null(fields["statistic"])
    elif pooled:
        null = mean_null(parts, p, sum(sizes) - len(sizes))
    elif cov.low_rank:
        null = None
    else:
        shares = [weight * part.cov for weight, part in zip(weights, parts, strict=True)]
        null = mean_null(parts, p, _welch_df(shares, sizes, transformation.matrix))
        null = null and null._replace(approximate=True)
    return HotellingTest(
        method=method,
        estimate=read_only(estimate),
        null_value=mu,
        n_omitted=cov.n_omitted,
        _symbol="T²",
        _null=null,
        _spec=StatisticSpec(
            tuple(samples),
            weights,
            (1.0, -1.0)[: len(samples)],
            (mu if mu is _zeros(p) else -mu)[None],
        ),
        _pooled=pooled,
        estimate_cov=wald and read_only(wald.cov),
        **fields,
    )


def _welch_df(parts: list[Floats], sizes: list[int], whitener: Floats) -> float:
    p, df = len(whitener), combined_df(parts, [n - 1 for n in sizes], whitener)
    if df <= p - 1:
        cause = (
            f": the samples have {sizes[0]:,} and {sizes[1]:,}, "
            f"which give only {df:.3g} degrees of freedom for {counted(p, 'variable')}"
        )
        raise input_error(("too few rows for ", UNEQUAL, cause), kind=SingularCovarianceError)
    return df


def error_of_estimate(test: HotellingTest, weights: Floats) -> tuple[Floats, float, Any]:
    """The covariance V and the degrees of freedom by which d' V^(-1) d is the test's T².

    And those of each row of weights on its own, which are Welch's if V is a sum of two estimates.
    """
    if test._null is None:
        raise ValueError("this test has no p-value of its own, so it gives no intervals either")
    (df, ratio), samples = as_t_squared(test._null, 1.0), test._spec.samples
    if test.estimate_cov is None:
        cov = test.transformation.cov / (test.scale * ratio)
        parts: Sequence[CovarianceEstimate] = [
            covariance_of_mean(s, True) for s in samples if not test._pooled
        ]
    else:
        parts = mean_test(samples, test.estimate, test._pooled).parts
        cov = np.sum([part.cov / part.unbiased**2 for part in parts], axis=0)
    if len(parts) < 2:
        return cov, df, df
    covs, dfs = [part.cov for part in parts], [part.df for part in parts]
    whiteners = weights / np.sqrt((weights @ (covs[0] + covs[1]) * weights).sum(axis=1))[:, None]
    own = np.array([combined_df(covs, dfs, row[None]) for row in whiteners])
    is_plain = test.estimate_cov is None and all(s.method == "classical" for s in samples)
    return cov, df, own if is_plain else np.minimum(own, df)
