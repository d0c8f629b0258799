"""Calls the libraries that read formats, which may be absent, or may crash on a damaged file."""

import importlib
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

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
