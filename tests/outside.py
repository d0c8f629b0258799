"""Building and running programs as an outsider would."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def lacks(what):
    """CI installs everything, and sets QFCORE_REQUIRE_R so that nothing is skipped."""
    (pytest.fail if os.environ.get("QFCORE_REQUIRE_R") else pytest.skip)(f"needs {what}")


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            lacks(program)


def require_lapack():
    if not run(ROOT, "cc", "-print-file-name=liblapack.so").stdout.startswith(b"/"):
        lacks("the development files of LAPACK")


def run(folder, *command, status=0, env=None, **options):
    options |= {"cwd": folder, "env": os.environ | (env or {}), "timeout": 900}
    done = subprocess.run(command, capture_output=True, **options)
    assert done.returncode == status, (done.stdout + done.stderr).decode(errors="replace")
    return done


def example(name, folder):
    return Path(shutil.copytree(ROOT / "examples" / name, folder / name))
