"""R's own packages, run on the same rows."""

import io
import json

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose

import qfcore as qf

Y = ["a", "b", "c"]


@pytest.fixture
def study(tmp_path):
    """Clusters of 1 to 8 rows. `arm` and `site` follow the clusters, and `visit` cuts across."""
    rng = np.random.default_rng(5)
    ids = np.repeat(np.arange(45), rng.integers(1, 9, 45))
    n = len(ids)
    table = pd.DataFrame(plain.sample(rng, n, 3) + rng.normal(size=(45, 3))[ids] / 2, columns=Y)
    table = table.assign(
        id=ids,
        arm=ids % 2,
        site=ids % 3,
        visit=rng.integers(0, 2, n),
        dose=rng.normal(size=n),
        w=rng.lognormal(size=n),
    )
    table.to_csv(tmp_path / "d.csv", index=False)
    return table


@pytest.fixture
def r(rscript):
    def run(code, *packages):
        script = f'd <- read.csv("d.csv"); y <- c("a", "b", "c"); found <- {{{code}}}\n'
        script += "cat(jsonlite::toJSON(found, digits = NA, auto_unbox = TRUE))"
        return json.loads(rscript(script, packages=["jsonlite", *packages]))

    return run


def sample(table, **columns):
    return qf.Sample(table[[*Y, *columns.values()]], **columns)


def test_weighted_moments_are_those_of_cov_wt(study, r):
    found, ours = r("lapply(cov.wt(d[y], d$w)[1:2], unname)"), sample(study, weights="w")
    assert_allclose(ours.mean, found["center"], rtol=1e-11)
    assert_allclose(ours.cov, found["cov"], rtol=1e-11)


def test_weighted_means_vary_as_the_survey_package_says(study, r):
    code = """
    library(survey)
    rows <- svydesign(~1, weights = ~w, data = d)
    clusters <- svydesign(~id, weights = ~w, data = d)
    by_visit <- vcov(svyby(~a + b + c, ~visit, clusters, svymean, covmat = TRUE))
    minus <- diag(3) %x% t(c(1, -1))
    fit <- svyglm(a ~ dose + site, clusters)
    list(unname(vcov(svymean(~a + b + c, rows))), unname(vcov(svymean(~a + b + c, clusters))),
         minus %*% by_visit %*% t(minus), coef(fit)[[2]]^2 / vcov(fit)[2, 2])
    """
    rows, clusters, difference, slope = r(code, "survey")
    assert_allclose(qf.hotelling(sample(study, weights="w")).estimate_cov, rows, rtol=1e-10)
    both = {"weights": "w", "clusters": "id"}
    assert_allclose(qf.hotelling(sample(study, **both)).estimate_cov, clusters, rtol=1e-10)
    visits = [sample(part, **both) for _, part in study.groupby("visit")]
    assert_allclose(qf.hotelling(*visits).estimate_cov, difference, rtol=1e-10)
    one = qf.Sample(study[["a", "w", "id"]], **both)
    ours = qf.linear_hypothesis(one, study[["dose", "site"]], ["dose"]).tests["F"].iloc[0]
    assert 0.85 * slope < ours < slope  # the survey package leaves its small-sample bias in


# The responses are stacked, so that each has its own coefficients in one model.
HTZ = """
library(clubSandwich)
long <- do.call(rbind, lapply(y, function(v) cbind(d, v = v, value = d[[v]])))
htz <- function(formula, tested) {
  fit <- lm(formula, long)
  test <- Wald_test(fit, constrain_zero(grep(tested, names(coef(fit)))), "CR2", "HTZ",
                    cluster = long$id)
  c(test$Fstat, test$df_num, test$df_denom, test$p_val)
}
list(htz(value ~ 0 + v, "v"), htz(value ~ 0 + v + v:arm, "arm"),
     htz(value ~ 0 + v + v:visit, "visit"), htz(value ~ 0 + v + v:factor(site), "site"),
     htz(value ~ 0 + v + v:dose + v:arm + v:visit, "dose|arm"))
"""


def test_tests_of_clusters_are_those_of_clubsandwich(study, r):
    def halves(by):
        return [sample(part, clusters="id") for _, part in study.groupby(by)]

    whole = sample(study, clusters="id")
    tests = [qf.hotelling(whole), qf.hotelling(*halves("arm")), qf.hotelling(*halves("visit"))]
    ours = [[test.f_statistic, *test.df, test.pvalue] for test in tests]
    for test in (
        qf.manova(whole, study["site"]),
        qf.linear_hypothesis(whole, study[["dose", "arm", "visit"]], ["dose", "arm"]),
    ):
        ours.append([test.tests["F"].iloc[0], *test.df, test.pvalue])
    assert_allclose(ours, r(HTZ, "clubSandwich"), rtol=1e-8)


@pytest.fixture
def air(rscript):
    return pd.read_csv(io.StringIO(rscript("write.csv(airquality[1:4], row.names = FALSE)")))


def test_maximum_likelihood_is_that_of_lavaan(study, air, r):
    code = """
    fit <- lavaan::lavCor(airquality[1:4], missing = "ml", output = "fit", meanstructure = TRUE,
                          h1 = TRUE, em.h1.tol = 1e-12, em.h1.iter.max = 10000)
    lapply(lavaan::lavInspect(fit, "h1"), function(part) unname(unclass(part)))
    """
    found, ours = r(code, "lavaan"), qf.moments(air, nan_policy="available")
    assert ours.n == 153 and ours.converged
    assert_allclose(ours.mean, found["mean"], rtol=1e-7)
    assert_allclose(ours.cov * 152 / 153, found["cov"], rtol=1e-6)


def test_a_typo_in_an_incomplete_row_is_flagged(air):
    air.loc[4, "Temp"] = 560
    assert air.loc[4].isna().sum() == 2
    result = qf.outliers(air, nan_policy="available")
    assert result.flagged[4] and result.n_cells[4] == 2
    assert result.names[np.nanargmax(result.contributions[4])] == "Temp"
    assert not qf.outliers(air, nan_policy="omit").flagged[4]


def test_spectra_agree_with_corpcor_and_prcomp(study, r, tmp_path):
    code = """
    x <- unclass(pls::gasoline$NIR)
    write.csv(x, "nir.csv", row.names = FALSE)
    s <- corpcor::cov.shrink(x[1:50, ], verbose = FALSE)
    z <- scale(x[51:60, ], colMeans(x[1:50, ]), sqrt(diag(s)))
    w <- z %*% corpcor::powcor.shrink(x[1:50, ], -0.5, verbose = FALSE)
    list(attr(s, "lambda"), unname(w^2), prcomp(x)$sdev[1:59]^2)
    """
    intensity, contributions, variances = r(code, "corpcor", "pls")
    spectra = pd.read_csv(tmp_path / "nir.csv")
    reference = qf.Sample(spectra[:50], method="shrinkage")
    assert reference.moments.shrinkage[0] == pytest.approx(intensity, rel=1e-10)
    plain.assert_close(qf.mahalanobis(spectra[50:], reference).contributions, contributions, 1e-9)
    assert_allclose(qf.principal_components(spectra).variances[:59], variances, rtol=1e-8)
