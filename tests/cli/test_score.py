"""The commands that fit a monitor and apply it."""

import gzip
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qfcore as qf
from qfcore._cli import score

QFCORE = str(Path(sys.executable).with_name("qfcore"))
NOTES = qf.datasets.banknotes()
GOOD, NEW = NOTES.iloc[:100, 1:], NOTES.iloc[94:106, 1:].reset_index(drop=True)
TEXT = NEW.to_csv(index=False)


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NOTES.to_csv("notes.csv", index=False)
    Path("new.csv").write_text(TEXT)
    qf.export(fitted := qf.monitor(GOOD, lags=1), "m.rds")
    return fitted


@pytest.fixture
def piped(run, monkeypatch):
    def piped(contents, line="score m.rds", status=0):
        raw = contents if isinstance(contents, bytes) else contents.encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(raw)))
        return run(line, status)

    return piped


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_fit_save_and_score(run):
    flags = "--false-alarm 0.02 --lags 1 --smoothing 0.5 --robust huber --rotate left,right"
    out, _ = run(f"monitor notes.csv --group status --levels genuine {flags} --out a.json")
    options = {"false_alarm": 0.02, "lags": 1, "smoothing": 0.5, "rotation": [("left", "right")]}
    chart = qf.monitor(qf.Sample(GOOD, method="huber"), **options).score(NEW)
    assert f"Limit D² = {chart.limit:.5g}, for 2% false alarms" in out
    rows, found = table(run("score a.json new.csv").out), qf.culprits(chart)
    assert (
        rows.row.tolist() == list(range(1, 13)) and rows.flagged.tolist() == chart.flagged.tolist()
    )
    assert_allclose(rows.filter(like="contribution."), chart.contributions, 1e-9)
    assert_allclose(rows[["statistic", "p.value"]].T, [chart.statistic, chart.pvalue], 1e-9)
    assert rows.culprits.fillna("").tolist() == list(map(";".join, found.variables))
    assert (rows.flagged == (rows.statistic > rows.limit)).all() and found.explained.any()
    assert "the model was not saved" in run("monitor notes.csv").err


def test_files_of_rows_charts_and_figures(run):
    out, _ = run("score m.rds new.csv --out s.csv --out c.json --plot c.png")
    assert "start  length" in out and Path("s.csv").read_text() == run("score m.rds new.csv").out
    assert b'"flagged"' in Path("c.json").read_bytes() and Path("c.png").stat().st_size > 1000
    assert "would destroy" in run("score m.rds new.csv --out m.rds", 2).err


