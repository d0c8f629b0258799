"""For each kind of result: what R needs to recompute it, and what R then compares."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.convert import Names
from qfcore._base.covariance import correlation_spectrum
from qfcore._base.result import Labelled, Result
from qfcore._base.samples import Estimate
from qfcore._base.summarize import ROUNDING
from qfcore._bootstrap.r_seed import RSeed
from qfcore._bootstrap.records import has_influence
from qfcore._bootstrap.result import Bootstrap
from qfcore._groups.manova import Manova
from qfcore._orthogonal.chebyshev import ChebyshevBound
from qfcore._orthogonal.collinearity import Collinearity
from qfcore._orthogonal.design import OrthogonalDesign
from qfcore._orthogonal.regression import ComponentRegression
from qfcore._orthogonal.sds import SDS
from qfcore._orthogonal.source import Source
from qfcore._orthogonal.transformations import CosSquare, Orthogonalization
from qfcore._orthogonal.weights import DilutionWeights
from qfcore._orthogonal.whiten import Whitening
from qfcore._partition.discriminant import Discriminant
from qfcore._partition.hotelling import HotellingTest
from qfcore._partition.results import BilinearPartition, Partition
from qfcore._partition.transformation import CorrMax
from qfcore._partition.views import Comparison, EigenPartition

_MOST_INDICES = 2_020_000  # 10,000 resamples of about 200 rows
_MOST_JACKKNIFE_ROWS = 2000  # R recomputes each from scratch


class Check(NamedTuple):
    files: tuple[str, ...]  # in r/
    function: str
    input: dict[str, Any]
    ours: dict[str, Any]
    reads_ours: bool = False


@singledispatch
def check_of(result: Result) -> Check:
    raise ValueError(
        f"there is no R script for a result of class {type(result).__name__}; export it to .rds "
        "and compare in R, or write the script of the test or bootstrap that it belongs to"
    )


def _fields(result: Result, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names if getattr(result, name) is not None}


def _sample(estimate: Estimate, n: int | None, names: Names) -> dict[str, Any]:
    if (rows := estimate.rows()) is None:
        return {"mean": estimate.mean, "cov": estimate.cov, "n": n}
    return {"rows": Labelled(rows, None, names)}


def _partition_input(result: Partition) -> dict[str, Any]:
    if isinstance(result, Manova):
        raise ValueError("there is no R script for this; export it to .rds and compare in R")
    recipe, transformation = result._recipe, result.transformation
    sizes = [size.n for size in result._sizes] or [None]
    pairs = zip(recipe.samples, sizes, strict=True)
    points = np.asarray(recipe.points, float)
    given: dict[str, Any]
    if isinstance(result, HotellingTest):
        given = {"kind": "hotelling", "mu": result.null_value, "pooled": result._pooled}
    elif isinstance(result, Discriminant):
        given = {"kind": "discriminant", "x": points}
    elif isinstance(result, BilinearPartition):
        given = {"kind": "bilinear", "x": points, "v": np.asarray(recipe.partners, float)}
    elif result._sizes:
        given = {"kind": "distance", "x": points, "in_sample": result.distribution == "beta"}
    else:
        given = {"kind": "quadratic", "x": points, "scale": result.scale}
    samples = [_sample(estimate, n, transformation.variables) for estimate, n in pairs]
    return {**given, "rotation": transformation.rotation, "samples": samples}


@check_of.register
def _partition(result: Partition) -> Check:
    names: Names = (
        "statistic",
        "contributions",
        "shares",
        "components",
        "correlations",
        "pvalue",
        "df",
    )
    if any(size.estimator for size in result._sizes):
        names = names[:-2]  # R is given the moments, and knows only the classical tests
    return Check(
        ("partition",), "check_partition", _partition_input(result), _fields(result, *names)
    )


@check_of.register
def _manova(result: Manova) -> Check:
    if not (tables := result._recipe.tables()):
        raise ValueError("a linear hypothesis has no script; export it to .rds and compare in R")
    given = {
        "rows": Labelled(np.vstack(tables), None, result.transformation.variables),
        "sizes": np.array([len(rows) for rows in tables]),
        "rotation": result.transformation.rotation,
    }
    ours = _fields(result, "statistic", "contributions", "shares")
    tests = {"tests": result._tests[:, 0], "F": result._tests[:, 1]}
    return Check(("partition", "manova"), "check_manova", given, ours | tests)


@check_of.register
def _comparison(result: Comparison) -> Check:
    ours = _fields(result, "contributions", "shapley", "drop")
    return Check(("partition",), "check_views", _partition_input(result._result), ours)


@check_of.register
def _eigen(result: EigenPartition) -> Check:
    given = {"standardize": result._standardized, **_partition_input(result._result)}
    return Check(
        ("partition",), "check_eigen", given, _fields(result, "contributions", "eigenvalues")
    )


@check_of.register
def _corr_max(result: CorrMax) -> Check:
    given = {"cov": result.cov, "rotation": result.rotation}
    return Check(("partition",), "check_corr_max", given, _fields(result, "matrix", "correlations"))


@check_of.register
def _bootstrap(boot: Bootstrap) -> Check:
    n, total = sum(boot._resamples.sizes), boot.n_resamples
    given = _partition_input(boot.result)
    ours = {
        **_fields(boot, "statistic", "contributions"),
        "replicates": boot.replicates.reshape(total, -1),
    }
    # The spread below which a difference of pairs is only the rounding of its two terms.
    magnitude = boot.result._recipe.samples[0].magnitude
    given["rounding"] = 0.0 if magnitude is None else ROUNDING * magnitude
    methods = ["percentile", "basic", "normal"]
    if isinstance(boot.seed, RSeed):
        given["seed"], n_drawn = boot.seed.seed, total
    else:
        n_drawn = min(total, max(1, min(_MOST_INDICES, 2_900_000 - boot.replicates.size) // n))
        given["indices"] = np.array([boot.indices(k) + 1 for k in range(n_drawn)])
    if n_drawn == total:
        methods.append("mirrored")  # which needs the signs of all replicates
    if n <= _MOST_JACKKNIFE_ROWS and has_influence(boot):
        methods.append("bca")
        ours["influence"] = boot.influence().reshape(n, -1)
    for method in methods:
        ours[method] = np.reshape([*boot._interval(0.95, method, "contributions")], (2, -1)).T
    return Check(("partition", "bootstrap"), "check_bootstrap", given, ours, reads_ours=True)


def _orthogonal(
    function: str, result: Result, source: Source, fields: str, **options: Any
) -> Check:
    sample: dict[str, Any] = {"mean": source.mean, "cov": source.cov.values, "n": source.n}
    if source.table is not None:
        sample = {"rows": Labelled(source.table.values, None, source.names)}
    given = {**options, "sample": sample}
    return Check(("orthogonal",), function, given, _fields(result, *fields.split()))


@check_of.register
def _transformation(result: Orthogonalization) -> Check:
    options = {
        "method": "cos-square" if isinstance(result, CosSquare) else "cos-max",
        "standardize": result._standardized,
    }
    fields = "matrix cosines components"
    return _orthogonal("check_transformation", result, result._source, fields, **options)


@check_of.register
def _sds(result: SDS) -> Check:
    return _orthogonal("check_sds", result, result._source, "d s")


@check_of.register
def _weights(result: DilutionWeights) -> Check:
    logs = result._log_likelihoods
    check = _orthogonal("check_weights", result, result._source, "weights posterior", logs=logs)
    return check._replace(reads_ours=True)


@check_of.register
def _bound(result: ChebyshevBound) -> Check:
    regular = correlation_spectrum(result._source.cov, allow_singular=True)[0].all()
    fields = "bound bonferroni" + " matrix terms" * bool(regular)  # else they are not unique
    return _orthogonal("check_bound", result, result._source, fields, limits=result.limits)


@check_of.register
def _collinearity(result: Collinearity) -> Check:
    regular = not result.dependencies
    fields = "vif eigenvalues" + " matrix condition_indices" * regular
    check = _orthogonal("check_collinearity", result, result._source, fields, method=result._kind)
    if regular and result.sets and result.gvif:
        sets = [np.flatnonzero(np.isin(result.names, names)) + 1 for names in result.sets.values()]
        check.input["sets"], check.ours["gvif"] = sets, np.array(list(result.gvif.values()))
    return check


@check_of.register
def _regression(result: ComponentRegression) -> Check:
    options = {"method": result._kind, "response": result._response + 1}
    fields = "explained coefficients cosines r_squared"
    return _orthogonal("check_regression", result, result._source, fields, **options)


@check_of.register
def _design(result: OrthogonalDesign) -> Check:
    options = {"method": result._kind, "center": result._centered}
    return _orthogonal("check_design", result, result._source, "design cosines", **options)


@check_of.register
def _whitening(result: Whitening) -> Check:
    fields = "matrix components correlations"
    return _orthogonal("check_whitening", result, result._source, fields, method=result._kind)
