# The cos-square iteration, from start to end.

from libc.math cimport NAN, isfinite
from libc.string cimport memcpy

from qfcore._ext cimport cos_square
from qfcore._ext.common cimport Arena, Table, bytes_counted, take
from qfcore._ext.iterate cimport duality_gap


cdef Py_ssize_t qf_cos_square_work_size(Py_ssize_t p) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef cos_square.State state
    if not is_order(p):
        return -1
    cos_square.lay_out(&state, &arena, p)
    take(&arena, 2 * p * p + p)
    return bytes_counted(&arena)


cdef void hand_over(const double* values, Py_ssize_t n, double* out) noexcept nogil:
    if out != NULL:
        memcpy(out, values, n * sizeof(double))


cdef int qf_cos_square(
    Py_ssize_t p, const double* gram, Py_ssize_t row_stride, Py_ssize_t column_stride, double tol,
    Py_ssize_t max_iter, double* matrix, double* d, double* s, Py_ssize_t* n_iter, double* gap,
    void* work, Py_ssize_t work_size,
) noexcept nogil:
    cdef Table table = Table(gram, p, p, row_stride, column_stride)
    cdef cos_square.State state
    cdef Arena arena
    cdef Py_ssize_t i
    cdef double last_gap = NAN
    if gram == NULL or max_iter < 1 or not (tol >= 0 and isfinite(tol)):
        return QF_BAD_ARGUMENT
    cdef int status = open_arena(&arena, qf_cos_square_work_size(p), work, work_size)
    if status:
        return status
    cos_square.lay_out(&state, &arena, p)
    cdef double* found = take(&arena, 2 * p * p + p)
    for i in range(2 * p * p + p):
        found[i] = NAN
    state.n_iter = 0

    status = cos_square.start(&state, &table, True, tol)
    if status == QF_OK and state.problem.rank < p and matrix != NULL:
        status = QF_SINGULAR
    if status == QF_OK:
        while state.n_iter < max_iter and state.progress == cos_square.Progress.RUNNING:
            cos_square.advance(&state)
        status = QF_OK if cos_square.converged(&state) else QF_NOT_CONVERGED
        cos_square.assemble(&state, found, found + p * p)
        cos_square.final_d(&state, found + 2 * p * p)
        last_gap = duality_gap(&state.problem, &state.now)
    hand_over(found, p * p, matrix)
    hand_over(found + p * p, p * p, s)
    hand_over(found + 2 * p * p, p, d)
    hand_over(&last_gap, 1, gap)
    if n_iter != NULL:
        n_iter[0] = state.n_iter
    return close_arena(&arena, work, status)
