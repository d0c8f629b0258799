cdef void lay_out_resampling(Resampling* problem, Arena* arena) noexcept nogil
cdef void prepare_resampling(
    Resampling* problem, const double* weights, const double* magnitude, double smallest_eigenvalue
) noexcept nogil
