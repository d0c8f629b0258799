"""Checks that a command can write its output, and that doing so harms none of its input."""

import os
import stat
import sys
from argparse import Namespace
from pathlib import Path
from typing import IO, Any

from qfcore._cli.arguments import UsageError

_INPUTS = ("file", "second", "score", "model")


def check_destinations(options: Namespace) -> None:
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
