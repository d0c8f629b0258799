"""Symmetric square roots, and the corr-max matrix."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from qfcore._ext.common cimport (
    BUNDLE,
    Arena,
    Kernels,
    allocate,
    bytes_counted,
    release,
    table_of,
    take,
)
from qfcore._ext.lapack cimport matmul
from qfcore._ext.simd cimport active_kernels
from qfcore._ext.spectrum cimport (
    assemble_root,
    decompose,
    decompose_correlation,
    load_symmetric,
    new_spectrum,
)


cdef enum:
    MOST_REFINED = 32  # past this order, the step's products would show in the time


cdef Status symmetric_root(
    Spectrum* s, const Table* a, bint inverse, double* out
) noexcept nogil:
    cdef Status status = load_symmetric(s, a)
    if status == Status.OK:
        status = decompose(s)
    if status == Status.SINGULAR and not inverse:
        status = Status.OK
    if status == Status.OK:
        assemble_root(s, inverse, out)
        if not inverse and s.p <= MOST_REFINED and s.values[0] > 1e-4 * s.values[s.p - 1]:
            refine_root(s, out)
    return status


cdef void refine_root(Spectrum* s, double* root) noexcept nogil:
    """One step of Newton's method, solved in the eigenvectors.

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
    """out = rotation (D S D)^(-1/2) D for the loaded matrix S. `rotation` may be NULL."""
    cdef Py_ssize_t p = s.p, i, j
    cdef Status status = decompose_correlation(s)
    if status != Status.OK:
        return status
    assemble_root(s, True, out)
    if rotation != NULL:
        memcpy(s.spare, out, p * p * sizeof(double))
        matmul(p, p, p, rotation, False, s.spare, False, out)
    for i in range(p):
        for j in range(p):
            out[i * p + j] /= s.sd[j]
    return Status.OK


def roots(const double[:, :, :] stack, bint inverse, bint in_lanes, double[:, :, ::1] out):
    """Fill `out`, and return the status and index of the first matrix that fails.

    With `in_lanes`, small matrices go through the SIMD kernel, and only those that it declines
    to LAPACK.
    """
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t n = stack.shape[0], p = stack.shape[1], k = 0, step = stack.strides[0] // 8
    in_lanes &= p <= kernels.most_root_order
    cdef Py_ssize_t lane_doubles = in_lanes * (2 * p * p + p) * BUNDLE
    cdef Arena arena = Arena(NULL, 0)
    cdef Spectrum s = new_spectrum(&arena, p)
    cdef double* lanes = take(&arena, lane_doubles)
    cdef Status status = Status.OK
    cdef Table table = Table(NULL, p, p, stack.strides[1] // 8, stack.strides[2] // 8)
    cdef unsigned done = 0

    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        s = new_spectrum(&arena, p)
        lanes = take(&arena, lane_doubles)
        for k in range(n):
            table.data = &stack[k, 0, 0]
            if in_lanes and k % BUNDLE == 0:
                done = kernels.small_roots(&table, step, min(n - k, BUNDLE), inverse,
                                           &out[k, 0, 0], lanes)
            if not done >> k % BUNDLE & 1:
                status = symmetric_root(&s, &table, inverse, &out[k, 0, 0])
                if status != Status.OK:
                    break
        release(arena.memory)
    return <int>status, k


def corr_max(const double[:, :] cov, const double[:, ::1] rotation, double[:, ::1] out):
    """Fill `out`, and return the status and the extreme eigenvalues of the correlations."""
    cdef Py_ssize_t p = cov.shape[0]
    cdef Table table = table_of(cov)
    cdef const double* gamma = NULL
    cdef Arena arena = Arena(NULL, 0)
    cdef Spectrum s = new_spectrum(&arena, p)
    cdef Status status
    cdef double smallest = 0, largest = 0

    if rotation is not None:
        gamma = &rotation[0, 0]
    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        s = new_spectrum(&arena, p)
        status = load_symmetric(&s, &table)
        if status == Status.OK:
            status = corr_max_matrix(&s, gamma, &out[0, 0])
        if status == Status.OK:
            smallest, largest = s.values[0], s.values[p - 1]
        release(arena.memory)
    return <int>status, smallest, largest
