cdef enum Progress:
    RUNNING
    CONVERGED
    STALLED  # rounding keeps the residual from falling
    FAILED


cdef struct CosSquare:
    Spectrum spectrum
    FactoredGram problem
    Iterate current, trial
    double* direction
    bint newton
    double tol, barrier, residual, min_residual, last_change
    Py_ssize_t n_iter, n_stalled
    Progress progress


cdef void lay_out_cos_square(CosSquare* s, Arena* arena, Py_ssize_t p) noexcept nogil
cdef Status start_cos_square(CosSquare* s, const Table* v, bint newton, double tol) noexcept nogil
cdef void advance_cos_square(CosSquare* s) noexcept nogil
cdef bint has_converged(const CosSquare* s) noexcept nogil
cdef void assemble_cos_square(CosSquare* s, double* matrix, double* correlations) noexcept nogil
cdef void final_d(const CosSquare* s, double* d) noexcept nogil
