# Symmetric square roots, and the corr-max matrix.


cdef enum:
    MAX_REFINED_ORDER = 32  # past this order, the step's products would show in the time


cdef Status symmetric_root(
    Spectrum* s, const Table* a, bint inverse, double* out
) noexcept nogil:
    """Write the symmetric root of `a`, or its inverse, to `out`. Only the inverse needs rank p."""
    cdef Status status = load_symmetric(s, a)
    if status == QF_OK:
        status = decompose(s)
    if status == QF_SINGULAR and not inverse:
        status = QF_OK
    if status == QF_OK:
        assemble_root(s, inverse, out)
        if not inverse and s.p <= MAX_REFINED_ORDER and s.values[0] > 1e-4 * s.values[s.p - 1]:
            refine_root(s, out)
    return status


cdef void refine_root(Spectrum* s, double* root) noexcept nogil:
    """Improve a square root by one step of Newton's method, solved in the eigenvectors.

    Their error is in proportion to the largest eigenvalue, and that of the residual only to the
    entries, which can be p times smaller.
    """
    cdef Py_ssize_t p = s.p, i, j
    cdef double* step = s.spare
    matmul(p, p, p, root, False, root, False, step)
    for i in range(p * p):
        step[i] = s.matrix[i] - step[i]
    matmul(p, p, p, s.vectors, False, step, False, s.work)
    matmul(p, p, p, s.work, False, s.vectors, True, step)
    for i in range(p):
        s.work[i] = sqrt(s.values[i])
    for i in range(p):
        for j in range(p):
            step[i * p + j] /= s.work[i] + s.work[j]
    matmul(p, p, p, s.vectors, True, step, False, s.work)
    matmul(p, p, p, s.work, False, s.vectors, False, step)
    for i in range(p):
        for j in range(i + 1):
            root[i * p + j] = root[j * p + i] = root[i * p + j] + step[i * p + j]


cdef Status corr_max_matrix(Spectrum* s, const double* rotation, double* out) noexcept nogil:
    """Compute out = rotation (D S D)^(-1/2) D for the loaded S. `rotation` may be NULL."""
    cdef Py_ssize_t p = s.p, i, j
    cdef Status status = decompose_correlation(s)
    if status != QF_OK:
        return status
    assemble_root(s, True, out)
    if rotation != NULL:
        memcpy(s.spare, out, p * p * sizeof(double))
        matmul(p, p, p, rotation, False, s.spare, False, out)
    for i in range(p):
        for j in range(p):
            out[i * p + j] /= s.sd[j]
    return QF_OK
