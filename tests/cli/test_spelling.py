"""The command line spells options as flags, and leaves the user's own words alone."""

import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import qfcore as qf
from qfcore._base.messages import Option
from qfcore._cli.arguments import parse
from qfcore._cli.messages import spelling_of

ROWS = pd.DataFrame(np.random.default_rng(0).normal(50, 2, (40, 3)).round(2), columns=list("abc"))
TEXT = ROWS.to_csv(index=False)
PYTHON_SPELLING = re.compile(r"\b[a-z_]{3,}=|\bqf\.")


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qf.export(qf.monitor(ROWS), "m.json")


@pytest.mark.parametrize(
    ("content", "flags", "status", "spelled"),
    [
        (TEXT + "1,2\n" + "1,2,3\n", "", 1, ["--sep", "--header", "--skip", "--footer"]),
        (TEXT.replace(",", "\t") + "1\t\t2\t3\n1\t2\t3\n", "", 1, ["--sep space"]),
        (TEXT + "1,x,3\n", "", 1, ["--missing", "--text"]),
        (TEXT + '1,"2,345",3\n', "", 1, ["--decimal '.'", "--decimal ','"]),
        (TEXT + "Total,2,3\n", "", 1, ["--footer 1", "--footer 0"]),
        (TEXT, "--skip 99", 1, ["--skip 99"]),
        (TEXT, "--name x", 1, ["--name"]),
        (TEXT, "--sep ab", 1, ["--sep must"]),
        (ROWS.to_csv(index=False, header=False), "", 0, ["--header"]),
        (ROWS.to_csv(index_label="id"), "", 0, ["--row-names none"]),
        (ROWS.rename("r{}".format).to_json(), "", 0, ["--transpose\n"]),
    ],
    ids=lambda value: "file" if len(str(value)) > 99 else None,
)
def test_errors_and_notes_of_the_reader(run, content, flags, status, spelled):
    Path("x").write_text(content)
    err = run(f"hotelling x {flags}", status).err
    assert all(flag in err for flag in spelled), err
    assert not PYTHON_SPELLING.search(err)


def test_an_error_keeps_its_options_in_a_subprocess(run):
    savemat("x.mat", {"u": np.eye(3), "v": np.eye(3)})
    err = run("hotelling x.mat", 1).err
    assert "--name" in err and "damaged" not in err
    with pytest.raises(ValueError, match="name=") as caught:
        qf.read_table("x.mat")
    assert (caught.type, caught.value.option) == (ValueError, "name")


def test_prints(run):
    ROWS.assign(a=(ROWS.a - 50).cumsum(), c=ROWS.b + ROWS.c / 100).to_csv("x.csv", index=False)
    out = run("hotelling x.csv").out
    assert "--rotate" in out and not PYTHON_SPELLING.search(out)


def test_a_stream(run, monkeypatch):
    lines = "a;b;c\n1;2.345;3\n1;x;3\n50;50;50\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines.encode())))
    for printed in run("score m.json"):
        assert "--decimal ','" in printed and "has 'x'" in printed
        assert "correct it" not in printed and not PYTHON_SPELLING.search(printed)


def test_a_command_offers_only_its_own_flags(run):
    Path("x.csv").write_text(TEXT + "1,x,3\n")
    err = run("score m.json x.csv", 1).err
    assert "--missing" in err and "text" not in err


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        (Option("n_resamples", 999), "--bootstrap 999"),
        (Option("rng"), "--seed"),
        (Option("rotation", ["a"]), "--rotate ['a']"),
        (Option("equal_cov", False), "--unequal"),
        (Option("nan_policy", "raise"), None),
        (Option("header", 0), "--header 0"),
    ],
)
def test_a_flag_of_another_name(option, flag):
    assert spelling_of(parse(["hotelling", "x.csv"]))(option) == flag


def test_outliers_has_its_own_flags_for_the_level_and_the_estimate():
    flag_of = spelling_of(parse(["outliers", "x.csv", "--bootstrap", "99"]))
    assert flag_of(Option("level")) == "--alpha"
    assert flag_of(Option("robust", "shrinkage")) == "--method shrinkage"


def test_score_does_not_offer_name_to_choose_a_model(run):
    qf.export({"u": qf.monitor(ROWS), "v": qf.monitor(ROWS)}, "both.json")
    Path("x.csv").write_text(TEXT)
    err = run("score both.json x.csv", 1).err
    assert "'u' and 'v'" in err and "export" in err and "name" not in err


@pytest.mark.parametrize("name", ["sep=", "weights=", "footer=1", "line 3"])
def test_a_name_that_looks_like_an_option_is_unchanged(run, name):
    table = ROWS.rename(columns={"a": name})
    table.to_csv(path := f"{name}.csv", index=False)
    out, err = run(f"hotelling '{path}'")
    assert f"\n{name} " in out and f"{name}, b, c" in err
    Path(path).write_text(table.to_csv(index=False) + "x,2,3\n")
    err = run(f"hotelling '{path}'", 1).err
    assert f"{path}: " in err and f"column {name!r}" in err and "--missing" in err
