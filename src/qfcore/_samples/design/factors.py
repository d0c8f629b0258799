"""Categorical columns as indicators: one for each level but the first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.errors import listing
from qfcore._base.machine.limits import require_memory
from qfcore._base.names import as_names, position_of
from qfcore._base.types import Floats, Names
from qfcore._samples.tables.arrays import joined_precision
from qfcore._samples.tables.columns import column_of, sorted_codes, without_columns
from qfcore._samples.tables.table import Table

Factors = Mapping[str, Names]  # the levels of each


def indicators_of(factors: Factors) -> dict[str, Names]:
    return {name: tuple(f"{name}[{k}]" for k in levels[1:]) for name, levels in factors.items()}


def factor_names(factors: Any) -> Names:
    listed = [factors] if isinstance(factors, str | int) else factors
    if not isinstance(listed, Iterable):
        raise TypeError(f"factors must be a list of columns' names, not {factors!r}")
    return as_names(listed, "factors")


def coded(
    table: Table, names: Sequence[str], known: Factors | None = None
) -> tuple[Table, Factors]:
    """The indicators follow the other variables. Levels are `known`, or else those that occur."""
    if table.names is None and not table.labels:
        table = table._replace(names=table.variables)
        members = [int(name) if name.isdigit() else name for name in names]
        names = [table.variables[position_of(m, table.variables, "factors")] for m in members]
    factors, blocks = {}, []
    for name in names:
        codes, levels = _levels(column_of(table, name, "factors"), name)
        if len((known or {}).get(name, levels)) < 2 and (codes < 0).any():
            # No indicator could show that it is missing.
            raise ValueError(
                f"the factor {name!r} has missing values, and {len(levels)} other levels"
            )
        if known is not None:
            if unknown := [level for level in levels if level not in known[name]]:
                raise ValueError(
                    f"{name!r} in {table.argument} has the level {unknown[0]!r}, but the sample "
                    f"has only {listing(known[name])}"
                )
            codes, levels = _renumbered(codes, levels, known[name]), known[name]
        factors[name] = levels
        blocks.append(_indicators(codes, len(levels)))
    return _beside(without_columns(table, names), factors, blocks), factors


def recoded(table: Table, own: Factors, wanted: Factors) -> Table:
    """With the indicators of other levels. One that is not among them is missing."""
    blocks = [
        _indicators(_renumbered(codes, own[name], wanted[name]), len(wanted[name]))
        for name, codes in _codes(table, own).items()
    ]
    old = [k for indicators in indicators_of(own).values() for k in indicators]
    return _beside(without_columns(table, old), {name: wanted[name] for name in own}, blocks)


def levels_in(table: Table, factors: Factors) -> Factors:
    """Those that occur; but at least two, so that an indicator can show a missing value."""
    found = {}
    for name, codes in _codes(table, factors).items():
        present = np.unique(codes[codes >= 0]).tolist()
        found[name] = tuple(factors[name][k] for k in present) if present[1:] else factors[name]
    return found


def _codes(table: Table, factors: Factors) -> dict[str, Any]:
    found, where = {}, {name: j for j, name in enumerate(table.variables)}
    for name, indicators in indicators_of(factors).items():
        block = table.values[:, [where[k] for k in indicators]]
        found[name] = np.nan_to_num(block @ np.arange(1, len(indicators) + 1), nan=-1).astype(
            np.intp
        )
    return found


def _levels(column: Any, name: str) -> tuple[Any, Names]:
    codes, found = sorted_codes(column)
    # A column of integers with a gap comes as floats, and must match one without.
    levels = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in found.tolist()]
    if len(set(levels)) < len(levels):
        raise ValueError(f"{name!r} has different levels that are written alike, as 1 and '1' are")
    return codes, tuple(levels)


def _renumbered(codes: Any, own: Names, wanted: Names) -> Any:
    at = {level: k for k, level in enumerate(wanted)}
    return np.array([*(at.get(level, -1) for level in own), -1])[codes]


def _indicators(codes: Any, n_levels: int) -> Floats:
    require_memory(24 * len(codes) * n_levels, f"the indicators of {n_levels:,} levels")
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, n_levels))


def _beside(table: Table, factors: Factors, blocks: list[Floats]) -> Table:
    added = [k for indicators in indicators_of(factors).values() for k in indicators]
    return table._replace(
        values=np.hstack([table.values, *blocks], dtype=float),
        names=as_names([*table.variables, *added], table.argument),
        precision=joined_precision([(table.precision, table.p), (None, len(added))]),
    )
