"""The fast path for delimited text: it splits regular lines and converts plain numbers."""

from libc.float cimport LDBL_MANT_DIG
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memchr, memcmp, memcpy

import numpy as np

cdef extern from "Python.h":
    const bint PY_LITTLE_ENDIAN

# What a line holds so far. Combined by `|`, VISIBLE wins.
cdef enum:
    EMPTY = 0
    IRREGULAR = 1  # also a line with no visible ASCII, which may be only another script's spaces
    VISIBLE = 3

# The powers of ten that each type holds exactly.
cdef double[23] TENS = [float(f"1e{k}") for k in range(23)]
cdef long double[28] WIDE_TENS = [1] * 28
for k in range(1, 28):
    WIDE_TENS[k] = 10 * WIDE_TENS[k - 1]


cdef inline const char* parse_eight_digits(const char* at, uint64_t* mantissa) noexcept nogil:
    """Append eight digits at once to `mantissa` and return their end, or `at` if it cannot.

    This needs all eight to be digits, and a little-endian machine.
    """
    cdef uint64_t word, ones = 0x0101010101010101ULL
    memcpy(&word, at, 8)
    word -= 48 * ones
    if (word | word + 118 * ones) & 128 * ones or not PY_LITTLE_ENDIAN:
        return at
    word = (word * 2561 >> 8) & 0x00FF00FF00FF00FFULL
    word = (word * 6553601 >> 16) & 0x0000FFFF0000FFFFULL
    mantissa[0] = mantissa[0] * 100_000_000 + (word * 42949672960001ULL >> 32)
    return at + 8


cdef inline const char* parse_number(
    const char* start, const char* stop, char mode, double* value
) noexcept nogil:
    """Convert the number at `start`, correctly rounded. Return its end, or NULL for none."""
    cdef const char* first = start + (start[0] == b"-")
    cdef const char* at = first
    cdef char* end
    cdef uint64_t mantissa = 0
    cdef Py_ssize_t power = 0, sign = 1 - 2 * (first - start)  # no branch: signs are unpredictable
    cdef long double wide, reflected
    while b"0" <= at[0] <= b"9":
        mantissa, at = 10 * mantissa + (at[0] & 15), at + 1
    cdef Py_ssize_t n_digits = at - first
    if mode == b"i":  # only such as can be spelled again from their value
        value[0] = <double>mantissa * sign
        return at if 0 < n_digits < 16 and (first[0] != b"0" or at == start + 1) else NULL
    if at[0] == mode:
        at += 1
        if stop - at >= 16:
            at = parse_eight_digits(parse_eight_digits(at, &mantissa), &mantissa)
        while b"0" <= at[0] <= b"9":
            mantissa, at = 10 * mantissa + (at[0] & 15), at + 1
        power = first + n_digits + 1 - at
    if n_digits == power == 0:
        return NULL
    cdef bint fits = n_digits - power < 20 or (n_digits == 1 and -power < 20 and first[0] == b"0")
    if at[0] in b"eE" and at[1] in b"+-" and b"0" <= at[2] <= b"9" and b"0" <= at[3] <= b"9":
        power, at = power + (10 * (at[2] & 15) + (at[3] & 15)) * (1 - 2 * (at[1] == b"-")), at + 4
    cdef bint continues = at[0] in b"eE0123456789"
    if fits and not continues and mantissa < 1ULL << 53 and -23 < power <= 0:
        value[0] = <double><int64_t>mantissa * sign / TENS[-power]
        return at
    if fits and not continues and -28 < power < 28 and LDBL_MANT_DIG in (64, 113):
        wide = mantissa / WIDE_TENS[-power] if power < 0 else mantissa * WIDE_TENS[power]
        value[0], reflected = <double>wide * sign, 2 * wide - <double>wide
        # Rounding twice errs only at a midpoint.
        if reflected == wide or reflected != <double>reflected:
            return at
    value[0] = strtod(start, &end)  # whose decimal mark is the locale's
    return end if end == at or (continues and end > at) else NULL


cdef inline const char* copy_field(
    const char* at, char sep, char* cell, int* length
) noexcept nogil:
    """Copy a field to `cell` without its quotes. Return its end, or NULL if they are irregular."""
    cdef bint is_quoted = at[0] == b'"'
    cdef int n = 0
    at += is_quoted
    while at[0] not in b"\r\n" and (is_quoted or at[0] != sep):
        if is_quoted and at[0] == b'"':
            at, is_quoted = at + 1, at[1] == b'"'
            if not is_quoted:
                while at[0] == b" " != sep:
                    at += 1
                break
        elif sep == b" " and (
            at[0] == b"\\" if is_quoted else <unsigned char>at[0] in (9, 0xC2, 0xE2, 0xE3)
        ):
            break  # at an escape, a tab, or what may start a space of another script
        cell[n], at, n = at[0], at + 1, n + 1
    while n and cell[n - 1] == b" ":
        n -= 1
    cell[n], length[0] = 0, n
    return NULL if is_quoted or not ends_field(at[0], sep) else at


