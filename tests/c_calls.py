"""The C API through ctypes, called by the argument names and types that qfcore.h declares."""

import ctypes
import re
from pathlib import Path

import numpy as np

import qfcore as qf
from qfcore import capi

HEADER = re.sub(r"/\*.*?\*/", "", Path(qf.get_include(), "qfcore.h").read_text(), flags=re.DOTALL)
CONSTANTS = {name: int(value) for name, value in re.findall(r"QF_(\w+) = (\d+)", HEADER)}
# name: (return type, {argument: type})
DECLARED = {
    name: (
        returns.strip(),
        {n: t.strip() for t, n in re.findall(r"([\w\s*]+?[ *])(\w+),", f"{a},")},
    )
    for returns, name, a in re.findall(r"^ +([\w *]+)\(\*(\w+)\)\((.*?)\);", HEADER, re.M | re.S)
}
SCALARS = {"int": ctypes.c_int, "ptrdiff_t": ctypes.c_ssize_t, "double": ctypes.c_double}
SCALARS["uint64_t"] = ctypes.c_uint64


def struct(name):
    """As a NumPy type, in which a pointer is an integer."""
    types = {"int": np.intc, "ptrdiff_t": np.intp, "double": float, "const": np.uintp}
    fields = []
    for line in re.search(rf"\{{([^{{]*)\}} {name};", HEADER)[1].split(";")[:-1]:
        kind = types.get(line.split()[0]) or struct(line.split()[0])
        fields += [(field, kind) for field in re.findall(r"(\w+),", f"{line},")]
    return np.dtype(fields, align=True)


def opened(capsule):
    """A capsule's name and pointer."""
    of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    name = of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return name.decode(), of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)


TABLE = dict(
    zip(
        DECLARED,
        (ctypes.c_void_p * len(DECLARED)).from_address(opened(capi._table)[1]),
        strict=True,
    )
)


def call(name, **given):
    """Without the GIL. What is not given is 0 or NULL, but strides are those of their table."""
    returns, arguments = DECLARED[name]
    assert set(given) <= set(arguments)
    values, last = [], None
    for argument in arguments:
        value = given.get(argument, 0)
        if argument.endswith("_stride") and isinstance(last, np.ndarray):
            value = last.strides["column" in argument] // last.itemsize
        elif argument.endswith("_size") and isinstance(last, np.ndarray):
            value = last.nbytes
        else:
            last = value
        values.append(value.ctypes.data if isinstance(value, np.ndarray) else value)
    types = [SCALARS.get(type_, ctypes.c_void_p) for type_ in arguments.values()]
    return ctypes.CFUNCTYPE(SCALARS.get(returns, ctypes.c_char_p), *types)(TABLE[name])(*values)
