"""Hotelling's T² tests."""

from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from qfcore._base import text
from qfcore._base.convert import Floats, Names, is_lazy
from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.inputs import Square, Table, as_point, as_table
from qfcore._base.lazy import head, stream_of_lazy_differences
from qfcore._base.moments import Moments, NanPolicy, omits
from qfcore._base.names import common_names
from qfcore._base.options import check_flag
from qfcore._base.result import Labelled, read_only, result_class
from qfcore._base.samples import Sample, as_sample, require_rows, sample_of
from qfcore._base.streams import is_chunked, stream_of_differences
from qfcore._partition.forms import quadratic_fields
from qfcore._partition.null import mean_null
from qfcore._partition.permutation import permutation_test
from qfcore._partition.recipe import Recipe, pooling_weights
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.transformation import CorrMax, transformation_of


@result_class
class HotellingTest(QuadraticPartition):
    """A `Partition` of T².

    Attributes
    ----------
    f_statistic : float
        The multiple of T² that follows the F distribution on `df`.
    estimate, null_value : ndarray of shape (p,)
        The mean, or the difference x - y of means, and its value under the hypothesis.
    permutation_pvalue : float or None
    n_permutations : int or None
        The arrangements behind it.
    """

    _r_attributes = MappingProxyType({"class": "htest"})

    estimate: Floats
    null_value: Floats
    permutation_pvalue: float | None = None
    n_permutations: int | None = None
    _pooled: bool

    @property
    def f_statistic(self) -> float | None:
        return self._null and float(self._null.factor * self.statistic)

    def _summary(self) -> str:
        line = super()._summary()
        if self.f_statistic is not None:
            line = line.replace(", p", f", F = {text.number(self.f_statistic)}, p", 1)
        if self.permutation_pvalue is not None:
            pvalue = text.probability(self.permutation_pvalue)
            line += f"\nPermutation p = {pvalue}, from {self.n_permutations:,} arrangements"
        return line

    def _record(self) -> dict[str, Any]:
        variables = self.transformation.variables
        return {
            **super()._record(),
            "f_statistic": self.f_statistic,
            "permutation.p.value": self.permutation_pvalue,
            "n_permutations": self.n_permutations,
            "estimate": Labelled(self.estimate, variables),
            "null.value": Labelled(self.null_value, variables),
        }

    def _r_record(self) -> dict[str, Any]:
        return {
            **self._record(),
            "statistic": Labelled([self.statistic], ["T2"]),
            "parameter": self.df and Labelled(np.array(self.df, float), ["num df", "denom df"]),
            "alternative": "two.sided",
            "data.name": self._data_name(),
        }


def hotelling(
    x: Any,
    y: Any = None,
    *,
    mu: Any = None,
    paired: bool = False,
    equal_cov: bool = True,
    rotation: Any = None,
    nan_policy: NanPolicy = "raise",
    n_permutations: int | None = None,
    rng: Any = None,
) -> HotellingTest:
    """Hotelling's T² test, with the contribution of each variable.

    One sample gives T² = n (mean - mu)' S^(-1) (mean - mu). Two give
    T² = n1 n2 / (n1 + n2) d' S^(-1) d, with d = mean(x) - mean(y) - mu and S pooled
    (Garthwaite and Koch, 2016, eq. 12 and 13). In R: ``rrcov::T2.test(x, y)``.

    Parameters
    ----------
    x, y : table of rows by variables, or Moments
        A table may come in chunks, or as a Dask collection.
    mu : array_like of shape (p,), or a number
        The mean, or difference of means, under the hypothesis. Zero by default.
    paired : bool
        Test the differences x - y of matching rows.
    equal_cov : bool
        If False, T² = d' (S1 / n1 + S2 / n2)^(-1) d, with the approximate degrees of freedom
        of Krishnamoorthy and Yu (2004). For one variable this is Welch's test.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        Whether a row (or pair) with a missing value is an error, or is left out and counted.
    n_permutations : int, optional
        Adds a p-value that needs no normality. Two samples are shuffled between the groups;
        one sample, or pairs, get random signs about `mu`, which assumes symmetry. If there are
        no more arrangements than this, all are tried.
    rng : int or numpy.random.Generator, optional
        For the permutations.

    Returns
    -------
    HotellingTest

    Examples
    --------
    >>> athletes = qf.datasets.athletes().drop(columns="sport").set_index("sex")
    >>> result = qf.hotelling(athletes.loc["female"], athletes.loc["male"])
    >>> round(result.statistic, 1), result.df
    (1199.1, (9, 192))
    """
    check_flag(paired, "paired")
    check_flag(equal_cov, "equal_cov")
    if y is None and (paired or not equal_cov):
        raise ValueError(
            f"{'paired=True' if paired else 'equal_cov=False'} needs a second sample y"
        )
    if paired and not equal_cov:
        raise ValueError("a paired test has one covariance, so equal_cov=False does not apply")

    if n_permutations is None and rng is not None:
        raise ValueError("rng needs n_permutations")
    if n_permutations is not None and not equal_cov:
        raise ValueError("rows with unequal covariances cannot be permuted; use bootstrap()")

    if paired:
        result = _paired(x, y, mu, rotation, nan_policy)
    else:
        result = _unpaired(x, y, mu, equal_cov, rotation, nan_policy)
    if n_permutations is None:
        return result
    pvalue, n_tried = permutation_test(result, result.null_value, n_permutations, rng)
    return replace(result, permutation_pvalue=pvalue, n_permutations=n_tried)


