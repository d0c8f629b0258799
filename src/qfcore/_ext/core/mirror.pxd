cdef void split_errors(
    Py_ssize_t p, Py_ssize_t count, Py_ssize_t step, const double* squares, const uint8_t* signs,
    const double* w, const double* unit, double* out,
) noexcept nogil
cdef void mirror_statistic(
    Py_ssize_t count, double total, double floor, const double* along, const double* across,
    double* out,
) noexcept nogil
cdef void project_errors(
    Py_ssize_t count, Py_ssize_t step, double length, double* errors
) noexcept nogil
