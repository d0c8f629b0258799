/* The moments of a batch of resamples as one product: each row's values and pairwise
 * products, times how often each replicate drew it. A lane is a replicate. */
#ifndef QF_RESAMPLED_MOMENTS_H
#define QF_RESAMPLED_MOMENTS_H

#include "multiply.h"

/* Turns the counts of n rows into their weights, and adds those and their squares up. */
static void weigh(ptrdiff_t n, const double *row_weights, double *counts, double *totals)
{
    for (int lane = 0; lane < QF_BATCH; lane += 2 * WIDTH) {
        vec total[2] = {0}, squares[2] = {0};
        for (ptrdiff_t r = 0; r < n; r++) {
            const double own = row_weights ? row_weights[r] : 1;
            UNROLL for (int k = 0; k < 2; k++) {
                double *at = counts + r * QF_BATCH + lane + k * WIDTH;
                const vec weight = own * load(at);
                store(at, weight);
                total[k] += weight;
                squares[k] += own * weight;
            }
        }
        UNROLL for (int k = 0; k < 2; k++) {
            double *at = totals + lane + k * WIDTH;
            store(at, load(at) + total[k]);
            store(at + QF_BATCH, load(at + QF_BATCH) + squares[k]);
        }
    }
}

/* The products are formed a tile at a time and used at once, so no table of
 * n p (p + 3) / 2 entries ever exists. */
static void accumulate(const qf_table *x, const double *center, const uint32_t *counts,
                       ptrdiff_t bundle_step, const double *row_weights, double *totals,
                       double *sums, double *work)
{
    enum { ROWS = QF_ACCUMULATE_ROWS };
    const ptrdiff_t p = x->p, n_terms = qf_triangle(p) + p, row_step = x->row_step;
    double *weights = work, *terms = weights + QF_BATCH * ROWS, *z = terms + TILE_ROWS * ROWS;

    /* Column 0 is all ones, which makes the values themselves products too. */
    for (ptrdiff_t r = 0; r < ROWS; r++)
        z[r] = 1;

    for (ptrdiff_t start = 0; start < x->n; start += ROWS) {
        const ptrdiff_t n = smaller(x->n - start, ROWS);
        for (ptrdiff_t r = 0; r < n; r++)
            UNROLL for (int lane = 0; lane < QF_BATCH; lane += WIDTH)
                store(weights + r * QF_BATCH + lane,
                      load_counts(counts + lane / QF_BUNDLE * bundle_step +
                                  (start + r) * QF_BUNDLE + lane % QF_BUNDLE));
        if (totals)
            weigh(n, row_weights ? row_weights + start : NULL, weights, totals);
        for (ptrdiff_t j = 0; j < p; j++) {
            const double *from = x->data + start * row_step + j * x->column_step;
            double *column = z + (j + 1) * ROWS, middle = center[j];
            store(column + (n - 1) / WIDTH * WIDTH, splat(0));
            UNROLL for (ptrdiff_t r = 0; r < n; r++)
                column[r] = from[r * row_step] - middle;
        }

        for (ptrdiff_t t = 0, i = 1, j = 0; t < n_terms; t += TILE_ROWS) {
            const ptrdiff_t n_tile = smaller(n_terms - t, TILE_ROWS);
            for (ptrdiff_t k = 0; k < n_tile; k++) {
                for (ptrdiff_t r = 0; r < n; r += WIDTH)
                    store(terms + k * ROWS + r, load(z + i * ROWS + r) * load(z + j * ROWS + r));
                if (j++ == i)
                    i++, j = 0;
            }
            const product m = {.a = terms, .a_row_step = ROWS, .a_depth_step = 1, .b = weights,
                               .b_step = QF_BATCH, .c = sums + t * QF_BATCH, .c_step = QF_BATCH,
                               .depth = n, .add = 1};
            for (ptrdiff_t lane = 0; lane < QF_BATCH; lane += PANEL)
                multiply_strip(&m, 0, n_tile, lane, TILE_VECTORS);
        }
    }
}

static void fold(ptrdiff_t p, const double *n, const double *weights, const double *sums,
                 double *mean, double *cov, double *raw)
{
    typedef vec lanes[BATCH_VECTORS];
    const lanes *sum = (const lanes *)sums;
    lanes *means = (lanes *)mean, *entry = (lanes *)cov, *squares = (lanes *)raw;
    lanes per_row, weight;
    for (int v = 0; v < BATCH_VECTORS; v++) {
        per_row[v] = 1 / load(n + v * WIDTH);
        weight[v] = load(weights + v * WIDTH);
    }
    for (ptrdiff_t i = 0; i < p; i++, sum += i + 1, entry += i) {
        for (int v = 0; v < BATCH_VECTORS; v++) {
            means[i][v] = sum[0][v] * per_row[v];
            squares[i][v] += weight[v] * sum[1 + i][v];
        }
        for (ptrdiff_t j = 0; j <= i; j++)
            for (int v = 0; v < BATCH_VECTORS; v++)
                entry[j][v] += weight[v] * (sum[1 + j][v] - sum[0][v] * means[j][v]);
    }
}

#endif
