"""From a file and the options that choose within it, to samples."""

import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qfcore._base.errors import counted, listing
from qfcore._base.names import match_name, plain_name
from qfcore._base.results import text
from qfcore._cli.arguments import UsageError, split
from qfcore._cli.design import Collected, as_coded, as_text, check_roles, named_columns, policy
from qfcore._cli.files import read_parts
from qfcore._cli.messages import note
from qfcore._samples.moments.accumulator import MomentAccumulator, merged
from qfcore._samples.moments.moments import moments_from
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.convert import as_table
from qfcore._samples.tables.table import Table

_LISTED = 60


class Data(NamedTuple):
    """With `tallies`, it has no rows, and `groups` gives the group of each of their keys."""

    source: str
    values: pd.DataFrame  # rows without labels are numbered from 1
    groups: "pd.Series[Any] | None"
    collected: Collected = Collected({}, {})
    tallies: dict[str | None, MomentAccumulator] | None = None
    is_part: bool = False

    def column(self, name: str, flag: str) -> str:
        names = [*self.values.columns, *self.collected.factors]
        return match_name(name, names, f"{flag}: the variables do not include")

    def only(self, rows: Any) -> "Data":
        groups = None if self.groups is None else self.groups[rows]
        return self._replace(
            values=self.values[rows], groups=groups, collected=self.collected.only(rows)
        )

    def of(self, levels: Sequence[str]) -> "Data":
        """The rows of some groups, or all."""
        return self.only(self.codes(levels) >= 0) if levels else self

    def codes(self, levels: Sequence[str]) -> Any:
        """Each row's place among the levels, or -1."""
        codes, distinct = pd.factorize(self.groups)  # type: ignore[arg-type]
        return np.r_[pd.Index(levels).get_indexer(distinct), -1][codes]

    def rows(self, name: str | None = None, *, gaps: bool = True) -> Table:
        """With any factors as they are written. `gaps` lets missing values stay."""
        rows, factors = self.values, self.collected.factors
        name = name or self.source
        table = as_table(rows, name) if rows.shape[1] else Table(name, np.empty(rows.shape), ())
        values = table.values
        if factors:
            values = np.c_[values, np.where(pd.DataFrame(factors).isna(), np.nan, 0)]
        bad = np.isinf(values) if gaps else ~np.isfinite(values)
        if bad.any():
            i, j = divmod(int(bad.argmax()), values.shape[1])
            n_rows = (
                "such rows" if self.is_part else counted(int(bad.any(axis=1).sum()), "such row")
            )
            fault = f"is missing; pass --omit-missing to leave out {n_rows}, or --available"
            raise ValueError(
                f"{self.source}: the value of {[*rows, *factors][j]!r} in row {rows.index[i]} of "
                f"the data {fault if np.isnan(values[i, j]) else 'is infinite'}"
            )
        return table._replace(labels=factors or None, row_labels=rows.index) if factors else table

    def sample(self, levels: Sequence[str] = (), method: str | None = None) -> Table | Sample:
        """The rows of some groups, or all, with what the options say of them."""
        if self.tallies is not None:
            keys = [None] if self.groups is None else self.groups.index[self.codes(levels) >= 0]
            head = self.rows(" and ".join(levels))
            tally = merged(*(self.tallies[key] for key in keys))
            return Sample._from_moments(moments_from(tally, head), head)
        own, gaps = self.of(levels), self.collected.policy
        table = own.rows(" and ".join(levels), gaps=gaps != "raise")
        found = table if own.collected.is_plain else own.collected.sample(table, self.source)
        return read_sample(found, "", gaps, method=method, factors=True) if method else found

    def levels(self, chosen: str | None) -> list[str]:
        """The groups that were asked for, or else all, in order of appearance."""
        if self.groups is None:
            return []
        present = list(self.groups.dropna().unique())
        if chosen is None:
            return present
        fault = f"--levels: column {self.groups.name!r} has no group"
        levels = [match_name(name, present, fault) for name in split(chosen)]
        if len(set(levels)) < len(levels) or not levels:
            raise UsageError(f"--levels must name different groups, not {chosen!r}")
        return levels

    def _rows_of_columns(self) -> list[Any] | None:
        """For each variable, the row that bears its name; None unless each has one."""
        if self.values.index.dtype.kind in "iu" or not self.values.index.is_unique:
            return None
        rows = {plain_name(str(label)): label for label in self.values.index}
        found = [rows.get(plain_name(name)) for name in self.values.columns]
        return None if None in found else found

    def matrix(self) -> pd.DataFrame | None:
        """The table as a symmetric matrix, less any variables left out; None if it is none."""
        rows = self._rows_of_columns()
        table = self.values if rows is None else self.values.loc[rows]
        if table.shape[0] != table.shape[1] or self.groups is not None:
            return None
        if not self.collected._replace(policy="raise").is_plain:
            return None
        a = table.to_numpy(float, na_value=np.nan)
        # A labelled matrix is passed on even if it is lopsided, so that the fault is named.
        looks_so = np.allclose(a, a.T, rtol=1e-6, atol=0) or (a.diagonal() == 1).all()
        return table.set_axis(table.columns) if rows or looks_so else None

    def is_cut_matrix(self) -> bool:
        """Whether these are some columns of a correlation matrix whose rows have no labels."""
        a = self.values.to_numpy(float, na_value=np.nan)
        ones = a == 1
        if not (np.abs(a) <= 1).all() or not (ones.sum(axis=0) == 1).all():
            return False
        part = a[ones.argmax(axis=0)]
        return bool(np.allclose(part, part.T) and part.all())

    def point(self, words: str) -> Any:
        """As `vector`, with the level of each factor as name=level."""
        levels, rest = {}, []
        for word in split(words):
            name, _, level = word.partition("=")
            factors = [k for k in self.collected.factors if plain_name(k) == plain_name(name)]
            if factors and level:
                levels[factors[0]] = level
            else:
                rest.append('"{}"'.format(word.replace('"', '""')))
        if len(levels) < len(self.collected.factors):
            raise UsageError(
                f"--point needs NAME=LEVEL for {listing(list(self.collected.factors))}"
            )
        point = self.vector(",".join(rest) if levels else words, "--point")
        if len(point) and not (self.collected.policy == "available" and not np.isinf(point).any()):
            as_table(point, "--point", vector_is_row=True).check_finite()
        return point.to_dict() | levels if levels else point

    def vector(self, words: str, flag: str, *, broadcast: bool = False) -> "pd.Series[float]":
        """Numbers in the order of the variables, or each as name=value."""
        names, pairs = list(self.values.columns), [word.rpartition("=") for word in split(words)]
        try:
            numbers = [float(value) for _, _, value in pairs]
        except ValueError:
            raise UsageError(f"{flag} needs numbers with commas between, not {words!r}") from None
        if pairs and all(name for name, _, _ in pairs):
            given = [self.column(name, flag) for name, _, _ in pairs]
        elif any(name for name, _, _ in pairs):
            raise UsageError(f"{flag} must name all its values or none")
        else:
            numbers *= len(names) if broadcast and len(numbers) == 1 else 1
            given = names[: len(numbers)]
        if len(numbers) != len(names) or set(given) != set(names):
            raise UsageError(f"{flag} needs one value for each of {listing(names, most=_LISTED)}")
        return pd.Series(numbers, given).loc[names]


