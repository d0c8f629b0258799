"""The manual: its samples run, its links hold, and what it says of behaviour is true."""

import doctest
import inspect
import json
import os
import re
import sys
from functools import reduce
from pathlib import Path

import catalog
import interface
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from outside import ROOT, require, run
from sphinxext.pages import PAGES, blocks, execute, samples

import qfcore as qf

TEXTS = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
FUNCTIONS = {name: item for name, item in interface.public() if inspect.isfunction(item)}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def section(page, heading):
    return TEXTS[page].split(f"\n## {heading}\n")[1].split("\n## ")[0]


def check_session(code, names):
    # A page shows the blank lines of its output as they are.
    code = re.sub(r"\n\n(?!>>>)(?=.)", "\n<BLANKLINE>\n", code)
    test = doctest.DocTestParser().get_doctest(code, names, "the page", None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test, clear_globs=False).failed == 0
    names |= test.globs
    plt.close("all")


def shell(code):
    require(*re.findall("Rscript", code))
    return run(".", "bash", "-eo", "pipefail", "-c", f"exec 2>&1\n{code}").stdout.decode()


@each_page
def test_the_samples_of_a_page_run_in_order(page, tmp_path, monkeypatch, rscript):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    (tmp_path / "src").symlink_to(ROOT / "src")
    names, r_code = {}, []
    for language, code in samples(TEXTS[page.stem]):
        if language == "pycon":
            check_session(code, names)
        elif language == "console":
            command, shown = re.fullmatch(r"\$ (.*?[^\\])\n(.*)", code, re.DOTALL).groups()
            assert shell(command) == shown
        elif language == "c" or code.startswith("make "):
            assert page.stem in ("README", "embedding")  # see .ci/run and test_library.py
        elif code.startswith("library(qfcore)"):
            assert page.stem == "r"  # see test_r_package.py
        elif language == "sh":
            shell(code)
        elif language == "r":
            r_code.append(code)
        else:
            assert language in ("figure", "text")
    if r_code:
        rscript("\n".join(r_code), packages=["broom"])


@each_page
def test_no_sample_is_overlooked(page):
    fenced = [language for language, _ in samples(TEXTS[page.stem]) if language != "figure"]
    assert TEXTS[page.stem].count("```") == 2 * len(fenced)


@each_page
def test_links_hold_in_the_markdown(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page.stem]):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", k.lower()).replace(" ", "-") for k in headings]


def test_every_function_that_the_pages_name_exists():
    for name in set(re.findall(r"`qf\.([a-zA-Z_.]+)", " ".join(TEXTS.values()))):
        assert reduce(getattr, name.split("."), qf), name


def test_each_line_of_the_table_for_r_users(tmp_path, rscript, monkeypatch):
    monkeypatch.chdir(tmp_path)
    execute("\n".join(blocks(TEXTS["r"], "pycon")), names := {})
    text = section("r", "From R calls to ours")
    pairs = re.findall(r"^\| `(.+?)` \| `(.+?)` \|$", text, re.MULTILINE)
    assert len(pairs) == len(re.findall(r"^\| `", text, re.MULTILINE)) > 20
    lines = [f'cat("\\n>", sprintf("%.17g", t({{{r}}})))' for r, _ in pairs]
    out = rscript("\n".join([*blocks(text, "r"), *lines]), packages=["rrcov", "car", "corpcor"])
    for (r, ours), line in zip(pairs, out.split("\n> ")[1:], strict=True):
        expected = np.array(line.split(), float)
        assert_allclose(np.ravel(eval(ours, names)), expected, rtol=1e-8, err_msg=r)


def test_the_fields_that_an_export_renames(tmp_path):
    lines = re.findall(r"^\| (`.*`) \| `(.*\..*)` \|$", section("export", "Fields"), re.MULTILINE)
    listed = {(name, field) for names, field in lines for name in re.findall(r"\w+", names)}
    found = set()
    for result in catalog.results().values():
        qf.export(result, tmp_path / "x.json")
        for field in json.loads((tmp_path / "x.json").read_bytes()).keys() - {"data.name"}:
            own = {(name, to) for name, to in listed if to == field and hasattr(result, name)}
            assert own or "." not in field or hasattr(result, "result"), field
            found |= own
    assert found == listed


def test_which_way_each_matrix_applies(genuine):
    x = genuine.to_numpy()
    centred, whitened = x - x.mean(axis=0), qf.whiten(x, method="PCA")
    assert_allclose(centred @ whitened.matrix.T, whitened.components, atol=1e-9)
    matrix = qf.corr_max(genuine.cov()).matrix
    assert_allclose(centred @ matrix.T, qf.mahalanobis(x).components, atol=1e-9)
    for method, found in ("cos-max", qf.cos_max(x)), ("cos-square", qf.cos_square(x)):
        assert_allclose(centred / found.scale @ found.matrix, found.components, atol=1e-9)
        assert_allclose(qf.collinearity(x, method=method).matrix, found.matrix, atol=1e-8)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_under_see_also_exists(name):
    docstring = inspect.getdoc(FUNCTIONS[name])
    for entries in re.findall(r"^See Also\n-+\n(.*?)(?:\n\n|\Z)", docstring, re.S | re.M):
        for related in re.findall(r"^(\S+) : ", entries, re.M):
            assert callable(reduce(getattr, related.split("."), qf)), related
