"""Chooses a writer by the suffix, and replaces a file only once the new one is whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qfcore._base.result import Result
from qfcore._version import __version__

FORMAT_VERSION = 1


def export(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result for R, where ``readRDS(path)`` gives a named list.

    Doubles arrive bit for bit, with their names. A test is of class ``htest``, so ``print``
    and ``broom::tidy`` work on it. If writing fails, an existing file is left as it was.

    Parameters
    ----------
    result : any qfcore result
    path : str or path
        Ending in ``.rds``.

    Examples
    --------
    >>> qf.export(qf.hotelling([[1, 2], [3, 2], [5, 8], [2, 1]]), "test.rds")
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a qfcore result, not a {type(result).__name__}")
    target = Path(path).expanduser()
    if target.suffix.lower() != ".rds":
        raise ValueError(f"path must end in .rds, but is {os.fspath(path)!r}")

    from qfcore._export.rds import write_rds

    record = {**result._record(), "qfcore_version": __version__, "format_version": FORMAT_VERSION}
    with _replacing(target) as file:
        write_rds(file, record, result._r_class)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    target = path.resolve()  # write through a link, not over it
    draft = target.with_name(f".qfcore-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
