"""Means and centred sums of products."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, isinf, isnan
from libc.string cimport memcpy, memset

from qfcore._ext.common cimport (
    BLOCK,
    Kernels,
    allocate,
    bytes_counted,
    n_parts,
    padded,
    release,
    rows_of,
    skewed,
    start_of,
    table_of,
    take,
)
from qfcore._ext.simd cimport active_kernels

import numpy as np

# Squares outside this range have lost digits to underflow, or will overflow when pooled.
cdef double least_variance = 1e-290, most_variance = 1e290


cpdef double rounding() noexcept nogil:
    """A standard deviation within this share of the mean is only the rounding of a constant."""
    return 2 * DBL_EPSILON


cdef Accumulator new_accumulator(Arena* arena, Py_ssize_t p) noexcept nogil:
    cdef Accumulator a
    a.p = p
    a.n = 0
    a.origin = take(arena, padded(p))
    a.mean = take(arena, padded(p))
    a.spread = take(arena, p)
    a.scatter = take(arena, p * padded(p))
    a.work = take(arena, (BLOCK + 1) * skewed(p))
    return a


cdef void clear(Accumulator* a) noexcept nogil:
    a.n = 0
    memset(a.origin, 0, padded(a.p) * sizeof(double))
    memset(a.mean, 0, padded(a.p) * sizeof(double))
    memset(a.spread, 0, a.p * sizeof(double))
    memset(a.scatter, 0, a.p * padded(a.p) * sizeof(double))


cdef void add_rows(Accumulator* a, const Table* x) noexcept nogil:
    cdef const Kernels* kernels = active_kernels()
    cdef Py_ssize_t part, j
    cdef Table block
    if a.n == 0 and x.n > 0:
        for j in range(a.p):
            a.origin[j] = x.data[j * x.column_step]
    for part in range(n_parts(x.n, BLOCK)):
        block = rows_of(x, part * BLOCK, BLOCK)
        kernels.add_rows(&block, a.origin, a.n, a.mean, a.scatter, a.work)
        a.n += block.n
        for j in range(a.p):
            if not 1e20 * least_variance < a.scatter[j * (padded(a.p) + 1)] < most_variance / 1e20:
                measure_spread(a, &block, j)


cdef void add_weighted_rows(Accumulator* a, const Table* x, const double* weights) noexcept nogil:
    """The caller sets the origin. `n` is then the total weight."""
    cdef Py_ssize_t part, i
    cdef Table block
    cdef double total
    for part in range(n_parts(x.n, BLOCK)):
        block, total = rows_of(x, part * BLOCK, BLOCK), 0
        for i in range(block.n):
            total += weights[part * BLOCK + i]
        if total > 0:
            active_kernels().add_weighted_rows(&block, weights + part * BLOCK, total, a.origin,
                                               a.n, a.mean, a.scatter, a.work)
            a.n += total


cdef void measure_spread(Accumulator* a, const Table* x, Py_ssize_t j) noexcept nogil:
    """Tells a constant column from one whose squares underflow, overflow or are not numbers."""
    cdef Py_ssize_t row
    cdef double distance, spread = a.spread[j]
    for row in range(x.n):
        distance = fabs(x.data[row * x.row_step + j * x.column_step] - a.origin[j])
        if not distance <= spread:
            spread = INFINITY if isnan(distance) else distance
    a.spread[j] = spread


cdef Py_ssize_t add_complete_rows(Accumulator* a, const Table* x, double* kept) noexcept nogil:
    """Return how many rows had a NaN. One with an infinity is added, so that it is noticed."""
    cdef Table block = Table(kept, 0, x.p, x.p, 1)
    cdef Py_ssize_t row, j, n_omitted = 0
    cdef bint missing, infinite
    cdef double value
    for row in range(x.n):
        missing = infinite = False
        for j in range(x.p):
            value = kept[block.n * x.p + j] = x.data[row * x.row_step + j * x.column_step]
            missing |= isnan(value)
            infinite |= isinf(value) != 0
        if missing and not infinite:
            n_omitted += 1
            continue
        block.n += 1
        if block.n == BLOCK:
            add_rows(a, &block)
            block.n = 0
    add_rows(a, &block)
    return n_omitted


cdef void merge(Accumulator* a, const Accumulator* b) noexcept nogil:
    """The update of Chan, Golub and LeVeque (1979)."""
    cdef Py_ssize_t p = a.p, step = padded(p), i, j
    cdef double* gap = a.work
    if b.n == 0:
        return
    cdef double share = b.n / (a.n + b.n), between = a.n * share
    for i in range(p):
        if a.n == 0:
            a.origin[i] = b.origin[i]
        gap[i] = (b.origin[i] - a.origin[i]) + (b.mean[i] - a.mean[i])
        a.mean[i] += share * gap[i]
        a.spread[i] = max(a.spread[i], b.spread[i], fabs(b.origin[i] - a.origin[i]))
        for j in range(i + 1):
            a.scatter[i * step + j] += b.scatter[i * step + j] + between * gap[i] * gap[j]
    a.n += b.n


cdef Status finish(
    const Accumulator* a, const double* magnitude, double* mean, double* cov, Py_ssize_t* column
) noexcept nogil:
    """The mean, and the covariance with divisor n - 1. A failure sets `column` to its cause.

    A column that is constant up to rounding gets a variance of exactly zero. Its rounding is
    judged from `magnitude`, or if that is NULL, from its mean.
    """
    cdef Py_ssize_t p = a.p, i, j
    cdef double divisor = max(a.n - 1, 1), variance, noise
    cdef bint in_range
    for i in range(p):
        mean[i] = a.origin[i] + a.mean[i]
        for j in range(i + 1):
            cov[i * p + j] = cov[j * p + i] = a.scatter[i * padded(p) + j] / divisor
    for j in range(p):
        column[0] = j
        if not isfinite(a.spread[j]):
            return Status.NOT_FINITE
    for j in range(p):
        column[0] = j
        variance = cov[j * p + j]
        noise = rounding() * fabs(mean[j] if magnitude == NULL else magnitude[j])
        in_range = least_variance < variance < most_variance
        if in_range and variance > noise * noise:
            continue
        if not in_range and not a.spread[j] <= noise < INFINITY:
            return Status.OUT_OF_RANGE
        for i in range(p):
            cov[i * p + j] = cov[j * p + i] = 0
    return Status.OK


cdef class Summary:
    """The moments of the rows added so far."""

    cdef Accumulator a
    cdef double* kept
    cdef void* memory
    cdef public Py_ssize_t n_omitted

    def __cinit__(self, Py_ssize_t p):
        cdef Arena arena = Arena(NULL, 0)
        self.lay_out(&arena, p)
        self.memory = allocate(bytes_counted(&arena))
        arena = Arena(self.memory, 0)
        self.lay_out(&arena, p)
        clear(&self.a)

    cdef void lay_out(self, Arena* arena, Py_ssize_t p) noexcept:
        self.a = new_accumulator(arena, p)
        self.kept = take(arena, BLOCK * p)

    def __dealloc__(self):
        release(self.memory)

    cdef parts(self):
        """The origin, the mean less the origin, the spread, and the scatter, where they lie."""
        cdef Py_ssize_t p = self.a.p
        return [
            np.asarray(<double[:p]>self.a.origin),
            np.asarray(<double[:p]>self.a.mean),
            np.asarray(<double[:p]>self.a.spread),
            np.asarray(<double[:p, :padded(p)]>self.a.scatter)[:, :p],
        ]

    def __reduce__(self):
        return Summary, (self.a.p,), (self.n, self.n_omitted, np.vstack(self.parts()))

    def __setstate__(self, saved):
        self.a.n, self.n_omitted, rows = saved
        for part, values in zip(self.parts(), [*rows[:3], rows[3:]]):
            part[:] = values

    @property
    def n(self):
        return int(self.a.n)

    @property
    def p(self):
        return self.a.p

    @property
    def finite(self):
        cdef Py_ssize_t j
        for j in range(self.a.p):
            if not isfinite(self.a.spread[j]):
                return False
        return True

    def add(self, const double[:, :] x, bint omit):
        """With `omit`, rows that have a NaN are only counted."""
        cdef Table table = table_of(x)
        with nogil:
            if omit:
                self.n_omitted += add_complete_rows(&self.a, &table, self.kept)
            else:
                add_rows(&self.a, &table)

    def add_weighted(
        self, const double[:, :] x, const double[::1] weights, const double[::1] origin
    ):
        """`origin` is near the rows that matter. Only `merge` and `weighted` may follow."""
        cdef Table table = table_of(x)
        with nogil:
            memcpy(self.a.origin, &origin[0], self.a.p * sizeof(double))
            add_weighted_rows(&self.a, &table, &weights[0])

    def weighted(self, double[:, ::1] out):
        """Fill the rows of `out`: the mean less the origin, then the scatter over the weight."""
        cdef Py_ssize_t p = self.a.p, i, j
        for i in range(p):
            out[0, i] = self.a.mean[i]
            for j in range(i + 1):
                out[1 + i, j] = out[1 + j, i] = self.a.scatter[i * padded(p) + j] / self.a.n

    def merge(self, Summary other not None):
        merge(&self.a, &other.a)
        self.n_omitted += other.n_omitted

    def finish(self, const double[::1] magnitude, double[:, ::1] out):
        """Fill the rows of `out`: the mean, its rounding error, then the covariance.

        Return the status, and the column at fault.
        """
        cdef Py_ssize_t column = 0, j
        cdef Status status = finish(&self.a, start_of(magnitude), &out[0, 0], &out[2, 0], &column)
        for j in range(self.a.p):
            out[1, j] = (self.a.origin[j] - out[0, j]) + self.a.mean[j]
        return <int>status, column


def summarize(const double[:, :] x, double[:, ::1] out):
    """Fill `out` as `Summary.finish` does, which spares a small call a Summary.

    Return whether all is well: no fault, and no mean so large that its rounding could matter.
    """
    cdef Table table = table_of(x)
    cdef Py_ssize_t column, j
    cdef Arena arena = Arena(NULL, 0)
    cdef Accumulator a = new_accumulator(&arena, table.p)
    cdef bint plain

    arena = Arena(allocate(bytes_counted(&arena)), 0)
    with nogil:
        a = new_accumulator(&arena, table.p)
        clear(&a)
        add_rows(&a, &table)
        plain = finish(&a, NULL, &out[0, 0], &out[2, 0], &column) == Status.OK
        for j in range(a.p):
            out[1, j] = (a.origin[j] - out[0, j]) + a.mean[j]
            plain &= not 0 < 1e16 * out[2 + j, j] < out[0, j] * out[0, j]
        release(arena.memory)
    return plain
