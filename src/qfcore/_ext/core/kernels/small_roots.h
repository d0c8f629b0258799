/* Symmetric roots of small matrices. A lane is a matrix, and no lane's result depends on
 * another's.
 *
 * With A = G G' by Cholesky, Jacobi rotations make the columns of G orthogonal. They are then
 * the eigenvectors times the roots of the eigenvalues, as accurate as the correlations allow
 * whatever the units (Demmel and Veselic, 1992). */
#pragma once

#include "vector.h"

enum { MAX_SWEEPS = 30, MAX_ROOT_ORDER = WIDTH == 8 ? 64 : 12 * WIDTH };

/* A correlation matrix with an eigenvalue below this is left to the test of rank. */
#define MIN_EIGENVALUE 1e-7

/* Factor A - shift diag(A), with column j at g[j p ...]. Return the lanes where the factor
 * exists. */
INLINE mask cholesky(ptrdiff_t p, const vec *restrict a, double shift, vec *restrict g)
{
    mask positive = ~(mask){0};
    for (ptrdiff_t j = 0; j < p; j++) {
        vec *column = g + j * p;
        for (ptrdiff_t i = 0; i < p; i++)
            column[i] = i < j ? splat(0) : a[j * p + i];
        column[j] *= 1 - shift;
        for (ptrdiff_t k = 0; k < j; k++) {
            const vec factor = g[k * p + j];
            for (ptrdiff_t i = j; i < p; i++)
                column[i] -= factor * g[k * p + i];
        }
        positive &= column[j] > 0;
        const vec scale = reciprocal_root(column[j]);
        for (ptrdiff_t i = j; i < p; i++)
            column[i] *= scale;
    }
    return positive;
}

/* Replace the factor of A by one of its inverse. Inverting the eigenvalues instead would lose
 * the small entries of a root whose variables differ in scale. */
static void invert_factor(ptrdiff_t p, vec *restrict g, vec *restrict rows)
{
    for (ptrdiff_t j = 0; j < p; j++) {
        vec *row = rows + j * p;
        for (ptrdiff_t i = 0; i < p; i++)
            row[i] = splat(i == j);
        for (ptrdiff_t k = 0; k < j; k++)
            for (ptrdiff_t i = 0; i <= k; i++)
                row[i] -= g[k * p + j] * rows[k * p + i];
        const vec scale = 1 / g[j * p + j];
        for (ptrdiff_t i = 0; i <= j; i++)
            row[i] *= scale;
    }
    memcpy(g, rows, (size_t)(p * p) * sizeof(vec));
}

INLINE vec dot(ptrdiff_t p, const vec *x, const vec *y)
{
    vec even = x[p - 1] * y[p - 1], odd = splat(0);
    ptrdiff_t i = 0;
    for (; i + 2 < p; i += 2) {
        odd += x[i] * y[i];
        even += x[i + 1] * y[i + 1];
    }
    if (i + 1 < p)
        odd += x[i] * y[i];
    return even + odd;
}

/* Rotate every pair of columns once, and return the lanes that needed it. The pairs of a
 * round are disjoint, so that their slow steps overlap. */
INLINE mask sweep(ptrdiff_t p, vec *restrict g, vec *restrict squares, mask wanted)
{
    const double tolerance = (double)p * 5e-32;
    mask moved = {0};
    for (ptrdiff_t j = 0; j < p; j++)
        squares[j] = dot(p, g + j * p, g + j * p);
    for (ptrdiff_t round = 0; round < p; round++) {
        struct { vec c, s; vec *x, *y; } rotations[MAX_ROOT_ORDER / 2];
        int n_rotations = 0;
        for (ptrdiff_t i = 0; i < p; i++) {
            const ptrdiff_t j = round - i + (i > round ? p : 0);
            if (j <= i)
                continue;
            const vec product = dot(p, g + i * p, g + j * p), cross = product * product;
            const mask rotate = wanted & (cross > tolerance * squares[i] * squares[j]);
            if (!any(rotate))
                continue;
            const vec gap = 0.5 * (squares[j] - squares[i]), norm = gap * gap + cross;
            const vec sign = choose(gap < 0, splat(-1), splat(1));
            const vec radius = quick_root(norm), near = sign * gap + radius;
            const vec scale = reciprocal_root(near * near + cross);
            const vec c = near * scale, s = sign * product * scale;
            const vec shift = choose(rotate, s * (2 * c * product - 2 * s * gap), splat(0));
            rotations[n_rotations].c = choose(rotate, c, splat(1));
            rotations[n_rotations].s = choose(rotate, s, splat(0));
            rotations[n_rotations].x = g + i * p;
            rotations[n_rotations++].y = g + j * p;
            squares[i] -= shift;
            squares[j] += shift;
            moved |= rotate;
        }
        for (int k = 0; k < n_rotations; k++) {
            vec *restrict x = rotations[k].x, *restrict y = rotations[k].y;
            const vec c = rotations[k].c, s = rotations[k].s;
            for (ptrdiff_t i = 0; i < p; i++) {
                const vec old = x[i];
                x[i] = c * old - s * y[i];
                y[i] = s * old + c * y[i];
            }
        }
    }
    return moved;
}

