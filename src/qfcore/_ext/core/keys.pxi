# The three words that NumPy's default generator gives first for a seed.
#
# The hash of O'Neill (2015) spreads the seed over a pool that starts a PCG64 (O'Neill, 2014).


cdef struct Wide:
    uint64_t high, low


cdef inline uint32_t hashed(uint32_t value, uint32_t* salt, uint32_t multiplier) noexcept nogil:
    value ^= salt[0]
    salt[0] *= multiplier
    value *= salt[0]
    return value ^ value >> 16


cdef void spread_seed(uint64_t seed, uint64_t* words) noexcept nogil:
    """Into four words."""
    cdef uint32_t pooled[4]
    cdef uint32_t salt = 0x43b0d7e5U, inward = 0x931e8875U, outward = 0x58f38dedU, mixed
    cdef int i, j
    for i in range(4):
        pooled[i] = hashed(<uint32_t>(seed >> 32 * i) if i < 2 else 0, &salt, inward)
    for i in range(4):
        for j in range(4):
            if i != j:
                mixed = 0xca01f9ddU * pooled[j] - 0x4973f715U * hashed(pooled[i], &salt, inward)
                pooled[j] = mixed ^ mixed >> 16
    salt = 0x8b51f9ddU
    for i in range(4):
        words[i] = hashed(pooled[2 * i % 4], &salt, outward)
        words[i] |= <uint64_t>hashed(pooled[(2 * i + 1) % 4], &salt, outward) << 32


cdef inline Wide wide_sum(Wide a, Wide b) noexcept nogil:
    return Wide(a.high + b.high + (a.low + b.low < a.low), a.low + b.low)


cdef Wide wide_step(Wide state, Wide increment) noexcept nogil:
    """By doubling and adding, as not every compiler has integers of 128 bits."""
    cdef Wide multiplier = Wide(0x2360ed051fc65da4ULL, 0x4385df649fccf645ULL)
    cdef int bit
    for bit in range(128):
        if (multiplier.low if bit < 64 else multiplier.high) >> bit % 64 & 1:
            increment = wide_sum(increment, state)
        state = wide_sum(state, state)
    return increment


cdef void key_of(uint64_t seed, uint64_t* key) noexcept nogil:
    cdef uint64_t words[4]
    cdef uint64_t folded, turn
    cdef int i
    spread_seed(seed, words)
    cdef Wide increment = Wide(words[2] << 1 | words[3] >> 63, words[3] << 1 | 1)
    cdef Wide state = wide_step(wide_sum(increment, Wide(words[0], words[1])), increment)
    for i in range(3):
        state = wide_step(state, increment)
        folded, turn = state.high ^ state.low, state.high >> 58
        key[i] = folded >> turn | folded << (64 - turn) % 64
