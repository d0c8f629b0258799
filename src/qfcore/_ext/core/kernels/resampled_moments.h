/* The moments of a batch of resamples: each row's values and pairwise products, times how often
 * each replicate drew it. A lane is a replicate. */
#pragma once

#include "multiply.h"

enum { ROWS = QF_ACCUMULATE_ROWS };

/* Turn the counts of n rows into their weights, and add those and their squares to `totals`. */
static void weigh_rows(ptrdiff_t n, const double *row_weights, double *counts, double *totals)
{
    for (int lane = 0; lane < QF_BATCH; lane += 2 * WIDTH) {
        vec total[2] = {0}, squares[2] = {0};
        for (ptrdiff_t r = 0; r < n; r++) {
            const double row_weight = row_weights ? row_weights[r] : 1;
            UNROLL for (int k = 0; k < 2; k++) {
                double *at = counts + r * QF_BATCH + lane + k * WIDTH;
                const vec weight = row_weight * load(at);
                store(at, weight);
                total[k] += weight;
                squares[k] += row_weight * weight;
            }
        }
        UNROLL for (int k = 0; k < 2; k++) {
            double *at = totals + lane + k * WIDTH;
            store(at, load(at) + total[k]);
            store(at + QF_BATCH, load(at + QF_BATCH) + squares[k]);
        }
    }
}

/* Write the columns of x - center for up to ROWS rows. Column 0 is all ones, which makes the values
 * themselves products too. */
INLINE void center_columns(const qf_table *x, ptrdiff_t start, ptrdiff_t n, const double *center,
                           double *z)
{
    for (ptrdiff_t r = 0; r < ROWS; r++)
        z[r] = 1;
    for (ptrdiff_t j = 0; j < x->p; j++) {
        const double *from = x->data + start * x->row_step + j * x->column_step;
        double *column = z + (j + 1) * ROWS, middle = center[j];
        store(column + (n - 1) / WIDTH * WIDTH, splat(0));
        UNROLL for (ptrdiff_t r = 0; r < n; r++)
            column[r] = from[r * x->row_step] - middle;
    }
}

/* Write the next `count` products of columns, from the pair (i, j) on, and advance the pair. */
INLINE void form_products(const double *z, ptrdiff_t n, ptrdiff_t *i, ptrdiff_t *j,
                          ptrdiff_t count, double *terms)
{
    for (ptrdiff_t k = 0; k < count; k++) {
        for (ptrdiff_t r = 0; r < n; r += WIDTH)
            store(terms + k * ROWS + r, load(z + *i * ROWS + r) * load(z + *j * ROWS + r));
        if ((*j)++ == *i)
            ++*i, *j = 0;
    }
}

/* Write the products of every row of a small sample, for all batches to reuse. */
static void tabulate(const qf_table *x, const double *center, double *products, double *z)
{
    const ptrdiff_t n_terms = qf_triangle(x->p) + x->p;
    for (ptrdiff_t start = 0; start < x->n; start += ROWS) {
        ptrdiff_t n = smaller(x->n - start, ROWS), i = 1, j = 0;
        center_columns(x, start, n, center, z);
        form_products(z, n, &i, &j, n_terms, products + start * n_terms);
    }
}

/* Accumulate all lanes as one matrix product. Unless they are tabulated, the rows' products are
 * formed a tile at a time and used at once. */
static void accumulate_batch(const qf_table *x, const double *center, const double *products,
                             const qf_counts *counts, double *totals, double *sums,
                             const qf_sums_work *work)
{
    const ptrdiff_t n_terms = qf_triangle(x->p) + x->p;
    double *weights = work->weights;
    for (ptrdiff_t start = 0; start < x->n; start += ROWS) {
        const ptrdiff_t n = smaller(x->n - start, ROWS);
        const uint32_t *from = counts->data + start * QF_BUNDLE;
        const ptrdiff_t bundle_step = counts->bundle_step;
        for (ptrdiff_t r = 0; r < n; r++, from += QF_BUNDLE)
            UNROLL for (int lane = 0; lane < QF_BATCH; lane += WIDTH)
                store(weights + r * QF_BATCH + lane,
                      load_counts(from + lane / QF_BUNDLE * bundle_step + lane % QF_BUNDLE));
        if (totals)
            weigh_rows(n, counts->row_weights ? counts->row_weights + start : NULL, weights,
                       totals);
        if (!products)
            center_columns(x, start, n, center, work->centred);

        for (ptrdiff_t t = 0, i = 1, j = 0, n_tile; t < n_terms; t += n_tile) {
            n_tile = tile_rows(n_terms - t);
            if (!products)
                form_products(work->centred, n, &i, &j, n_tile, work->terms);
            const product m = {.a = products ? products + start * n_terms + t * ROWS : work->terms,
                               .a_row_step = ROWS, .a_depth_step = 1, .b = weights,
                               .b_step = QF_BATCH, .c = sums + t * QF_BATCH, .c_step = QF_BATCH,
                               .depth = n, .add = 1};
            for (ptrdiff_t lane = 0; lane < QF_BATCH; lane += PANEL)
                multiply_strip(&m, 0, n_tile, lane, TILE_VECTORS);
        }
    }
}

