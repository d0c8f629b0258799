"""How the files beside this one were made. They are never made again.

It ran on commit d64866a, with that commit's tests and manual, and the oldest NumPy and pandas
that it admits, whose pickles the newer ones can read. It also took the programs of release 0.1.0
from that release's manual, at commit 0f0e6bb.
"""

import io
import json
import pickle
import runpy
import shutil
import subprocess
import tempfile
import warnings
import zipfile
from pathlib import Path

import catalog
import dask.array as da
import dask.dataframe as dd
import interface
import numpy as np
from c_calls import CONSTANTS, DECLARED, opened
from sphinxext.pages import samples

import qfcore as qf
from qfcore import capi
from qfcore.sklearn import CorrMaxTransformer, MahalanobisDetector

FOLDER = Path(__file__).parent
EARLIER = runpy.run_path(str(FOLDER.with_name("release-0.1.0") / "make.py"))

IRIS = qf.datasets.iris()
X, Y = IRIS.iloc[:50, 1:], IRIS.iloc[50:100, 1:].reset_index(drop=True)
HOLED = X.mask(np.arange(200).reshape(50, 4) % 13 == 0)
CODED = X.assign(site=np.resize(["a", "b", "c"], 50))
WIDE = np.random.default_rng(0).normal(size=(12, 60)).round(2)
VERY_WIDE = np.tile(WIDE[:6, :10], 210)  # repeats, so that its files are small once compressed
LONG = np.random.default_rng(1).normal(size=(40, 4)).repeat(1000, axis=0)
IDS, WEIGHTS = np.arange(50) // 3, np.arange(50) % 7 + 1.0


def described_samples():
    """A sample of each kind, with rows for its model to score."""
    return {
        "plain": (qf.Sample(X), Y),
        "unnamed": (qf.Sample(X.to_numpy(np.float32)), Y.to_numpy()),
        "omitting": (qf.Sample(HOLED, nan_policy="omit"), Y),
        "available": (qf.Sample(HOLED, nan_policy="available"), HOLED),
        "robust": (qf.Sample(X, method="mcd"), Y),
        "surveyed": (qf.Sample(X, weights=WEIGHTS, clusters=IDS), Y),
        "counted": (qf.Sample(X, counts=IDS % 3), Y),
        "serial": (qf.Sample(X, serial=True), Y),
        "factors": (qf.Sample(CODED, factors=["site"]), CODED),
        "labelled": (qf.Sample(IRIS[:50]), None),
        "chunked": (qf.Sample(iter([X[:20], X[20:]])), Y),
        "wide": (qf.Sample(WIDE[:, :30], method="shrinkage"), WIDE[:, 30:60]),
    }


def models():
    """Monitors and moments, each with rows to score."""
    described = {name: pair for name, pair in described_samples().items() if name != "labelled"}
    options = {"lags": 1, "smoothing": 0.4, "rotation": [(0, 1)], "sets": {"petal": [2, 3]}}
    return {
        **{f"{name}_monitor": (qf.monitor(s), rows) for name, (s, rows) in described.items()},
        **{f"{name}_moments": (qf.moments(s), rows) for name, (s, rows) in described.items()},
        "memory_monitor": (qf.monitor(X, **options), Y),
        "normal_monitor": (qf.monitor(qf.moments(X), limit="normal"), Y),
        "very_wide_moments": (qf.moments(VERY_WIDE, method="shrinkage"), VERY_WIDE[0] + 1),
    }


def further_results():
    """Those that hold what the results of the catalog and of release 0.1.0 do not."""
    dg, labels = qf.diagnostics, np.arange(50) % 3
    lagged, frame = qf.monitor(X, lags=1, smoothing=0.5), dd.from_pandas(IRIS, npartitions=3)
    surveyed = qf.Sample(X, weights=WEIGHTS, clusters=IDS)
    stack = X.to_numpy().reshape(2, 25, 4)
    boot = qf.bootstrap(qf.hotelling(X, Y), 200, rng=1)
    return {
        **{f"saved_{name}": model for name, (model, _) in models().items()},
        "lone_chart": qf.monitor(X).score(Y.to_numpy()[0]),
        "lazy_chart": lagged.score(dd.from_pandas(Y, npartitions=2)),
        "lazy_in_sample": qf.mahalanobis(da.from_array(X.to_numpy(), (20, 4))),
        "dask_many_tests": qf.hotelling(frame, by="species"),
        "dask_many_references": qf.mahalanobis(frame, by="species"),
        "dask_stack": qf.hotelling(da.from_array(stack, (1, 25, 4)), mu=3),
        "many_pairs": qf.hotelling(stack, stack[::-1] ** 2, paired=True, rotation=[(0, 1)]),
        "many_unequal": qf.hotelling(
            HOLED, Y, by=(labels, labels), equal_cov=False, nan_policy="omit"
        ),
        "many_designed": qf.hotelling(surveyed, by=labels, sets={"petal": [2, 3]}),
        "long_sample": qf.hotelling(qf.Sample(LONG), mu=0.1),
        "long_weighted": qf.hotelling(qf.Sample(LONG, weights=np.resize(WEIGHTS, 40_000))),
        "robust_test": qf.hotelling(*(qf.Sample(t, method="t") for t in (X, Y))),
        "stepwise_outliers": qf.outliers(IRIS.iloc[:54, 1:], method="stepwise"),
        "bca": boot.interval(method="bca"),
        "simultaneous": boot.interval(simultaneous=True, of="shares"),
        "profiles_of_sets": qf.clusters.profiles(IRIS, "species", sets={"petal": [2, 3]}),
        "wide_components": qf.principal_components(qf.Sample(VERY_WIDE, method="shrinkage")),
        "given_resamples": qf.bootstrap(
            qf.hotelling(X), indices=np.arange(2000).reshape(40, 50) % 47
        ),
        "residuals": dg.regression_distances(X.iloc[:, :2], X.iloc[:, 2:]),
        "intervals_of_a_model": dg.simultaneous_intervals(
            qf.linear_hypothesis(X.iloc[:, :2], X.iloc[:, 2:])
        ),
    }


