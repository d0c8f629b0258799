from libc.stdint cimport uint32_t

from qfcore._ext.core.core cimport Source


cdef void set_source(
    Source* source, key, const Py_ssize_t[:, ::1] schemes, const uint32_t[::1] clusters
) except *
cdef void set_indices(Source* source, const uint32_t[:, :] indices, Py_ssize_t first) noexcept
