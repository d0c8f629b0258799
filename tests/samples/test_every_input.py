"""Every method that takes a sample takes every kind of input, and counts what it leaves out."""

import json
from functools import cache

import interface
import numpy as np
import pandas as pd
import plain
import pytest
from containers import FRAMES, KINDS

import qfcore as qf
from qfcore._base.results.records import Labelled

dg = qf.diagnostics
RNG = np.random.default_rng(13)
CLEAN = pd.DataFrame(plain.sample(RNG, 64, 3) + 5, columns=list("abc"))
OTHER = pd.DataFrame(plain.sample(RNG, 64, 3) + 5, columns=list("abc"))
DESIGN = pd.DataFrame(RNG.normal(size=(64, 2)), columns=list("uv"))
GROUPS = np.array(list("pqr"))[np.arange(64) % 3]
HOLE = 20
HOLED = CLEAN.copy()
HOLED.loc[HOLE, "a"] = np.nan
POINT = [5.5, 4.5, 5.0]
FEW = {"n_simulations": 19, "rng": 1}


class Given:
    """Makes each table anew, as an iterator serves only once."""

    def __init__(self, kind, table, rows=slice(None)):
        self.kind, self.groups = kind, GROUPS[rows]
        self.tables = {"x": table, "y": OTHER, "z": DESIGN, "a": table[["a"]], "u": DESIGN[["u"]]}
        self.rows = rows

    def __getattr__(self, name):
        return KINDS[self.kind](self.tables[name].iloc[self.rows].reset_index(drop=True))


def omitting(x):
    """For the functions that have no nan_policy of their own."""
    return qf.Sample(x, nan_policy="omit")


