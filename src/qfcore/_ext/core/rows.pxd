# x -> A (x - center), laid out for the kernels.
cdef struct AffineMap:
    double* center
    double* transposed
    double* work


cdef AffineMap new_map(Arena* arena, Py_ssize_t p) noexcept nogil
cdef void load_map(AffineMap* m, const double* center, const Table* matrix) noexcept nogil
cdef bint transform_table(const AffineMap* m, const Table* x, double* w) noexcept nogil
cdef bint partition_table(
    const AffineMap* m, const Table* x, double scale, double* squares, double* sums, uint8_t* signs
) noexcept nogil
cdef void smooth_row(Py_ssize_t p, double weight, double* average, double* row) noexcept nogil