/* Scale by the largest variance, and keep the symmetric part. Return the lanes that are symmetric,
 * and whose products will stay in range. */
INLINE mask normalize(ptrdiff_t p, vec *a, vec *largest)
{
    vec high = a[0], low = a[0];
    for (ptrdiff_t i = 1; i < p; i++) {
        high = choose(a[i * p + i] > high, a[i * p + i], high);
        low = choose(a[i * p + i] < low, a[i * p + i], low);
    }
    mask valid = (high < 1e290) & (low > 1e-290) & (low > 1e-60 * high);
    const vec scale = 1 / high;
    for (ptrdiff_t i = 0; i < p; i++) {
        a[i * p + i] *= scale;
        for (ptrdiff_t j = 0; j < i; j++) {
            const vec lower = a[i * p + j] * scale, gap = a[j * p + i] * scale - lower;
            valid &= gap * gap <= 1e-17 * a[i * p + i] * a[j * p + j];
            a[j * p + i] = lower + 0.5 * gap;
        }
    }
    *largest = high;
    return valid;
}

/* Compute the roots of `count` matrices of order p, and return a bit for each that succeeded. */
INLINE unsigned roots_of_order(ptrdiff_t p, const qf_table *first, ptrdiff_t matrix_step,
                               ptrdiff_t count, int inverse, double *out, double *work)
{
    vec *a = (vec *)work, *g = a + p * p, *squares = g + p * p, largest;
    unsigned done = 0;
    for (ptrdiff_t start = 0; start < count; start += WIDTH) {
        for (int lane = 0; lane < WIDTH; lane++) {
            const double *from = first->data + smaller(start + lane, count - 1) * matrix_step;
            for (ptrdiff_t i = 0; i < p; i++)
                for (ptrdiff_t j = 0; j < p; j++)
                    work[(i * p + j) * WIDTH + lane] =
                        from[i * first->row_step + j * first->column_step];
        }
        mask valid = normalize(p, a, &largest);
        valid &= cholesky(p, a, MIN_EIGENVALUE, g);
        if (!any(valid))
            continue;
        cholesky(p, a, 0, g);
        if (inverse) {
            invert_factor(p, g, a);
            largest = 1 / largest;
        }
        mask moving = valid;
        for (int n = 0; n < MAX_SWEEPS && any(moving); n++)
            moving = sweep(p, g, squares, moving);
        done |= sign_bits((vec)(valid & ~moving)) << start;

        /* The root is the sum of g g' / |g|. */
        const vec unit = root(largest);
        for (ptrdiff_t k = 0; k < p; k++)
            squares[k] = 1 / root(squares[k]);
        for (ptrdiff_t i = 0; i < p; i++) {
            vec *row = a + i * p;
            for (ptrdiff_t j = 0; j <= i; j++)
                row[j] = splat(0);
            for (ptrdiff_t k = 0; k < p; k++) {
                const vec factor = squares[k] * g[k * p + i];
                for (ptrdiff_t j = 0; j <= i; j++)
                    row[j] += factor * g[k * p + j];
            }
            for (ptrdiff_t j = 0; j <= i; j++)
                a[j * p + i] = row[j] *= unit;
        }
        for (ptrdiff_t lane = 0; lane < smaller(count - start, WIDTH); lane++)
            for (ptrdiff_t i = 0; i < p * p; i++)
                out[(start + lane) * p * p + i] = work[i * WIDTH + lane];
    }
    return done;
}

/* Dispatch on the order. Where it is a constant, the compiler writes the short loops out. */
static unsigned small_roots(const qf_table *first, ptrdiff_t matrix_step, ptrdiff_t count,
                            int inverse, double *out, double *work)
{
    switch (first->p) {
    case 2: return roots_of_order(2, first, matrix_step, count, inverse, out, work);
    case 3: return roots_of_order(3, first, matrix_step, count, inverse, out, work);
    case 4: return roots_of_order(4, first, matrix_step, count, inverse, out, work);
    case 5: return roots_of_order(5, first, matrix_step, count, inverse, out, work);
    case 6: return roots_of_order(6, first, matrix_step, count, inverse, out, work);
    case 7: return roots_of_order(7, first, matrix_step, count, inverse, out, work);
    case 8: return roots_of_order(8, first, matrix_step, count, inverse, out, work);
    default: return roots_of_order(first->p, first, matrix_step, count, inverse, out, work);
    }
}
