/* Whole numbers as R draws them from the Mersenne Twister (Matsumoto and Nishimura, 1998). The
 * loops are plain, and the compiler turns them into vectors. */
#pragma once

#include "vector.h"

enum { MIDDLE_WORD = 397 };

/* Return the next value of a word of the state, by the generator's recurrence. */
INLINE uint32_t twisted(uint32_t word, uint32_t next, uint32_t middle)
{
    const uint32_t joined = (word & 0x80000000u) | (next & 0x7fffffffu);
    return middle ^ joined >> 1 ^ (-(next & 1) & 0x9908b0dfu);
}

/* Renew the whole state. */
static void twist(qf_twister *t)
{
    enum { LAST = QF_TWISTER_WORDS - 1, BACK = QF_TWISTER_WORDS - MIDDLE_WORD };
    uint32_t *x = t->state;
    for (int i = 0; i < BACK; i++)
        x[i] = twisted(x[i], x[i + 1], x[i + MIDDLE_WORD]);
    for (int i = BACK; i < LAST; i++)
        x[i] = twisted(x[i], x[i + 1], x[i - BACK]);
    x[LAST] = twisted(x[LAST], x[0], x[LAST - BACK]);
    t->used = 0;
}

/* Return the top half of the output for a word of the state. The last step of tempering does not
 * touch it. */
INLINE uint32_t top_half(uint32_t y)
{
    y ^= y >> 11;
    y ^= y << 7 & 0x9d2c5680u;
    return (y ^ (y << 15 & 0xefc60000u)) >> 16;
}

/* Make `count` candidates for rejection sampling, each from the top halves of n_words outputs. */
INLINE void make_candidates(qf_twister *t, int n_words, uint32_t bits, ptrdiff_t count,
                            uint32_t *restrict out)
{
    const uint32_t *restrict word = t->state + t->used;
    for (ptrdiff_t k = 0; k < count; k++) {
        uint32_t joined = 0;
        for (int i = 0; i < n_words; i++)
            joined = joined << 16 | top_half(word[k * n_words + i]);
        out[k] = joined & bits;
    }
    t->used += (uint32_t)(count * n_words);
}

/* Draw whole numbers below `bound` by R's rejection sampling, or skip them if `out` is NULL. */
static void draw_as_r(qf_twister *t, uint32_t bound, ptrdiff_t count, uint32_t *out)
{
    const int n_bits = 32 - __builtin_clz(bound - 1), n_words = n_bits / 16 + 1;
    const uint32_t bits = ~0u >> (32 - n_bits);
    uint32_t tries[QF_TWISTER_WORDS];
    while (count > 0) {
        /* Only when a word is needed, as in R, so that the state left is one that R can take. */
        if (t->used == QF_TWISTER_WORDS)
            twist(t);
        /* Never more tries than places, so that no output is taken from the next call. */
        ptrdiff_t n_tries = smaller(count, (QF_TWISTER_WORDS - t->used) / (uint32_t)n_words);
        if (n_tries > 0 && n_words == 1)
            make_candidates(t, 1, bits, n_tries, tries);
        else if (n_tries > 0 && n_words == 2)
            make_candidates(t, 2, bits, n_tries, tries);
        else {
            n_tries = 1, tries[0] = 0;
            for (int i = 0; i < n_words; i++) {
                if (t->used == QF_TWISTER_WORDS)
                    twist(t);
                tries[0] = (tries[0] << 16 | top_half(t->state[t->used++])) & bits;
            }
        }
        if (out) {
            const uint32_t *first = out;
            ptrdiff_t k = 0;
            for (; k + 4 <= n_tries; k += 4)
                out += copy_below(tries + k, bound, out);
            for (; k < n_tries; k++) {
                *out = tries[k];
                out += tries[k] < bound;
            }
            count -= out - first;
        } else {
            uint32_t accepted = 0;
            for (ptrdiff_t k = 0; k < n_tries; k++)
                accepted += tries[k] < bound;
            count -= accepted;
        }
    }
}
