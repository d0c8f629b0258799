"""Categorical columns as indicators: one for each level but the first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import listing
from qfcore._base.names import as_names, variable_position
from qfcore._base.types import Floats, Names
from qfcore._samples.tables.arrays import hstack_precisions
from qfcore._samples.tables.columns import drop_columns, factorize_sorted, find_column, plain_label
from qfcore._samples.tables.table import Table

Factors = Mapping[str, Names]  # the levels of each


def indicator_names(factors: Factors) -> dict[str, Names]:
    """Return the names of each factor's indicators, such as ``site[b]``."""
    return {name: tuple(f"{name}[{k}]" for k in levels[1:]) for name, levels in factors.items()}


def as_factor_names(factors: Any) -> Names:
    listed = [factors] if isinstance(factors, str | int) else factors
    if not isinstance(listed, Iterable):
        raise TypeError(f"factors must be a list of columns' names, not {factors!r}")
    return as_names(listed, "factors")


def encode_factors(
    table: Table, names: Sequence[str], known: Factors | None = None
) -> tuple[Table, Factors]:
    """Replace the named columns by indicators, which come last, and return their levels too.

    The levels are the `known` ones, or else those that occur.
    """
    if table.names is None and not table.labels:
        table = table._replace(names=table.variables)
        members = [int(name) if name.isdigit() else name for name in names]
        names = [table.variables[variable_position(m, table.variables, "factors")] for m in members]
    factors, blocks = {}, []
    for name in names:
        codes, levels = _factorize(find_column(table, name, "factors"), name)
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
            codes, levels = _renumber(codes, levels, known[name]), known[name]
        factors[name] = levels
        blocks.append(_indicators(codes, len(levels)))
    return _append_indicators(drop_columns(table, names), factors, blocks), factors


def recode_factors(table: Table, current: Factors, wanted: Factors) -> Table:
    """Recode a table's indicators from `current` levels to `wanted` ones; any other is NaN."""
    blocks = [
        _indicators(_renumber(codes, current[name], wanted[name]), len(wanted[name]))
        for name, codes in _decode_indicators(table, current).items()
    ]
    old = [k for indicators in indicator_names(current).values() for k in indicators]
    levels = {name: wanted[name] for name in current}
    return _append_indicators(drop_columns(table, old), levels, blocks)


def observed_levels(table: Table, factors: Factors) -> Factors:
    """Return each factor's levels that occur; all if under two do, so an indicator can hold NaN."""
    observed = {}
    for name, codes in _decode_indicators(table, factors).items():
        present = np.unique(codes[codes >= 0]).tolist()
        observed[name] = tuple(factors[name][k] for k in present) if present[1:] else factors[name]
    return observed


def _decode_indicators(table: Table, factors: Factors) -> dict[str, Any]:
    """Return each row's level of each factor as a code, or -1 where it is missing."""
    codes, position = {}, {name: j for j, name in enumerate(table.variables)}
    for name, indicators in indicator_names(factors).items():
        numbers = np.arange(1, len(indicators) + 1)
        levels = table.values[:, [position[k] for k in indicators]] @ numbers
        codes[name] = np.nan_to_num(levels, nan=-1).astype(np.intp)
    return codes


def _factorize(column: Any, name: str) -> tuple[Any, Names]:
    """Return each row's position among the sorted levels (-1 if missing), and those as text."""
    codes, values = factorize_sorted(column)
    levels = [str(plain_label(value)) for value in values.tolist()]
    if len(set(levels)) < len(levels):
        raise ValueError(f"{name!r} has different levels that are written alike, as 1 and '1' are")
    return codes, tuple(levels)


def _renumber(codes: Any, current: Names, wanted: Names) -> Any:
    """Convert positions among `current` levels to those among `wanted`; -1 if not there."""
    code_of = {level: k for k, level in enumerate(wanted)}
    return np.array([*(code_of.get(level, -1) for level in current), -1])[codes]


def _indicators(codes: Any, n_levels: int) -> Floats:
    """Return a column of 0 and 1 for each level but the first, with NaN where a code is -1."""
    require_memory(24 * len(codes) * n_levels, f"the indicators of {n_levels:,} levels")
    return np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(1, n_levels))


def _append_indicators(table: Table, factors: Factors, blocks: list[Floats]) -> Table:
    """Return the table with each factor's indicators as further columns, under their names."""
    added = [k for indicators in indicator_names(factors).values() for k in indicators]
    return table._replace(
        values=np.hstack([table.values, *blocks], dtype=float),
        names=as_names([*table.variables, *added], table.argument),
        precision=hstack_precisions([(table.precision, table.p), (None, len(added))]),
    )
