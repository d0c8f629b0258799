"""Each command, as a call of the library."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import qfcore as qf
from qfcore._cli.arguments import UsageError
from qfcore._cli.data import Data, load, split
from qfcore._cli.messages import note
from qfcore._common.errors import counted, listing
from qfcore._common.names import match_name
from qfcore._common.types import Floats, NanPolicy
from qfcore._partition.results import Partition
from qfcore._results.result import Result
from qfcore._samples.sample import read_sample
from qfcore._tables.convert import as_table
from qfcore._tables.table import Table


def _policy(options: Namespace) -> NanPolicy:
    return "omit" if options.omit_missing else "raise"


def _partition_options(data: Data, options: Namespace) -> dict[str, Any]:
    groups = [[data.column(name, "--rotate") for name in split(names)] for names in options.rotate]
    return {"rotation": groups, "nan_policy": _policy(options)}


def _load_rows(options: Namespace) -> Data:
    data = load(options.file, options)
    if len(data.values) > 1 and data.matrix() is not None:
        raise ValueError(
            f"{data.source} is a symmetric matrix, but this command needs rows of data"
        )
    return data


def _two_levels(data: Data, options: Namespace) -> list[str]:
    levels = data.levels(options.levels)
    if len(levels) != 2:
        fault = "--levels names" if options.levels else f"column {options.group!r} has"
        raise UsageError(
            f"{fault} {counted(len(levels), 'group')} ({listing(levels)}), but two are needed"
            + "; choose them with --levels" * (len(levels) > 2 and not options.levels)
        )
    return levels


def hotelling(options: Namespace) -> Result:
    if options.group and options.second:
        raise UsageError("give --group or a second file, not both")
    data, omit = _load_rows(options), options.omit_missing
    if options.second:
        samples = [data.sample(omit), load(options.second, options, like=data).sample(omit)]
    elif options.group and not (options.levels and len(data.levels(options.levels)) == 1):
        samples = [data.sample(omit, [level]) for level in _two_levels(data, options)]
    else:
        samples = [data.sample(omit, data.levels(options.levels))]
    if len(samples) == 1 and (options.paired or options.unequal):
        raise UsageError("--paired and --unequal need --group or a second file")
    if len(samples) == 1 and options.mu is None:
        note("one sample, tested against a mean of zero; see --mu and --group")
    return qf.hotelling(
        *samples,
        mu=None if options.mu is None else data.vector(options.mu, "--mu", broadcast=True),
        paired=options.paired,
        equal_cov=not options.unequal,
        n_permutations=options.permutations,
        rng=options.seed if options.permutations else None,
        **_partition_options(data, options),
    )


def _ungrouped(data: Data, options: Namespace) -> Floats:
    """A missing row for each that has no group, so that the result counts it."""
    n = 0 if options.levels or data.groups is None else int(data.groups.isna().sum())
    return np.full((n, data.values.shape[1]), np.nan)


def manova(options: Namespace) -> Result:
    if not options.group:
        raise UsageError("manova needs --group")
    data = _load_rows(options)
    samples = {k: data.sample(options.omit_missing, [k]) for k in data.levels(options.levels)}
    parts = [*(sample.values for sample in samples.values()), _ungrouped(data, options)]
    rows, codes = np.vstack(parts), np.repeat([*range(len(samples)), -1], list(map(len, parts)))
    groups = pd.Categorical.from_codes(codes, pd.Index(list(samples)))
    table = Table(data.source, rows, tuple(data.values.columns))
    return qf.manova(table, groups, **_partition_options(data, options))


def _scored(data: Data, options: Namespace) -> Any:
    """What --point or --score gives; None for the file's own rows."""
    if options.point is not None and (options.score or options.row):
        raise UsageError("--point goes with neither --score nor --row")
    if options.point is not None:
        point = data.vector(options.point, "--point")
        as_table(point, "--point", vector_is_row=True).check_finite()
        return point
    return options.score and load(options.score, options, like=data).sample(omit=True)


def _chosen_row(result: Partition, options: Namespace) -> Partition:
    if not np.ndim(result.statistic):
        return result
    if n_missing := int(np.isnan(result.statistic).sum()):
        note(f"{counted(n_missing, 'row')} with a missing value got no score")
    if options.row is None:
        return result.row(0) if len(result.statistic) == 1 else result
    labels = list(map(str, result.row_names))
    label = match_name(options.row, labels, "--row: no scored row is labelled")
    if labels.count(label) > 1:
        raise UsageError(f"--row: {labels.count(label)} rows are labelled {label!r}")
    return result.row(labels.index(label))


