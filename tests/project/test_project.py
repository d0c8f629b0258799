"""The documentation's examples, the demo, and what the package promises about itself."""

import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import interface
import numpy as np
import pytest

import qfcore as qf

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [module.name for module in pkgutil.walk_packages(qf.__path__, "qfcore.")]
MODULES.remove("qfcore.__main__")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    return sum(runner.run(test).failed for test in tests)


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = map(importlib.import_module, MODULES)
    tests = [t for m in modules for t in doctest.DocTestFinder().find(m, globs={"qf": qf})]
    # A public class bears the name of a module that neither it nor its methods are written in.
    for name, item in interface.public():
        if inspect.isclass(item):
            tests += doctest.DocTestFinder().find(item, name, module=False, globs={"qf": qf})
    tried = {test.name for test in tests if test.examples}
    assert len(tried) > 30 and {"Sample", "results.Bootstrap.interval"} <= tried
    assert run(tests) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    code = "\n".join(blocks(text, "pycon"))
    # A page shows the blank lines of its output as they are.
    code = re.sub(r"\n\n(?!>>>)(?=.)", "\n<BLANKLINE>\n", code)
    assert run([doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)]) == 0
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_each_line_of_the_page_for_r_users(tmp_path, rscript, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/r.md").read_text(encoding="utf-8")
    text, names = text[text.index("## Results from Python") :], {}
    for example in doctest.DocTestParser().get_examples("\n".join(blocks(text, "pycon"))):
        exec(example.source, names)
    assert "R confirms every value" in rscript('source("check.R")')

    pairs = re.findall(r"^\| `(.+?)` \| `(.+?)` \|$", text, re.MULTILINE)
    assert len(pairs) == len(re.findall(r"^\| `", text, re.MULTILINE)) > 20
    lines = [f'cat("\\n>", sprintf("%.17g", t({{{r}}})))' for r, _ in pairs]
    out = rscript(
        "\n".join([*blocks(text, "r"), *lines]), packages=["rrcov", "car", "broom", "corpcor"]
    )
    for (r, ours), line in zip(pairs, out.split("\n> ")[1:], strict=True):
        expected = np.array(line.split(), float)
        np.testing.assert_allclose(np.ravel(eval(ours, names)), expected, rtol=1e-8, err_msg=r)


def test_import_is_light():
    code = "import sys, qfcore; qfcore.hotelling; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "rdata", "dask", "scipy.stats", "pandas"} & set(loaded)


def test_the_reference_lists_every_public_function_with_its_arguments():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for prefix in "", "clusters.", "diagnostics.", "datasets.":
        module = getattr(qf, prefix[:-1]) if prefix else qf
        for name in module.__all__:
            if inspect.isfunction(function := getattr(module, name)):
                signature = inspect.signature(function)
                bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
                assert f"`{prefix}{name}{inspect.Signature(bare)}`" in page


def test_version():
    assert qf.__version__ == metadata.version("qfcore")
