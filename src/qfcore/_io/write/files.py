"""`export`, its choice of a writer, and drafts that replace a file only once they are whole."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qfcore._base.messages import input_error, listing
from qfcore._base.options import as_path
from qfcore._base.results.result import Result
from qfcore._io.write.common import Results
from qfcore._io.write.csv import write_csv
from qfcore._io.write.json import write_json
from qfcore._io.write.rds import write_rdata, write_rds
from qfcore._io.write.script import write_script

_WRITERS: dict[str, Callable[[BinaryIO, Results], None]] = {
    ".rds": write_rds,
    ".RData": write_rdata,
    ".rda": write_rdata,
    ".json": write_json,
    ".csv": write_csv,
    ".R": write_script,
}


def export(result: Result | Mapping[str, Result], path: str | os.PathLike[str]) -> None:
    """Write a result, or a dict of them, for R. If writing fails, an old file stays whole.

    The suffix picks the format:

    - ``.rds``: a named list for ``readRDS``. A test is of class ``htest``, and a bootstrap
      of class ``boot``. Doubles arrive bit for bit.
    - ``.RData`` or ``.rda``: the same for ``load``, as ``result`` or under the dict's keys.
    - ``.json``: the same fields, for ``jsonlite::fromJSON``.
    - ``.csv``: one tidy table with broom's column names. Text that a spreadsheet would take
      for a formula gets an apostrophe in front.
    - ``.R``: a script with the data, which recomputes the result and fails if it differs.

    Parameters
    ----------
    result : any qfcore result, or a mapping from names to results
    path : str or path

    See Also
    --------
    load : Reads moments and monitors back.

    Examples
    --------
    >>> qf.export(qf.hotelling([[1, 2], [3, 2], [5, 8], [2, 1]]), "test.rds")
    """
    results, target = _as_results(result), as_path(path)
    write = writer_for(target, "path")
    with replacing(target) as draft:
        write(draft.file, results)


def writer_for(path: Path, argument: str) -> Callable[[BinaryIO, Results], None]:
    """Return the writer for a path's suffix. `argument` names the path in an error."""
    for suffix, writer in _WRITERS.items():
        if path.suffix.lower() == suffix.lower():
            return writer
    suffixes = listing(list(_WRITERS), "or")
    raise ValueError(f"{argument} must end in {suffixes}, but is {str(path)!r}")


def _as_results(result: object) -> Results:
    """Return the argument of `export` if it is a result, or results under names for R; or raise."""
    if isinstance(result, Result):
        return result
    if hasattr(result, "compute"):
        remedy = "export result.compute(), or one row as result.row(i)"
        raise input_error("result is lazy", remedy, TypeError)
    if not isinstance(result, Mapping):
        kind = type(result).__name__
        raise TypeError(f"result must be a qfcore result or a dict of them, not a {kind}")
    if not result:
        raise ValueError("result is an empty dict")
    for key, value in result.items():
        if not isinstance(key, str) or not key or "\0" in key:
            raise TypeError(f"the keys of result must be names for R, not {key!r}")
        if not isinstance(value, Result):
            raise TypeError(f"result[{key!r}] is a {type(value).__name__}, not a qfcore result")
    return dict(result)


class Draft:
    """A hidden file that takes the place of another when it is published."""

    def __init__(self, target: Path) -> None:
        self.target = target.resolve()  # write through a link, not over it
        self.path = self.target.with_name(f".qfcore-{secrets.token_hex(8)}.tmp")
        self.file: BinaryIO
        self._is_published = False

    def publish(self) -> None:
        """Put the draft in its place, if it is not there yet. Later writes go to that file."""
        if self._is_published:
            return
        self.file.flush()
        os.fsync(self.file.fileno())
        if self.target.is_file():
            shutil.copymode(self.target, self.path)
        self.path.replace(self.target)
        self._is_published = True


@contextmanager
def replacing(path: Path) -> Iterator[Draft]:
    """Open a draft of a file, and publish it at the end. After an error it is deleted."""
    draft = Draft(path)
    try:
        with draft.path.open("xb") as draft.file:
            yield draft
            draft.publish()
    except OSError as error:
        # An error that names another file is about data that were read meanwhile.
        if error.filename not in (None, str(draft.path), str(draft.target)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.path.exists():
            draft.path.unlink()