def _one_sample(options: Namespace) -> tuple[Data, Table]:
    if options.group and not options.levels:
        raise UsageError("--group needs --levels, to say which groups make up the sample")
    data = _load_rows(options)
    return data, data.sample(options.omit_missing, data.levels(options.levels))


def mahalanobis(options: Namespace) -> Result:
    if options.robust and options.bootstrap:
        raise UsageError("--bootstrap repeats only the classical estimate, so not --robust")
    data, sample = _one_sample(options)
    rows = _scored(data, options)
    reference = read_sample(sample, "", _policy(options), method=options.robust or "classical")
    result = qf.mahalanobis(
        sample if rows is None else rows, reference, **_partition_options(data, options)
    )
    return _chosen_row(result, options)


def outliers(options: Namespace) -> Result:
    if not 0 < options.alpha <= 0.5:
        raise UsageError(f"--alpha must be a small chance, such as 0.05, not {options.alpha:g}")
    data, sample = _one_sample(options)
    settings = {"method": options.method, "level": options.alpha}
    return _chosen_row(
        qf.outliers(sample, **settings, **_partition_options(data, options)), options
    )


def discriminant(options: Namespace) -> Result:
    if not options.group:
        raise UsageError("discriminant needs --group")
    data = _load_rows(options)
    levels, rows = _two_levels(data, options), _scored(data, options)
    first, second = (data.sample(options.omit_missing, [level]) for level in levels)
    result = qf.discriminant(
        data.sample(omit=True) if rows is None else rows,
        first,
        second,
        labels=levels,
        **_partition_options(data, options),
    )
    return _chosen_row(result, options)


def _matrix_or_rows(options: Namespace) -> tuple[Data, Any, Table | None]:
    """Either the matrix that the file holds, or its rows."""
    data = load(options.file, options)
    if (matrix := data.matrix()) is not None:
        note(f"{data.source} was taken as a correlation or covariance matrix")
        return data, matrix, None
    if (options.columns or options.exclude) and data.is_cut_matrix():
        raise UsageError("columns can be chosen from a matrix only if its rows have labels")
    rows = data.sample(options.omit_missing, data.levels(getattr(options, "levels", None)))
    return data, None, rows


def _within_groups(data: Data, options: Namespace) -> Table:
    parts = [_ungrouped(data, options)]
    for level in data.levels(options.levels):
        values = data.sample(options.omit_missing, [level]).values
        complete = ~np.isnan(values).any(axis=1)
        if complete.any():
            values = values - values[complete][0]  # so that a constant leaves no rounding behind
            values -= values[complete].mean(axis=0)
        parts.append(values)
    return Table(data.source, np.vstack(parts), tuple(data.values.columns))


def collinearity(options: Namespace) -> Result:
    data, matrix, rows = _matrix_or_rows(options)
    return qf.collinearity(
        _within_groups(data, options) if options.group else rows,
        corr=matrix,
        method=options.method,
        vif_threshold=options.vif_threshold,
        entry_threshold=options.entry_threshold,
        nan_policy=_policy(options),
    )


def weights(options: Namespace) -> Result:
    data, matrix, rows = _matrix_or_rows(options)
    words = options.log_likelihoods
    logs = None if words is None else data.vector(words, "--log-likelihoods")
    return qf.dilution_weights(
        matrix, predictions=rows, log_likelihoods=logs, nan_policy=_policy(options)
    )


def chebyshev(options: Namespace) -> Result:
    data, matrix, rows = _matrix_or_rows(options)
    cov = matrix if rows is None else qf.moments(rows, nan_policy=_policy(options))
    return qf.chebyshev_bound(cov, data.vector(options.limits, "--limits", broadcast=True))


def demo(options: Namespace) -> Result:
    """The example of Garthwaite and Koch (2016, Section 5.2)."""
    options.out = options.out or ["athletes.rds"]
    options.bootstrap, options.seed = 100_000, 1
    athletes = qf.datasets.athletes()
    data = Data("athletes", athletes.drop(columns=["sex", "sport"]), athletes["sex"])
    samples = [data.sample(False, [sex]) for sex in ("female", "male")]
    return qf.hotelling(*samples, rotation=[("Hg", "Hc"), ("Bfat", "SSF")])


COMMANDS: dict[str, Callable[[Namespace], Result]] = {
    command.__name__: command
    for command in (
        hotelling,
        manova,
        mahalanobis,
        outliers,
        discriminant,
        collinearity,
        weights,
        chebyshev,
        demo,
    )
}
