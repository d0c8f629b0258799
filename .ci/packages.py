"""Installs what `make dist` built into clean environments outside the checkout, and tests it.

By default: the wheel, with the oldest dependencies that pyproject.toml admits. With --all, also:
the sdist and the git URL, the other interpreters named, and the whole test suite in place of its
quick part.
"""

import argparse
import os
import sys
import tempfile
import tomllib
from pathlib import Path

from release import ROOT, check_demo, environment, run, snapshot

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PROJECT = PYPROJECT["project"]
QUICK = ["capi", "inputs", "paper_2012", "paper_2016", "r_reference", "release", "to_frame"]
QUICK += ["culprits", "load", "read_*"]


def check(title: str, home: Path, tests: list[Path]) -> None:
    check_demo(home)
    frozen = run(home, home / "env/bin/pip", "freeze").split()
    versions = [line for line in frozen if line.split("==")[0] in ("numpy", "scipy", "pandas")]
    outcome = run(home, home / "env/bin/pytest", "-q", *tests).splitlines()[-1] if tests else ""
    print(f"{title} ({', '.join(versions)}): the demo ran. {outcome}", flush=True)


def group(name: str) -> list[str]:
    """Return the requirements of a dependency group, with those of the groups that it includes."""
    requirements = []
    for entry in PYPROJECT["dependency-groups"][name]:
        requirements += [entry] if isinstance(entry, str) else group(entry["include-group"])
    return requirements


def oldest(requirements: list[str]) -> list[str]:
    """Pin each requirement to its lower bound."""
    return [line.replace(">=", "==", 1) for line in requirements]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("pythons", nargs="*", help="other interpreters")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in make test
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = snapshot(folder)
        (wheel,), (sdist,) = ROOT.glob("dist/qfcore-*.whl"), ROOT.glob("dist/qfcore-*.tar.gz")

        quick = [path for name in QUICK for path in source.glob(f"tests/*/test_{name}.py")]
        # The oldest NumPy, SciPy and pandas have no wheels for later Pythons.
        pins = oldest(PROJECT["dependencies"]) if sys.version_info < (3, 13) else []
        few = ["pytest", "mpmath", "openpyxl", *PROJECT["optional-dependencies"]["formats"]]
        extras = group("test") if options.all else few
        beside = extras
        if pins:
            # Later releases of pyarrow need NumPy 2, but do not say so.
            pins.append("pyarrow<21" if options.all else "pyarrow==15")
            # pyreadstat needs a later narwhals than qfcore does.
            beside = [line for line in extras if not line.startswith("pyreadstat")]
        home = environment(folder, sys.executable, wheel, *pins, *beside)
        check("The wheel", home, [source / "tests"] if options.all else quick)
        if options.all:
            check("The sdist", environment(folder, sys.executable, sdist), [])
            for python in options.pythons or [sys.executable]:
                home = environment(folder, python, f"git+{source.as_uri()}", *extras)
                check(f"The git URL with {python}", home, [source / "tests"])


if __name__ == "__main__":
    main()
