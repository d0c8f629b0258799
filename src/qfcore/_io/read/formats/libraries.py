"""What the formats' readers share: calling a library safely, and choosing among tables."""

import importlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qfcore._base.messages import Option, Words, counted, listing
from qfcore._io.read.reading import Reading, refusal_in

_CHILD_PROGRAM = """
import sys
sys.path[:], out, sys.stdout = sys.argv[1:], sys.stdout.buffer, sys.stderr
import pickle
from qfcore._io.read.reading import refusal_in
try:
    work, arguments = pickle.load(sys.stdin.buffer)
    outcome = work(*arguments)
except Exception as error:
    kind = MemoryError if isinstance(error, MemoryError) else ValueError
    outcome = error if refusal_in(error) else kind(str(error))  # a library's may not unpickle
pickle.dump(outcome, out, 5)
"""


def import_optional(module: str, package: str, purpose: str) -> Any:
    """Import an optional module, or raise an error that says to install its `package`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cause = "" if isinstance(error, ModuleNotFoundError) else f" ({error})"
        raise ImportError(f"{purpose} needs {package}{cause}: pip install {package}") from None


@contextmanager
def reporting_damage(kind: Words, reading: Reading) -> Iterator[None]:
    """Turn a library's errors, which are of many types and name no file, into one that does."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError | ImportError) or refusal_in(error):
            raise
        unread = "a kind of ", kind, f" that cannot be read ({error})"
        reading.fail(("it is damaged or cut short, or ", unread))


def run_in_subprocess(work: Callable[..., Any], *arguments: Any) -> Any:
    """Return ``work(*arguments)`` from a new process, as a damaged file can crash a library."""
    if not Path(sys.executable or "").name.lower().startswith("python"):  # embedded, or frozen
        return work(*arguments)
    command = [sys.executable, "-c", _CHILD_PROGRAM, *map(str, sys.path)]
    child = subprocess.run(command, input=pickle.dumps((work, arguments), 5), capture_output=True)
    outcome = ValueError("its reader crashed") if child.returncode else pickle.loads(child.stdout)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def require_cells(
    n_rows: int, n_columns: int, per_cell: int, reading: Reading, hedge: str = ""
) -> None:
    """Raise a MemoryError unless a table of this size fits, at `per_cell` bytes for each cell."""
    size = f"{hedge}{counted(n_rows, 'row')} of {counted(n_columns, 'column')}"
    reading.require_memory(per_cell * n_rows * n_columns, size)


def choose_table(names: Sequence[str], reading: Reading, noun: str = "table") -> str:
    """Return the table that `reading.name` picks, or the only one, and clear that option."""
    if not names:
        reading.fail(f"it holds no {noun}")
    if reading.name is None and len(names) > 1:
        reading.fail(f"it holds the tables {listing(names)}", ("choose one with ", Option("name")))
    if reading.name not in (None, *names):
        reading.fail(f"it has no table named {reading.name!r}, only {listing(names)}")
    name, reading.name = reading.name or names[0], None
    return name
