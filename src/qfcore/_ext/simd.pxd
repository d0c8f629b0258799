from qfcore._ext.common cimport Kernels


cdef const Kernels* active_kernels() noexcept nogil
