/* The vector types, in the notation that GCC and Clang share, and the few operations
 * that this notation lacks. Nothing else uses intrinsics. */
#pragma once

#include <string.h>

#include "kernels.h"

#if QF_WIDTH > 2
#include <immintrin.h>
#endif

enum { WIDTH = QF_WIDTH, BATCH_VECTORS = QF_BATCH / QF_WIDTH };

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#define VECTOR_OF(type) \
    type __attribute__((vector_size(sizeof(type) * QF_WIDTH), aligned(sizeof(type)), may_alias))

typedef VECTOR_OF(double) vec;
typedef VECTOR_OF(int64_t) mask; /* all ones or all zeros in each lane */
typedef VECTOR_OF(uint64_t) words;
typedef VECTOR_OF(uint32_t) half_words;
typedef uint32_t halves __attribute__((vector_size(8 * QF_WIDTH), aligned(4), may_alias));

INLINE ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE vec load(const double *from) { return *(const vec *)from; }
INLINE void store(double *to, vec x) { *(vec *)to = x; }
INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec choose(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }

/* Ask for the line that lies so many doubles ahead, which need not exist. */
INLINE void prefetch(const double *from, ptrdiff_t ahead)
{
    __builtin_prefetch((const void *)((uintptr_t)from + (uintptr_t)ahead * sizeof(double)), 0, 2);
}

INLINE double lane_sum(vec x)
{
#if QF_WIDTH == 8
    return _mm512_reduce_add_pd(x);
#elif QF_WIDTH == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#else
    return x[0] + x[1];
#endif
}

INLINE vec root(vec x)
{
#if QF_WIDTH == 8
    return _mm512_sqrt_pd(x);
#elif QF_WIDTH == 4
    return _mm256_sqrt_pd(x);
#else
    return (vec){__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

/* Return 1 / sqrt(x) to within two units in the last place, for normal positive numbers. */
INLINE vec reciprocal_root(vec x)
{
#if QF_WIDTH == 8
    /* Fourteen bits, and one step of fourth order, are faster than a root and a division. */
    const vec y = _mm512_rsqrt14_pd(x), error = 1 - x * y * y;
    return y + y * error * (0.5 + error * (0.375 + error * 0.3125));
#else
    return 1 / root(x);
#endif
}

/* Return the square root of x, by whichever way is faster. */
INLINE vec quick_root(vec x)
{
#if QF_WIDTH == 8
    return x * reciprocal_root(x);
#else
    return root(x);
#endif
}

/* Return an integer whose bit i is the sign bit of lane i. */
INLINE unsigned sign_bits(vec x)
{
#if QF_WIDTH == 8
    return _mm512_movepi64_mask((__m512i)x);
#elif QF_WIDTH == 4
    return (unsigned)_mm256_movemask_pd(x);
#else
    words bits = (words)x >> 63;
    return (unsigned)(bits[0] | bits[1] << 1);
#endif
}

INLINE int any(mask m) { return sign_bits((vec)m) != 0; }

/* Return whether a comparison of halves held anywhere. */
INLINE int any_half(halves m)
{
#if QF_WIDTH == 8
    return _mm512_movepi32_mask((__m512i)m) != 0;
#elif QF_WIDTH == 4
    return _mm256_movemask_ps((__m256)m) != 0;
#else
    return (((words)m)[0] | ((words)m)[1]) != 0;
#endif
}

/* Return the full products of the low 32 bits of each lane. */
INLINE words multiply_low(words a, words b)
{
#if QF_WIDTH == 8
    return (words)_mm512_mul_epu32((__m512i)a, (__m512i)b);
#elif QF_WIDTH == 4
    return (words)_mm256_mul_epu32((__m256i)a, (__m256i)b);
#else
    return (a & 0xffffffffu) * (b & 0xffffffffu);
#endif
}

/* Load a vector of counts as doubles. */
INLINE vec load_counts(const uint32_t *from)
{
#if QF_WIDTH == 4
    /* AVX2 converts only signed integers. Here a count becomes the last digits of 2^52. */
    const words wide = (words)_mm256_cvtepu32_epi64(_mm_loadu_si128((const __m128i *)from));
    return (vec)(wide | (words)splat(0x1p52)) - 0x1p52;
#else
    return __builtin_convertvector(*(const half_words *)from, vec);
#endif
}

/* Copy those of four numbers that are below a bound, and return how many. It may write four. */
INLINE int copy_below(const uint32_t *from, uint32_t bound, uint32_t *to)
{
#if QF_WIDTH > 2
    static const int32_t places[16][4] = {
        {0}, {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
        {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    const __m128i x = _mm_loadu_si128((const __m128i *)from);
    const __m128i capped = _mm_min_epu32(x, _mm_set1_epi32((int)(bound - 1)));
    const int below = _mm_movemask_ps((__m128)_mm_cmpeq_epi32(x, capped));
    const __m128i order = _mm_loadu_si128((const __m128i *)places[below]);
    _mm_storeu_si128((__m128i *)to, (__m128i)_mm_permutevar_ps((__m128)x, order));
    return __builtin_popcount((unsigned)below);
#else
    int count = 0;
    UNROLL for (int k = 0; k < 4; k++) {
        to[count] = from[k];
        count += from[k] < bound;
    }
    return count;
#endif
}

/* Load the first `count` lanes, for any count above zero, and touch no memory past them. */
INLINE vec load_first(const double *from, ptrdiff_t count)
{
    if (count >= WIDTH)
        return load(from);
#if QF_WIDTH == 8
    return _mm512_maskz_loadu_pd((__mmask8)((1u << count) - 1), from);
#elif QF_WIDTH == 4
    return _mm256_maskload_pd(from, (__m256i)((mask){0, 1, 2, 3} < count));
#else
    return (vec){from[0], 0};
#endif
}

/* Store the first `count` lanes, for any count above zero, and touch no memory past them. */
INLINE void store_first(double *to, vec x, ptrdiff_t count)
{
    if (count >= WIDTH) {
        store(to, x);
        return;
    }
#if QF_WIDTH == 8
    _mm512_mask_storeu_pd(to, (__mmask8)((1u << count) - 1), x);
#elif QF_WIDTH == 4
    _mm256_maskstore_pd(to, (__m256i)((mask){0, 1, 2, 3} < count), x);
#else
    to[0] = x[0];
#endif
}
