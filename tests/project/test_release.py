"""What release 0.1.0 promised: its names, signatures, flags and pickles."""

import json
import pickle
import re
import zipfile
from pathlib import Path

import interface
import numpy as np
import pytest

import qfcore as qf

FOLDER = Path(__file__).parents[1] / "data" / "release-0.1.0"
RELEASED = json.loads((FOLDER / "interface.json").read_text())
NOW = json.loads(json.dumps(interface.described()))
with zipfile.ZipFile(FOLDER / "pickles.zip") as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}
PICKLED = [name.removesuffix(".pickle") for name in FILES if name.endswith(".pickle")]


def test_no_name_attribute_or_base_class_has_gone():
    assert set(RELEASED["names"]) <= set(NOW["names"])
    for kind in "attributes", "bases":
        for name, old in RELEASED[kind].items():
            assert set(old) <= set(NOW[kind][name]), name


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_still_binds(name):
    old, new = RELEASED["signatures"][name], NOW["signatures"][name]
    now = {argument: (k, kind, default) for k, (argument, kind, default) in enumerate(new)}
    for k, (argument, kind, default) in enumerate(old):
        position, new_kind, new_default = now.pop(argument)
        assert new_kind == kind and default in (None, new_default)
        assert position == k or kind in ("KEYWORD_ONLY", "VAR_KEYWORD")
    assert all(default is not None for _, _, default in now.values())


def test_every_released_flag_means_the_same():
    for flag, old in RELEASED["flags"].items():
        new = NOW["flags"][flag]
        assert set(old["choices"] or ()) <= set(new["choices"] or ()), flag
        assert {**new, "choices": None} == {**old, "choices": None}, flag
    for flag in NOW["flags"].keys() - RELEASED["flags"].keys():
        is_new_command = f"{flag.split()[0]} -h" not in RELEASED["flags"]
        assert is_new_command or not NOW["flags"][flag]["required"], flag


def assert_within(old, new, path):
    """Fields may have been added. Numbers that are worked out anew agree to rounding."""
    if isinstance(old, dict):
        for key in old.keys() - {"qfcore_version"}:
            assert_within(old[key], new[key], f"{path}.{key}")
    elif old != new:
        old, new = np.array(old, float), np.array(new, float)
        size = np.abs(old[np.isfinite(old)]).max()
        np.testing.assert_allclose(new, old, rtol=1e-7, atol=1e-9 * size, err_msg=path)


def words(text):
    """The sign of a zero that is only rounding depends on the CPU, and so may a column's width."""
    return " ".join(re.sub(r"-(0\.0+)\b", r"\1", text).split())


@pytest.mark.filterwarnings("ignore::qfcore.BootstrapWarning")
@pytest.mark.parametrize("name", PICKLED)
def test_a_released_pickle_opens_whole(name, tmp_path):
    if name.startswith(("dask", "lazy")):
        pytest.importorskip("dask.dataframe")
    opened = pickle.loads(FILES[f"{name}.pickle"])
    for result in opened, pickle.loads(pickle.dumps(opened)):
        for line in FILES[f"{name}.txt"].decode().splitlines():
            assert words(line.replace("; see .row(i)", "")) in words(repr(result))
        whole = result.compute() if name.startswith("lazy") else result
        qf.export(whole, tmp_path / "x.json")
        exported = json.loads((tmp_path / "x.json").read_bytes())
        assert_within(json.loads(FILES[f"{name}.json"]), exported, name)
        if replicates := FILES.get(f"{name}.replicates"):
            found = qf.bootstrap(whole, 3, rng=1).replicates.tolist()
            assert_within(json.loads(replicates), found, name)


def test_released_seeds_errors_and_warnings_open():
    others = pickle.loads(FILES["others"])
    assert others["seed"] == qf.RSeed(5)
    assert others["error"].variables == ("a",)
    assert type(others["warning"]) is qf.AccuracyWarning
