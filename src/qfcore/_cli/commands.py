"""Each command, as a call of the library."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

import qfcore as qf
from qfcore._base.errors import counted, listing
from qfcore._base.names import match_name
from qfcore._base.results.result import Result
from qfcore._cli.arguments import UsageError, split
from qfcore._cli.data import Data, load, note_unscored
from qfcore._cli.design import policy
from qfcore._cli.long_files import load_sample, scored_in_parts
from qfcore._cli.messages import note
from qfcore._cli.score import score
from qfcore._partition.results import Partition
from qfcore._samples.same_rows import plain_rows
from qfcore._samples.sample import Sample
from qfcore._samples.tables.table import Table


def _partition_options(data: Data, options: Namespace) -> dict[str, Any]:
    groups = [[data.column(name, "--rotate") for name in split(names)] for names in options.rotate]
    sets: dict[str, list[str]] = {}
    for words in options.set:
        name, _, members = map(str.strip, words.partition("="))
        if not (name and split(members)) or name in sets:
            raise UsageError(f"--set needs a new name and its columns, as fat=A,B, not {words!r}")
        sets[name] = [data.column(member, "--set") for member in split(members)]
    return {"rotation": groups, "sets": sets or None, "nan_policy": policy(options)}


def _load_rows(options: Namespace) -> Data:
    data = load_sample(options.file, options)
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
    if options.factors and (options.mu is not None or not (options.group or options.second)):
        raise UsageError("--factors needs two samples to compare, and no --mu")
    data, method = _load_rows(options), options.robust
    if options.second:
        second = load_sample(options.second, options, data)
        chosen: list[tuple[Data, list[str]]] = [(data, []), (second, [])]
    elif options.group and not (options.levels and len(data.levels(options.levels)) == 1):
        chosen = [(data, [level]) for level in _two_levels(data, options)]
    else:
        chosen = [(data, data.levels(options.levels))]
    samples = [own.sample(levels, method) for own, levels in chosen]
    if len(samples) == 1 and (options.paired or options.unequal):
        raise UsageError("--paired and --unequal need --group or a second file")
    if len(samples) == 1 and options.mu is None:
        note("one sample, tested against a mean of zero; see --mu and --group")
    result: Any = qf.hotelling(
        *samples,
        by=_labels(*(own.of(levels) for own, levels in chosen)) if options.by else None,
        mu=None if options.mu is None else data.vector(options.mu, "--mu", broadcast=True),
        paired=options.paired,
        equal_cov=not options.unequal,
        n_permutations=options.permutations,
        rng=options.seed if options.permutations else None,
        **_partition_options(data, options),
    )
    return _of_many(result, options) if options.by else cast(Result, result)


def _labels(*parts: Data) -> Any:
    """Those of --by, for each table."""
    labels = tuple(own.collected.by for own in parts)
    return labels if len(labels) > 1 else labels[0]


def _of_many(result: Any, options: Namespace) -> Result:
    if options.row is not None:
        return _labelled_row(result, options.row)
    return cast(Result, result.adjust(options.adjust) if options.adjust else result)


def manova(options: Namespace) -> Result:
    if not options.group:
        raise UsageError("manova needs --group")
    data = _load_rows(options)
    codes = data.codes(levels := data.levels(options.levels))
    # Rows without a group stay, so that the result counts them.
    kept = (codes >= 0) | (options.levels is None)
    groups = pd.Categorical.from_codes(codes[kept], pd.Index(levels))
    return qf.manova(data.only(kept).sample(), groups, **_partition_options(data, options))


def _scored(data: Data, options: Namespace) -> Any:
    """What --point or --score gives; None for the file's own rows."""
    if options.point is not None and (options.score or options.row):
        raise UsageError("--point goes with neither --score nor --row")
    if options.point is not None:
        return data.point(options.point)
    return options.score and load(options.score, options, data, scored=True).rows()


def _chosen_row(result: Partition, options: Namespace) -> Partition:
    if not np.ndim(result.statistic):
        return result
    note_unscored(int(np.isnan(result.statistic).sum()))
    if options.row is None:
        return result.row(0) if len(result.statistic) == 1 else result
    return _labelled_row(result, options.row)


def _labelled_row(result: Partition, wanted: str) -> Partition:
    labels = list(map(str, result.row_names))
    label = match_name(wanted, labels, "--row: no scored row is labelled")
    if labels.count(label) > 1:
        raise UsageError(f"--row: {labels.count(label)} rows are labelled {label!r}")
    return result.row(labels.index(label))


def _one_sample(options: Namespace, method: str | None = None) -> tuple[Data, Table | Sample]:
    if options.group and not options.levels:
        raise UsageError("--group needs --levels, to say which groups make up the sample")
    data = _load_rows(options)
    return data, data.sample(data.levels(options.levels), method)