METHODS = {
    "moments": lambda g, **k: qf.moments(g.x, **k),
    "moments, robust": lambda g, **k: qf.moments(g.x, method="huber", **k),
    "hotelling": lambda g, **k: qf.hotelling(g.x, mu=POINT, n_permutations=99, rng=1, **k),
    "hotelling, two": lambda g, **k: qf.hotelling(OTHER, g.x, equal_cov=False, **k),
    "hotelling, paired": lambda g, **k: qf.hotelling(g.x, g.y, paired=True, **k),
    "effect_size": lambda g, **k: qf.effect_size(qf.hotelling(g.x, OTHER, **k)),
    "bootstrap": lambda g, **k: qf.bootstrap(qf.hotelling(g.x, OTHER, **k), 99, rng=1),
    "mahalanobis": lambda g, **k: qf.mahalanobis(POINT, g.x, **k),
    "mahalanobis, own": lambda g, **k: qf.mahalanobis(g.x, **k),
    "discriminant": lambda g, **k: qf.discriminant(g.y, g.x, OTHER, **k),
    "partition": lambda g, **k: qf.partition(g.y, POINT, omitting(g.x)),
    "partition_bilinear": lambda g, **k: qf.partition_bilinear(g.y, POINT, omitting(g.x)),
    "corr_max": lambda g, **k: qf.corr_max(omitting(g.x)),
    "sds": lambda g, **k: qf.sds(omitting(g.x)),
    "chebyshev_bound": lambda g, **k: qf.chebyshev_bound(omitting(g.x), 3),
    "outliers": lambda g, **k: qf.outliers(g.x, **k),
    "monitor": lambda g, **k: qf.monitor(g.x, **k),
    "monitor, scoring": lambda g, **k: qf.monitor(g.x, **k).score(g.y),
    "manova": lambda g, **k: qf.manova(g.x, g.groups, **k),
    "linear_hypothesis": lambda g, **k: qf.linear_hypothesis(g.x, g.z, **k),
    "discriminant_coordinates": lambda g, **k: qf.discriminant_coordinates(g.x, g.groups, **k),
    "classify": lambda g, **k: qf.classify(g.y, g.x, g.groups, **k),
    "clusters.profiles": lambda g, **k: qf.clusters.profiles(g.x, g.groups, **k),
    "clusters.drop_distances": lambda g, **k: qf.clusters.drop_distances(g.x, g.groups, "p", **k),
    "clusters.stability": lambda g, **k: qf.clusters.stability(g.x, n_shakes=2, rng=1, **k),
    "clusters.within_covariance": lambda g, **k: qf.clusters.within_covariance(g.x, 2, **k),
    "principal_components": lambda g, **k: qf.principal_components(g.x, **k),
    "principal_components, curved": lambda g, **k: qf.principal_components(g.x, degree=2, **k),
    "canonical_correlation": lambda g, **k: qf.canonical_correlation(g.z, g.x, **k),
    "canonical_correlation, partial": lambda g, **k: qf.canonical_correlation(
        g.z, g.y, given=g.x, **k
    ),
    "cos_max": lambda g, **k: qf.cos_max(g.x, **k),
    "cos_square": lambda g, **k: qf.cos_square(g.x, **k),
    "whiten": lambda g, **k: qf.whiten(g.x, **k),
    "orthogonalize": lambda g, **k: qf.orthogonalize(g.x, **k),
    "collinearity": lambda g, **k: qf.collinearity(g.x, **k),
    "dilution_weights": lambda g, **k: qf.dilution_weights(predictions=g.x, **k),
    "component_regression": lambda g, **k: qf.component_regression(g.x, g.u, **k),
    "diagnostics.box_cox": lambda g, **k: dg.box_cox(g.x, g.z, **k),
    "diagnostics.box_m": lambda g, **k: dg.box_m(g.x, g.groups, **k),
    "diagnostics.canonical_outliers": lambda g, **k: dg.canonical_outliers(g.x, g.z, **k),
    "diagnostics.component_residuals": lambda g, **k: dg.component_residuals(g.x, 1, **k),
    "diagnostics.contrast_sizes": lambda g, **k: dg.contrast_sizes(omitting(g.x), "inverse"),
    "diagnostics.correlation_influence": lambda g, **k: dg.correlation_influence(g.a, g.u, **k),
    "diagnostics.discriminant_outliers": lambda g, **k: dg.discriminant_outliers(
        g.x, g.groups, **k
    ),
    "diagnostics.dispersion_sizes": lambda g, **k: dg.dispersion_sizes([omitting(g.x)]),
    "diagnostics.mardia": lambda g, **k: dg.mardia(g.x, **k),
    "diagnostics.radii_and_angles": lambda g, **k: dg.radii_and_angles(g.x, **k),
    "diagnostics.regression_distances": lambda g, **k: dg.regression_distances(g.x, g.z, **k),
    "diagnostics.wilks_ratios": lambda g, **k: dg.wilks_ratios(g.x, **k),
    "diagnostics.component_probability_plot": lambda g, **k: dg.component_probability_plot(
        g.x, **k
    ),
    "diagnostics.directional_normality": lambda g, **k: dg.directional_normality(g.x, **FEW, **k),
    "diagnostics.eigenvector_distances": lambda g, **k: dg.eigenvector_distances(
        g.x, g.groups, **k
    ),
    "diagnostics.gap_test": lambda g, **k: dg.gap_test(g.x, **FEW, **k),
    "diagnostics.nearest_distance_test": lambda g, **k: dg.nearest_distance_test(g.x, **k),
    "diagnostics.partial_correlations": lambda g, **k: dg.partial_correlations(g.x, **k),
    "diagnostics.robust_regression": lambda g, **k: dg.robust_regression(g.x, g.z, method="t", **k),
    "diagnostics.scree": lambda g, **k: dg.scree(g.x, **FEW, **k),
    "diagnostics.sphericity": lambda g, **k: dg.sphericity(g.x, **k),
    "simultaneous_intervals": lambda g, **k: dg.simultaneous_intervals(qf.hotelling(g.x, **k)),
}
# These say how an iteration ended, which rounding decides; or they are counted apart.
UNCOMPARED = {"n_omitted", "residual", "gap", "n_iter", "history", "state"}


def run(method, given):
    result = METHODS[method](given, nan_policy="omit")
    return result.compute() if hasattr(result, "compute") else result


def numbers(value, path=""):
    """Every number that a result exports, by its place."""
    if isinstance(value, qf.results.Result):
        value = value._record()
    if isinstance(value, dict):
        fields = (numbers(value[key], f"{path}.{key}") for key in value.keys() - UNCOMPARED)
        return {place: found for field in fields for place, found in field.items()}
    array = np.asarray(value.values if isinstance(value, Labelled) else value)
    return {path: array.astype(float)} if array.dtype.kind in "biuf" else {}


@cache
def expected(method, holed):
    """From plain arrays, with any incomplete row taken out beforehand."""
    rows = np.arange(64) != HOLE if holed else slice(None)
    return numbers(run(method, Given("NumPy", CLEAN, rows)))