cdef inline bint ends_field(char byte, char sep) noexcept nogil:
    """Return whether a byte ends a field. Where spaces separate fields, so do tabs."""
    return byte == sep or byte in b"\r\n" or (byte == b"\t" and sep == b" ")


def split(bytes text, char sep, bytes modes):
    """Split `text`, which ends in a line feed, into columns. Return None if a line is irregular.

    A column's mode is its decimal mark, ``i`` to convert only integers, ``t`` for none, or ``-``
    to pass it over. Returns the number of lines; each row's line, from 1 and negative if the row
    is empty; and by column the values, codes and distinct texts. A converted cell has the code 0.
    """
    if text[len(text) - 1:] not in b"\n":
        return None
    cdef Py_ssize_t size = len(text), width = len(modes), n_lines = 0, i, j, k, slot
    cdef const char* at = text
    cdef const char* stop = at + size
    cdef const char* end = at
    with nogil:
        while end < stop:
            end, n_lines = <const char*>memchr(end, 10, stop - end) + 1, n_lines + 1
    cdef Py_ssize_t max_rows = min(n_lines, size // width) + 1, n = 0, n_texts = 0, used = 0
    cdef Py_ssize_t mask = (2 << int(max_rows * width).bit_length()) - 1
    cdef double[:, ::1] values = np.empty((width, max_rows))
    cdef int32_t[:, ::1] codes = np.zeros((width, max_rows), np.int32)
    cdef int32_t[::1] lines = np.empty(max_rows, np.int32), counts = np.zeros(width, np.int32)
    # A hash table of the distinct texts: each has its column, length, start in `cells`, and code.
    cdef int32_t[::1] slots = np.zeros(mask + 1, np.int32)
    cdef int32_t[:, ::1] known = np.empty((max_rows * width + 1, 4), np.int32)
    cdef char[::1] cells = np.empty(size + 1, np.int8)
    cdef const char* mode_of = modes
    cdef double* value
    cdef char* cell
    cdef char mode
    cdef int length, content = EMPTY
    cdef uint64_t hashed
    with nogil:
        for i in range(n_lines):
            j, content = 0, IRREGULAR if at[0] == b"#" and at[1] == b" " else EMPTY
            while j or content == EMPTY:
                while at[0] == b" " or (at[0] == b"\t" and sep == b" "):
                    at += 1
                if at[0] in b"\r\n" and (j == 0 or sep == b" "):
                    break
                mode = mode_of[j] if j < width else b"-"
                value = &values[min(j, width - 1), n]
                end = NULL if mode in b"t-" or mode == sep else parse_number(at, stop, mode, value)
                if end and ends_field(end[0], sep):
                    content = VISIBLE
                else:
                    cell = &cells[used]
                    end, hashed = copy_field(at, sep, cell, &length), j
                    if not end or (length and j >= width):
                        content = IRREGULAR
                        break
                    for k in range(used, used + length):
                        hashed = (hashed ^ cells[k]) * 0x9E3779B97F4A7C15ULL
                        content |= VISIBLE if 32 < cells[k] < 127 else IRREGULAR
                    if mode == b"t" or (
                        mode != b"-" and parse_number(cell, cell, mode, value) != cell + length
                    ):
                        slot = ((hashed >> 32) + j) & mask
                        while (k := slots[slot]) and not (
                            known[k, 0] == j and known[k, 1] == length
                            and memcmp(&cells[known[k, 2]], cell, length) == 0
                        ):
                            slot = (slot + 1) & mask
                        if k == 0:
                            k = slots[slot] = n_texts = n_texts + 1
                            known[k, 0], known[k, 1], known[k, 2] = j, length, used
                            known[k, 3] = counts[j] = counts[j] + 1
                            used += length
                        value[0], codes[j, n] = NAN, known[k, 3]
                j, at = j + 1, end + (end[0] not in b"\r\n")
                if at == end:
                    break
            at += at[0] == b"\r"
            if at[0] != b"\n" or 0 < j < width or content == IRREGULAR:
                content = IRREGULAR
                break
            lines[n], n, at = i + 1 if content else -i - 1, n + (j > 0), at + 1
    if content == IRREGULAR:
        return None
    texts = [[] for _ in range(width)]
    for k in range(1, n_texts + 1):
        texts[known[k, 0]].append((&cells[known[k, 2]])[:known[k, 1]].decode("utf-8").strip())
    return n_lines, lines.base[:n], values.base[:, :n], codes.base[:, :n], texts
