"""The bootstrap of the shares of R², and of a linear hypothesis."""

import io
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf

RNG = np.random.default_rng(0)
Z = plain.sample(RNG, 60, 3) + 5
Y = plain.sample(RNG, 60, 3) + Z @ RNG.normal(size=(3, 3))
WEIGHTS, IDS = RNG.lognormal(size=60), np.arange(60) // 3
HOLED = np.where(np.arange(180).reshape(60, 3) % 11 == 0, np.nan, Y)


def test_the_shares_of_swiss(rscript):
    code = """
        write.csv(swiss, row.names = FALSE)
        car <- function(d, i) {
          r <- cor(d[i, ])
          drop(with(eigen(r[-1, -1]), vectors %*% (t(vectors) / sqrt(values))) %*% r[-1, 1])^2
        }
        set.seed(3)
        cat("--", boot::boot(swiss, car, 20)$t)"""
    table, replicates = rscript(code).split("--")
    swiss = pd.read_csv(io.StringIO(table))
    genizi = qf.component_regression(swiss, response="Fertility", method="genizi")
    relaimpo = [0.0484169, 0.1547082, 0.2719641, 0.1146800, 0.1169657]
    assert_allclose(genizi.explained, relaimpo, atol=5e-8)
    boot = qf.bootstrap(qf.component_regression(swiss, response=0), 20, rng=qf.RSeed(3))
    assert_allclose(boot.replicates.T.ravel(), np.array(replicates.split(), float), 1e-6)


def sample(rows, i, **design):
    return qf.Sample(rows[i], **{k: v if np.isscalar(v) else v[i] for k, v in design.items()})


def regression(method, **design):
    def fit(i):
        result = qf.component_regression(sample(Z, i, **design), Y[i, 0], method=method)
        return result, result.explained

    return fit


def hypothesis(c=None, rows=Y, design=(), **options):
    def fit(i):
        result = qf.linear_hypothesis(sample(rows, i, **dict(design)), Z[i], c, **options)
        return result, result.contributions

    return fit


def robust(i):
    result = qf.component_regression(qf.Sample(np.c_[Y[i, 0], Z[i]], method="t"), response=0)
    return result, result.explained


FITS = {
    **{method: regression(method) for method in ("cos-max", "cos-square", "genizi")},
    "weighted": regression("genizi", weights=WEIGHTS),
    "clustered": regression("cos-max", clusters=IDS),
    "robust": robust,
    "all slopes": hypothesis(rotation=[(0, 1)]),
    "one slope": hypothesis(["x2"], sets={"pair": [1, 2]}),
    "with the intercept": hypothesis(
        [[1, 2, 0, 0], [0, 1, -1, 0]], rhs=0.3, design={"weights": WEIGHTS}
    ),
    "without one": hypothesis(intercept=False, responses=[[1, 0], [-1, 1], [0, 3]]),
    "incomplete": hypothesis(rows=HOLED, design={"nan_policy": "available"}, responses=[1, 1, 0]),
    "series": hypothesis(design={"serial": True}, sets={"pair": [1, 2]}),
}


@pytest.mark.parametrize("name", FITS)
def test_a_replicate_is_the_fit_of_its_rows(name):
    result, parts = FITS[name](np.arange(60))
    boot = qf.bootstrap(pickle.loads(pickle.dumps(result)), 999, rng=0)
    assert_allclose(boot.contributions, parts)
    for k in 0, 998:
        assert_allclose(boot.replicates[k], FITS[name](boot.indices(k))[1], 1e-5)
    low, high = boot.interval()
    assert (low <= parts).all() and (parts <= high).all() and "mirrored" in str(boot)
    assert (boot.ranks().best <= boot.ranks().estimate).all()


@pytest.mark.parametrize("name", ["genizi", "with the intercept"])
def test_the_jackknife_leaves_out_each_row(name):
    result, parts = FITS[name](np.arange(60))
    expected = 59 * (parts - FITS[name](np.delete(np.arange(60), 7))[1])
    assert_allclose(qf.bootstrap(result, 9, rng=0).influence()[7], expected, 1e-7)


def test_other_processes_give_the_same_bits():
    result = FITS["all slopes"](np.arange(60))[0]
    with ProcessPoolExecutor(1) as pool:
        remote = qf.bootstrap(result, 300, rng=0, executor=pool)
    assert_array_equal(remote.replicates, qf.bootstrap(result, 300, rng=0).replicates)


@pytest.mark.parametrize("method", ["cos-max", "genizi"])
def test_intervals_cover_the_shares_and_r_squared(method):
    rng, slopes, covered = np.random.default_rng(1), np.array([0, 0.5, 1]), []
    truth = slopes**2 / (1 + slopes @ slopes)
    for _ in range(200):
        x = rng.normal(size=(40, 3))
        fit = qf.component_regression(x, x @ slopes + rng.normal(size=40), method=method)
        boot = qf.bootstrap(fit, 199, rng=rng, workers=1)
        low, high = np.c_[[*boot.interval()], [*boot.interval(of="statistic")]]
        covered.append((low <= (own := np.r_[truth, truth.sum()])) & (own <= high) & (high <= 1))
    assert np.mean(covered, axis=0).min() >= 0.92


def test_a_resample_that_lacks_a_level_is_counted():
    result = qf.linear_hypothesis(Y, np.arange(60) < 2)
    with pytest.warns(qf.BootstrapWarning, match="singular"):
        boot = qf.bootstrap(result, 99, rng=0)
    assert boot.n_failed == sum(boot.indices(k).min() >= 2 for k in range(99)) > 0


def test_what_cannot_be_resampled():
    with pytest.raises(ValueError, match="from a matrix"):
        qf.bootstrap(qf.component_regression(corr=np.eye(3), response=0))
    with pytest.raises(ValueError, match="given as Moments"):
        qf.bootstrap(qf.component_regression(qf.moments(Z), response=0))
    long = np.random.default_rng(0).normal(size=(100_000, 3))
    results = (
        qf.linear_hypothesis(long, long[::-1, 0].copy()),
        qf.component_regression(long, response=0),
    )
    long[:, 0] += long[::-1, 0] + long[:, 1]
    for result in results:
        with pytest.raises(ValueError, match="modified|changed"):
            qf.bootstrap(result, 9)
