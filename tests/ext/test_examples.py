"""Builds each example as an outsider would: away from the checkout, on the installed wheel."""

import importlib.util
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import plain
import pytest
from numpy.testing import assert_array_equal

import qfcore as qf

ROOT = Path(__file__).parents[2]
X = plain.sample(np.random.default_rng(0), 30_000, 5)


@pytest.fixture
def example(tmp_path):
    assert not Path(qf.__file__).is_relative_to(ROOT / "src")
    return lambda name: Path(shutil.copytree(ROOT / "examples" / name, tmp_path / name))


def run(folder, *command, status=0, **options):
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=300, **options)
    assert done.returncode == status, done.stderr.decode()
    return done


def load(path):
    spec = importlib.util.spec_from_file_location(path.name.split(".")[0], path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def make(folder, *settings):
    run(folder, "make", f"PYTHON={sys.executable}", "CFLAGS=-Wall -Wextra -Werror", *settings)


def test_cython(example, monkeypatch):
    folder = example("cython")
    monkeypatch.setenv("CFLAGS", "-O0")
    run(folder, sys.executable, "setup.py", "build_ext", "--inplace")
    score = load(next(folder.glob("rolling.*.so"))).rolling_contributions
    expected = [qf.mahalanobis(X[t], X[t - 30 : t]).contributions for t in range(30, 80)]
    assert_array_equal(score(X[:80], 30), expected)
    with pytest.raises(ValueError, match="at row 4, the matrix is singular"):
        score(X[:80], 4)


def test_numba(example):
    score = load(example("numba") / "groups.py").contributions
    groups = X[:6000].reshape(200, 30, 5).copy()
    assert_array_equal(score(groups), [qf.mahalanobis(group).contributions for group in groups])
    groups[7, :, 2] = 1
    with pytest.raises(ValueError, match="in group 7, the matrix is singular"):
        score(groups)


@pytest.mark.parametrize("compiler", ["cc", "c++"])
def test_c(example, compiler):
    folder = example("c")
    make(folder, f"CC={compiler}")
    X[:5000].tofile(folder / "reference")
    command = "./score_stream", "5", "reference"
    out = np.frombuffer(run(folder, *command, input=X.tobytes()).stdout).reshape(-1, 5)
    assert_array_equal(out, qf.mahalanobis(X, X[:5000]).contributions)
    X[:3].tofile(folder / "reference")
    assert b"singular" in run(folder, *command, input=b"", status=1).stderr


def test_a_newer_header_is_refused(example):
    folder = example("c")
    header = Path(qf.get_include(), "qfcore.h").read_text()
    (folder / "qfcore.h").write_text(header.replace("QF_API_VERSION 1", "QF_API_VERSION 99"))
    make(folder, "CFLAGS=-I.")
    done = run(folder, "./score_stream", "5", "reference", status=1)
    assert b"built for version 99 of the qfcore C API" in done.stderr


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="counts the calls of glibc's malloc")
def test_a_hot_loop_in_another_source_file_allocates_nothing(example):
    folder = example("c")
    (folder / "score_stream.c").rename(folder / "main.c")
    shutil.copy(ROOT / "tests/hot_loop.c", folder / "score_stream.c")
    main = (folder / "main.c").read_text().replace("fit(argv[2]);", "return hot_loop();\nfit(0);")
    (folder / "main.c").write_text(main.replace("int main(", "int hot_loop(void);\nint main("))
    make(folder, "CFLAGS=main.c")
    assert run(folder, "./score_stream", "5", "none").stdout == b"given: 0, own: 8\n"
