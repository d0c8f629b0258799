"""The examples in docstrings, and what the package promises about itself."""

import doctest
import importlib
import inspect
import pkgutil
import subprocess
import sys
import typing
from importlib import metadata

import interface
import pytest

import qfcore as qf

MODULES = [module.name for module in pkgutil.walk_packages(qf.__path__, "qfcore.")]
MODULES.remove("qfcore.__main__")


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
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert sum(runner.run(test).failed for test in tests) == 0


def test_import_is_light():
    code = "import sys, qfcore; qfcore.hotelling; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "rdata", "dask", "scipy.stats", "pandas"} & set(loaded)


def test_version():
    assert qf.__version__ == metadata.version("qfcore")


@pytest.mark.parametrize(("name", "function"), list(interface.functions()))
def test_every_public_argument_has_a_named_type(name, function):
    for argument, parameter in inspect.signature(function).parameters.items():
        kind = parameter.annotation
        if argument != "self":
            assert kind is not parameter.empty and typing.Any not in (
                kind,
                *typing.get_args(kind),
            ), argument
            assert kind is not str or argument in ("name", "message"), argument