/* Compute one lane's scatter = Z' W Z over the rows that it drew. Z ends in a column of ones, so
 * row p holds the sums of the values. */
static void scatter_of_lane(ptrdiff_t n, ptrdiff_t p, const uint32_t *counts,
                            const double *row_weights, double *totals, const qf_sums_work *work)
{
    const ptrdiff_t step = qf_cache_padded(p + 1), width = (p + WIDTH) / WIDTH * WIDTH;
    uint16_t drawn[QF_CHUNK + WIDTH] = {0};
    double roots[QF_CHUNK + WIDTH], total = 0, squares = 0;
    ptrdiff_t n_drawn = 0;
    for (ptrdiff_t r = 0; r < n; r++) {
        drawn[n_drawn] = (uint16_t)r;
        roots[n_drawn] = counts[r * QF_BUNDLE];
        n_drawn += counts[r * QF_BUNDLE] != 0;
    }
    if (totals) {
        for (ptrdiff_t k = 0; k < n_drawn; k++) {
            const double row_weight = row_weights ? row_weights[drawn[k]] : 1;
            total += roots[k] *= row_weight;
            squares += row_weight * roots[k];
        }
        totals[0] += total;
        totals[QF_BATCH] += squares;
    }
    store(roots + n_drawn, splat(0));
    for (ptrdiff_t k = 0; k < n_drawn; k += WIDTH)
        store(roots + k, root(load(roots + k)));

    const ptrdiff_t n_slices = n_drawn / ROWS + 1, depth = n_drawn / n_slices + 1;
    for (ptrdiff_t first = 0; first == 0 || first < n_drawn; first += depth) {
        const ptrdiff_t count = smaller(n_drawn - first, depth);
        double *scaled = work->terms;
        for (ptrdiff_t k = 0; k < count; k++) {
            const double *row = work->centred + drawn[first + k] * step, factor = roots[first + k];
            for (ptrdiff_t j = 0; j < width; j += WIDTH)
                store(scaled + k * step + j, factor * load(row + j));
        }
        multiply((product){.a = scaled, .a_row_step = 1, .a_depth_step = step, .b = scaled,
                           .b_step = step, .c = work->scatter, .c_step = step, .depth = count,
                           .add = first > 0},
                 p + 1, p, 1);
    }
}

/* Accumulate lane by lane. A replicate misses 37% of the rows, and with many variables it pays to
 * skip them. */
static void accumulate_per_lane(const qf_table *x, const double *center, const qf_counts *counts,
                                double *totals, double *sums, const qf_sums_work *work)
{
    const ptrdiff_t p = x->p, step = qf_cache_padded(p + 1);
    for (ptrdiff_t r = 0; r < x->n; r++) {
        double *row = work->centred + r * step;
        store(row + p / WIDTH * WIDTH, splat(0));
        for (ptrdiff_t j = 0; j < p; j++)
            row[j] = x->data[r * x->row_step + j * x->column_step] - center[j];
        row[p] = 1;
    }
    for (int lane = 0; lane < QF_BATCH; lane++) {
        scatter_of_lane(x->n, p,
                        counts->data + lane / QF_BUNDLE * counts->bundle_step + lane % QF_BUNDLE,
                        counts->row_weights, totals ? totals + lane : NULL, work);
        double *sum = sums + lane;
        for (ptrdiff_t i = 0; i < p; i++) {
            *sum += work->scatter[p * step + i];
            sum += QF_BATCH;
            for (ptrdiff_t j = 0; j <= i; j++, sum += QF_BATCH)
                *sum += work->scatter[i * step + j];
        }
    }
}

/* Add a chunk of rows to a batch's sums, by whichever method is faster for this p. */
static void accumulate(const qf_table *x, const double *center, const double *products,
                       const qf_counts *counts, double *totals, double *sums,
                       const qf_sums_work *work)
{
    if (x->p < QF_MIN_P_PER_LANE * WIDTH / 2)
        accumulate_batch(x, center, products, counts, totals, sums, work);
    else
        accumulate_per_lane(x, center, counts, totals, sums, work);
}

/* Turn a batch's sums into means, and add its weighted scatter to `cov`. */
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
