"""How the files beside this one were made. They are never made again.

It ran on commit 0f0e6bb, with that commit's tests/catalog.py and the oldest NumPy and pandas that
it admits, whose pickles the newer ones can read.
"""

import io
import json
import pickle
import tempfile
import warnings
import zipfile
from pathlib import Path

import catalog
import dask.array as da
import dask.dataframe as dd
import interface
import numpy as np

import qfcore as qf

FOLDER = Path(__file__).parent


class Portable(pickle.Pickler):
    """Dask's graphs do not outlive its releases, so a collection is saved as a call."""

    def reducer_override(self, item):
        if isinstance(item, da.Array):
            return da.from_array, (item.compute(), item.chunks or -1)
        if isinstance(item, dd.DataFrame):
            return dd.from_pandas, (item.compute(), item.npartitions)
        return NotImplemented


def further_results():
    """Those that hold their rows in some other way than the catalog's."""
    iris = qf.datasets.iris()
    x, y = iris.iloc[:50, 1:], iris.iloc[50:100, 1:].reset_index(drop=True)
    holed = iris.mask((iris == 4.6) & (iris.columns == "sepal_length")).astype(iris.dtypes)
    h = holed.iloc[:50, 1:]
    long = np.tile(x.to_numpy(np.float32), (1400, 1))
    long[::1000, 1] = np.nan
    omit = {"nan_policy": "omit"}
    used = qf.bootstrap(qf.hotelling(x, y), 50, rng=1)
    used.influence(), used.result.shares, used.result.transformation.correlations
    return {
        "merged_moments": qf.moments(x + 1e9) + qf.moments(y + 1e9),
        "known_moments": qf.Moments([1, 2], [[2, 1], [1, 2]]),
        "omitting_moments": qf.moments(h, **omit),
        "trimmed_moments": qf.moments(h, method="trimmed", **omit),
        "shrunk_moments": qf.moments(x[5:9], method="shrinkage"),
        "within_clusters": qf.clusters.within_covariance(iris.iloc[::3, 1:], 3),
        "omitting_test": qf.hotelling(h, y.iloc[:, ::-1], **omit),
        "omitting_pairs": qf.hotelling(h, y, paired=True, **omit),
        "omitting_manova": qf.manova(holed, "species", **omit),
        "omitting_components": qf.principal_components(h, **omit),
        "omitting_coordinates": qf.discriminant_coordinates(holed, "species", **omit),
        "omitting_canonical": qf.canonical_correlation(h.iloc[:, :2], h.iloc[:, 2:], **omit),
        "omitting_radii": qf.diagnostics.radii_and_angles(h, **omit),
        "omitting_mardia": qf.diagnostics.mardia(h, **omit),
        "components_of_moments": qf.principal_components(qf.moments(x)),
        "whitening_of_moments": qf.whiten(qf.moments(x)),
        "classical_outliers": qf.outliers(x, method="classical"),
        "chunks": qf.hotelling([x[:20], x[20:]]),
        "long_float32": qf.hotelling(long, mu=x.mean().to_numpy(), **omit),
        "dask_sample": qf.hotelling(dd.from_pandas(x, npartitions=3), y),
        "dask_pairs": qf.hotelling(*(dd.from_pandas(t, 2) for t in (x, y)), paired=True),
        "used_bootstrap": used,
        "lazy_distances": qf.mahalanobis(dd.from_pandas(y.iloc[:, ::-1], npartitions=2), x),
        "lazy_partition": qf.partition(da.from_array(y.to_numpy(), (20, 4)), 3, x.cov(), scale=2),
    }


def exported(result):
    with tempfile.TemporaryDirectory() as folder:
        qf.export(result, path := Path(folder, "x.json"))
        return path.read_bytes()


def main():
    warnings.simplefilter("ignore")
    text = json.dumps(interface.described(), separators=(",", ":"))
    (FOLDER / "interface.json").write_text(text.replace('],"', '],\n"').replace('},"', '},\n"'))
    others = {
        "seed": qf.RSeed(5),
        "error": qf.SingularCovarianceError("singular", ["a"]),
        "warning": qf.AccuracyWarning("few digits"),
    }
    with zipfile.ZipFile(FOLDER / "pickles.zip", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("others", pickle.dumps(others))
        for name, result in (catalog.results() | further_results()).items():
            Portable(saved := io.BytesIO()).dump(result)
            archive.writestr(f"{name}.pickle", saved.getvalue())
            archive.writestr(f"{name}.txt", repr(result))
            whole = result.compute() if name.startswith("lazy") else result
            archive.writestr(f"{name}.json", exported(whole))
            try:
                replicates = qf.bootstrap(whole, 3, rng=1).replicates
            except (TypeError, ValueError):
                continue
            archive.writestr(f"{name}.replicates", json.dumps(replicates.tolist()))


if __name__ == "__main__":
    main()
