import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from outside import lacks

import qfcore as qf
from qfcore._ext import simd

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def notes():
    return qf.datasets.banknotes().set_index("status")


@pytest.fixture
def genuine(notes):
    return notes.loc["genuine"].reset_index(drop=True)


@pytest.fixture
def counterfeit(notes):
    return notes.loc["counterfeit"].reset_index(drop=True)


@pytest.fixture
def sexes():
    """The female and the male athletes."""
    return [group.iloc[:, 2:] for _, group in qf.datasets.athletes().groupby("sex")]


@pytest.fixture(params=simd.supported_levels())
def level(request):
    """Runs a test once with each kernel that this CPU has."""
    before = qf.simd_level()
    simd.activate(request.param)
    yield request.param
    simd.activate(before)


@pytest.fixture
def rscript(tmp_path):
    """Runs R code in the test's folder, and returns what it printed."""

    def run(code, *, packages=(), status=0):
        if not shutil.which("Rscript"):
            lacks("R, but Rscript is not on the PATH")
        needs = [
            f'if (!requireNamespace("{p}", quietly = TRUE)) quit(status = 77)' for p in packages
        ]
        (tmp_path / "code.R").write_text("\n".join([*needs, code]), encoding="utf-8")
        done = subprocess.run(
            ["Rscript", "--vanilla", "code.R"],
            cwd=tmp_path,
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "LC_ALL": "C.UTF-8"},
        )
        if done.returncode == 77:
            lacks(f"the R packages {', '.join(packages)}")
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def from_r(rscript, tmp_path):
    """Gives R some tables by name, and returns the numbers of each show(...) in the code."""

    def run(code, *, packages=(), **tables):
        lines = ['show <- function(...) cat(sprintf("%.17g", unlist(list(...))), "\\n")']
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(tmp_path / f"{name}.csv", index=False)
            lines.append(f'{name} <- read.csv("{name}.csv")')
        printed = rscript("\n".join([*lines, code]), packages=packages)
        return [np.array(line.split(), float) for line in printed.splitlines()]

    return run