def exported(result, suffix):
    with tempfile.TemporaryDirectory() as folder:
        qf.export(result, path := Path(folder, f"x{suffix}"))
        return path.read_bytes()


def pickled(item):
    EARLIER["Portable"](saved := io.BytesIO()).dump(item)
    return saved.getvalue()


def write_pickles(archive):
    for name, result in (
        catalog.results() | EARLIER["further_results"]() | further_results()
    ).items():
        archive.writestr(f"{name}.pickle", pickled(result))
        whole = result.compute() if name.startswith("lazy") else result
        archive.writestr(f"{name}.json", exported(whole, ".json"))
        if "very_wide" not in name:
            archive.writestr(f"{name}.csv", exported(whole, ".csv"))
        try:
            replicates = qf.bootstrap(whole, 3, rng=1).replicates
        except (TypeError, ValueError):
            continue
        archive.writestr(f"{name}.replicates", json.dumps(replicates.tolist()))

    stream = qf.monitor(X, lags=2, smoothing=0.5).stream()
    stream.score(Y[:7])
    others = {
        "seed": qf.RSeed(5),
        "error": qf.SingularCovarianceError("singular", ["a"]),
        "warning": qf.AccuracyWarning("few digits"),
        "stream": stream,
        "samples": {name: sample for name, (sample, _) in described_samples().items()},
    }
    archive.writestr("others", pickled(others))
    # scikit-learn does not promise that its own pickles last, so these are the fitted fields.
    fitted = CorrMaxTransformer().fit(X), MahalanobisDetector(lags=1).fit(X)
    archive.writestr("estimators", pickled([vars(estimator) for estimator in fitted]))


def write_models(archive):
    for name, (model, rows) in models().items():
        for suffix in ".rds", ".json", ".RData":
            archive.writestr(name + suffix, exported(model, suffix))
        scored = model.score(rows) if name.endswith("monitor") else qf.mahalanobis(rows, model)
        archive.writestr(f"{name}.rows", pickle.dumps(rows))
        archive.writestr(f"{name}.scores", exported(scored, ".json"))


def write_programs(commit, folder):
    """The code samples of each page of a commit's manual."""

    def git(*words):
        return subprocess.check_output(["git", *words], encoding="utf-8")

    paths = git("ls-tree", "-r", "--name-only", commit, "README.md", "docs").split()
    programs = {
        path: [
            sample
            for sample in samples(git("show", f"{commit}:{path}"))
            if sample[0] in ("pycon", "python", "console", "sh")
        ]
        for path in paths
        if path.endswith(".md")
    }
    programs = {path: found for path, found in programs.items() if found}
    (folder / "programs.json").write_text(json.dumps(programs, indent=1) + "\n")


def write_c_api():
    """Save both headers, a C program, and the signatures in the capsule's table."""
    shutil.copy(Path(qf.get_include(), "qfcore.h"), FOLDER.with_name("qfcore-2.h"))
    shutil.copy(FOLDER.parents[2] / "src/qfcore/_core/qfcore.h", FOLDER.with_name("libqfcore-2.h"))
    shutil.copy(FOLDER.parents[2] / "examples/c/score_stream.c", FOLDER)
    lines = [f"qf_{name}: {opened(capi.__pyx_capi__[f'qf_{name}'])[0]}" for name in DECLARED]
    lines += [f"QF_{name} = {value}" for name, value in CONSTANTS.items()]
    FOLDER.with_name("capi-2.txt").write_text("".join(f"{line}\n" for line in lines))


def main():
    warnings.simplefilter("ignore")
    text = json.dumps(interface.described(), separators=(",", ":"))
    (FOLDER / "interface.json").write_text(text.replace('],"', '],\n"').replace('},"', '},\n"'))
    for name, write in ("pickles", write_pickles), ("models", write_models):
        with zipfile.ZipFile(FOLDER / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
            write(archive)
    write_c_api()
    write_programs("d64866a", FOLDER)
    write_programs("0f0e6bb", FOLDER.with_name("release-0.1.0"))


if __name__ == "__main__":
    main()
