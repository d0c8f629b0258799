"""The fields of an exported bootstrap."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base.result import Call, Labelled, row_labels
from qfcore._bootstrap.r_seed import RSeed, seed_field, twister_state

if TYPE_CHECKING:
    from qfcore._bootstrap.result import Bootstrap

# R's code for the Mersenne Twister, normals by inversion and sampling by rejection.
_R_GENERATOR = 10403


def has_influence(boot: "Bootstrap") -> bool:
    """Past these sizes, the jackknife would take far longer than the export."""
    n, p = sum(boot._resamples.sizes), len(boot.names)
    return n * boot.contributions.size <= 5e6 and n * p**3 <= 2e10


def bootstrap_record(boot: "Bootstrap") -> dict[str, Any]:
    result = boot.result
    axes = [None, *[result.row_names] * result._many, boot.names]
    return {
        "method": f"{result.method}: bootstrap",
        "statistic": result._by_row(result.statistic),
        "contributions": result._by_variable(result.contributions),
        "intervals": {interval.of: interval for interval in boot._default_intervals()},
        "n_resamples": boot.n_resamples,
        "n_failed": boot.n_failed,
        "generator": boot._resamples.generator,
        "seed": seed_field(boot.seed),
        "result": result,
        "influence": Labelled(boot.influence(), *axes) if has_influence(boot) else None,
        "replicates": Labelled(boot.replicates, *axes),
    }


def boot_fields(boot: "Bootstrap") -> dict[str, Any]:
    """The record as an object of R's class boot, which has one column for each estimate."""
    record, result, sizes = bootstrap_record(boot), boot.result, boot._resamples.sizes
    columns = list(boot.names)
    if result._many:
        rows = row_labels(result.row_names, len(result.statistic))
        columns = [f"{row}:{name}" for row in rows for name in boot.names]

    def flat(field: Labelled) -> Labelled:
        return Labelled(field.values.reshape(len(field.values), -1), None, columns)

    arguments: dict[str, float | str] = {"result": "result", "R": float(boot.n_resamples)}
    record |= {
        "influence": record["influence"] and flat(record["influence"]),
        "t0": Labelled(boot.contributions.ravel(), columns),
        "t": flat(record.pop("replicates")),
        "R": float(boot.n_resamples),
        "sim": "ordinary",
        "stype": "i",
        "call": Call("qfcore.bootstrap", arguments | ({"strata": "group"} if sizes[1:] else {})),
        "strata": np.repeat(np.arange(len(sizes)) + 1, sizes),
        "weights": np.repeat(1 / np.array(sizes), sizes),
    }
    if not isinstance(boot.seed, RSeed):
        # Without L, boot.ci would redraw the resamples from the seed, get others, and give a
        # wrong BCa interval in silence. This makes it stop unless the caller passes L.
        return record | {"L": np.nan}
    state = np.r_[_R_GENERATOR, 624, twister_state(boot.seed).view(np.int32)]
    data = np.vstack(result._recipe.tables())
    variables = result.transformation.variables
    return record | {
        "r_seed": record["seed"],
        "seed": state,
        "data": Labelled(data, None, variables),
    }
