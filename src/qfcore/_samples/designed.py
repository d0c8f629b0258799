"""The fields of a sample that has a design, or whose incomplete rows may be used."""

from typing import Any

import numpy as np

from qfcore._base.types import Mask, NanPolicy
from qfcore._samples.design.design import PLAIN, Design
from qfcore._samples.tables.arrays import copy_if_small, is_small, native
from qfcore._samples.tables.table import NAN_ADVICE, Table, no_rows_error


def usable_rows(table: Table, design: Design, policy: NanPolicy) -> Mask:
    """A row with a weight or count of zero is not used, whatever it holds."""
    wanted = np.ones(len(table.values), bool)
    for amounts in design.weights, design.counts:
        if amounts is not None:
            wanted &= amounts > 0
    table.check_finite(allow_nan=True)
    missing = np.isnan(table.values)
    lacking = missing.all(axis=1) if policy == "available" else missing.any(axis=1)
    if policy == "raise" and (lacking & wanted).any():
        values = np.where(wanted[:, None], table.values, 0)
        table._replace(values=values).check_finite(nan_advice=NAN_ADVICE)
    return np.asarray(wanted & ~lacking)


def designed_fields(
    table: Table, design: Design, policy: NanPolicy, used: Mask | None = None
) -> dict[str, Any]:
    table = table._replace(values=copy_if_small(native(table.values, table.argument)))
    used = usable_rows(table, design, policy) if used is None else used
    if not used.any():
        raise no_rows_error(table, len(used), table.empty_columns())
    design = design._replace(incomplete=bool((used & ~table.complete()).any()))
    counts = np.ones(len(used), np.intp) if design.counts is None else design.counts
    return {
        "n": int(counts[used].sum()),
        "n_omitted": int(counts[~used].sum()),
        "_schema": table,
        "_data": table,
        "_omits_missing": policy != "raise",
        "_uses_available": policy == "available",
        "_used": used,
        "_design": design if design.features or design.counts is not None else PLAIN,
        "_checksum": None if is_small(table.values.nbytes) else table.checksum(),
    }
