"""`Moments` again, from the fields that were exported."""

from typing import Any

import numpy as np

from qfcore._base.results.fields import Fields
from qfcore._base.types import Floats, Names
from qfcore._samples.linalg.covariance import correlation_spectrum
from qfcore._samples.linalg.precision import noise_of
from qfcore._samples.moments.moments import EffectiveSize, Estimator, Moments, new_moments
from qfcore._samples.moments.robust import RobustMoments
from qfcore._samples.tables.low_rank import LowRank
from qfcore._samples.tables.table import Square


def restored_moments(fields: Fields) -> Moments:
    """A file without `state` lacks only what rounding took, and how efficient an estimator is."""
    mean = fields.array("mean", None)
    p, is_robust = len(mean), fields.has("estimator")
    names, state = fields.labels("mean", p), Fields({})
    if is_whole := fields.has("state") or fields.has("checksum") or fields.has("design"):
        state = fields.part("state")
    cov = _covariance(fields, state, names)
    if is_whole:
        noise = state.array("noise", p) if state.has("noise") else None
    else:
        noise = noise_of(mean, np.asarray(cov), None) if fields.has("n") else None
    moments = new_moments(
        RobustMoments if is_robust else Moments,
        names if not is_whole or state.flag("named") else None,
        fields.count("n", 2) if fields.has("n") else None,
        fields.count("n_omitted"),
        mean,
        state.array("mean_rest", p) if is_whole else 0.0,
        cov,
        noise,
    )
    own: dict[str, Any] = _of_estimate(fields, state) if is_robust else {}
    if fields.has("design"):
        own["_effective_size"] = EffectiveSize(
            fields.texts("design"), *state.array("worth", 3).tolist()
        )
    if state.has("factors"):
        levels = state.part("factors")
        own["_factors"] = {name: levels.texts(name) for name in levels.keys()}  # noqa: SIM118
    vars(moments).update(own)
    if is_whole:
        fields.verify(moments._checksum())
    elif "n" not in fields.keys():  # noqa: SIM118
        fields.fail("n", "is missing")
    if moments.names != names:
        fields.fail("mean", "has names that the moments did not have")
    return moments


def _covariance(fields: Fields, state: Fields, names: Names) -> Floats | LowRank:
    p = len(names)
    if state.has("diagonal"):
        return LowRank(state.array("diagonal", p), state.array("factor", None, p))
    cov = fields.array("cov", p, p)
    correlation_spectrum(Square("its covariance matrix", cov, names), allow_singular=True)
    return cov


def _of_estimate(fields: Fields, state: Fields) -> dict[str, Any]:
    method = fields.text("estimator")
    numbers: list[Any] = []
    if state.has("efficiency"):
        numbers = [
            None if np.isnan(v) else v for v in state.array("efficiency", 3, gaps=True).tolist()
        ]
    return {
        "_estimator": None if method == "classical" else Estimator(method, *numbers),
        "weights": fields.array("weights", None, gaps=True) if fields.has("weights") else None,
        "n_iter": fields.count("n_iter"),
        "converged": fields.flag("converged"),
        "shrinkage": tuple(fields.array("shrinkage", 2).tolist()),
    }
