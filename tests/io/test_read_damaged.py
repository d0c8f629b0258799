"""A damaged file is read, or refused by name. It never gives another kind of error."""

import gzip
import random
import signal

import pytest

import qfcore as qf
from qfcore._io.read.formats.libraries import run_in_subprocess

PIECES = [b'"', b",", b"\n", b"\r", b";", b" ", b"\0", b"\xff", b"NA", b"1e999", b"#", b"9" * 400]


@pytest.mark.filterwarnings("ignore::qfcore.ReadingWarning")
@pytest.mark.parametrize("name", ["x.csv", "x.csv.gz", "x.xlsx"])
def test_random_damage(tmp_path, name):
    path, table, rng = tmp_path / name, qf.datasets.iris()[47:53], random.Random(0)
    if name == "x.xlsx":
        table.to_excel(path, index=False)
    else:
        text = table.to_csv().encode()
        path.write_bytes(gzip.compress(text, mtime=0) if name.endswith("gz") else text)
    sound, n_refused = path.read_bytes(), 0
    for _ in range(200):
        at, piece = rng.randrange(len(sound)), rng.choice(PIECES)
        path.write_bytes(sound[:at] + piece + sound[at + rng.choice([0, len(piece), 20]) :])
        try:
            qf.read_table(path)
        except ValueError as error:
            assert name in str(error)
            n_refused += 1
    assert n_refused > 0


def test_a_library_that_crashes_gives_an_error():
    with pytest.raises(ValueError, match="its reader crashed"):
        run_in_subprocess(signal.raise_signal, signal.SIGTERM)
    assert run_in_subprocess(divmod, 7, 2) == (3, 1)