def _unpaired(
    x: Any, y: Any, mu: Any, equal_cov: bool, rotation: Any, nan_policy: NanPolicy
) -> HotellingTest:
    samples = [as_sample(x, "x", nan_policy)]
    if y is not None:
        samples.append(as_sample(y, "y", nan_policy))
    names, null_value = _hypothesis(samples, mu)
    if y is None:
        return _one_sample("One-sample Hotelling T² test", samples[0], names, null_value, rotation)
    return _two_samples(samples, names, null_value, equal_cov, rotation)


def _hypothesis(inputs: list[Sample] | list[Table], mu: Any) -> tuple[Names | None, Floats]:
    if mu is None:
        return common_names(*inputs), np.zeros(inputs[0].p)
    point = as_point(mu, "mu", inputs[0].p)
    names = common_names(*inputs, *([] if np.isscalar(mu) else [point]))
    return names, point.ordered(names).values[0]


def _size(sample: Sample) -> int:
    if sample.n is None:
        raise ValueError(
            f"{sample.argument} needs its sample size, as in Moments(mean, cov, n); "
            "for a known covariance, use partition(mean, mu, cov, scale=n)"
        )
    return sample.n


def _one_sample(
    method: str, sample: Sample, names: Names | None, mu: Floats, rotation: Any
) -> HotellingTest:
    n, p = _size(sample), sample.p
    require_rows([sample], p + 1)
    estimate = sample.estimate(names)
    cov = Square(f"the covariance matrix of {sample.argument}", estimate.cov, names)
    recipe = Recipe((estimate,), (1.0,), (1.0,), -mu[None])
    transformation = transformation_of(cov, rotation)
    return _test(method, [sample], recipe, estimate.mean, mu, transformation, n, n - 1)


def _paired(x: Any, y: Any, mu: Any, rotation: Any, nan_policy: NanPolicy) -> HotellingTest:
    if isinstance(x, Moments) or isinstance(y, Moments):
        raise ValueError(
            "paired=True needs the rows of x and y; with summaries, pass the Moments of the "
            "differences as x alone"
        )
    omit, lazy = omits(nan_policy), is_lazy(x) and is_lazy(y)
    if is_chunked(x) or is_chunked(y):
        raise ValueError("paired=True cannot pair chunks; pass those of x - y as x alone")
    read = head if lazy else partial(as_table, vector_is_row=False, in_blocks=True)
    first, second = read(x, "x"), read(y, "y")
    names, null_value = _hypothesis([first, second], mu)
    if lazy:
        stream = stream_of_lazy_differences(x, y, names, omit)
    else:
        first, second = first.ordered(names), second.ordered(names).paired_with(first)
        stream = stream_of_differences(first, second, omit)
    sample = sample_of(stream._replace(names=names))
    return _one_sample("Paired Hotelling T² test", sample, names, null_value, rotation)


def _two_samples(
    samples: list[Sample], names: Names | None, mu: Floats, equal_cov: bool, rotation: Any
) -> HotellingTest:
    n1, n2, p = _size(samples[0]), _size(samples[1]), samples[0].p
    require_rows(samples, p + 2)
    if equal_cov:
        method, weights = "Two-sample Hotelling T² test", pooling_weights(n1, n2)
    else:
        for sample in samples:
            if sample.n == 1:
                raise ValueError(f"{sample.argument} has 1 row, but equal_cov=False needs 2")
        # In proportion to S1 / n1 + S2 / n2, and scaled so that components are in
        # standard deviations, as they are when pooled.
        method = "Two-sample Hotelling T² test, unequal covariances"
        weights = n2 / (n1 + n2), n1 / (n1 + n2)

    first, second = samples[0].estimate(names), samples[1].estimate(names)
    parts = first.cov * weights[0], second.cov * weights[1]
    both = f"{first.argument} and {second.argument}"
    cov = Square(f"the pooled covariance matrix of {both}", parts[0] + parts[1], names)
    transformation = transformation_of(cov, rotation)
    df = n1 + n2 - 2 if equal_cov else _welch_df(parts, (n1, n2), transformation.matrix)
    recipe = Recipe((first, second), weights, (1.0, -1.0), -mu[None])
    difference, scale = first.mean - second.mean, n1 * n2 / (n1 + n2)
    return _test(method, samples, recipe, difference, mu, transformation, scale, df, equal_cov)


def _welch_df(parts: tuple[Floats, Floats], sizes: tuple[int, int], whitener: Floats) -> float:
    """The degrees of freedom of Krishnamoorthy and Yu (2004), which no linear map changes."""
    p, total = len(whitener), 0.0
    for part, n in zip(parts, sizes, strict=True):
        share = whitener @ part @ whitener.T
        total += (np.sum(share * share) + np.trace(share) ** 2) / (n - 1)
    df = float(p * (p + 1) / total)
    if df <= p - 1:
        raise SingularCovarianceError(
            f"too few rows for equal_cov=False: the samples have {sizes[0]:,} and {sizes[1]:,}, "
            f"which give only {df:.3g} degrees of freedom for {counted(p, 'variable')}"
        )
    return df


def _test(
    method: str,
    samples: list[Sample],
    recipe: Recipe,
    estimate: Floats,
    mu: Floats,
    transformation: CorrMax,
    scale: float,
    df: float,
    pooled: bool = True,
) -> HotellingTest:
    point = Table("the mean", estimate[None], single=True)
    sizes = tuple([sample.size for sample in samples])
    null = mean_null(sizes, len(mu), df)
    return HotellingTest(
        method=method,
        estimate=read_only(estimate),
        null_value=read_only(mu),
        _symbol="T²",
        _sizes=sizes,
        _null=null if pooled or not null else null._replace(approximate=True),
        _recipe=recipe,
        _pooled=pooled,
        **quadratic_fields(point, mu, transformation, float(scale)),
    )
