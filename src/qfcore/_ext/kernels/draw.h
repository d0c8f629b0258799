/* Random resample counts. A lane is a replicate with a generator of its own, and all
 * arithmetic is on integers, so every CPU draws the same resamples. */
#ifndef QF_DRAW_H
#define QF_DRAW_H

#include "vector.h"

/* Doty-Humphrey's SFC64, which NumPy also offers. */
typedef struct {
    words a, b, c;
    uint64_t counter;
} generator;

INLINE words next_words(generator *g)
{
    const words out = g->a + g->b + g->counter++;
    g->a = g->b ^ (g->b >> 11);
    g->b = g->c + (g->c << 3);
    g->c = ((g->c << 24) | (g->c >> 40)) + out;
    return out;
}

/* Output number `position` of SplitMix64 (Steele, Lea and Flood, 2014). */
INLINE words split_mix(uint64_t seed, words position)
{
    words z = seed + position * 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

INLINE generator seed_generator(const uint64_t key[3], words replicate, uint64_t stream)
{
    generator g = {split_mix(key[0], replicate), split_mix(key[1], (words){0} + stream),
                   split_mix(key[2], replicate + stream), 1};
    for (int warm_up = 0; warm_up < 12; warm_up++)
        next_words(&g);
    return g;
}

enum { DRAW_RUN = 32 }; /* draws a lane between two rounds of tallying */

/* Each 64-bit output gives two draws, low half first, by the unbiased multiply-and-reject
 * rule of Lemire (2019). Draws that are rejected, or that a lane no longer needs, are
 * tallied in the scratch row, which keeps the loop free of branches. */
static void draw(const uint64_t key[3], uint64_t first_replicate, uint64_t stream, uint32_t bound,
                 int shift, const uint32_t *n_draws, uint32_t *counts)
{
    const uint64_t n_bins = (uint64_t)((bound - 1) >> shift) + 1;
    const int64_t rejected_below = (uint32_t)(0u - bound) % bound;
    const words bounds = (words){0} + bound;
    memset(counts, 0, (n_bins + 1) * QF_BUNDLE * sizeof *counts);

    for (int first_lane = 0; first_lane < QF_BUNDLE; first_lane += WIDTH) {
        words lane = {0};
        mask left = {0};
        for (int k = 0; k < WIDTH; k++) {
            lane[k] = (uint64_t)(first_lane + k);
            left[k] = n_draws[first_lane + k];
        }
        generator g = seed_generator(key, first_replicate + lane, stream);

        while (any(-left)) {
            uint64_t cells[DRAW_RUN * WIDTH];
            int made = 0;
            for (; made < DRAW_RUN && any(-left); made += 2) {
                const words output = next_words(&g);
                UNROLL for (int half = 0; half < 2; half++) {
                    const words scaled = multiply_low(half ? output >> 32 : output, bounds);
                    const mask fraction = (mask)(scaled & 0xffffffffu);
                    const mask keep = (fraction >= rejected_below) & (left > 0);
                    const words bin =
                        ((words)keep & (scaled >> (32 + shift))) | ((words)~keep & n_bins);
                    *(words *)(cells + (made + half) * WIDTH) = bin * QF_BUNDLE + lane;
                    left += keep;
                }
            }
            for (int k = 0; k < made * WIDTH; k += 2 * WIDTH)
                _Pragma("GCC unroll 16") for (int i = 0; i < 2 * WIDTH; i++)
                    counts[cells[k + i]]++;
        }
    }
}

#endif