def column_in(table: pd.DataFrame, name: str, source: str) -> "pd.Series[Any]":
    """Even if it was taken to label the rows."""
    label_name = table.attrs.get("row_names", "")
    if plain_name(name) == plain_name(label_name) and name not in table:
        return table.index.to_series(name=label_name)
    return table[match_name(name, list(table.columns), f"{source} has no column")]


def load(path: str, options: Namespace, like: Data | None = None, *, scored: bool = False) -> Data:
    (data,) = load_parts(path, options, like, scored=scored)
    note_ungrouped(0 if data.groups is None else int(data.groups.isna().sum()))
    return data


def load_parts(
    path: str,
    options: Namespace,
    like: Data | None = None,
    *,
    scored: bool = False,
    in_chunks: bool = False,
) -> Iterator[Data]:
    """With `like`, a second file, of which the same variables are taken.

    Rows that are only to be `scored` have no design.
    """
    roles = {} if scored else named_columns(options)
    factors = split(*getattr(options, "factors", []))
    source = "standard input" if path == "-" else path
    group = None if like else getattr(options, "group", None)
    if getattr(options, "levels", None) is not None and options.group is None:
        raise UsageError("--levels needs --group")
    if path == "-" and (
        (like and like.source == source) or sys.stdin is None or sys.stdin.isatty()
    ):
        raise UsageError("standard input (-) has no table to read")
    columns = list(like.values.columns) if like else split(*options.columns)
    excluded = [] if like else split(*options.exclude)
    by = getattr(options, "by", None)
    labels, verbatim = [*filter(None, [roles.get("clusters"), by]), *factors], split(*options.text)
    tables = read_parts(
        sys.stdin.buffer if path == "-" else path,
        options,
        _wanted(columns, [*filter(None, [group, by]), *roles.values(), *factors], like),
        labels if like else [*labels, *excluded, *verbatim],
        in_chunks,
    )
    used = None
    for table in tables:
        groups = None if group is None else _groups(table, group, source, options)
        collected = _collected(table, source, roles, groups, options, scored)
        taken = [own.name for own in collected.columns.values()] + [*collected.factors]
        taken += [] if collected.by is None else [collected.by.name]
        table = table.drop(columns=taken, errors="ignore")
        reasons = _left_out(table, source, bool(columns), excluded, used or [])
        values = table.drop(columns=list(reasons))
        if values.shape[1] == 0 and not factors:
            raise ValueError(f"{source} has no numeric column to use, only {listing(list(table))}")
        if used is None and not like:
            _note_columns([*values, *collected.factors], None if columns else reasons)
        if late := used and set(used) ^ set(values):
            raise ValueError(
                f"{source}: only some stretches of column {late.pop()!r} hold numbers; "
                "settle it with --columns or --exclude"
            )
        used = list(values)
        values = values.set_axis(like.values.columns, axis=1) if like else values
        yield Data(source, values, groups, collected, is_part=in_chunks)


