"""The documentation's examples, the demo, and what the package promises about itself."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import qfcore as qf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(qf.__path__, "qfcore.")]


def run(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    return sum(runner.run(test).failed for test in tests)


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = map(importlib.import_module, MODULES)
    tests = [t for m in modules for t in doctest.DocTestFinder().find(m, globs={"qf": qf})]
    assert sum(len(test.examples) for test in tests) > 30
    assert run(tests) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL))
    # A page shows the blank lines of its output as they are.
    code = re.sub(r"\n\n(?!>>>)(?=.)", "\n<BLANKLINE>\n", code)
    assert run([doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)]) == 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_demo(tmp_path, rscript):
    command = [sys.executable, ROOT / "examples/athletes.py"]
    out = subprocess.check_output(command, cwd=tmp_path, encoding="utf-8")
    assert "T² = 1199.1" in out
    assert out.split("\nWrote")[0] in (ROOT / "README.md").read_text(encoding="utf-8")
    assert rscript('cat(round(sum(readRDS("athletes.rds")$contributions), 1))') == "1199.1"


def test_import_is_light():
    code = "import sys, qfcore; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "rdata", "dask", "scipy.stats", "pandas"} & set(loaded)


def test_version():
    assert qf.__version__ == metadata.version("qfcore")
