"""Tables as people save them, and a reading by every way in."""

import gzip
import io
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

import qfcore as qf
from qfcore._io.read import sources

# Cell by cell; by the compiled parser; and in many of its blocks.
LENGTHS = [12, 600, 3000]


class Pipe(io.RawIOBase):
    """Of no known size, and never giving as much as was asked for."""

    def __init__(self, content):
        self._file = io.BytesIO(content)

    def read(self, n):
        return self._file.read(max(n // 3, 1))


def _outcome(file, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", qf.ReadingWarning)
        try:
            table = qf.read_table(file, **options)
        except ValueError as error:
            return error, []
    return table, [str(warning.message).partition(": ")[2] for warning in caught]


def read(content, **options):
    """The table, and the notes as one string. A path, and a packed pipe in small blocks, agree."""
    content = content if isinstance(content, bytes) else content.encode()
    table, notes = _outcome(io.BytesIO(content), options)
    with TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        others = [_outcome(path, options)]
    with mock.patch.object(sources, "BLOCK_BYTES", max(5000, len(content) // 40)):
        others.append(_outcome(Pipe(gzip.compress(content, 1)), options))
    for other, other_notes in others:
        assert type(other) is type(table), (table, other)
        if isinstance(table, pd.DataFrame):
            assert_frame_equal(other, table, check_exact=True)
            assert sorted(other_notes) == sorted(notes)
    if isinstance(table, ValueError):
        raise table
    return table, "\n".join(notes)


def survey(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "site": np.resize(["North Bay", "Süd"], n),
            "größe": rng.normal(170, 9, n).round(1),
            "dose mg": rng.normal(0, 1, n).round(3),
            "count": rng.integers(3000, size=n),
        }
    )


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_line(text, k, line):
    lines = text.splitlines()
    return "\n".join([*lines[:k], line, *lines[k:]])
