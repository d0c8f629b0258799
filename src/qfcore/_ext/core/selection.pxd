cdef void adjacent_order_statistics(
    const double* x, Py_ssize_t n, Py_ssize_t k, double* work, double* out
) noexcept nogil
