cdef extern from *:
    # The probabilities that an ordinary row's largest drop counts as strong, or as more than weak.
    const double STRONG_ALPHA "0.02"
    const double WEAK_ALPHA "0.2"
    # Twins: their partial correlation, and a likelihood ratio of 20 on the scale of a distance.
    const double TWIN_CORRELATION "0.9"
    const double TWIN_MARGIN "6.0"


# The model against which rows are searched. A row is q vectors of p columns.
cdef struct CulpritProblem:
    Py_ssize_t p, q, n_groups, rank
    Py_ssize_t max_width, max_chosen  # columns in a group, and groups in a selection
    const double* diagonal    # NULL if `matrix` is P; else P = diag(diagonal) - matrix matrix'
    const double* matrix
    const Py_ssize_t* starts  # of each group in `members`; its first is the present value
    const Py_ssize_t* members
    const double* limits      # limits and medians of the distance, by the number of cells
    const double* medians
    const double* strong      # thresholds for a strong and a weak drop, by the cells of a group
    const double* weak
    double twin_margin, twin_correlation


# The state of the search on one row. The first `base_depth` removals are its missing cells.
cdef struct Removals:
    Py_ssize_t depth, base_depth, n_cells, n_forced, n_chosen
    Py_ssize_t* removed  # a column for each step
    Py_ssize_t* chosen   # groups; the forced ones first
    Py_ssize_t* best
    Py_ssize_t* active   # the remaining columns of one group
    double* is_removed   # for each column
    double* sizes        # for each group, its largest squared deviation
    double* d
    double* g            # [step][q][p]
    double* remainder    # [step], the distance that is left
    double* steps        # [step][p], the columns of the Cholesky factor
    double* block
    double* projected


cdef Removals new_removals(
    Arena* arena, const CulpritProblem* m, Py_ssize_t max_depth
) noexcept nogil
cdef double explain_row(
    const CulpritProblem* m, Removals* s, const double* row, Py_ssize_t* groups, double* expected
) noexcept nogil
