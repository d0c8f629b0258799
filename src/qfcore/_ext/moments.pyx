"""Means and centred sums of products."""

from libc.string cimport memset

from qfcore._ext.common cimport (
    BLOCK,
    Kernels,
    allocate,
    bytes_counted,
    n_parts,
    padded,
    release,
    rows_of,
    table_of,
    take,
)
from qfcore._ext.simd cimport active_kernels


cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Accumulator a
    a.p = p
    a.n = 0
    a.origin = take(arena, p)
    a.mean = take(arena, p)
    a.scatter = take(arena, p * padded(p))
    a.work = take(arena, (BLOCK + 1) * padded(p))
    return a


cdef void clear(Accumulator* a) noexcept nogil:
    cdef size_t row_bytes = padded(a.p) * sizeof(double)
    a.n = 0
    memset(a.origin, 0, row_bytes)
    memset(a.mean, 0, row_bytes)
    memset(a.scatter, 0, a.p * row_bytes)


cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, start, j
    cdef Table block
    if a.n == 0 and x.n > 0:
        for j in range(a.p):
            a.origin[j] = x.data[j * x.column_step]
    for part in range(n_parts(x.n, BLOCK)):
        start = part * BLOCK
        block = rows_of(x, start, BLOCK)
        kernels.add_rows(&block, a.origin, a.n, a.mean, a.scatter, a.work)
        a.n += block.n


def summarize(const double[:, :] x, double[:, ::1] out):
    """Fill the rows of `out`: the mean, the mean less x[0], and the p rows of the scatter."""
    cdef Py_ssize_t p = x.shape[1], i, j
    cdef Table table = table_of(x)
    cdef Arena arena = Arena(NULL, 0)
    cdef Accumulator a = new_accumulator(&arena, p)

    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        a = new_accumulator(&arena, p)
        clear(&a)
        add_rows(&a, &table)
        for i in range(p):
            out[0, i] = a.origin[i] + a.mean[i]
            out[1, i] = a.mean[i]
            for j in range(i + 1):
                out[2 + i, j] = out[2 + j, i] = a.scatter[i * padded(p) + j]
        release(arena.memory)
