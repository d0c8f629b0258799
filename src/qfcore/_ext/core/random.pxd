# Scalar random numbers, for draws that do not go through the SIMD kernels.

from libc.stdint cimport uint32_t, uint64_t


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


cdef inline uint32_t random_below(uint64_t* state, uint32_t bound) noexcept nogil:
    """Return a uniform integer below `bound`, unbiased by the rule of Lemire (2019)."""
    cdef uint64_t scaled = (next_word(state) >> 32) * bound
    while <uint32_t>scaled < bound and <uint32_t>scaled < (<uint32_t>0 - bound) % bound:
        scaled = (next_word(state) >> 32) * bound
    return scaled >> 32
