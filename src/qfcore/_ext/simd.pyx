"""Which level of the SIMD kernels is in use."""

from qfcore._ext.core.core cimport activate_kernels, active_kernels, supported_kernels


cdef list names = []
while supported_kernels(len(names)) != NULL:
    names.append(supported_kernels(len(names)).name.decode())


def supported_levels():
    """The levels that this CPU can run, slowest first."""
    return tuple(names)


def active_level():
    return active_kernels().name.decode()


def activate(str level):
    activate_kernels(supported_kernels(names.index(level)))
