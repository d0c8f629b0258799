"""Checks before a run that the flags go together, and that no output would harm an input."""

import os
import stat
import sys
from argparse import Namespace
from pathlib import Path
from typing import IO, Any

from qfcore._cli.arguments import SCORING_COMMANDS, UsageError
from qfcore._cli.messages import as_flag
from qfcore._cli.scored_rows import has_suffix, parquet_library
from qfcore._io.plots.figures import pyplot
from qfcore._io.write.files import writer_for

BOOTSTRAP_OPTIONS = ("bootstrap", "seed", "r_seed", "level", "interval", "workers", "block_length")
BOOTSTRAP_SWITCHES = ("simultaneous", "differences", "ranks")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")
_INPUTS = ("file", "second", "score", "model")


def check_options(options: Namespace) -> None:
    """Refuse flags that do not go together and bad outputs, before a long run and not after it."""
    other_use = {"seed": options.permutations, "level": options.effect_size}
    for name in BOOTSTRAP_OPTIONS:
        if getattr(options, name) is not None and not (options.bootstrap or other_use.get(name)):
            raise UsageError(f"{as_flag(name)} needs --bootstrap")
    for name in BOOTSTRAP_SWITCHES:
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
        elif options.command not in SCORING_COMMANDS or options.bootstrap:
            raise UsageError(f"--out {path} would hold scored rows, and this gives none")
        else:
            parquet_library()
    if options.plot is not None:
        if not has_suffix(options.plot, *_PICTURES):
            raise UsageError(f"--plot must end in .png, .pdf or .svg, but is {options.plot!r}")
        pyplot().switch_backend("Agg")
    _check_destinations(options)
    _check_by(options)


def _check_by(options: Namespace) -> None:
    """Refuse flags that need --by without it, and those that do not go with it."""
    if options.by is None:
        if options.adjust or (options.command == "hotelling" and options.row is not None):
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


def _check_destinations(options: Namespace) -> None:
    """Refuse an output that has no folder, or that is one of the inputs under any name."""
    names = filter(None, map(vars(options).get, _INPUTS))
    inputs = {_identity(sys.stdin if name == "-" else name) for name in names} - {None}
    if _identity(sys.stdout) in inputs:
        raise UsageError("standard output goes to the file of the data, and would spoil them")
    for path in map(Path, [*options.out, *filter(None, [options.plot])]):
        if not path.parent.is_dir():
            raise UsageError(f"cannot write {path}: there is no folder {path.parent}")
        if _identity(path) in inputs:
            raise UsageError(f"{path} holds the data, and writing to it would destroy them")


def _identity(file: str | Path | IO[Any] | None) -> tuple[int, int] | None:
    """Return the device and inode of a regular file; None for a pipe, a terminal or no file."""
    if file is None:
        return None
    try:
        status = os.stat(file if isinstance(file, str | Path) else file.fileno())
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
