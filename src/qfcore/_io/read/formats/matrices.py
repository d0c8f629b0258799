"""Reads the arrays of NumPy and the matrices of MATLAB."""

import io
import math
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.names import default_names
from qfcore._io.read.formats.frames import apply_options
from qfcore._io.read.formats.libraries import run_in_subprocess
from qfcore._io.read.reading import Reading
from qfcore._io.read.sources import Source

_NOT_MATRICES = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def numpy_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in an .npy file, after checking its header for pickles and its size."""
    reading.refuse_layout("a NumPy array")
    file, npy = io.BytesIO(source.read_all(3)), np.lib.format
    with reading.reporting_damage("NumPy array"):
        is_first_version = npy.read_magic(file)[0] == 1
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            reading.fail("it holds pickled objects, which could run any code", "save numbers alone")
        if math.prod(shape) * dtype.itemsize > source.n_read:
            reading.fail("it is cut short")
        file.seek(0)
        return _to_frame(np.load(file, allow_pickle=False), reading)


def matlab_table(source: Source, reading: Reading) -> pd.DataFrame:
    reading.refuse_layout("a file of MATLAB", ["name"])
    with reading.reporting_damage("MATLAB file"):
        return _to_frame(run_in_subprocess(_load_matrix, source.read_all(4), reading), reading)


def _load_matrix(content: bytes, reading: Reading) -> Any:
    """Return the chosen matrix of a MATLAB file as dense floats."""
    from scipy.io import loadmat, whosmat  # which take long to import

    file: Any = io.BytesIO(content)
    shapes = {name: shape for name, shape, kind in whosmat(file) if kind not in _NOT_MATRICES}
    shapes.pop("__function_workspace__", None)
    tables = [name for name, shape in shapes.items() if min(shape) > 1 or name == reading.name]
    tables = tables or [name for name, shape in shapes.items() if max(shape) > 1]
    name = reading.choose_table(tables, "matrix (a table or a struct must be made one)")
    reading.require_cells(shapes[name][0], math.prod(shapes[name][1:]), 24)
    values: Any = loadmat(file, variable_names=[name])[name]
    if hasattr(values, "toarray"):
        values.check_format()
        values = values.toarray()
    # MATLAB stores doubles that are whole as the smallest integers that hold them.
    return values if values.dtype.kind in "fc" else values.astype(float)


def _to_frame(values: Any, reading: Reading) -> pd.DataFrame:
    """Return a vector, a matrix or a structured array as a table, with the options applied."""
    if not 0 < values.ndim <= (1 if values.dtype.names else 2):
        reading.fail(f"it holds an array of shape {values.shape}, but a table has two axes")
    if values.dtype.kind == "c":
        reading.fail("it holds complex numbers")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.names is None:
        table = pd.DataFrame(values)
        return apply_options(table.set_axis(default_names(table.shape[1]), axis=1), reading)
    fields = {name: values[name] for name in values.dtype.names}
    nested = [name for name, field in fields.items() if field.ndim > 1 or field.dtype.kind == "V"]
    for name, field in fields.items():
        if field.dtype.kind == "S":
            fields[name] = np.char.decode(field, errors="replace")
    table = pd.DataFrame({name: field for name, field in fields.items() if name not in nested})
    return apply_options(table, reading, nested=nested)
