"""Hotelling's T² tests."""

from dataclasses import replace
from functools import cached_property, lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.results import text
from qfcore._base.results.records import Check, Labelled, Record, attributes, optional
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import Floats, NanPolicy, Seed
from qfcore._partition.component_tests import component_pvalues
from qfcore._partition.null_distribution import mean_null
from qfcore._partition.permutation import permutation_test
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.spec import Recipe
from qfcore._partition.transformation import transformation_of
from qfcore._partition.wald import mean_test
from qfcore._samples.access import known_size, sample_covariance
from qfcore._samples.design.sandwich import combined_df
from qfcore._samples.held import head_of, moments_of, require_rows
from qfcore._samples.moments.moments import pooled_covariance, pooling_weights, worth_of
from qfcore._samples.same_rows import read_differences
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.convert import as_point
from qfcore._samples.tables.table import Table
from qfcore._samples.together import aligned, read_two

if TYPE_CHECKING:
    import pandas as pd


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

    estimate: Floats
    null_value: Floats
    permutation_pvalue: float | None = None
    n_permutations: int | None = None
    estimate_cov: Floats | None = None
    _permuted_pvalues: Floats | None = None
    _pooled: bool

    @property
    def f_statistic(self) -> float | None:
        return self._null and float(self._null.factor * self.statistic)

    @cached_property
    def adjusted_pvalues(self) -> Floats | None:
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

    def _notes(self) -> list[str]:
        is_small = min(self._recipe.sizes) < 2 * len(self.estimate)
        note = (
            "Note: with unequal covariances, and under 2 rows for each variable in a sample,\n"
            "p-values may be too small."
        )
        return [*super()._notes(), note * (is_small and not self._pooled and bool(self._null))]

    def _why_no_pvalue(self) -> str:
        if self.permutation_pvalue is not None:
            return ""
        can_permute = self._pooled and all(s.method == "shrinkage" for s in self._samples)
        return super()._why_no_pvalue() + "\nFor one, pass n_permutations=" * can_permute

    def _columns(self) -> dict[str, Floats]:
        # A test with a p-value of its own keeps the columns that were released.
        adjusted = self._permuted_pvalues
        return super()._columns() | ({} if adjusted is None else {"adjusted_pvalue": adjusted})

    def _tidy(self) -> "pd.DataFrame":
        table, adjusted = super()._tidy(), self.adjusted_pvalues
        return table if adjusted is None else table.assign(adjusted_pvalue=adjusted)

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

    def _record(self) -> Record:
        variables = self.transformation.variables
        more = {
            "estimate_cov": optional(self.estimate_cov, variables, variables),
            "adjusted.p.values": optional(self.adjusted_pvalues, self.names),
        }
        return {
            **super()._record(),
            **{name: value for name, value in more.items() if value is not None},
            "f_statistic": self.f_statistic,
            "permutation.p.value": self.permutation_pvalue,
            "n_permutations": self.n_permutations,
            "estimate": Labelled(self.estimate, variables),
            "null.value": Labelled(self.null_value, variables),
        }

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
    p = head_of(samples[0]).values.shape[1]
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
        n = known_size(sample, "; for a known covariance, use partition(mean, mu, cov, scale=n)")
        if n == 1 and not equal_cov:
            raise ValueError(f"{head_of(sample).argument} has 1 row, but equal_cov=False needs 2")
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
    parts, p = list(map(moments_of, samples)), len(mu)
    weights: tuple[float, ...]
    if len(samples) == 1:
        weights, cov = (1.0,), sample_covariance(samples[0], True)
        estimate, scale = parts[0].mean, float(sizes[0])
    else:
        n1, n2 = sizes
        # Unpooled, they are in proportion to S1 / n1 + S2 / n2, and scaled so that components
        # are in standard deviations, as they are when pooled.
        weights = pooling_weights(n1, n2) if pooled else (n2 / (n1 + n2), n1 / (n1 + n2))
        both = f"{head_of(samples[0]).argument} and {head_of(samples[1]).argument}"
        cov = pooled_covariance(parts, weights, both)
        estimate, scale = parts[0].mean - parts[1].mean, n1 * n2 / (n1 + n2)
    transformation = transformation_of(cov, rotation, sets, parts[0] if len(parts) == 1 else None)
    mean = Table("the mean", estimate[None], None, None, True)
    fields, wald = quadratic_fields(mean, mu, transformation, scale), None
    if worth_of(parts[0]) or worth_of(parts[-1]):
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
        _recipe=Recipe(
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
        raise SingularCovarianceError(
            f"too few rows for equal_cov=False: the samples have {sizes[0]:,} and {sizes[1]:,}, "
            f"which give only {df:.3g} degrees of freedom for {counted(p, 'variable')}"
        )
    return df
