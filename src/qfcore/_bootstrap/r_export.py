"""A bootstrap for R: as an object of the class boot, and as the input of a checking script."""

from collections.abc import Callable

import numpy as np

from qfcore._base.messages import input_error
from qfcore._base.results.records import NA_INTEGER, Call, Check, Labelled, Record, row_labels
from qfcore._base.types import Floats
from qfcore._bootstrap.interval import Interval
from qfcore._bootstrap.jackknife import is_jackknife_affordable, jackknife_units
from qfcore._bootstrap.r_seed import RSeed, twister_state
from qfcore._bootstrap.resamples import Resamples, resampled_rows
from qfcore._partition.results import R_FILES, Partition
from qfcore._samples.design.design import AVAILABLE
from qfcore._samples.linalg.precision import ROUNDING

# R's code for the Mersenne Twister, normals by inversion and sampling by rejection.
_R_GENERATOR = 10403

_METHODS_IN_R = ("classical", "t", "huber", "shrinkage")
_MAX_INDICES = 2_020_000  # 10,000 resamples of about 200 rows
_MAX_JACKKNIFE_UNITS = 2000  # R recomputes each from scratch


def boot_record(record: Record, result: Partition, resamples: Resamples) -> Record:
    """Return the record with the fields of R's class boot, which has a column for each estimate."""
    sizes, total = resamples.sizes, float(record["n_resamples"])
    columns = list(result.names)
    if result._has_many_rows:
        rows = row_labels(result.row_names, len(result.statistic))
        columns = [f"{row}:{name}" for row in rows for name in result.names]

    def flatten(field: Labelled) -> Labelled:
        return Labelled(field.values.reshape(len(field.values), -1), None, columns)

    arguments: dict[str, float | str] = {"result": "result", "R": total}
    if len(sizes) > 1:
        arguments["strata"] = "group"
    group = np.repeat(np.arange(len(sizes)) + 1, sizes)
    record |= {
        "influence": None if record["influence"] is None else flatten(record["influence"]),
        "t0": Labelled(result.contributions.ravel(), columns),
        "t": flatten(record.pop("replicates")),
        "R": total,
        "sim": "ordinary",
        "stype": "i",
        "call": Call("qfcore.bootstrap", arguments),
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
    rows = np.vstack(resampled_rows(result, resamples.checksum))
    data = Labelled(rows, None, result._spec.samples[0].names)
    return record | {"r_seed": record["seed"], "seed": state, "data": data}


def bootstrap_check(
    result: Partition,
    resamples: Resamples,
    replicates: Floats,
    influence: Callable[[], Floats],
    interval: Callable[[str], Interval],
    widening: Floats | None,
) -> Check:
    """Return what r/bootstrap.R needs to redo as many replicates and intervals as it can afford."""
    samples, magnitude = result._spec.samples, result._spec.magnitude
    if unknown := [sample.method for sample in samples if sample.method not in _METHODS_IN_R]:
        raise input_error(
            f"R has no method {unknown[0]!r} to repeat in each resample",
            "write the script of the result, or export the bootstrap to .rds",
        )
    n, total, inputs = sum(resamples.sizes), len(replicates), result._input_for_r(refit=True)
    resampled_rows(result, resamples.checksum)  # raises if they have changed
    max_indices, max_units = _MAX_INDICES, _MAX_JACKKNIFE_UNITS
    if any(s.method in ("t", "huber") or AVAILABLE in s._features for s in samples):
        max_indices, max_units = max_indices // 200, max_units // 20  # R iterates slowly
    inputs["stretch"] = widening
    # The standard deviation below which a variable is only the rounding of larger numbers.
    inputs["rounding"] = 0.0 if magnitude is None else ROUNDING * magnitude
    ours = {"statistic": result.statistic, "contributions": result.contributions}
    ours["replicates"] = replicates.reshape(total, -1)
    if isinstance(resamples.seed, RSeed):
        inputs["seed"], n_redone = resamples.seed.seed, total
    else:
        n_redone = min(total, max(1, min(max_indices, 2_900_000 - replicates.size) // n))
        indices = [resamples.drawn_rows(k, resamples.indices) + 1 for k in range(n_redone)]
        inputs["indices"] = indices if resamples.scheme else np.array(indices)
    methods = ["percentile", "basic", "normal"]
    if n_redone == total and not result.transformation._sets:
        methods.append("mirrored")  # which needs the signs of all replicates
    units, stratum_sizes = jackknife_units(result, resamples.scheme)
    if len(stratum_sizes) <= max_units and is_jackknife_affordable(result, resamples):
        methods.append("bca")
        inputs |= {"units": units + 1, "peers": stratum_sizes}
        ours["influence"] = influence().reshape(len(stratum_sizes), -1)
    for method in methods:
        ours[method] = np.reshape([*interval(method)], (2, -1)).T
    return Check((*R_FILES, "bootstrap"), "check_bootstrap", inputs, ours, reads_ours=True)
