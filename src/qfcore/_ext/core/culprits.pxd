cdef extern from *:
    # The chances that the largest fall in an ordinary row counts as strong, or as more than weak.
    const double STRONG "0.02"
    const double WEAK "0.2"
    # Twins: their partial correlation, and a likelihood ratio of 20 on the scale of a distance.
    const double ALIKE "0.9"
    const double MARGIN "6.0"


cdef struct Inquiry:
    Py_ssize_t p, q, n_groups, widest, most, rank
    const double* diagonal    # NULL if `matrix` is P; else P = diag(diagonal) - matrix matrix'
    const double* matrix
    const Py_ssize_t* starts  # of each group in `members`; its first is the present value
    const Py_ssize_t* members
    const double* limits      # these two by the number of cells
    const double* medians
    const double* strong      # these two by the cells of a group
    const double* weak
    double margin, alike


cdef struct Removals:
    Py_ssize_t depth, base, n_cells, n_forced, n
    Py_ssize_t* removed  # a column for each step
    Py_ssize_t* chosen   # groups; the forced ones first
    Py_ssize_t* best
    Py_ssize_t* live
    double* gone         # for each column
    double* sizes        # for each group, its largest squared deviation
    double* d
    double* g            # [step][q][p]
    double* rest         # [step]
    double* steps        # [step][p]
    double* block
    double* projected


cdef Removals new_removals(Arena* arena, const Inquiry* m, Py_ssize_t deepest) noexcept nogil
cdef double explain(
    const Inquiry* m, Removals* s, const double* row, Py_ssize_t* groups, double* expected
) noexcept nogil
