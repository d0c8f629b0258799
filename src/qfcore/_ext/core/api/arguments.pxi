# Checks and workspace that all of the C API shares. qfcore.h documents each qf_ function.


cdef enum:
    MAX_VARIABLES = 32000      # LAPACK counts its workspace in 32 bits
    MAX_SVD_VARIABLES = 23145  # the SVD needs twice as much


cdef inline bint valid_p(Py_ssize_t p) noexcept nogil:
    return 1 <= p <= MAX_VARIABLES


cdef int open_arena(
    Arena* arena, Py_ssize_t needed, void* work, Py_ssize_t work_size
) noexcept nogil:
    """Point an arena at the caller's workspace, or at new memory if `work` is NULL."""
    if needed < 0:
        return QF_BAD_ARGUMENT
    if work != NULL and work_size < needed:
        return QF_WORK_TOO_SMALL
    arena.memory, arena.used = work, 0
    if work == NULL:
        arena.memory = malloc(needed)
    return QF_NO_MEMORY if arena.memory == NULL else QF_OK


cdef int close_arena(Arena* arena, void* work, int status) noexcept nogil:
    """Free the arena's memory unless it is the caller's, and pass `status` on."""
    if work == NULL:
        free(arena.memory)
    else:
        unpoison(work, arena_bytes(arena))
    return status


cdef void copy_if_wanted(const double* values, Py_ssize_t n, double* out) noexcept nogil:
    """Copy n values to an optional output, which may be NULL."""
    if out != NULL:
        memcpy(out, values, n * sizeof(double))


cdef bint is_rotation(Py_ssize_t p, const double* a) noexcept nogil:
    """Return whether `a` is orthogonal, or NULL for no rotation."""
    cdef Py_ssize_t i, j
    if a == NULL:
        return True
    for i in range(p):
        for j in range(i + 1):
            if not fabs(dot(a + i * p, a + j * p, p) - (1 if i == j else 0)) <= 1e-8:
                return False
    return True


cdef int qf_api_version() noexcept nogil:
    return QF_API_VERSION


cdef const char* qf_status_text(int status) noexcept nogil:
    return text_of_status(status)
