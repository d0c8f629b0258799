/* The passes over all replicates that take most of an interval's time. */
#pragma once

#include <float.h>

#include "vector.h"

/* Copy the values from low to high, and any NaN, without branching. Return how many. */
INLINE ptrdiff_t keep_between(const double *x, int count, double low, double high, double *kept)
{
    ptrdiff_t n_kept = 0;
    UNROLL for (int k = 0; k < count; k++) {
        kept[n_kept] = x[k];
        n_kept += !(x[k] < low) & !(x[k] > high);
    }
    return n_kept;
}

/* Copy the values in a range, and count those below it. The few vectors with something to keep are
 * listed first, as a branch would often mispredict. */
static ptrdiff_t filter_range(const double *x, ptrdiff_t n, double low, double high, double *kept,
                              ptrdiff_t *n_below)
{
    enum { RUN = 256 };
    mask below = {0};
    ptrdiff_t i = 0, n_kept = 0;
    while (i + WIDTH <= n) {
        const double *listed[RUN];
        ptrdiff_t n_listed = 0;
        UNROLL for (ptrdiff_t left = smaller((n - i) / WIDTH, RUN); left > 0; left--, i += WIDTH) {
            const mask under = load(x + i) < low, over = load(x + i) > high;
            below -= under;
            listed[n_listed] = x + i;
            n_listed += sign_bits((vec)(under | over)) != (1u << WIDTH) - 1;
        }
        for (ptrdiff_t k = 0; k < n_listed; k++)
            n_kept += keep_between(listed[k], WIDTH, low, high, kept + n_kept);
    }
    *n_below = 0;
    for (int k = 0; k < WIDTH; k++)
        *n_below += below[k];
    for (; i < n; i++) {
        *n_below += x[i] < low;
        n_kept += keep_between(x + i, 1, low, high, kept + n_kept);
    }
    return n_kept;
}

/* Recover components from their squares and sign bits. 1 - 2 bit is the sign, without a branch. */
static void signed_roots(ptrdiff_t n, const double *restrict squares,
                         const uint8_t *restrict signs, int bit, double *restrict out)
{
    for (ptrdiff_t r = 0; r < n; r++)
        out[r] = (1 - 2 * (signs[r] >> bit & 1)) * __builtin_sqrt(squares[r]);
}

INLINE vec positive_part(vec x) { return choose(x < 0, splat(0), x); }

/* Compute the signed root of each replicate's share, and its mirror image about the estimate. */
static void mirror_share(ptrdiff_t n, double unit, const double *projected, double *roots,
                         double *mirror_roots)
{
    /* The other variables together: their squared length, and their error along it. */
    const double rest = 1 - unit * unit > DBL_EPSILON ? 1 - unit * unit : DBL_EPSILON;
    const double slope = -unit / __builtin_sqrt(rest);
    for (ptrdiff_t r = 0; r < n; r += WIDTH) {
        const vec w = load_first(roots + r, n - r);
        const vec error = w * load_first(projected + n + r, n - r) - unit, along = slope * error;
        const vec across = load_first(projected + 2 * n + r, n - r) - error * error - along * along;
        const vec others = positive_part(root(positive_part(rest - positive_part(across))) - along);
        const vec mirrored = unit - error, size = mirrored * mirrored + others * others + DBL_MIN;
        store_first(roots + r, w * load_first(projected + r, n - r), n - r);
        store_first(mirror_roots + r, mirrored * reciprocal_root(size), n - r);
    }
}
