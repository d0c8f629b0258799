"""Converts R's data frames and matrices to pandas tables, and expands its compact vectors.

rdata's own conversion drops columns whose names repeat, and reads dates as plain numbers.
"""

import codecs
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObject, RObjectInfo, RObjectType

from qfcore._base.machine.limits import require_memory
from qfcore._base.names import default_names

_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.CPLX)
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def pairs(cell: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """Yield the names and values of a pairlist, which is R's linked list, as of attributes."""
    while cell is not None and cell.info.type is RObjectType.LIST:
        if cell.tag is not None:
            yield (cell.tag.referenced_object or cell.tag).value, cell.value[0]
        cell = cell.value[1]


def _attribute(item: RObject, name: str) -> RObject | None:
    matches = (value for tag, value in pairs(item.attributes) if tag.value == name.encode())
    return next(matches, None)


def _inherits(item: RObject, name: str) -> bool:
    classes = _attribute(item, "class")
    return classes is not None and any(entry.value == name.encode() for entry in classes.value)


def shape_of(item: RObject) -> tuple[int, ...]:
    dim = _attribute(item, "dim")
    return () if dim is None else tuple(map(int, dim.value))


def is_table(item: RObject) -> bool:
    """Return whether an object is a data frame or a matrix."""
    if item.info.type is RObjectType.VEC:
        return _inherits(item, "data.frame")
    return item.info.type in (*_NUMBERS, RObjectType.STR) and len(shape_of(item)) == 2


class Converter:
    """Converts the objects of one file, and collects value labels and unreadable columns.

    `encoding` is that of the R session, for text that does not state its own.
    """

    def __init__(self, encoding: str | None) -> None:
        try:
            self._native = codecs.lookup(encoding or "utf-8").name.replace("ascii", "utf-8")
        except LookupError:
            self._native = "utf-8"
        self.labels: dict[str, dict[Any, str]] = {}  # of the codes of haven's columns
        self.nested: list[str] = []  # the columns that hold lists or the like

    def text(self, item: RObject) -> str | None:
        """Decode one of R's strings, or return None for NA."""
        if item.value is None:
            return None
        flags = item.info.gp
        # R treats Latin-1 as its Windows superset.
        legacy = "cp1252" if flags & CharFlags.LATIN1 else self._native
        encoding = "utf-8" if flags & CharFlags.UTF8 else legacy
        return bytes(item.value).decode(encoding, errors="backslashreplace")

    def _strings(self, item: RObject | None) -> list[str] | None:
        """Decode a character vector, with NA as "NA". Return None for any other object."""
        if item is None or item.info.type is not RObjectType.STR:
            return None
        return ["NA" if text is None else text for text in map(self.text, item.value)]

    def names(self, item: RObject) -> list[str] | None:
        return self._strings(_attribute(item, "names"))

    def table(self, item: RObject) -> pd.DataFrame:
        """Convert a data frame or a matrix."""
        columns = list(self._columns(item, None))
        frame = pd.DataFrame(dict(enumerate(values for _, values in columns)))
        frame.columns = pd.Index([name for name, _ in columns])
        rows = self._row_names(item)
        return frame if rows is None or not columns else frame.set_axis(rows)

    def dimnames(self, item: RObject, axis: int) -> list[str] | None:
        dimnames = _attribute(item, "dimnames")
        return None if dimnames is None else self._strings(dimnames.value[axis])

    def _row_names(self, item: RObject) -> Any:
        """Return a table's row names, or None if they are R's automatic ones."""
        rows = _attribute(item, "row.names")
        if rows is None:
            return self.dimnames(item, 0)
        if rows.info.type is RObjectType.STR:
            return self._strings(rows)
        # R stores its automatic 1, 2, ... as a missing value and a count.
        numbers = rows.value
        automatic = np.ma.is_masked(numbers) or np.array_equal(numbers, np.arange(len(numbers)) + 1)
        return None if automatic else np.asarray(numbers, dtype=np.int64)

    def _columns(self, item: RObject, name: str | None) -> Iterator[tuple[str, Any]]:
        """Yield each column's name and values, spreading inner tables. Lists go to `nested`."""
        if not is_table(item):
            if _inherits(item, "POSIXlt"):
                yield name or "", self._clock_times(item)
            elif item.info.type not in (*_NUMBERS, RObjectType.STR) or len(shape_of(item)) > 2:
                self.nested.append(name or "")
            else:
                yield name or "", self._column(item, name or "")
            return
        prefix = "" if name is None else f"{name}."
        if item.info.type is RObjectType.VEC:
            labels = self.names(item) or default_names(len(item.value))
            for label, column in zip(labels, item.value, strict=True):
                yield from self._columns(column, prefix + label)
            return
        (n, p), values = shape_of(item), self._vector(item, name)
        numbered = default_names(p) if name is None else [str(j + 1) for j in range(p)]
        for j, label in enumerate(self.dimnames(item, 1) or numbered):
            yield name if name and p == 1 else prefix + label, values[j * n : (j + 1) * n]

    def _column(self, item: RObject, name: str) -> Any:
        """Convert a column. If it is haven's, mask its missing codes and store its `labels`."""
        values = self._vector(item, name)
        if not any(_inherits(item, kind) for kind in ("haven_labelled", "labelled")):
            return values
        column, known = pd.Series(values), _attribute(item, "labels")
        if known is not None:
            labels = zip(list(self._vector(known, name)), self.names(known) or (), strict=False)
            self.labels[name] = {code: word for code, word in labels if not pd.isna(code)}
        if (codes := _attribute(item, "na_values")) is not None:
            column = column.mask(column.isin(self._vector(codes, name)))
        if (ends := _attribute(item, "na_range")) is not None:
            column = column.mask(column.between(*self._vector(ends, name)))
        return column

    def _clock_times(self, item: RObject) -> Any:
        """Convert POSIXlt, whose fields are taken as UTC since it seldom states its offset."""
        fields: Any = (np.ma.filled(np.ma.array(v.value, float), np.nan) for v in item.value[:6])
        second, minute, hour, day, month, year = fields
        months = np.nan_to_num(12 * (year - 70) + month).astype(int).astype("M8[M]")
        with np.errstate(invalid="ignore"):
            seconds = 86_400 * (months.astype("M8[D]").astype(int) + day - 1)
            return self._times(item, seconds + 3600 * hour + 60 * minute + second)

    def _vector(self, item: RObject, name: str | None) -> Any:
        """Convert an atomic vector by its class. `name` is its column, for an error."""
        if item.info.type is RObjectType.STR:
            return np.array([self.text(entry) for entry in item.value], dtype=object)
        values, missing = np.array(np.ma.getdata(item.value)), np.ma.getmaskarray(item.value)
        if _inherits(item, "factor"):
            levels = pd.Index(self._strings(_attribute(item, "levels")) or [])
            if ((values < 1) | (values > len(levels)))[~missing].any():
                what = "the matrix" if name is None else f"column {name!r}"
                raise ValueError(f"{what} is a factor with a code that has no level")
            # A level "NA" and a missing level have the same label here.
            codes, unique = levels.factorize()
            codes = np.append(codes, -1)[np.where(missing, -1, values - 1)]
            return pd.Categorical.from_codes(codes, pd.Index(unique), _inherits(item, "ordered"))
        if _inherits(item, "integer64"):
            values = values.view(np.int64)
            missing = values == np.iinfo(np.int64).min
        if any(_inherits(item, kind) for kind in ("Date", "POSIXct", "difftime")):
            return self._times(item, np.where(missing, np.nan, values))
        if values.dtype.kind == "b":
            return pd.arrays.BooleanArray(values, missing.copy()) if missing.any() else values
        if values.dtype.kind == "i":
            values = values.astype(np.int64)
            return pd.arrays.IntegerArray(values, missing.copy()) if missing.any() else values
        values[np.isnan(values)] = np.nan  # R's NA is a signalling NaN, which makes NumPy warn
        return values

    def _times(self, item: RObject, values: Any) -> Any:
        """Convert `values` to datetimes or durations, by the class and units of R's `item`."""
        default = "days" if _inherits(item, "Date") else "secs"
        units = self._strings(_attribute(item, "units")) or [default]
        finite = np.isfinite(values)
        micros = np.round(np.where(finite, values, 0) * _SECONDS[units[0]] * 1e6).astype("m8[us]")
        micros[~finite] = np.timedelta64("NaT", "us")
        return micros if _inherits(item, "difftime") else np.datetime64(0, "us") + micros


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    """Return rdata's header for a bare object of this type."""
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


def _integer_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """Return rdata's header and the values of a sequence stored as its length, start and step."""
    length, start, step = map(int, state.value)
    require_memory(16 * length, f"a sequence of {length:,} numbers")
    return _info(RObjectType.INT), (start + step * np.arange(length)).astype(np.int32)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """Return rdata's header and the strings of ``as.character(x)``, which R stores as numbers."""
    numbers, scipen = state.value[0].value, int(state.value[1].value[0])
    missing = np.ma.getmaskarray(numbers)
    if numbers.dtype.kind == "f":  # NA is the NaN that ends in 1954
        missing = np.isnan(numbers) & (numbers.astype(float).view(np.uint64) % 2**32 == 1954)
    pairs = zip(np.ma.getdata(numbers).tolist(), missing, strict=True)
    texts = [None if absent else _format_as_r(number, scipen).encode() for number, absent in pairs]
    info = _info(RObjectType.CHAR, CharFlags.ASCII)
    return _info(RObjectType.STR), [RObject(info, text, None, None) for text in texts]


def _format_as_r(number: float, scipen: int) -> str:
    """Format a number as R does, to 15 digits: fixed, unless over `scipen` characters longer."""
    if isinstance(number, int):
        return str(number)
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0")
    decimals = max(0, len(mantissa.split(".")[1]) - int(exponent))
    fixed, scientific = f"{number + 0.0:.{decimals}f}", f"{mantissa.rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


# These expand the vectors that R stores in a compact form (ALTREP). rdata 1.1 drops the end of a
# falling sequence, and spells numbers as Python does.
CONSTRUCTORS = {
    **DEFAULT_ALTREP_MAP,
    b"compact_intseq": _integer_sequence,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}
