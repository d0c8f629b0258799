"""Moments and monitors come back from their files bit for bit, or are refused."""

import gzip
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from catalog import AWKWARD
from numpy.testing import assert_allclose, assert_equal

import qfcore as qf

DATA = Path(__file__).parents[1] / "data"
RNG = np.random.default_rng(0)
X = qf.datasets.banknotes().iloc[:100, 1:].set_axis(AWKWARD, axis=1)
HOLED = X.mask(RNG.random(X.shape) < 0.1)
CODED = X.assign(dimnames=np.take(["NA", "b", "=c"], np.arange(100) % 3))
WIDE = RNG.normal(size=(20, 2100)) + RNG.normal(size=(20, 1))
SAMPLES = {
    "plain": lambda: X,
    "unnamed": lambda: X.to_numpy() + 1e9,
    "one variable": lambda: X.iloc[:, :1],
    "float32": lambda: X.astype(np.float32),
    "omitting": lambda: qf.Sample(HOLED, nan_policy="omit"),
    "available": lambda: qf.Sample(HOLED, nan_policy="available"),
    "robust": lambda: qf.Sample(X.reindex(range(101)), method="t", nan_policy="omit"),
    "designed": lambda: qf.Sample(X, weights=np.arange(100) + 9, clusters=np.arange(100) // 4),
    "factors": lambda: qf.Sample(CODED, factors=["dimnames"]),
    "wide": lambda: qf.Sample(WIDE[:, :30], method="shrinkage"),
    "very wide": lambda: qf.Sample(WIDE, method="shrinkage"),
}
SUFFIXES = [".rds", ".json", ".RData"]


def again(result, path):
    qf.export(result, path)
    first, loaded = path.read_bytes(), qf.load(path)
    qf.export(loaded, path)
    assert (
        path.read_bytes() == first and type(loaded) is type(result) and str(loaded) == str(result)
    )
    return loaded


def rows_for(name):
    sample = SAMPLES[name]()
    return CODED if name == "factors" else getattr(sample, "rows", sample)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", SAMPLES)
def test_moments(name, suffix, tmp_path):
    moments = qf.moments(SAMPLES[name]())
    loaded = again(moments, tmp_path / f"m{suffix}")
    assert loaded.mean.tobytes() == moments.mean.tobytes() and not loaded.mean.flags.writeable
    a, b = (qf.mahalanobis(rows_for(name), m) for m in (loaded, moments))
    assert_equal([a.contributions, a.pvalue], [b.contributions, b.pvalue])


@pytest.mark.parametrize("suffix", SUFFIXES[:2])
def test_known_parameters_signed_zeros_and_merges(suffix, tmp_path):
    known = qf.Moments([-0.0, 5e-324, 1e300], np.diag([1e-300, 1, 0]))
    assert again(known, tmp_path / f"m{suffix}").mean.tobytes() == known.mean.tobytes()
    first, second = (qf.moments(part.to_numpy() + 1e9) for part in (X[:33], X[33:]))
    assert_equal((again(first, tmp_path / f"m{suffix}") + second).cov, (first + second).cov)


@pytest.mark.parametrize("suffix", SUFFIXES[:2])
@pytest.mark.parametrize("options", [{}, {"lags": 1, "smoothing": 0.4}], ids=["plain", "memory"])
@pytest.mark.parametrize("name", SAMPLES)
def test_monitors(name, options, suffix, tmp_path):
    if name in ("very wide", "factors"):  # one is slow with lags, and the other's levels cycle
        options = options | {"lags": 0}
    model = qf.monitor(SAMPLES[name](), **options)
    a, b = (m.score(rows_for(name)) for m in (again(model, tmp_path / f"m{suffix}"), model))
    assert_equal([a.contributions, a.pvalue, a.flagged], [b.contributions, b.pvalue, b.flagged])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_rotation_sets_and_the_normal_limit(suffix, tmp_path):
    model = qf.monitor(X, limit="normal", lags=1, rotation=[(0, 1)], sets={"NA ": [2, 3]})
    assert_equal(
        again(model, tmp_path / f"m{suffix}").score(X).components, model.score(X).components
    )


def test_a_model_that_r_saved_again(tmp_path, rscript):
    model = qf.monitor(X, lags=1)
    qf.export(model, tmp_path / "m.rds")
    rscript(
        'm <- readRDS("m.rds"); saveRDS(m, "a.rds", compress = "xz");'
        'm$limit <- 99; saveRDS(m, "b.rds")'
    )
    assert qf.load(tmp_path / "a.rds").limit == model.limit
    with pytest.raises(ValueError, match="changed since it was written"):
        qf.load(tmp_path / "b.rds")


def test_r_can_score_by_the_saved_numbers(tmp_path, rscript):
    qf.export(model := qf.monitor(X), tmp_path / "m.rds")
    out = rscript(
        "with(readRDS('m.rds'), cat((matrix %*% (c(215, 130, 130, 9, 10, 140) - center))^2))"
    )
    assert_allclose(
        np.array(out.split(), float), model.score([215, 130, 130, 9, 10, 140]).contributions, 1e-6
    )


@pytest.mark.parametrize(
    "kind", ["", "robust_", "merged_", "known_", "omitting_", "trimmed_", "shrunk_"]
)
def test_the_json_of_format_1(kind, tmp_path):
    with zipfile.ZipFile(DATA / "release-0.1.0/pickles.zip") as archive:
        (tmp_path / "m.json").write_bytes(archive.read(f"{kind}moments.json"))
        then = pickle.loads(archive.read(f"{kind}moments.pickle"))
    loaded = qf.load(tmp_path / "m.json")
    assert type(loaded) is type(then) and str(loaded) == str(then)
    for field in "mean", "cov", "n", "n_omitted", "names", "method", "weights":
        assert_equal(getattr(loaded, field, None), getattr(then, field, None))
    again(loaded, tmp_path / "m.rds")


def test_the_rds_of_format_1():
    setosa = qf.datasets.iris().iloc[:50, 1:]
    loaded = qf.load(DATA / "format-1/moments.rds")
    assert (loaded.n, loaded.names) == (50, tuple(setosa))
    assert_allclose(loaded.cov, setosa.cov(), 1e-13)
    assert_allclose(loaded.mean, setosa.mean(), 1e-15)


@pytest.mark.parametrize("suffix", SUFFIXES[:2])
def test_a_saved_monitor_still_opens(suffix):
    setosa = qf.datasets.iris().iloc[:50, 1:].to_numpy()
    model = qf.load(DATA / f"format-1/monitor{suffix}")
    pairs = np.c_[setosa[1:], setosa[:-1]]
    d = pairs - pairs.mean(axis=0)
    wanted = (d * np.linalg.solve(np.cov(pairs.T), d.T).T).sum(axis=1)
    assert_allclose(model.score(setosa).statistic[1:], wanted)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_one_of_several(suffix, tmp_path):
    path, test = tmp_path / f"m{suffix}", qf.hotelling(X)
    qf.export({"test": test, "format_version": qf.moments(X)}, path)
    assert qf.load(path).n == 100
    qf.export({"test": test, "a": qf.moments(X), "b": qf.monitor(X)}, path)
    assert qf.load(path, name="b").lags == 0
    for name, message in (
        (None, "holds 'a' and 'b'; choose"),
        ("c", "no result named"),
        ("test", "only Moments and"),
    ):
        with pytest.raises(ValueError, match=message):
            qf.load(path, name=name)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "it is empty"),
        (pickle.dumps(Trap()), "pickle, which load never opens"),
        (pickle.dumps(Trap(), 0), "not an .rds or .json"),
        (gzip.compress(pickle.dumps(Trap())), "pickle"),
        (b"a,b\n1,2\n", "not an .rds or .json"),
        (b'{"a": 1}', "no result that qfcore exported"),
        (b'{"a":' * 100_000, "damaged"),
    ],
    ids=range(7),
)
def test_other_files(contents, message, tmp_path):
    (tmp_path / "m.rds").write_bytes(contents)
    with pytest.raises(ValueError, match=f"m.rds: .*{message}"):
        qf.load(tmp_path / "m.rds")


