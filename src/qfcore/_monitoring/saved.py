"""Rebuilds a `Monitor` from the fields that were exported."""

from dataclasses import replace
from typing import Any

import numpy as np

from qfcore._base.results.fields import Fields
from qfcore._monitoring.model import Monitor
from qfcore._partition.null_distribution import NullDistribution
from qfcore._partition.regrouping import Sets
from qfcore._partition.transformation import CorrMax, build_corr_max
from qfcore._samples.moments.moments import Moments
from qfcore._samples.moments.saved import restore_moments


def restored_monitor(fields: Fields) -> Monitor:
    """Rebuild a monitor. Raise if its fields disagree with each other or with their checksum."""
    reference = moments = restore_moments(fields.part("reference"))
    if fields.has("moments"):
        moments = restore_moments(fields.part("moments"))
    if not np.array_equal(fields.array("center", len(moments.mean)), moments.mean):
        fields.fail("center", "is not the mean")
    limits, null = fields.array("contribution_limits", None), fields.part("null")
    distribution: Any = null.text("distribution")
    limit_method: Any = fields.text("limit_method")
    monitor = Monitor(
        limit=fields.number("limit"),
        contribution_limits=limits,
        false_alarm=fields.number("false_alarm"),
        limit_method=limit_method,
        lags=fields.count("lags"),
        smoothing=fields.number("smoothing") if fields.has("smoothing") else None,
        reference=reference,
        moments=moments,
        transformation=_restore_transformation(fields, moments, len(limits)),
        n_omitted=reference.n_omitted,
        _null=NullDistribution(
            distribution,
            tuple(null.array("df", None).tolist()),
            null.number("factor"),
            null.flag("approximate"),
            null.count("cells"),
            null.count("rows") if null.has("rows") else None,
        ),
        _by_cells=fields.flag("available"),
        _reference_name=fields.text("data.name"),
        _remarks=fields.texts("notes") if fields.has("notes") else (),
    )
    n_cells = len(reference.mean) * (monitor.lags + 1)
    if len(monitor.names) != len(limits) or len(moments.mean) != n_cells:
        fields.fail("contribution_limits", "or 'lags' does not fit the others")
    fields.verify(monitor._record()["checksum"])
    return monitor


def _restore_transformation(fields: Fields, moments: Moments, n_sets: int) -> CorrMax:
    """Rebuild the transformation with its rotation and sets, and with the very matrix saved."""
    p, names, rotation, sets = len(moments.mean), moments.names, None, None
    if fields.has("rotation"):
        rotation, names = fields.array("rotation", p, p), fields.labels("rotation", p)
    if fields.has("set_of"):
        codes = fields.array("set_of", p)
        if not np.array_equal(np.unique(codes), np.arange(n_sets) + 1):
            fields.fail("set_of", "does not number the contributions")
        sets = Sets(fields.labels("contribution_limits", n_sets), codes.astype(np.intp) - 1)
    cov = moments._covariance("its covariance matrix", True)
    model = build_corr_max(cov, rotation, names, sets)
    # Another machine would round the matrix differently.
    return model if model._is_low_rank else replace(model, matrix=fields.array("matrix", p, p))
