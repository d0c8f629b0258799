"""What the readers of all formats do about their libraries, and about several tables."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qfcore._common.errors import counted, listing
from qfcore._machine.limits import require_memory
from qfcore._reading.notes import Reading


def library(module: str, package: str, user: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        cause = "" if isinstance(error, ModuleNotFoundError) else f" ({error})"
        raise ImportError(f"{user} needs {package}{cause}: pip install {package}") from None


@contextmanager
def unless_damaged(kind: str, reading: Reading) -> Iterator[None]:
    """Each library has errors of its own, and none names the file."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError | ImportError) or str(error).startswith(reading.source):
            raise
        reading.fail(
            f"it is damaged or cut short, or a kind of {kind} that cannot be read ({error})"
        )


def require_cells(
    n_rows: int, n_columns: int, per_cell: int, reading: Reading, how: str = ""
) -> None:
    size = f"{how}{counted(n_rows, 'row')} of {counted(n_columns, 'column')}"
    require_memory(per_cell * n_rows * n_columns, f"{reading.source} holds {size}, and")


def chosen_table(names: Sequence[str], reading: Reading, lacking: str = "table") -> str:
    if not names:
        reading.fail(f"it holds no {lacking}")
    if reading.name is None and len(names) > 1:
        reading.fail(f"it holds the tables {listing(names)}; choose one with name=")
    if reading.name not in (None, *names):
        reading.fail(f"it has no table named {reading.name!r}, only {listing(names)}")
    name, reading.name = reading.name or names[0], None
    return name
