"""Random arrangements of whitened rows, and how often their sum is as long as the one observed."""

from libc.stdint cimport uint32_t, uint64_t

import numpy as np


cdef extern from *:
    """
    /* SplitMix64 (Steele, Lea and Flood, 2014). */
    static inline uint64_t next_word(uint64_t *state)
    {
        uint64_t z = *state += 0x9e3779b97f4a7c15u;
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
        z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
        return z ^ (z >> 31);
    }
    """
    uint64_t next_word(uint64_t* state) nogil


cdef inline uint32_t below(uint64_t* state, uint32_t bound) noexcept nogil:
    """Unbiased, by the rule of Lemire (2019)."""
    cdef uint64_t scaled = (next_word(state) >> 32) * bound
    while <uint32_t>scaled < bound and <uint32_t>scaled < (<uint32_t>0 - bound) % bound:
        scaled = (next_word(state) >> 32) * bound
    return scaled >> 32


def count_reaching(
    const double[:, ::1] z, Py_ssize_t n_first, double least, uint64_t seed, Py_ssize_t count
):
    """Of `count` sums, how many have a squared length of at least `least`.

    Each is of `n_first` random rows; or if that is 0, of all rows with random signs.
    """
    cdef Py_ssize_t n = z.shape[0], p = z.shape[1], n_reaching = 0, i, j, other
    cdef uint32_t[::1] order = np.arange(n, dtype=np.uint32)
    cdef double[::1] sums = np.empty(p)
    cdef double* total = &sums[0]
    cdef const double* row
    cdef double sign = 1, length
    with nogil:
        for _ in range(count):
            for j in range(p):
                total[j] = 0
            for i in range(n_first if n_first else n):
                if n_first:
                    other = i + below(&seed, n - i)
                    order[i], order[other] = order[other], order[i]
                else:
                    sign = 1 - 2.0 * (next_word(&seed) >> 63)
                row = &z[order[i], 0]
                for j in range(p):
                    total[j] += sign * row[j]
            length = 0
            for j in range(p):
                length += total[j] * total[j]
            n_reaching += length >= least
    return n_reaching