@pytest.mark.parametrize("holed", [False, True], ids=["clean", "holed"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_the_same_numbers_and_counts(method, kind, holed):
    result = run(method, Given(kind, HOLED if holed else CLEAN))
    assert result.n_omitted == holed
    found, wanted = numbers(result), expected(method, holed)
    assert found.keys() == wanted.keys() and len(found) > 0
    for place, values in found.items():
        if values.shape != wanted[place].shape:  # the row keeps its place
            values = np.delete(values, HOLE, axis=0)
        size = np.nanmax(np.abs(wanted[place]), initial=0)
        np.testing.assert_allclose(values, wanted[place], 1e-8, 1e-9 * size, err_msg=place)


@pytest.mark.parametrize("method", METHODS)
def test_rows_left_out_are_printed_and_exported(method, tmp_path):
    result = run(method, Given("pandas", HOLED))
    assert str(result).count("left out") == result._repr_html_().count("left out") == 1
    assert "left out" not in str(run(method, Given("pandas", CLEAN)))
    qf.export(result, tmp_path / "x.json")
    assert json.loads((tmp_path / "x.json").read_text())["n_omitted"] == 1
    qf.export(result, tmp_path / "x.csv")
    assert set(pd.read_csv(tmp_path / "x.csv").n_omitted) == {1}


def test_r_gets_the_count_and_confirms_what_it_has_a_script_for(tmp_path, rscript):
    results = {method: run(method, Given("list of chunks", HOLED)) for method in METHODS}
    qf.export(results, tmp_path / "all.rds")
    scripted = (qf.results.Partition, qf.results.Bootstrap, qf.results.CorrMax)
    checked = {
        method: result
        for method, result in results.items()
        if (isinstance(result, scripted) or hasattr(result, "_r_check"))
        and method != "linear_hypothesis"
    }
    qf.export(checked, tmp_path / "check.R")
    code = 'stopifnot(sapply(readRDS("all.rds"), `[[`, "n_omitted") == 1); source("check.R")'
    assert "R confirms every value" in rscript(code) and len(checked) > 15


@pytest.mark.parametrize("kind", ["pandas", "polars", "iterator of chunks", "Dask frame"])
@pytest.mark.parametrize("method", METHODS)
def test_a_missing_value_is_an_error_by_default(method, kind, monkeypatch):
    monkeypatch.setitem(globals(), "omitting", qf.Sample)
    with pytest.raises(ValueError, match="missing value .* column 'a'; pass nan_policy='omit'"):
        METHODS[method](Given(kind, HOLED))


@pytest.mark.parametrize("method", METHODS)
def test_a_method_is_honoured_or_refused_by_name(method, monkeypatch):
    monkeypatch.setitem(KINDS, "robust", lambda frame: qf.Sample(frame, method="t"))
    try:
        found = numbers(run(method, Given("robust", CLEAN)))
    except ValueError as error:
        assert "'t'" in str(error)
    else:
        classical = expected(method, False)
        assert not all(np.allclose(found[k], classical[k]) for k in found.keys() & classical.keys())


def test_every_function_that_takes_a_sample_is_tried():
    takers = {
        name
        for name, function in interface.functions()
        if not name.startswith(("results.", "Sample."))
        and any(k in str(function.__annotations__) for k in ("SampleLike", "CovarianceLike"))
    }
    # A factorial cannot lose a run.
    assert takers - {"diagnostics.contrast_vectors"} <= METHODS.keys() and len(takers) > 30


@pytest.mark.parametrize("kind", KINDS)
def test_a_factorial_of_any_kind(kind):
    found = dg.contrast_vectors(KINDS[kind](CLEAN))
    np.testing.assert_allclose(found.iloc[0], (CLEAN[1::2].sum() - CLEAN[::2].sum()) / 8)
    with pytest.raises(ValueError, match="missing value"):
        dg.contrast_vectors(KINDS[kind](HOLED))


BY_GROUPS = {
    "manova": qf.manova,
    "discriminant_coordinates": qf.discriminant_coordinates,
    "classify": lambda *given, **k: qf.classify(POINT, *given, **k),
    "profiles": qf.clusters.profiles,
    "drop_distances": lambda *given, **k: qf.clusters.drop_distances(*given, row=1, **k),
    "eigenvector_distances": dg.eigenvector_distances,
    "box_m": dg.box_m,
    "discriminant_outliers": dg.discriminant_outliers,
}


@pytest.mark.parametrize("labels", [GROUPS, np.arange(64) % 3 + 7], ids=["text", "integers"])
@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("method", BY_GROUPS)
def test_groups_may_name_a_column_of_any_frame(method, kind, labels):
    found = BY_GROUPS[method](FRAMES[kind](HOLED.assign(g=labels)), "g", nan_policy="omit")
    wanted = BY_GROUPS[method](HOLED, labels, nan_policy="omit")
    assert found.n_omitted == 1 and getattr(found, "levels", 0) == getattr(wanted, "levels", 0)
    np.testing.assert_equal(numbers(found), numbers(wanted))
