"""Runs of alarms, and the culprits that their rows agree on."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qfcore._base.types import Floats, Mask, Names, Positions
from qfcore._monitoring.selection import Findings

_MAX_VOTERS = 1000


class CulpritSet(NamedTuple):
    """The culprits of a row or a run."""

    variables: Names = ()
    shifts: tuple[float, ...] = ()
    is_twin: tuple[bool, ...] = ()  # of the one before it

    def describe(self) -> str:
        """Return them for a print, as in ``a +0.2 or b -20, c +3``."""
        words = ""
        for name, shift, is_twin in zip(*self, strict=True):
            if words:
                words += " or " if is_twin else ", "
            words += name if np.isnan(shift) else f"{name} {shift:+.3g}"
        return words


def alarm_runs(flagged: Mask, max_runs: int | None = None) -> tuple[list[range], int]:
    """Return the longest runs of consecutive alarms in time order, and the number of all runs."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    longest = np.sort(np.argsort(starts - stops, kind="stable")[:max_runs])
    return list(map(range, starts[longest].tolist(), stops[longest].tolist())), len(starts)


def voting_rows(run: range) -> Positions:
    """Return the rows that decide a run's culprits: all, or evenly spaced ones of a long run."""
    offsets = np.linspace(0, len(run) - 1, min(len(run), _MAX_VOTERS))
    return run.start + offsets.round().astype(np.intp)


def row_culprits(findings: Findings, row: int, names: Names) -> CulpritSet:
    """Return the culprits of one row, by name."""
    lines = findings.between(row, row + 1)
    variables = tuple(names[j] for j in lines.variables.tolist())
    return CulpritSet(variables, tuple(lines.shifts.tolist()), tuple(lines.is_twin.tolist()))


def run_culprits(findings: Findings, run: range, names: Names, lags: int) -> CulpritSet:
    """Return the variables that at least half of a run's rows name, with their median shifts."""
    if len(run) == 1:
        return row_culprits(findings, run.start, names)
    lines, voters = findings.between(run.start, run.stop), voting_rows(run)
    if len(voters) < len(run):
        lines = lines.only(np.isin(lines.rows, voters))
    votes = np.bincount(lines.variables, minlength=len(names))
    chosen = [j for j in np.argsort(-votes, kind="stable").tolist() if 2 * votes[j] >= len(voters)]
    at = np.flatnonzero(lines.is_twin)
    pairs = zip(lines.variables[at - 1].tolist(), lines.variables[at].tolist(), strict=True)
    twin_votes = Counter(map(frozenset, pairs))
    is_twin: dict[int, bool] = {}  # of each chosen variable, in their final order
    while chosen:
        first = chosen.pop(0)
        twins = [j for j in chosen if 2 * twin_votes[frozenset([first, j])] > votes[j]]
        chosen = [j for j in chosen if j not in twins]
        is_twin |= {first: False} | dict.fromkeys(twins, True)
    shifts = tuple(_median_shift(lines.shifts[lines.variables == j], lags) for j in is_twin)
    return CulpritSet(tuple(names[j] for j in is_twin), shifts, tuple(is_twin.values()))


def _median_shift(shifts: Floats, lags: int) -> float:
    """Return the median without the last `lags` rows, which name a variable for its past alone."""
    shifts = shifts[: max(1, len(shifts) - lags)]
    shifts = shifts[~np.isnan(shifts)]
    return float(np.median(shifts)) if len(shifts) else np.nan


def largest_shares(contributions: Floats, names: Names) -> str:
    """Name the two variables with the largest mean shares, for rows that have no culprits."""
    parts = np.nan_to_num(np.atleast_2d(contributions))
    shares = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
    largest = np.argsort(-shares, kind="stable")[:2]
    return "largest shares " + ", ".join(f"{names[j]} {shares[j]:.0%}" for j in largest)
