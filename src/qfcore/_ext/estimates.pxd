cdef double invert_factor(Py_ssize_t p, const double* a, double* out) noexcept nogil
