"""Holds the SIMD kernels, and which level of them is in use."""


cdef extern from "kernels.h" nogil:
    const Kernels* qf_supported_kernels(int index)


cdef list names = []
while qf_supported_kernels(len(names)) != NULL:
    names.append(qf_supported_kernels(len(names)).name.decode())

cdef const Kernels* active = qf_supported_kernels(len(names) - 1)


cdef const Kernels* active_kernels() noexcept nogil:
    return active


def supported_levels():
    """The levels that this CPU can run, slowest first."""
    return tuple(names)


def active_level():
    return active.name.decode()


def activate(str level):
    global active
    active = qf_supported_kernels(names.index(level))
