"""Agreement with R's boot: its resamples, its intervals and its class."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from plain import DOUBTFUL_NOTE, FORGERY, assert_close, assert_printed

import qfcore as qf

METHODS = {"percentile": "perc", "basic": "basic", "normal": "norm", "bca": "bca"}


def numbers(text):
    return np.array(text.split(), float)


def test_values_from_r_4_2(level, genuine):
    result = qf.mahalanobis(FORGERY, genuine)
    assert list(qf.bootstrap(result, 1, rng=qf.RSeed(1)).indices(0)[:6] + 1) == [
        68,
        39,
        1,
        34,
        87,
        43,
    ]
    boot = qf.bootstrap(result, 999, rng=qf.RSeed(1))
    first = "5.415660322 2.912276420 7.430792720 22.740160378 17.759745018 10.519865616"
    assert_printed(boot.replicates[0], first, 9)
    low, high = boot.interval(method="percentile")
    assert_printed(low[3], 11.63303743, 8)
    assert_printed(high[3], 27.3837549, 7)
    assert boot.seed == qf.RSeed(1)


@pytest.mark.filterwarnings("ignore::qfcore.BootstrapWarning")
def test_resamples_are_those_of_live_r(rscript):
    cases = [
        (0, [2]),
        (-5, [64]),
        (2**31 - 1, [65, 128]),
        (7, [1, 9]),
        (8, [32_768, 32_769]),
        (9, [70_000]),
    ]
    code = "".join(
        f"set.seed({seed}); g <- rep(seq_len({len(sizes)}), c({str(sizes)[1:-1]}));"
        "cat(t(boot::boot(g, function(d, i) i, 3, strata = g)$t), '\\n')\n"
        for seed, sizes in cases
    )
    for (seed, sizes), line in zip(cases, rscript(code).splitlines(), strict=True):
        boot = qf.bootstrap(qf.hotelling(*map(np.arange, sizes)), 3, rng=qf.RSeed(seed))
        assert np.array_equal(np.hstack([boot.indices(k) + 1 for k in range(3)]), numbers(line))


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_intervals_equal_boot_ci_on_the_export(sexes, level, tmp_path, rscript):
    boot = qf.bootstrap(qf.hotelling(sexes[0].iloc[:, :4], sexes[1].iloc[:70, :4]), 4000, rng=0)
    qf.export(boot, tmp_path / "b.rds")
    out = rscript(f"""
        library(boot)
        b <- readRDS("b.rds")
        ends <- function(...) cat(sprintf("%.17g", tail(c(boot.ci(b, {level}, ...)[[4]]), 2)), "")
        total <- rowSums(b$t)
        for (type in c{tuple(METHODS.values())}) {{
          for (j in 1:4) ends(type, index = j, L = b$influence[, j])
          ends(type, t0 = b$statistic, t = total, L = rowSums(b$influence))
        }}""")
    for method, expected in zip(METHODS, numbers(out).reshape(4, 5, 2), strict=True):
        ours = [boot.interval(level, method=method, of=of) for of in ("contributions", "statistic")]
        assert_allclose(np.column_stack(ours).T, expected, rtol=1e-9)
        assert not ours[0].fallback.any()


def test_an_export_behaves_as_r_s_own_object(sexes, tmp_path, rscript):
    result = qf.hotelling(*sexes)
    boots = {
        "r": qf.bootstrap(result, 600, rng=qf.RSeed(4)),
        "own": qf.bootstrap(result, 600, rng=4),
    }
    qf.export(boots, tmp_path / "b.RData")
    code = """
        library(boot)
        load("b.RData")
        set.seed(4)
        native <- boot(r$data, function(d, i) 0, 600, strata = r$strata)
        stopifnot(identical(r$seed, native$seed), identical(boot.array(r), boot.array(native)))
        stopifnot(r$r_seed == 4, own$seed == 4, nrow(broom::tidy(own, conf.int = TRUE)) == 9)
        print(own)
        print(suppressWarnings(boot.ci(r, index = 2)))
        print(boot.ci(own, type = "perc"))
        # R cannot redraw these resamples, so it must not guess an acceleration.
        stopifnot(inherits(try(boot.ci(own, type = "bca"), silent = TRUE), "try-error"))"""
    out = rscript(code, packages=["broom"])
    assert "STRATIFIED BOOTSTRAP" in out
    assert "BCa" in out


def test_influence_is_that_of_empinf(genuine, tmp_path, rscript):
    np.savetxt(tmp_path / "x.txt", genuine)
    out = rscript(f"""
        x <- as.matrix(read.table("x.txt"))
        note <- c{tuple(FORGERY.tolist())}
        d2 <- function(x, i) mahalanobis(note, colMeans(x[i, ]), cov(x[i, ]))
        values <- boot::empinf(data = x, statistic = d2, type = "jack", stype = "i")
        cat(sprintf("%.17g", values))""")
    boot = qf.bootstrap(qf.mahalanobis(FORGERY, genuine), 9, rng=0)
    assert_close(boot.influence("statistic"), numbers(out), 1e-10)


@pytest.mark.parametrize("outlier", [0, 1e9])
def test_influence_leaves_each_row_out(genuine, counterfeit, outlier):
    x, y = genuine.to_numpy(copy=True)[:30], counterfeit.to_numpy()[:20]
    x[4, 1] += outlier

    def contributions(a, b):
        s = (29 * plain.cov(a) + 19 * plain.cov(b)) / 48
        middle, gap = (a.mean(0) + b.mean(0)) / 2, a.mean(0) - b.mean(0)
        return plain.components(DOUBTFUL_NOTE - middle, s) * plain.components(gap, s)

    left_out = [contributions(np.delete(x, i, 0), y) for i in range(30)]
    left_out += [contributions(x, np.delete(y, i, 0)) for i in range(20)]
    left_out, whole, factors = (
        np.array(left_out),
        contributions(x, y),
        np.repeat([[29], [19]], [30, 20], 0),
    )
    boot = qf.bootstrap(qf.discriminant(DOUBTFUL_NOTE, x, y), 9, rng=0)
    assert_close(boot.influence(), factors * (whole - left_out), 1e-9)
    shares = whole / whole.sum() - left_out / left_out.sum(1, keepdims=True)
    assert_close(boot.influence("shares"), factors * shares, 1e-9)


def test_bca_needs_no_more_replicates_than_rows():
    x = np.random.default_rng(0).normal(size=(3000, 2)) + 1
    ends = qf.bootstrap(qf.hotelling(x), 499, rng=0).interval(0.8, method="bca")
    assert (ends.low < ends.estimate).all()
    assert (ends.estimate < ends.high).all()


@pytest.mark.parametrize("case", ["all equal", "one side"])
def test_bca_falls_back_and_says_so(case):
    x = np.arange(10.0)
    rows = np.tile(np.arange(1, 11) % 9, (99, 1))
    if case == "one side":
        rows = np.random.default_rng(0).integers(10, size=(99, 10))
    boot = qf.bootstrap(qf.hotelling(x, mu=4.5), indices=rows)
    with pytest.warns(qf.BootstrapWarning, match="BCa is undefined for 1 interval"):
        ends = boot.interval(method="bca")
    assert ends.fallback.all()
    assert np.array_equal(ends, boot.interval(method="percentile"))


def test_bca_with_fewer_replicates_than_rows():
    x = np.random.default_rng(0).normal(size=(2000, 2)) + 1
    ends = qf.bootstrap(qf.hotelling(x), 499, rng=1).interval(0.8, method="bca")
    assert not ends.fallback.any() and (ends.low < ends.high).all()


@pytest.mark.parametrize("seed", [1.5, 2**31, "1", None])
def test_seeds_that_r_refuses(seed):
    with pytest.raises((ValueError, TypeError), match="seed must be"):
        qf.RSeed(seed)


@pytest.mark.parametrize("rng", [1, 2**70, np.random.default_rng(1), qf.RSeed(1)])
def test_r_keeps_its_random_state(genuine, counterfeit, rng, tmp_path, rscript):
    for k, result in enumerate([qf.hotelling(genuine), qf.hotelling(genuine, counterfeit)]):
        qf.export(qf.bootstrap(result, 399, rng=rng), tmp_path / f"{k}.rds")
    out = rscript("""
        library(boot)
        pdf(NULL)
        uses <- expression(plot(b, jack = TRUE), jack.after.boot(b), boot.array(b), empinf(b),
                           boot.array(b, indices = TRUE), boot.ci(b, index = 1))
        for (file in c("0.rds", "1.rds")) {
          b <- readRDS(file)
          for (use in uses) {
            set.seed(42)
            before <- .Random.seed
            suppressWarnings(try(eval(use), silent = TRUE))
            stopifnot(identical(.Random.seed, before))
          }
          cat(any(suppressWarnings(boot.array(b)) > 0), max(b$group), "")
        }""")
    # R draws resamples only if they are the right ones.
    drawn = str(isinstance(rng, qf.RSeed)).upper()
    assert out.split() == [drawn, "1", drawn, "2"]


def test_the_remedies_for_r_sorting_labels_and_drawing_simply(
    genuine, counterfeit, tmp_path, rscript
):
    x, y = genuine[:12], counterfeit[:9]
    out = rscript("""
        group <- rep(c("control", "Treated"), c(12, 9))
        draw <- function(...) { set.seed(1); boot::boot(1:21, function(d, i) i, R = 5, ...)$t }
        Sys.setlocale("LC_COLLATE", "C") -> ignored
        cat(draw(strata = factor(group, levels = unique(group))), draw(strata = factor(group)),
            draw(strata = rep(1:2, c(12, 9)), simple = TRUE))""")
    remedied, by_locale, simple = numbers(out).reshape(3, 21, 5).transpose(0, 2, 1) - 1
    result = qf.hotelling(x.iloc[:, :2], y.iloc[:, :2])
    ours = [qf.bootstrap(result, 5, rng=qf.RSeed(1)).indices(k) for k in range(5)]
    assert np.array_equal(ours, remedied)
    assert not np.array_equal(ours, by_locale) and not np.array_equal(ours, simple)
    assert np.array_equal(qf.bootstrap(result, indices=simple).indices(3), simple[3])
