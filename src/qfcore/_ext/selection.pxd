cdef double select_value(double* x, Py_ssize_t n, Py_ssize_t k) noexcept nogil