@pytest.mark.parametrize("stamp", [{"format_version": 2}, {"qfcore_version": "99.0.0rc1"}])
def test_a_newer_release(stamp, tmp_path):
    qf.export(qf.moments(X), path := tmp_path / "m.json")
    path.write_text(json.dumps(json.loads(path.read_bytes()) | stamp | {"mean": None}))
    with pytest.raises(ValueError, match="newer release.*upgrade"):
        qf.load(path)


def loads_the_same_or_is_refused(path, model):
    try:
        loaded = qf.load(path)
    except ValueError as error:
        assert str(error).startswith(str(path))
        return False
    a, b = loaded.score(X[:4]), model.score(X[:4])
    assert_equal([a.contributions, a.pvalue, a.names], [b.contributions, b.pvalue, b.names])
    return True


@pytest.mark.filterwarnings("ignore::UserWarning:rdata")
@pytest.mark.parametrize("suffix", SUFFIXES[:2])
def test_damaged_bytes_never_give_another_model(suffix, tmp_path):
    model, rng = qf.monitor(X, lags=1, rotation=[(0, 1)]), np.random.default_rng(1)
    qf.export(model, path := tmp_path / f"m{suffix}")
    whole = gzip.decompress(path.read_bytes()) if suffix == ".rds" else path.read_bytes()
    outcomes = []
    for k, at in enumerate(rng.integers(len(whole) - 2, size=200).tolist()):
        changed = whole[:at] + bytes([whole[at] ^ 1 << k % 7]) + whole[at + 1 :]
        path.write_bytes(whole[:at] if k % 5 == 0 else changed)
        outcomes.append(loads_the_same_or_is_refused(path, model))
    assert np.mean(outcomes) < 0.4


def test_nor_do_wrong_fields(tmp_path):
    model = qf.monitor(qf.Sample(X, method="huber"), lags=1, rotation=[(0, 1)])
    qf.export(model, path := tmp_path / "m.json")
    whole = json.loads(path.read_bytes())
    parts = [whole, whole["null"], whole["moments"], whole["moments"]["state"], whole["dimnames"]]
    outcomes = []
    for part in parts:
        for key, right in list(part.items()):
            for part[key] in None, "x", -1, [], [[1, 2], [3]], {"a": 1}, ["NaN"]:
                path.write_text(json.dumps(whole))
                outcomes.append(loads_the_same_or_is_refused(path, model))
            part[key] = right
    assert np.mean(outcomes) < 0.25


def test_a_matrix_of_format_1_is_checked(tmp_path):
    old = {"method": "Moments", "mean": [0, 0], "n": 9, "n_omitted": 0, "format_version": 1}
    old |= {"qfcore_version": "0.1.0", "dimnames": {"mean": [["a", "b"]]}}
    for cov, message in (
        ([[1, 2], [2, 1]], "indefinite"),
        ([[1, 0], [0.5, 1]], "not symmetric"),
        ([[1]], "shape"),
    ):
        (tmp_path / "m.json").write_text(json.dumps(old | {"cov": cov}))
        with pytest.raises(ValueError, match=f"damaged.*{message}"):
            qf.load(tmp_path / "m.json")
