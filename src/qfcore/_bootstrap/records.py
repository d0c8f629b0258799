"""A bootstrap for R: as an object of its class boot, and as a check."""

from collections.abc import Callable

import numpy as np

from qfcore._base.results.records import (
    NA_INTEGER,
    Call,
    Check,
    Labelled,
    Record,
    attributes,
    row_labels,
)
from qfcore._base.types import Floats
from qfcore._bootstrap.interval import Interval
from qfcore._bootstrap.jackknife import is_downdated, units_of
from qfcore._bootstrap.r_seed import RSeed, twister_state
from qfcore._bootstrap.refit import cost_of
from qfcore._bootstrap.resamples import Resamples
from qfcore._bootstrap.unchanged import resampled_rows
from qfcore._partition.results import R_FILES, Partition, r_input_of
from qfcore._samples.design.design import AVAILABLE
from qfcore._samples.linalg.precision import ROUNDING

# R's code for the Mersenne Twister, normals by inversion and sampling by rejection.
_R_GENERATOR = 10403

_KNOWN_TO_R = ("classical", "t", "huber", "shrinkage")
_MOST_INDICES = 2_020_000  # 10,000 resamples of about 200 rows
_MOST_JACKKNIFE_ROWS = 2000  # R recomputes each from scratch


def has_influence(result: Partition, resamples: Resamples) -> bool:
    """Past these sizes, the jackknife would take far longer than the export."""
    n, p = sum(resamples.sizes), len(result.transformation.variables)
    if not is_downdated(result):
        each = sum(cost_of(sample) for sample in result._spec.samples)
        if len(units_of(result, resamples.scheme)[1]) * each > 4e10:
            return False
    return n * result.contributions.size <= 5e6 and n * p**3 <= 2e10


def boot_fields(record: Record, result: Partition, resamples: Resamples) -> Record:
    """The record with what R's class needs, which has one column for each estimate."""
    sizes, total = resamples.sizes, float(record["n_resamples"])
    columns = list(result.names)
    if np.ndim(result.statistic):
        rows = row_labels(result.row_names, len(result.statistic))
        columns = [f"{row}:{name}" for row in rows for name in result.names]

    def flat(field: Labelled) -> Labelled:
        return Labelled(field.values.reshape(len(field.values), -1), None, columns)

    arguments: dict[str, float | str] = {"result": "result", "R": total}
    group = np.repeat(np.arange(len(sizes)) + 1, sizes)
    record |= {
        "influence": record["influence"] and flat(record["influence"]),
        "t0": Labelled(result.contributions.ravel(), columns),
        "t": flat(record.pop("replicates")),
        "R": total,
        "sim": "ordinary",
        "stype": "i",
        "call": Call("qfcore.bootstrap", arguments | ({"strata": "group"} if sizes[1:] else {})),
        "strata": group,
        "weights": np.repeat(1 / np.array(sizes), sizes),
        "group": group,
    }
    if not isinstance(resamples.seed, RSeed):
        # R cannot redraw these resamples, and would silently draw others. With L, boot.ci stops
        # unless the caller passes one. boot.array must not stop, as it puts R's random state back
        # only at its end; with rows that are in no stratum it gets there, and draws none.
        unknown = np.full(len(group), NA_INTEGER)
        return record | {"L": np.nan, "strata": unknown, "data": np.empty((len(group), 0))}
    state = np.r_[_R_GENERATOR, 624, twister_state(resamples.seed).view(np.int32)]
    data = np.vstack(resampled_rows(result, resamples.checksum))
    variables = result._spec.samples[0].names
    return record | {
        "r_seed": record["seed"],
        "seed": state,
        "data": Labelled(data, None, variables),
    }


def bootstrap_check(
    result: Partition,
    resamples: Resamples,
    replicates: Floats,
    influence: Callable[[], Floats],
    interval: Callable[[str], Interval],
    stretch: Floats | None,
) -> Check:
    samples = result._spec.samples
    if unknown := [sample.method for sample in samples if sample.method not in _KNOWN_TO_R]:
        raise ValueError(
            f"R has no method {unknown[0]!r} to repeat in each resample; write the script of the "
            "result, or export the bootstrap to .rds"
        )
    n, total, given = sum(resamples.sizes), len(replicates), r_input_of(result, refit=True)
    # R iterates slowly.
    is_slow = any(s.method in ("t", "huber") or AVAILABLE in s._features for s in samples)
    most = _MOST_INDICES // (200 if is_slow else 1)
    given["stretch"] = stretch
    resampled_rows(result, resamples.checksum)
    ours = attributes(result, "statistic", "contributions")
    ours["replicates"] = replicates.reshape(total, -1)
    # The spread below which a variable is only the rounding of larger numbers.
    magnitude = result._spec.magnitude
    given["rounding"] = 0.0 if magnitude is None else ROUNDING * magnitude
    methods = ["percentile", "basic", "normal"]
    if isinstance(resamples.seed, RSeed):
        given["seed"], n_drawn = resamples.seed.seed, total
    else:
        n_drawn = min(total, max(1, min(most, 2_900_000 - replicates.size) // n))
        given["indices"] = [resamples.rows(k, resamples.given) + 1 for k in range(n_drawn)]
        if not resamples.scheme:
            given["indices"] = np.array(given["indices"])
    if n_drawn == total and not result.transformation._sets:
        methods.append("mirrored")  # which needs the signs of all replicates
    units, peers = units_of(result, resamples.scheme)
    if len(peers) <= _MOST_JACKKNIFE_ROWS // (20 if is_slow else 1) and has_influence(
        result, resamples
    ):
        methods.append("bca")
        given |= {"units": units + 1, "peers": peers}
        ours["influence"] = influence().reshape(len(peers), -1)
    for method in methods:
        ours[method] = np.reshape([*interval(method)], (2, -1)).T
    return Check((*R_FILES, "bootstrap"), "check_bootstrap", given, ours, reads_ours=True)
