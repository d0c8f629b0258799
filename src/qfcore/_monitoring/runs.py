"""Runs of alarms, and the culprits that their rows agree on."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._monitoring.selection import Findings

_MOST_ASKED = 1000  # rows of a run, evenly spaced


class CulpritSet(NamedTuple):
    """The culprits of a row or a run."""

    variables: Names = ()
    shifts: tuple[float, ...] = ()
    is_twin: tuple[bool, ...] = ()  # of the one before it

    def words(self) -> str:
        parts = [
            f"{' or ' if is_twin else ', '}{name}{'' if np.isnan(shift) else f' {shift:+.3g}'}"
            for name, shift, is_twin in zip(*self, strict=True)
        ]
        return "".join(parts)[2:]


def runs_of(flagged: Mask) -> tuple[Positions, Positions]:
    """Where each starts, and its length."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def longest_runs(flagged: Mask, most: int) -> tuple[Positions, Positions, int]:
    """As `runs_of`, for so many at most; and how many there are in all."""
    starts, lengths = runs_of(flagged)
    shown = np.sort(np.argsort(-lengths, kind="stable")[:most])
    return starts[shown], lengths[shown], len(starts)


def asked_rows(start: int, length: int) -> Positions:
    return start + np.linspace(0, length - 1, min(length, _MOST_ASKED)).round().astype(np.intp)


def between(found: Findings, start: int, stop: int) -> Findings:
    return found.only(slice(*np.searchsorted(found.rows, [start, stop]).tolist()))


def blame_of(lines: Findings, names: Sequence[str]) -> CulpritSet:
    named = tuple(names[j] for j in lines.variables.tolist())
    return CulpritSet(named, tuple(lines.shifts.tolist()), tuple(lines.is_twin.tolist()))


def agreed(found: Findings, start: int, length: int, names: Sequence[str], lags: int) -> CulpritSet:
    """Those that at least half of the rows name, each with its median shift in them."""
    lines, asked = between(found, start, start + length), asked_rows(start, length)
    if length == 1:
        return blame_of(lines, names)
    if len(asked) < length:
        lines = lines.only(np.isin(lines.rows, asked))
    votes = np.bincount(lines.variables, minlength=len(names))
    chosen = [j for j in np.argsort(-votes, kind="stable").tolist() if 2 * votes[j] >= len(asked)]
    at = np.flatnonzero(lines.is_twin)
    pairs = zip(lines.variables[at - 1].tolist(), lines.variables[at].tolist(), strict=True)
    paired = Counter(map(frozenset, pairs))
    order: list[int] = []
    is_twin: list[bool] = []
    while chosen:
        first = chosen.pop(0)
        twins = [j for j in chosen if 2 * paired[frozenset([first, j])] > votes[j]]
        chosen = [j for j in chosen if j not in twins]
        order, is_twin = [*order, first, *twins], [*is_twin, False, *[True] * len(twins)]
    shifts = tuple(_median(lines.shifts[lines.variables == j], lags) for j in order)
    return CulpritSet(tuple(names[j] for j in order), shifts, tuple(is_twin))


def _median(shifts: Floats, lags: int) -> float:
    """The last `lags` rows name a variable for its past alone."""
    values = shifts[: max(1, len(shifts) - lags)]
    there = values[~np.isnan(values)]
    return float(np.median(there)) if len(there) else np.nan


def unexplained(contributions: Floats, names: Sequence[str]) -> str:
    """What can still be said of rows that have no culprits."""
    parts = np.nan_to_num(np.atleast_2d(contributions))
    shares = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
    largest = np.argsort(-shares, kind="stable")[:2]
    return (
        f"no small set; largest shares {', '.join(f'{names[j]} {shares[j]:.0%}' for j in largest)}"
    )
