# The bootstrap's key for a seed: the first three words that NumPy's default generator gives.
#
# The hash of O'Neill (2015) spreads the seed over a pool that starts a PCG64 (O'Neill, 2014).


cdef struct UInt128:
    uint64_t high, low


cdef inline uint32_t hash_word(uint32_t value, uint32_t* salt, uint32_t multiplier) noexcept nogil:
    """Hash one word as NumPy's SeedSequence does, and advance the salt."""
    value ^= salt[0]
    salt[0] *= multiplier
    value *= salt[0]
    return value ^ value >> 16


cdef void expand_seed(uint64_t seed, uint64_t* words) noexcept nogil:
    """Expand a seed into the four words that start a PCG64."""
    cdef uint32_t pooled[4]
    cdef uint32_t salt = 0x43b0d7e5U, mix_in = 0x931e8875U, mix_out = 0x58f38dedU, mixed
    cdef int i, j
    for i in range(4):
        pooled[i] = hash_word(<uint32_t>(seed >> 32 * i) if i < 2 else 0, &salt, mix_in)
    for i in range(4):
        for j in range(4):
            if i != j:
                mixed = 0xca01f9ddU * pooled[j] - 0x4973f715U * hash_word(pooled[i], &salt, mix_in)
                pooled[j] = mixed ^ mixed >> 16
    salt = 0x8b51f9ddU
    for i in range(4):
        words[i] = hash_word(pooled[2 * i % 4], &salt, mix_out)
        words[i] |= <uint64_t>hash_word(pooled[(2 * i + 1) % 4], &salt, mix_out) << 32


cdef inline UInt128 add_128(UInt128 a, UInt128 b) noexcept nogil:
    return UInt128(a.high + b.high + (a.low + b.low < a.low), a.low + b.low)


cdef UInt128 pcg_step(UInt128 state, UInt128 increment) noexcept nogil:
    """Return state * multiplier + increment by shifts and sums, as some compilers lack int128."""
    cdef UInt128 multiplier = UInt128(0x2360ed051fc65da4ULL, 0x4385df649fccf645ULL)
    cdef int bit
    for bit in range(128):
        if (multiplier.low if bit < 64 else multiplier.high) >> bit % 64 & 1:
            increment = add_128(increment, state)
        state = add_128(state, state)
    return increment


cdef void key_from_seed(uint64_t seed, uint64_t* key) noexcept nogil:
    """Write the first three outputs of `numpy.random.default_rng(seed)` to `key`."""
    cdef uint64_t words[4]
    cdef uint64_t folded, rotation
    cdef int i
    expand_seed(seed, words)
    cdef UInt128 increment = UInt128(words[2] << 1 | words[3] >> 63, words[3] << 1 | 1)
    cdef UInt128 state = pcg_step(add_128(increment, UInt128(words[0], words[1])), increment)
    for i in range(3):
        state = pcg_step(state, increment)
        folded, rotation = state.high ^ state.low, state.high >> 58
        key[i] = folded >> rotation | folded << (64 - rotation) % 64
