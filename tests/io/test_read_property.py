"""Random tables in random dialects. Length, compression and the way in change nothing."""

import bz2
import csv
import io
import lzma
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import read

from qfcore._io.read.sources import zstd

WORDS = ["north", "Süd", "two words", 'a "b"', "x,y;z|w", "TRUE", "none", "two\nlines", "#4 a", "é"]
GAPS = ["", "NA", "nan", ".", "*", "NULL", "#N/A", "-9999", "-9999.0"]


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/table.csv", content)
    return file.getvalue()


def numbers(rng, n, mark):
    """As they are written, and their values by Python's own conversion."""
    style = rng.choice(["{!r}", "{:.2f}", "{:.0f}", "{:.18e}", "{:+.5g}", "{:,.2f}", "{:.1f}%"])
    scale = 10 ** rng.uniform(-30, 30) if "!r" in style or "e" in style else 5000
    cells = [style.format(rng.gauss(0, scale)) for _ in range(n)]
    values = [float(cell.replace(",", "").removesuffix("%")) for cell in cells]
    for k in rng.sample(range(3, n), rng.choice([0, n // 10])):
        cells[k], values[k] = rng.choice(GAPS), np.nan
    swapped = str.maketrans(".,", ",.") if mark == "," else {}
    cells = [cell if cell == "." else cell.translate(swapped) for cell in cells]
    return cells, [np.nan if value == -9999 else value for value in values]


def written(seed, n):
    dialect, rng = random.Random(seed), random.Random(seed)
    sep, mark = dialect.choice(",;\t| "), dialect.choice(".,")
    words = dialect.sample([word for word in WORDS if sep != " " or "\n" not in word], 3)
    words = ["first", *words]
    labels = [words[k] if k < 4 else rng.choice(words) for k in range(n)]
    cells, values = {"site": labels}, {"site": [" ".join(label.split()) for label in labels]}
    cells["dose"] = [f"{k % 89}{mark}25" for k in range(n)]
    values["dose"] = [k % 89 + 0.25 for k in range(n)]
    for j in range(dialect.randint(1, 4)):
        cells[f"größe {j}"], values[f"größe {j}"] = numbers(random.Random(9 * seed + j), n, mark)
    index = dialect.choice([None, None, [f"r{k}" for k in range(n)], list(range(7, 7 + n))])
    cells = cells if index is None else {"": index} | cells
    end = dialect.choice(["\n", "\r\n", "\r"])
    quoting = dialect.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    lines = []
    for row in [list(cells), *zip(*cells.values(), strict=True)]:
        options = {"delimiter": sep, "quoting": csv.QUOTE_ALL if sep == " " else quoting}
        csv.writer(line := io.StringIO(), **options).writerow(row)
        lines.append(line.getvalue().removesuffix("\r\n"))
    ending = dialect.choice(["", "", " ", sep])
    top = dialect.choice([[], [], ["A survey", ""], [f"sep={sep}"] * (sep != " ")])
    bottom = dialect.choice([[], [""], ["", "Source: a simulation"], [sep * 2] * 70])
    lines = [*top, *(line + ending for line in lines), *bottom]
    for _ in range(dialect.choice([0, 1]) * n // 100):
        lines.insert(rng.randrange(20, n - 20), rng.choice(["", sep * 2, sep * len(cells)]))
    encoding = dialect.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    pack = dialect.choice([bytes, bytes, bz2.compress, lzma.compress, zstd.compress, zipped])
    return pack(end.join(lines).encode(encoding)), pd.DataFrame(values, index)


@pytest.mark.parametrize("seed", [*range(120), 499, 532, 691])
def test_every_length_gives_what_was_written(seed):
    for n in 15, 240 + seed, 1500:
        content, wanted = written(seed, n)
        table = read(content, missing=[-9999])[0]
        assert_frame_equal(table, wanted, check_exact=True, check_dtype=False)
        assert [kind.kind in "if" for kind in table.dtypes[1:]] == [True] * (table.shape[1] - 1)