def _collected(
    table: pd.DataFrame,
    source: str,
    roles: dict[str, str],
    groups: "pd.Series[Any] | None",
    options: Namespace,
    scored: bool,
) -> Collected:
    def column(name: str) -> "pd.Series[Any]":
        if groups is not None and plain_name(name) == plain_name(str(groups.name)):
            raise UsageError(f"column {groups.name!r} is --group, so it can be nothing else")
        return column_in(table, name, source)

    def coded(name: str) -> "pd.Series[Any]":
        if plain_name(name) in map(plain_name, split(*options.text)):
            return as_text(column(name))
        return as_coded(column(name), source)

    found = {role: (coded if role == "clusters" else column)(name) for role, name in roles.items()}
    levels = {str(own.name): own for own in map(coded, split(*getattr(options, "factors", [])))}
    by = None if getattr(options, "by", None) is None else coded(options.by)
    if by is not None:
        if policy(options) == "raise":
            check_roles({"by": by}, source)
        by = by.astype(pd.CategoricalDtype(by.dropna().unique()))  # in order of appearance
    return Collected(found, levels, options.serial and not scored, policy(options), by)


def _left_out(
    table: pd.DataFrame, source: str, are_chosen: bool, excluded: list[str], used: list[Any]
) -> dict[Any, str]:
    """Why each column is no variable. `used` has those that earlier chunks had."""
    reasons = {name: "not numeric" for name in table if table[name].dtype.kind not in "iuf"}
    if are_chosen and reasons:
        raise ValueError(f"{source}: column {next(iter(reasons))!r} is not numeric")
    if not are_chosen and len(table):
        reasons |= {
            name: "empty" for name in table if name not in used and table[name].isna().all()
        }
    unwanted = set(map(plain_name, excluded))  # one may have become the rows' labels
    exact = set(excluded) <= set(table.columns)
    return reasons | {
        n: "excluded" for n in table if (n in excluded if exact else plain_name(str(n)) in unwanted)
    }


def _note_columns(used: list[str], reasons: dict[str, str] | None) -> None:
    left_out = [f"{name} ({reason})" for name, reason in (reasons or {}).items()]
    others = "all others" if reasons is None else _list(left_out)
    note(
        f"using {counted(len(used), 'column')}: {_list(used)}"
        + f"; left out {others}" * (reasons != {})
    )


def _wanted(columns: list[str], others: list[str], like: Data | None) -> list[str] | None:
    """A factor may be among the chosen columns too."""
    chosen = set(map(plain_name, columns))
    more = {plain_name(name): name for name in others if plain_name(name) not in chosen}
    return [*columns, *more.values()] if columns or like else None


def _list(names: Sequence[object]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return text.names(names[:_LISTED]) + more


def _groups(table: pd.DataFrame, name: str, source: str, options: Namespace) -> "pd.Series[Any]":
    """Takes them out of the table."""
    column = table.pop(match_name(name, list(table.columns), f"{source} has no column"))
    absent = column.isna().to_numpy()
    if absent.any() and policy(options) == "raise":
        raise ValueError(
            f"{source}: row {column.index[absent][0]} of the data has no group in column "
            f"{column.name!r}; pass --omit-missing, or --text if NA is a label"
        )
    return as_text(column)


def note_ungrouped(n_rows: int) -> None:
    if n_rows:
        note(f"left out {counted(n_rows, 'row')} with no group")


def note_unscored(n_rows: int) -> None:
    if n_rows:
        note(f"{counted(n_rows, 'row')} with a missing value got no score")
