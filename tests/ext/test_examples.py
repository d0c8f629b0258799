"""What calls the core through the Python package, built away from the checkout."""

import importlib.util
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
import plain
import pytest
from numpy.testing import assert_array_equal
from outside import ROOT, example, run

import qfcore as qf

X = plain.sample(np.random.default_rng(0), 6000, 5)
HEADER = Path(qf.get_include(), "qfcore.h")


def load(path):
    spec = importlib.util.spec_from_file_location(path.name.split(".")[0], path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_cython(tmp_path):
    assert not Path(qf.__file__).is_relative_to(ROOT / "src")
    folder = example("cython", tmp_path)
    run(folder, sys.executable, "setup.py", "build_ext", "--inplace", env={"CFLAGS": "-O0"})
    score = load(next(folder.glob("rolling.*.so"))).rolling_contributions
    expected = [qf.mahalanobis(X[t], X[t - 30 : t]).contributions for t in range(30, 80)]
    assert_array_equal(score(X[:80], 30), expected)
    with pytest.raises(ValueError, match="at row 4, the matrix is singular"):
        score(X[:80], 4)


def test_numba(tmp_path):
    score = load(example("numba", tmp_path) / "groups.py").contributions
    groups = X.reshape(200, 30, 5).copy()
    assert_array_equal(score(groups), [qf.mahalanobis(group).contributions for group in groups])
    groups[7, :, 2] = 1
    with pytest.raises(ValueError, match="in group 7, the matrix is singular"):
        score(groups)


def embedded(folder, compiler):
    """The command that runs capsule.c, built against the header in this folder."""
    setting = sysconfig.get_config_var
    flags = ["-Wall", "-Wextra", "-Werror", "-I.", f"-I{sysconfig.get_path('include')}"]
    libraries = [
        f"-L{setting('LIBDIR')}",
        f"-L{setting('LIBPL')}",
        f"-Wl,-rpath,{setting('LIBDIR')}",
    ]
    libraries += [f"-lpython{setting('LDVERSION')}", *setting("LIBS").split()]
    libraries += setting("SYSLIBS").split() + setting("LINKFORSHARED").split() * (
        sys.platform == "linux"
    )
    source = Path(__file__).with_name("capsule.c")
    run(folder, compiler, *flags, "-DOTHER_FILE", "-c", source, "-o", "other.o")
    run(folder, compiler, *flags, source, "other.o", *libraries)
    return "./a.out", sys.executable


@pytest.mark.parametrize(
    ("compiler", "header"),
    [
        *(("cc", ROOT / f"tests/data/qfcore-{version}.h") for version in (1, 2)),
        ("cc", HEADER),
        ("c++", HEADER),
    ],
)
def test_a_program_that_runs_python(tmp_path, compiler, header):
    shutil.copy(header, tmp_path / "qfcore.h")
    # The variances are 4/3 and 16/3, and the point is 2 and -2 from the means.
    expected = (4 / 3) ** 0.5, (16 / 3) ** -0.5, -2 / (16 / 3) ** 0.5, 3 + 3 / 4, 16 / 3
    out = run(tmp_path, *embedded(tmp_path, compiler)).stdout.decode()
    assert out.split() == ["success:", *(f"{value:.6f}" for value in expected)]


def test_a_newer_header_is_refused(tmp_path):
    header = HEADER.read_text().replace("#define QF_API_VERSION ", "#define QF_API_VERSION 9")
    (tmp_path / "qfcore.h").write_text(header)
    done = run(tmp_path, *embedded(tmp_path, "cc"), status=1)
    assert b"built for version 92 of the qfcore C API" in done.stderr
