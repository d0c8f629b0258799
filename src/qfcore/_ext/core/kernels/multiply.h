/* The matrix product behind moments, row partitions and resampled moments. Its
 * operands are small and in cache, where a BLAS call would mostly pack and copy. */
#pragma once

#include "vector.h"

/* A tile of the result stays in registers: 32 of them with AVX-512, 16 otherwise. */
enum { TILE_ROWS = 6, TILE_VECTORS = QF_WIDTH == 8 ? 4 : 2, PANEL = TILE_VECTORS * QF_WIDTH };

/* c[i][j] = sum over k < depth of a(i, k) b[k][j], added to c if `add`. */
typedef struct {
    const double *a, *b;
    double *c;
    ptrdiff_t depth, a_row_step, a_depth_step, b_step, c_step;
    int add;
} product;

/* Compute the tile of the product whose corner is (i, j), in registers. */
INLINE void multiply_tile(const product *m, ptrdiff_t i, ptrdiff_t j, int n_rows, int n_vectors)
{
    vec total[TILE_ROWS][TILE_VECTORS];
    const double *a = m->a + i * m->a_row_step, *b = m->b + j;
    UNROLL for (int r = 0; r < n_rows; r++)
        UNROLL for (int v = 0; v < n_vectors; v++)
            total[r][v] = splat(0);

    for (ptrdiff_t k = 0; k < m->depth; k++, a += m->a_depth_step, b += m->b_step) {
        vec row[TILE_VECTORS];
        UNROLL for (int v = 0; v < n_vectors; v++)
            row[v] = load(b + v * WIDTH);
        UNROLL for (int r = 0; r < n_rows; r++)
            UNROLL for (int v = 0; v < n_vectors; v++)
                total[r][v] += a[r * m->a_row_step] * row[v];
    }

    UNROLL for (int r = 0; r < n_rows; r++)
        UNROLL for (int v = 0; v < n_vectors; v++) {
            double *c = m->c + (i + r) * m->c_step + j + v * WIDTH;
            if (m->add)
                total[r][v] += load(c);
            store(c, total[r][v]);
        }
}

/* Return the height of the next tile. Under four rows, one waits on its own sums, so the last tiles
 * share what is left. */
INLINE ptrdiff_t tile_rows(ptrdiff_t left)
{
    if (left <= TILE_ROWS)
        return left;
    return left <= 9 || left == 13 ? 4 : TILE_ROWS;
}

/* Compute rows [i, end) of n_vectors vectors of columns from j on, a tile at a time. */
INLINE void multiply_strip(const product *m, ptrdiff_t i, ptrdiff_t end, ptrdiff_t j,
                           int n_vectors)
{
    for (ptrdiff_t n_rows; i < end; i += n_rows)
        switch (n_rows = tile_rows(end - i)) {
        case 6: multiply_tile(m, i, j, 6, n_vectors); break;
        case 5: multiply_tile(m, i, j, 5, n_vectors); break;
        case 4: multiply_tile(m, i, j, 4, n_vectors); break;
        case 3: multiply_tile(m, i, j, 3, n_vectors); break;
        case 2: multiply_tile(m, i, j, 2, n_vectors); break;
        case 1: multiply_tile(m, i, j, 1, n_vectors); break;
        }
}

/* Compute rows [0, n_rows) and columns [0, n_columns) of the product, in whole vectors. With
 * `lower`, tiles wholly above the diagonal are skipped. */
static void multiply(product m, ptrdiff_t n_rows, ptrdiff_t n_columns, int lower)
{
    for (ptrdiff_t j = 0; j < n_columns; j += PANEL) {
        ptrdiff_t first_row = lower ? j : 0;
        switch ((smaller(n_columns - j, PANEL) + WIDTH - 1) / WIDTH) {
        case 1: multiply_strip(&m, first_row, n_rows, j, 1); break;
        case 2: multiply_strip(&m, first_row, n_rows, j, 2); break;
#if QF_WIDTH == 8
        case 3: multiply_strip(&m, first_row, n_rows, j, 3); break;
        case 4: multiply_strip(&m, first_row, n_rows, j, 4); break;
#endif
        }
    }
}
