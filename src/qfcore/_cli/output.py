"""What follows a command's analysis: the bootstrap, the table, and the files."""

from argparse import Namespace
from pathlib import Path
from typing import Any, cast

import numpy as np

import qfcore as qf
from qfcore._base.results.report import Report
from qfcore._base.results.result import Result, Style
from qfcore._bootstrap.result import Bootstrap
from qfcore._cli.arguments import SCORING, UsageError
from qfcore._cli.commands import COMMANDS
from qfcore._cli.destinations import check_destinations
from qfcore._cli.messages import note
from qfcore._cli.scored_rows import has_suffix, parquet_library, writing
from qfcore._io.plots.figures import pyplot
from qfcore._io.write.files import replacing, writer_for
from qfcore._partition.results import Partition

_RESAMPLING = ("bootstrap", "seed", "r_seed", "level", "interval", "workers", "block_length")
_FLAGS = ("simultaneous", "differences", "ranks")
_MORE = "see --top, --row and --out"
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def run(options: Namespace) -> None:
    for name in _RESAMPLING:
        vars(options).setdefault(name, None)
    for name in (*_FLAGS, "effect_size"):
        vars(options).setdefault(name, False)
    _check(options)
    if "by" in options:
        _check_many(options)
    result = COMMANDS[options.command](options)
    if result is None:
        note.flush()
        return
    style = Style(
        vars(options).get("top"),
        _MORE if "row" in options else "see --top and --out",
        options.level or 0.95,
        options.interval or "mirrored",
        options.simultaneous,
    )
    if options.bootstrap and isinstance(result, Partition):
        result = _bootstrap(result, options)
    report = Report() if vars(options).get("is_quiet") else result._full_report(style)
    if answer := _answer(result, options, style.level):
        result, report = answer, Report(report, answer._full_report(Style()))
    note.flush()
    try:
        if report.blocks:
            print(report.ranked().text(note.spelling), flush=True)
    finally:
        # A reader that leaves early, such as `head`, must not cost the files.
        _write(result, options, style)
        note.flush()


def _check(options: Namespace) -> None:
    """Find mistakes before a long run, not after it."""
    for name in _RESAMPLING:
        other_use = {"seed": vars(options).get("permutations"), "level": options.effect_size}
        if getattr(options, name) is not None and not (options.bootstrap or other_use.get(name)):
            raise UsageError(f"--{name.replace('_', '-')} needs --bootstrap")
    for name in _FLAGS:
        if getattr(options, name) and not options.bootstrap:
            raise UsageError(f"--{name} needs --bootstrap")
    if options.interval and (options.ranks or options.differences):
        raise UsageError("--interval does not apply to --ranks and --differences")
    if options.block_length and not options.serial:
        raise UsageError("--block-length needs --serial")
    if options.level is not None and not 0 < options.level < 1:
        raise UsageError(f"--level must be between 0 and 1, such as 0.95, not {options.level:g}")
    for path in options.out:
        if not has_suffix(path, ".parquet"):
            writer_for(Path(path), "--out")
        elif options.command not in SCORING or options.bootstrap:
            raise UsageError(f"--out {path} would hold scored rows, and this gives none")
        else:
            parquet_library()
    if options.plot is not None:
        if Path(options.plot).suffix.lower() not in _PICTURES:
            raise UsageError(f"--plot must end in .png, .pdf or .svg, but is {options.plot!r}")
        pyplot().switch_backend("Agg")
    check_destinations(options)


def _check_many(options: Namespace) -> None:
    """Of a command that can run many tests."""
    if options.by is None:
        if options.adjust or (options.row is not None and options.command == "hotelling"):
            raise UsageError(f"{'--adjust' if options.adjust else '--row'} needs --by")
        return
    for name in "permutations", "point", "factors":
        if vars(options).get(name):
            raise UsageError(f"--{name} does not go with --by")
    if options.row is not None:
        if options.adjust:
            raise UsageError("--adjust needs all the tests, so it does not go with --row")
    elif options.bootstrap or options.effect_size:
        flag = "--bootstrap" if options.bootstrap else "--effect-size"
        raise UsageError(f"{flag} needs one test of --by; choose it with --row")
    elif any(has_suffix(path, ".r", ".parquet") for path in options.out):
        raise UsageError("with --by, write .rds, .RData, .json or .csv; or choose one --row")


def _bootstrap(result: Partition, options: Namespace) -> Bootstrap:
    if np.ndim(result.statistic):
        raise UsageError(
            "--bootstrap needs one row; choose it with "
            + "--point or " * ("point" in options)
            + "--row"
        )
    rng = options.seed if options.r_seed is None else qf.RSeed(options.r_seed)
    boot = qf.bootstrap(
        result,
        options.bootstrap,
        rng=rng,
        workers=options.workers,
        block_length=options.block_length,
    )
    if rng is None:
        note(f"to repeat this run, pass --seed {boot.seed}")
    return boot


def _answer(result: Any, options: Namespace, level: float) -> Result | None:
    """To the further question, if one was asked."""
    if options.effect_size:
        return qf.effect_size(result.result if options.bootstrap else result, level)
    if options.differences:
        return cast(Result, result.differences(level, simultaneous=options.simultaneous))
    return cast(Result, result.ranks(level)) if options.ranks else None


def _write(result: Result, options: Namespace, style: Style) -> None:
    is_chosen = options.level or options.interval or options.simultaneous
    if options.out and is_chosen and isinstance(result, Bootstrap):
        note("files hold the default 95% intervals, whatever other ones were printed")
    for path in options.out:
        if isinstance(result, Partition) and has_suffix(path, ".parquet"):
            with writing([path]) as (_, parquet):
                parquet.write(result)
        else:
            qf.export(result, path)
            note(f"wrote {path}")
    if options.plot:
        figure: Any = _drawn(result, style).figure
        target = Path(options.plot)
        with replacing(target) as draft:
            figure.savefig(draft.file, format=target.suffix[1:].lower(), dpi=150)
        pyplot().close(figure)
        note(f"wrote {options.plot}")


def _drawn(result: Result, style: Style) -> Any:
    if not isinstance(result, Bootstrap):
        return qf.plot(result)
    options: dict[str, Any] = {"level": style.level, "method": style.method}
    if style.simultaneous:
        return qf.plot(result.interval(**options, simultaneous=True))
    return qf.plot(result, **options)
