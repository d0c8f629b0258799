"""No command overwrites its input, and a stream that is stopped keeps every row it has scored."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qfcore as qf

QFCORE = str(Path(sys.executable).with_name("qfcore"))
ROWS = qf.datasets.banknotes().iloc[:100, 1:]
TEXT = ROWS.to_csv(index=False)
MONITOR = qf.monitor(ROWS)


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in "data.csv", "other.csv":
        Path(name).write_text(TEXT)
    qf.export(MONITOR, "m.json")
    Path("folder").mkdir()
    Path("link.csv").symlink_to("data.csv")
    Path("link.png").symlink_to("data.csv")
    os.link("data.csv", "hard.csv")


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "hotelling data.csv --out data.csv",
        "hotelling data.csv --out=~/data.csv",
        "hotelling ~/data.csv --out data.csv",
        "hotelling data.csv --out folder/../data.csv",
        "hotelling data.csv --out link.csv",
        "hotelling link.csv --out hard.csv",
        "hotelling data.csv --out r.json --plot=~/link.png",
        "hotelling other.csv ~/data.csv --out data.csv",
        "mahalanobis other.csv --score=~/data.csv --out data.csv",
        "score ~/m.json other.csv --out m.json",
        "hotelling - --out data.csv",
        "hotelling other.csv - --out data.csv",
        "mahalanobis other.csv --score - --out data.csv",
        "score m.json --out data.csv",
        "score m.json - --out=~/link.csv",
    ],
)
def test_an_input_is_no_output_by_any_name(line, run, monkeypatch):
    before = files()
    with open("data.csv") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert "would destroy" in run(line, 2).err
    assert files() == before


@pytest.mark.parametrize(
    "line",
    [
        "hotelling /dev/stdin --out data.csv < data.csv",
        "score m.json data.csv >> data.csv",
        "score m.json < data.csv >> data.csv",
    ],
)
def test_nor_through_the_shell(line):
    before = files()
    done = subprocess.run(f"{QFCORE} {line}", shell=True, capture_output=True, timeout=60)
    assert (done.returncode, files()) == (2, before), done.stderr


def test_other_outputs_are_written(run, monkeypatch):
    with open("data.csv") as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        run("mahalanobis ~/other.csv --score - --out=~/r.csv")
    assert len(pd.read_csv("r.csv")) == ROWS.size


def wait_until(condition, child):
    deadline = time.monotonic() + 120
    while not condition():
        assert child.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def started(*outputs):
    words = [QFCORE, "score", "m.json", *(f"--out={path}" for path in outputs)]
    # The tests themselves may run under nohup.
    return subprocess.Popen(
        words,
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )


def send(child, lines):
    child.stdin.write("".join(lines).encode())
    child.stdin.flush()


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_stream_can_be_followed_and_survives_a_signal(ending):
    before, lines, live = files(), TEXT.splitlines(keepends=True), Path("live.csv")
    with started("live.csv", "./live.csv") as child:
        for start, stop in (0, 41), (41, 61):
            send(child, lines[start:stop])
            wait_until(lambda n=stop: live.exists() and live.read_text().count("\n") == n, child)
        child.send_signal(ending)
        assert child.wait(60) == -ending
    assert_allclose(pd.read_csv(live).statistic, MONITOR.score(ROWS[:60]).statistic)
    assert files().keys() == {*before, "live.csv"}


def test_a_stream_that_is_stopped_before_any_row_leaves_the_old_file():
    before = files()
    with started("other.csv") as child:
        send(child, TEXT.splitlines(keepends=True)[:1])
        wait_until(lambda: len(files()) > len(before), child)
        child.terminate()
        child.wait(60)
    assert files() == before