def mahalanobis(options: Namespace) -> Result:
    data, sample = _one_sample(options, options.robust)
    settings = _partition_options(data, options)

    def score(in_sample: bool, rows: Table) -> Partition:
        return cast(Partition, qf.mahalanobis(rows, sample, in_sample=in_sample, **settings))

    if options.by:
        own = scored = data.of(data.levels(options.levels))
        if options.score:
            scored = load(options.score, options, data, scored=True)
        settings |= {"by": _labels(scored, own), "in_sample": None if options.score else True}
        return _of_many(qf.mahalanobis(scored.rows(), sample, **settings), options)
    if (largest := scored_in_parts(data, options, score)) is not None:
        return largest if options.row is None else _labelled_row(largest, options.row)
    if (rows := _scored(data, options)) is None:
        own = data.of(data.levels(options.levels))
        if (counts := own.collected.columns.get("counts")) is not None:  # each is scored once
            own, settings["in_sample"] = own.only((counts > 0).to_numpy(bool)), True
        rows = own.rows()
    result = qf.mahalanobis(rows, sample, **settings)
    return _chosen_row(result, options)


def outliers(options: Namespace) -> Result:
    if not 0 < options.alpha <= 0.5:
        raise UsageError(f"--alpha must be a small chance, such as 0.05, not {options.alpha:g}")
    data, sample = _one_sample(options)
    settings = {"method": options.method, "level": options.alpha}
    return _chosen_row(
        qf.outliers(sample, **settings, **_partition_options(data, options)), options
    )


def monitor(options: Namespace) -> Result:
    if not 1e-12 <= options.false_alarm <= 0.5:
        raise UsageError(
            f"--false-alarm must be a small chance, such as 0.01, not {options.false_alarm:g}"
        )
    if options.smoothing is not None and not 0 < options.smoothing <= 1:
        raise UsageError(f"--smoothing must be above 0 and at most 1, not {options.smoothing:g}")
    data, sample = _one_sample(options, options.robust)
    if all(path.lower().endswith(".csv") for path in options.out):
        note("the model was not saved; pass --out model.rds")
    settings = {k: getattr(options, k) for k in ("false_alarm", "limit", "lags", "smoothing")}
    return qf.monitor(sample, **settings, **_partition_options(data, options))


def discriminant(options: Namespace) -> Result:
    if not options.group:
        raise UsageError("discriminant needs --group")
    data = _load_rows(options)
    levels, rows = _two_levels(data, options), _scored(data, options)
    first, second = (data.sample([level], options.robust) for level in levels)
    result = qf.discriminant(
        data.rows() if rows is None else rows,
        first,
        second,
        labels=levels,
        **_partition_options(data, options),
    )
    return _chosen_row(result, options)


def _matrix_or_rows(options: Namespace) -> tuple[Data, Any, Table | Sample | None]:
    """Either the matrix that the file holds, or its rows."""
    data = load(options.file, options)
    if (matrix := data.matrix()) is not None:
        note(f"{data.source} was taken as a correlation or covariance matrix")
        return data, matrix, None
    if (options.columns or options.exclude) and data.is_cut_matrix():
        raise UsageError("columns can be chosen from a matrix only if its rows have labels")
    rows = data.sample(data.levels(getattr(options, "levels", None)))
    return data, None, rows


def _within_groups(data: Data, options: Namespace) -> Table:
    n_ungrouped = 0 if options.levels else int((data.codes(data.levels(None)) < 0).sum())
    parts = [np.full((n_ungrouped, data.values.shape[1]), np.nan)]  # for the result to count
    for level in data.levels(options.levels):
        values = plain_rows(data.sample([level]), level, "collinearity within groups")[0].values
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
        nan_policy=policy(options),
    )


def weights(options: Namespace) -> Result:
    data, matrix, rows = _matrix_or_rows(options)
    words = options.log_likelihoods
    logs = None if words is None else data.vector(words, "--log-likelihoods")
    return qf.dilution_weights(
        matrix, predictions=rows, log_likelihoods=logs, nan_policy=policy(options)
    )


def chebyshev(options: Namespace) -> Result:
    data, matrix, rows = _matrix_or_rows(options)
    cov = matrix if rows is None else qf.moments(rows, nan_policy=policy(options))
    return qf.chebyshev_bound(cov, data.vector(options.limits, "--limits", broadcast=True))


def demo(options: Namespace) -> Result:
    """The example of Garthwaite and Koch (2016, Section 5.2)."""
    options.out = options.out or ["athletes.rds"]
    options.bootstrap, options.seed = 100_000, 1
    athletes = qf.datasets.athletes()
    data = Data("athletes", athletes.drop(columns=["sex", "sport"]), athletes["sex"])
    samples = [data.sample([sex]) for sex in ("female", "male")]
    return cast(Result, qf.hotelling(*samples, rotation=[("Hg", "Hc"), ("Bfat", "SSF")]))


COMMANDS: dict[str, Callable[[Namespace], Result | None]] = {
    command.__name__: command
    for command in (
        hotelling,
        manova,
        mahalanobis,
        outliers,
        monitor,
        score,
        discriminant,
        collinearity,
        weights,
        chebyshev,
        demo,
    )
}