DIALECTS = {
    "plain": TEXT,
    "Windows": b"\xef\xbb\xbf" + TEXT.replace("\n", "\r\n").encode(),
    "old Mac": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "semicolons": "sep=;\n" + NEW.to_csv(index=False, sep=";", decimal=","),
    "tabs, reordered": NEW.iloc[:, ::-1].rename(columns=str.upper).to_csv(index=False, sep="\t"),
    "spaces": NEW.to_string(index=False),
    "quoted": NEW.to_csv(index=False, quoting=1),
    "titles and blank lines": "Line 3, night shift\n\n" + TEXT.replace("\n", "\n\n  \n"),
    "extra column": NEW.assign(who="Zoë").to_csv(index=False).encode("cp1252"),
    "no header": NEW.to_csv(index=False, header=False),
    "no header, time stamps": NEW.set_axis([f"12:{k:02}" for k in range(12)]).to_csv(header=False),
    "write.table": " ".join(f'"{name}"' for name in NEW)
    + "".join(f'\n"{k}" {line.replace(",", " ")}' for k, line in enumerate(TEXT.split()[1:], 1)),
    "UTF-16": TEXT.encode("utf-16"),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_a_pipe_and_a_file_give_the_same_rows(name, run, piped):
    contents, wanted = DIALECTS[name], run("score m.rds new.csv").out
    Path("x.txt").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    for out, err in piped(contents), run("score m.rds x.txt"):
        assert out == wanted
        assert ("ignored 'who'" in err) == (name == "extra column")


def test_bad_lines_are_named_and_the_stream_goes_on(piped, model):
    lines = TEXT.splitlines()
    lines[2], lines[4], lines[6] = lines[2].replace(",", ",x", 1), lines[4][:11], lines[6] + ",1"
    lines[8], lines[10] = "1,2,inf,4,5,6", '1,"2' + "9" * 200_000
    lines[11] = "NA" + lines[11][5:]
    out, err = piped("\n".join([*lines[:12], lines[0], lines[12]]))
    rows, gaps = table(out), [1, 3, 5, 7, 9, 10]
    assert_allclose(rows.statistic, model.score(NEW.drop(gaps).reindex(NEW.index)).statistic)
    causes = [
        "line 3, column 'left' has 'x1",
        "lacks 'right', 'lower'",
        "7 fields",
        "'right' is infinite",
        "line 11",
    ]
    for cause, problem in zip(causes, rows.problem[gaps], strict=False):
        assert cause in problem and cause in err
    assert (
        rows.problem[10] == "a missing value" and "of 6 rows flagged; 6 others got no score" in err
    )


@pytest.mark.parametrize("n", [12, 1200])
@pytest.mark.parametrize(("names", "sep"), [(list(NEW), ","), (list(NEW), "\t"), (["left"], ",")])
def test_a_line_of_empty_cells_is_a_lost_row(run, piped, n, names, sep):
    rows = pd.DataFrame(np.random.default_rng(0).normal(130, size=(n, len(names))), columns=names)
    rows.loc[[4, 8, 9]] = np.nan
    rows.to_csv("x.csv", index=False, sep=sep), rows.to_excel("x.xlsx", index=False)
    model = qf.monitor(rows, lags=1, nan_policy="omit") if n > 12 else qf.monitor(GOOD[names])
    qf.export(model, "m.rds")
    for out, err in (
        piped(Path("x.csv").read_text()),
        *map(run, ["score m.rds x.csv", "score m.rds x.xlsx"]),
    ):
        assert_allclose(table(out).statistic, model.score(rows).statistic)
        assert f"of {n - 3:,} rows flagged; 3 others got no score" in err
    if n > 12:
        assert "row 5 of the data is missing" in run("monitor x.csv --lags 1", 1).err
        run("monitor x.csv --lags 1 --omit-missing --out m.rds")
        assert_allclose(qf.load("m.rds").moments.cov, model.moments.cov)
        with pytest.warns(qf.ReadingWarning, match="only empty cells were skipped"):
            assert len(qf.read_table("x.csv")) == n - 3


def test_batches_start_anew(run, piped, model):
    NEW.assign(lot=np.tile(["01", "b"], 6)).to_csv("x.csv", index=False)
    wanted = np.column_stack([model.score(NEW[k::2]).statistic for k in (0, 1)]).ravel()
    out, err = run("score m.rds x.csv --clusters lot")
    assert_allclose(table(out).statistic, wanted)
    assert "ignored" not in err
    assert piped(Path("x.csv").read_text(), "score m.rds --clusters lot").out == out
    assert "has no column 'lit'" in run("score m.rds x.csv --clusters lit", 1).err
    NEW.assign(lot=[None] + ["a"] * 11).to_csv("x.csv", index=False)
    assert "has no label in row 1" in run("score m.rds x.csv --clusters lot", 1).err


def test_a_stream_tells_its_guesses_and_fails_if_nothing_is_scored(piped):
    lines = NEW.to_csv(index=False, sep=";", decimal=",").splitlines()
    lines[5] = "1.020" + lines[5][5:]
    assert "'1.020' in column 'length' was read as 1020" in piped("\n".join(lines)).err
    assert "no line could be scored" in piped(f"{lines[0]}\n1;2\n3;4\n", status=1).err


def test_a_stream_holds_a_column_to_its_unit(piped):
    qf.export(fitted := qf.monitor(GOOD[["left", "right"]]), "m.rds")
    wanted = fitted.score(pd.DataFrame({"left": [130.5, 131], "right": 130})).statistic
    for usual, odd in ("", "%"), ("%", ""):
        out, _ = piped(f"left,right\n130.5{usual},130\n50{odd},130\n131{usual},130\n")
        assert_allclose(table(out).statistic[::2], wanted)
        assert f"'50{odd}', but the others have" in table(out).problem[1]


def test_a_stream_tells_of_a_decimal_comma_that_shows_late(piped):
    qf.export(qf.monitor(GOOD[["left", "right"]]), "m.rds")
    said = "column 'left' was read with the decimal mark '.', but later numbers have ','"
    assert said in piped("left\tright\n1.305\t130\n131\t130,5\n").err
    assert said not in piped("left\tright\n1.305\t130\n131\t130.5\n").err


def test_a_stream_takes_the_row_labels_that_a_file_does(run, piped):
    Path("x.csv").write_text(text := NEW.rename("r{}".format).to_csv(index_label="Unnamed: 0"))
    assert piped(text).out == run("score m.rds x.csv").out
    assert table(piped(text).out).row[0] == "r0"


def test_a_renamed_column_is_named(run, piped):
    Path("x.csv").write_text(renamed := TEXT.replace("upper", "top"))
    for out, err in piped(renamed, status=1), run("score m.rds x.csv", 1):
        assert out == "" and "lacks 'upper'" in err and "has 'top'" in err


def test_labels_and_names_stay_text(run, piped):
    qf.export(qf.monitor(GOOD.rename(columns={"lower": "=lower"})), "m.rds")
    rows = NEW.rename(columns={"lower": "=lower"}).assign(at="@x" + NEW.index.astype(str))
    rows.loc[0, "=lower"] += 5
    rows.to_csv("x.csv", index=False)
    out = piped(Path("x.csv").read_text(), "score m.rds --row-names at").out
    assert out == run("score m.rds x.csv --row-names at").out
    assert table(out).loc[0, ["row", "culprits"]].tolist() == ["'@x0", "'=lower"]


def test_factors_missing_cells_and_codes(run, piped):
    kinds = np.random.default_rng(0).choice([1, 2, 3], 100)
    GOOD.assign(kind=kinds).to_csv("good.csv", index=False)
    run("monitor good.csv --factors kind --available --out m.rds")
    rows = NEW[:4].assign(kind=["1", "02", "", "3"], left=[130, -999, 130, 130])
    rows.to_csv("x.csv", index=False)
    out = piped(
        Path("x.csv").read_text() + "215,130,130,9,10,141,7\n", "score m.rds --missing -999"
    ).out
    assert out.startswith(run("score m.rds x.csv --missing -999").out)
    wanted = qf.load("m.rds").score(rows.assign(kind=[1, 2, None, 3]).replace(-999, np.nan))
    assert_allclose(table(out).statistic[:4], wanted.statistic)
    assert "the level '7'" in table(out).problem[4]


def test_moments_and_models_without_names(run, piped):
    qf.export(qf.moments(GOOD.to_numpy()), "m.json")
    for out, err in piped(TEXT, "score m.json"), run("score m.json new.csv"):
        assert_allclose(table(out).statistic, qf.mahalanobis(NEW, GOOD).statistic)
        assert "assumes independent, normal rows" in err
    qf.export(qf.monitor(GOOD[["left"]], lags=1), "m.json")
    assert piped(TEXT, "score m.json").out == run("score m.json new.csv").out
    assert table(piped("", "score m.json").out).empty


def test_each_row_is_answered_before_the_next_is_sent():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([QFCORE, "score", "m.rds"], text=True, bufsize=1, **pipes) as child:
        header, *lines = TEXT.splitlines()
        print(header, file=child.stdin)
        for n, line in enumerate(lines[:3], 1):
            print(line, file=child.stdin)
            assert n > 1 or child.stdout.readline().startswith("row,statistic")
            assert child.stdout.readline().startswith(f"{n},")
        assert child.communicate()[0] == "" and child.returncode == 0


def test_an_interrupted_stream_keeps_its_rows(piped, monkeypatch):
    real = score._row_from_line

    def row(line, *rest):
        if line.number == 5:
            raise KeyboardInterrupt
        return real(line, *rest)

    monkeypatch.setattr(score, "_row_from_line", row)
    piped(TEXT, "score m.rds --out s.csv", 130)
    assert len(pd.read_csv("s.csv")) == 3


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("monitor notes.csv --false-alarm 5", 2, "--false-alarm must be a small chance"),
        ("monitor notes.csv --smoothing 2", 2, "--smoothing must be"),
        ("monitor notes.csv --lags 50", 1, "use fewer lags, or pass --robust shrinkage"),
        ("score new.csv new.csv", 1, "new.csv: it is not an .rds or .json"),
        ("score none.rds new.csv", 1, "No such file"),
    ],
)
def test_mistakes_get_one_line(line, status, message, run):
    out, err = run(line, status)
    assert out == "" and message in err and err.count("\n") == 1
