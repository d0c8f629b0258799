cdef Status symmetric_root(Spectrum* s, const Table* a, bint inverse, double* out) noexcept nogil
cdef Status corr_max_matrix(Spectrum* s, const double* rotation, double* out) noexcept nogil
