"""A sample as the input of an R script."""

from typing import Any

from qfcore._base.results.records import Labelled, Record
from qfcore._samples.sample import Sample


def r_input(sample: Sample, *, refit: bool = False) -> Record:
    """For R to start from: the rows with their design; or the moments of long chunks.

    A robust estimate is given as it is, unless R is to `refit` it.
    """
    is_known = sample.method in ("classical", "shrinkage") or refit
    if not (sample._has_rows and is_known) or isinstance(sample._data, list):
        moments = sample._moments
        return {"mean": moments.mean, "cov": moments.cov, "n": sample.n}
    design = sample._used_design()
    clusters = None
    if design.clusters is not None:
        names = tuple(map(_cluster_name, design.labels[design.clusters].tolist()))
        clusters = Labelled(design.clusters, names)  # by which two samples' clusters match
    fields = {
        "weights": design.weights,
        "clusters": clusters,
        "serial": design.serial or None,
        "incomplete": design.incomplete or None,
        "method": None if sample.method == "classical" else sample.method,
    }
    rows = Labelled(sample._verified_rows(), None, sample.names)
    return {"rows": rows, **{name: value for name, value in fields.items() if value is not None}}


def _cluster_name(label: Any) -> str:
    """The same for labels that are equal, and else different."""
    return repr(int(label) if isinstance(label, float) and label.is_integer() else label)
