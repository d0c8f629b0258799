"""Runs a command, and what follows its analysis: the bootstrap, the print, and the files."""

from argparse import Namespace
from pathlib import Path
from typing import Any, cast

import numpy as np

import qfcore as qf
from qfcore._base.results.report import Report, Style
from qfcore._base.results.result import Result
from qfcore._bootstrap.result import Bootstrap
from qfcore._cli import commands
from qfcore._cli.arguments import UsageError
from qfcore._cli.checks import BOOTSTRAP_OPTIONS, BOOTSTRAP_SWITCHES, check_options
from qfcore._cli.messages import note
from qfcore._cli.score import score
from qfcore._cli.scored_rows import has_suffix, open_row_files
from qfcore._io.plots.figures import pyplot
from qfcore._io.write.files import replacing
from qfcore._partition.results import Partition

# A command that lacks one of these flags is treated as if the flag was not given.
_ABSENT: dict[str, Any] = {
    **dict.fromkeys([*BOOTSTRAP_OPTIONS, "permutations", "group", "levels", "by", "adjust", "top"]),
    **dict.fromkeys([*BOOTSTRAP_SWITCHES, "effect_size", "is_quiet"], False),
    "factors": (),
}


def run(options: Namespace) -> None:
    """Check the options, run their command, and print and write its result."""
    for name, value in _ABSENT.items():
        vars(options).setdefault(name, value)
    check_options(options)
    command = score if options.command == "score" else getattr(commands, options.command)
    result: Result | None = command(options)
    if result is None:
        note.flush()
        return
    style = Style(
        options.top,
        "see --top, --row and --out" if "row" in options else "see --top and --out",
        options.level or 0.95,
        options.interval or "mirrored",
        options.simultaneous,
    )
    if options.bootstrap and isinstance(result, Partition):
        result = _bootstrap(result, options)
    report = Report() if options.is_quiet else result._full_report(style)
    if answer := _follow_up(result, options, style.level):
        result, report = answer, Report(report, answer._full_report(Style()))
    note.flush()
    try:
        if report.blocks:
            print(report.ranked().text(note.spelling), flush=True)
    finally:
        # A reader that leaves early, such as `head`, must not cost the files.
        _write(result, options, style)
        note.flush()


def _bootstrap(result: Partition, options: Namespace) -> Bootstrap:
    """Resample the result of one row or test, and note the seed if it was drawn."""
    if np.ndim(result.statistic):
        flags = "--point or --row" if "point" in options else "--row"
        raise UsageError(f"--bootstrap needs one row; choose it with {flags}")
    rng = options.seed if options.r_seed is None else qf.RSeed(options.r_seed)
    settings = {"workers": options.workers, "block_length": options.block_length}
    boot = qf.bootstrap(result, options.bootstrap, rng=rng, **settings)
    if rng is None:
        note(f"to repeat this run, pass --seed {boot.seed}")
    return boot


def _follow_up(result: Any, options: Namespace, level: float) -> Result | None:
    """Return the result of --effect-size, --differences or --ranks, or None if none is given."""
    if options.effect_size:
        return qf.effect_size(result.result if options.bootstrap else result, level)
    if options.differences:
        return cast(Result, result.differences(level, simultaneous=options.simultaneous))
    return cast(Result, result.ranks(level)) if options.ranks else None


def _write(result: Result, options: Namespace, style: Style) -> None:
    """Write the result to each --out, and draw it to --plot."""
    is_chosen = options.level or options.interval or options.simultaneous
    if options.out and is_chosen and isinstance(result, Bootstrap):
        note("files hold the default 95% intervals, whatever other ones were printed")
    for path in options.out:
        if isinstance(result, Partition) and has_suffix(path, ".parquet"):
            with open_row_files([path]) as (_, parquet):
                parquet.write(result)
        else:
            qf.export(result, path)
            note(f"wrote {path}")
    if options.plot:
        figure: Any = _plot(result, style).figure
        target = Path(options.plot)
        with replacing(target) as draft:
            figure.savefig(draft.file, format=target.suffix[1:].lower(), dpi=150)
        pyplot().close(figure)
        note(f"wrote {options.plot}")


def _plot(result: Result, style: Style) -> Any:
    """Plot a result, with the same intervals as were printed."""
    if not isinstance(result, Bootstrap):
        return qf.plot(result)
    options: dict[str, Any] = {"level": style.level, "method": style.method}
    if style.simultaneous:
        return qf.plot(result.interval(**options, simultaneous=True))
    return qf.plot(result, **options)
