/* The one pass over all replicates that a quantile needs. */
#ifndef QF_BETWEEN_H
#define QF_BETWEEN_H

#include "vector.h"

INLINE ptrdiff_t keep_unless(const double *x, int count, unsigned outside, double *kept)
{
    ptrdiff_t n_kept = 0;
    UNROLL for (int k = 0; k < count; k++) {
        kept[n_kept] = x[k];
        n_kept += !(outside >> k & 1);
    }
    return n_kept;
}

static ptrdiff_t between(const double *x, ptrdiff_t n, double low, double high, double *kept,
                         ptrdiff_t *n_below)
{
    mask below = {0};
    ptrdiff_t i = 0, n_kept = 0;
    for (; i + WIDTH <= n; i += WIDTH) {
        const mask under = load(x + i) < low;
        const unsigned outside = sign_bits((vec)(under | (load(x + i) > high)));
        below -= under;
        if (outside != (1u << WIDTH) - 1)
            n_kept += keep_unless(x + i, WIDTH, outside, kept + n_kept);
    }
    *n_below = 0;
    for (int k = 0; k < WIDTH; k++)
        *n_below += below[k];
    for (; i < n; i++) {
        *n_below += x[i] < low;
        n_kept += keep_unless(x + i, 1, x[i] < low || x[i] > high, kept + n_kept);
    }
    return n_kept;
}

#endif
