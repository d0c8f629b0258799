"""The compiled parser, against Python's own conversion and csv module."""

import random
import struct
from decimal import Decimal, localcontext

import numpy as np
import pytest

from qfcore._ext.fields import split
from qfcore._io.read.delimited import split_rows
from qfcore._io.read.reading import Reading


def hard_numbers(rng):
    """Among them, those that lie all but midway between two doubles."""
    for _ in range(20_000):
        x = rng.gauss(0, 1) * 10 ** rng.randint(-12, 20)
        with localcontext(prec=200):
            midway = (Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2
        yield from (repr(x), f"{x:.{rng.randint(0, 24)}f}", f"{x:.{rng.randint(0, 20)}E}")
        yield from (_two_digits(f"{midway:.18e}"), f"{midway:f}")
        if np.isfinite(x := struct.unpack("d", rng.randbytes(8))[0]):
            yield repr(x)
    yield from ["9007199254740993", "18446744073709551616", "-0.0", "1e999", "5e-324", ".5", "5."]


def _two_digits(number):
    mantissa, exponent = number.split("e")
    return f"{mantissa}e{int(exponent):+03}"


@pytest.mark.parametrize("mark", ".,")
def test_numbers_are_rounded_correctly(mark):
    cells = list(hard_numbers(random.Random(0)))
    text = "".join(f"{cell}\n" for cell in cells).replace(".", mark)
    _, _, values, codes, _ = split(text.encode(), ord(";"), mark.encode())
    done = codes[0] == 0
    assert values[0][done].tobytes() == np.array(list(map(float, cells)))[done].tobytes()
    assert done.mean() > (0.999 if mark == "." else 0.4)


@pytest.mark.parametrize("sep", ",\t ;")
def test_any_text_is_split_as_python_would_or_left_to_it(sep):
    rng, n_regular = random.Random(0), 0
    pieces = [*'10.,-+e""xé#\\ \t\r\xa0', "25", "e+05", '""', "123456789", "", sep]
    for _ in range(20_000):
        cells = ["".join(rng.choices(pieces, k=rng.randrange(4))) for _ in range(4)]
        text = f"{cells[0]}{sep}{cells[1]}\n{cells[2]}{sep}{cells[3]}\n"
        modes = rng.choices(".,it", k=2)
        if (found := split(text.encode(), ord(sep), "".join(modes).encode())) is None:
            continue
        n_regular += 1
        _, lines, values, codes, texts = found
        rows = list(split_rows(text.replace("\r", "").splitlines(True), Reading("", sep=sep)))
        assert [row.line for row in rows] == lines[lines > 0].tolist(), text
        for row, i in zip(rows, np.flatnonzero(lines > 0), strict=True):
            assert row.extent <= 2 <= len(row.cells), text
            for j, cell in enumerate(row.cells[:2]):
                if codes[j, i]:
                    assert texts[j][codes[j, i] - 1] == cell, text
                elif modes[j] == "i":
                    assert str(int(values[j, i])) == cell, text
                else:
                    assert values[j, i] == float(cell.replace(modes[j], ".")), text
                    assert {".": ",", ",": "."}[modes[j]] not in cell, text
    assert n_regular > 2000


def test_text_must_end_its_line():
    assert split(b"1,2", ord(","), b"..") is None
    assert split(b"", ord(","), b"..")[0] == 0
