/* Random resample counts. A lane is a replicate with a generator of its own, and all
 * arithmetic is on integers, so every CPU draws the same resamples. */
#pragma once

#include "vector.h"

/* Doty-Humphrey's SFC64, which NumPy also offers. */
typedef struct {
    words a, b, c;
    uint64_t counter;
} generator;

/* Advance each lane's generator, and return its output. */
INLINE words next_words(generator *g)
{
    const words out = g->a + g->b + g->counter++;
    g->a = g->b ^ (g->b >> 11);
    g->b = g->c + (g->c << 3);
    g->c = ((g->c << 24) | (g->c >> 40)) + out;
    return out;
}

/* Return output number `position` of SplitMix64 (Steele, Lea and Flood, 2014). */
INLINE words split_mix(uint64_t seed, words position)
{
    words z = seed + position * 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

/* Start a generator for each lane that depends only on the key, its replicate and the stream. */
INLINE generator seed_generator(const uint64_t key[3], words replicate, uint64_t stream)
{
    generator g = {split_mix(key[0], replicate), split_mix(key[1], (words){0} + stream),
                   split_mix(key[2], replicate + stream), 1};
    for (int warm_up = 0; warm_up < 12; warm_up++)
        next_words(&g);
    return g;
}

enum { DRAW_RUN = 6 }; /* outputs a lane between two rounds of counting */

typedef struct {
    uint32_t bound, rejected_below;
    int shift;
    words lane;
    uint32_t *counts;
} histogram;

/* Add one to the counts at the positions that were drawn, two for each lane and output. */
INLINE void count_cells(const histogram *t, const uint32_t *cells, int n_outputs)
{
    for (int k = 0; k < n_outputs; k++, cells += 2 * WIDTH)
        _Pragma("GCC unroll 16") for (int i = 0; i < 2 * WIDTH; i++)
            t->counts[cells[i]]++;
}

/* Count both draws of n_outputs outputs in every lane. If one is rejected, which is rare, change
 * nothing and return 0. */
INLINE int draw_unmasked(const histogram *t, generator *g, int n_outputs)
{
    const words bounds = (words){0} + t->bound;
    const halves lane = (halves)(t->lane | t->lane << 32);
    halves cells[DRAW_RUN], rejected = {0};
    generator ahead = *g;
    for (int k = 0; k < n_outputs; k++) {
        const words output = next_words(&ahead);
        const words bins = multiply_low(output, bounds) >> 32 |
                           (multiply_low(output >> 32, bounds) & 0xffffffff00000000u);
        rejected |= (halves)((halves)output * t->bound < t->rejected_below);
        cells[k] = ((halves)bins >> t->shift) * QF_BUNDLE + lane;
    }
    if (any_half(rejected))
        return 0;
    *g = ahead;
    count_cells(t, (const uint32_t *)cells, n_outputs);
    return 1;
}

/* Count up to DRAW_RUN outputs. Draws that are rejected, or that a lane no longer needs, go to the
 * scratch row. */
INLINE void draw_masked(const histogram *t, generator *g, mask *left)
{
    const uint64_t scratch = (uint64_t)((t->bound - 1) >> t->shift) + 1;
    const words bounds = (words){0} + t->bound;
    halves cells[DRAW_RUN];
    int made = 0;
    for (; made < DRAW_RUN && any(-*left); made++) {
        const words output = next_words(g);
        words both = {0};
        UNROLL for (int half = 0; half < 2; half++) {
            const words scaled = multiply_low(half ? output >> 32 : output, bounds);
            const mask fraction = (mask)(scaled & 0xffffffffu);
            const mask keep = (fraction >= (int64_t)t->rejected_below) & (*left > 0);
            const words bin = ((words)keep & scaled >> (32 + t->shift)) | ((words)~keep & scratch);
            both |= (bin * QF_BUNDLE + t->lane) << 32 * half;
            *left += keep;
        }
        cells[made] = (halves)both;
    }
    count_cells(t, (const uint32_t *)cells, made);
}

/* Count a bundle's uniform draws. Each 64-bit output gives two, low half first, by the unbiased
 * multiply-and-reject rule of Lemire (2019). */
static void draw(const uint64_t key[3], uint64_t first_replicate, uint64_t stream, uint32_t bound,
                 int shift, const uint32_t *n_draws, uint32_t *counts)
{
    enum { VECTORS = QF_BUNDLE / WIDTH };
    histogram t = {bound, (uint32_t)(0u - bound) % bound, shift, {0}, counts};
    generator seeded[VECTORS];
    for (int k = 0; k < WIDTH; k++)
        t.lane[k] = (uint64_t)k;
    UNROLL for (int v = 0; v < VECTORS; v++)
        seeded[v] = seed_generator(key, first_replicate + (uint64_t)v * WIDTH + t.lane, stream);
    memset(counts, 0, ((size_t)((bound - 1) >> shift) + 2) * QF_BUNDLE * sizeof *counts);

    for (int v = 0; v < VECTORS; v++, t.lane += (uint64_t)WIDTH) {
        generator g = seeded[v];
        mask left = __builtin_convertvector(*(const half_words *)(n_draws + v * WIDTH), mask);
        while (any(-left)) {
            int64_t fewest = left[0], made = 0;
            for (int k = 1; k < WIDTH; k++)
                fewest = left[k] < fewest ? left[k] : fewest;
            for (int n; (n = (int)smaller((fewest - made) / 2, DRAW_RUN)); made += 2 * n)
                if (!draw_unmasked(&t, &g, n))
                    break;
            left -= made;
            draw_masked(&t, &g, &left);
        }
    }
}
