/* R^(-1/2) z without eigenvectors. Householder steps give R = Q T Q' with T tridiagonal,
 * and a rational rule turns T^(-1/2) into a sum of shifted solves. A lane is a replicate,
 * and no lane's result depends on another's. */
#pragma once

#include "multiply.h"

/* One-pass variances lose log2(raw / centred) bits. Past four, the lane is redone. */
#define MAX_CANCELLATION 16.0

/* Row i of `a` holds T_ii last and, before it, the reflector I - beta_i v v' that
 * reduced the row. off[i] is T_(i, i-1). `rule` is the index of a lane's rule, or -1. */
typedef struct {
    vec *a, *off, *beta, *scale, *rule;
} reduction;

/* Return the arrays of one vector of lanes within a reduced batch. */
INLINE reduction reduction_at(const double *reduced, ptrdiff_t p, int vector)
{
    vec *a = (vec *)reduced + vector * qf_reduced_size(p), *off = a + qf_triangle(p);
    return (reduction){a, off, off + p, off + 2 * p, off + 3 * p};
}

INLINE vec diagonal(reduction t, ptrdiff_t i) { return t.a[qf_triangle(i) + i]; }

/* Return how many vectors to reduce side by side. The steps for one wait on each other, so while
 * their matrices fit the first cache, several take each step in turn. */
INLINE int vectors_at_once(ptrdiff_t p)
{
    return p * p * QF_BATCH <= 6400 ? BATCH_VECTORS : p * p * WIDTH <= 3200 ? 2 : 1;
}

/* Turn row i into its reflector. */
INLINE void form_reflector(ptrdiff_t i, reduction t)
{
    vec *v = t.a + qf_triangle(i), squared = splat(0);
    UNROLL for (ptrdiff_t j = 0; j < i; j++)
        squared += v[j] * v[j];
    const vec norm = root(squared), alpha = choose(v[i - 1] < 0, norm, -norm);
    t.beta[i] = choose(squared > 1e-200, 1 / (squared - alpha * v[i - 1]), splat(0));
    v[i - 1] -= alpha;
    t.off[i] = alpha;
}

/* Add to y = A v the part that comes from `count` rows of the triangle, from row r on. */
INLINE void multiply_rows(const vec *restrict a, ptrdiff_t r, int count, const vec *restrict v,
                          vec *restrict y)
{
    const vec *row[4];
    vec dot[4];
    UNROLL for (int k = 0; k < count; k++) {
        row[k] = a + qf_triangle(r + k);
        dot[k] = row[k][r + k] * v[r + k];
        UNROLL for (int j = 0; j < k; j++) {
            dot[k] += row[k][r + j] * v[r + j];
            dot[j] += row[k][r + j] * v[r + k];
        }
    }
    for (ptrdiff_t j = 0; j < r; j++) {
        vec total = y[j];
        UNROLL for (int k = 0; k < count; k++) {
            dot[k] += row[k][j] * v[j];
            total += row[k][j] * v[r + k];
        }
        y[j] = total;
    }
    UNROLL for (int k = 0; k < count; k++)
        y[r + k] = dot[k];
}

/* Compute A -= v y' + y v' in `count` rows, from row r on. */
INLINE void update_rows(vec *restrict a, ptrdiff_t r, int count, const vec *restrict v,
                        const vec *restrict y)
{
    vec *row[4];
    UNROLL for (int k = 0; k < count; k++) {
        row[k] = a + qf_triangle(r + k);
        UNROLL for (int j = 0; j <= k; j++)
            row[k][r + j] = row[k][r + j] - v[r + k] * y[r + j] - y[r + k] * v[r + j];
    }
    for (ptrdiff_t j = 0; j < r; j++)
        UNROLL for (int k = 0; k < count; k++)
            row[k][j] = row[k][j] - v[r + k] * y[j] - y[r + k] * v[j];
}

/* Reflect the first i rows and columns: A -= v y' + y v', where
 * y = beta A v - (beta^2 v'A v / 2) v. They are `first` rows, and then fours. */
INLINE void reflect_matrix(ptrdiff_t i, int first, reduction t, vec *restrict y)
{
    const vec *v = t.a + qf_triangle(i), beta = t.beta[i];
    multiply_rows(t.a, 0, first, v, y);
    for (ptrdiff_t r = first; r < i; r += 4)
        multiply_rows(t.a, r, 4, v, y);
    vec along = splat(0);
    UNROLL for (ptrdiff_t j = 0; j < i; j++)
        along += y[j] * v[j];
    along *= 0.5 * beta * beta;
    UNROLL for (ptrdiff_t j = 0; j < i; j++)
        y[j] = beta * y[j] - along * v[j];
    update_rows(t.a, 0, first, v, y);
    for (ptrdiff_t r = first; r < i; r += 4)
        update_rows(t.a, r, 4, v, y);
}

/* Reduce row i of each matrix to tridiagonal form. */
INLINE void householder_step(ptrdiff_t i, int first, const reduction *t, int n_vectors, vec *y)
{
    for (int k = 0; k < n_vectors; k++)
        form_reflector(i, t[k]);
    for (int k = 0; k < n_vectors; k++)
        reflect_matrix(i, first, t[k], y);
}

/* Reduce each matrix in place, from its last row up. */
static void tridiagonalize(ptrdiff_t p, const reduction *t, int n_vectors, vec *work)
{
    vec small_work[8];
    /* The last steps of every matrix are short, and worth writing out. */
    for (ptrdiff_t i = p - 1; i >= 2; i--)
        switch (i <= 8 ? i : 9 + (i - 1) % 4) {
        case 2: householder_step(2, 2, t, n_vectors, small_work); break;
        case 3: householder_step(3, 3, t, n_vectors, small_work); break;
        case 4: householder_step(4, 4, t, n_vectors, small_work); break;
        case 5: householder_step(5, 1, t, n_vectors, small_work); break;
        case 6: householder_step(6, 2, t, n_vectors, small_work); break;
        case 7: householder_step(7, 3, t, n_vectors, small_work); break;
        case 8: householder_step(8, 4, t, n_vectors, small_work); break;
        case 9: householder_step(i, 1, t, n_vectors, work); break;
        case 10: householder_step(i, 2, t, n_vectors, work); break;
        case 11: householder_step(i, 3, t, n_vectors, work); break;
        case 12: householder_step(i, 4, t, n_vectors, work); break;
        }
    for (int k = 0; k < n_vectors; k++)
        t[k].off[0] = splat(0);
    for (int k = 0; k < n_vectors && p > 1; k++)
        t[k].off[1] = t[k].a[1];
}

/* Return the lanes whose eigenvalues all exceed `lowest`, so that T - lowest I has positive
 * pivots. */
INLINE mask spectrum_above(ptrdiff_t p, reduction t, double lowest)
{
    vec pivot = diagonal(t, 0) - lowest;
    mask positive = pivot > 0;
    for (ptrdiff_t i = 1; i < p; i++) {
        pivot = diagonal(t, i) - lowest - t.off[i] * t.off[i] / pivot;
        positive &= pivot > 0;
    }
    return positive;
}

/* Load the correlations, and return the lanes whose variances can be trusted. */
INLINE mask standardize(ptrdiff_t p, const double *cov, const double *raw, const double *noise,
                        reduction t)
{
    mask valid = ~(mask){0};
    for (ptrdiff_t i = 0; i < p; i++) {
        const double *from = cov + qf_triangle(i) * QF_BATCH;
        const vec variance = load(from + i * QF_BATCH), scale = reciprocal_root(variance);
        vec *row = t.a + qf_triangle(i);
        valid &= (variance > noise[i]) & (variance < __builtin_inf()) &
                 (variance > load(raw + i * QF_BATCH) * (1 / MAX_CANCELLATION));
        t.scale[i] = scale;
        for (ptrdiff_t j = 0; j < i; j++)
            row[j] = load(from + j * QF_BATCH) * scale * t.scale[j];
        row[i] = splat(1);
    }
    return valid;
}

/* Make a batch's correlations tridiagonal, and give each lane the first rule that covers it. */
static void reduce(ptrdiff_t p, const double *cov, const double *raw, const double *noise,
                   const qf_rule *rules, double *reduced, int *certified, double *work)
{
    const int n_vectors = vectors_at_once(p);
    for (int first = 0; first < BATCH_VECTORS; first += n_vectors) {
        reduction t[BATCH_VECTORS];
        mask valid[BATCH_VECTORS];
        for (int k = 0, lane = first * WIDTH; k < n_vectors; k++, lane += WIDTH) {
            t[k] = reduction_at(reduced, p, first + k);
            valid[k] = standardize(p, cov + lane, raw + lane, noise, t[k]);
        }
        tridiagonalize(p, t, n_vectors, (vec *)work);

        for (int k = 0; k < n_vectors; k++) {
            vec chosen = splat(-1);
            mask pending = valid[k];
            for (int rule = 0; rule < QF_RULES && any(pending); rule++) {
                const mask covered = pending & spectrum_above(p, t[k], rules[rule].lowest);
                chosen = choose(covered, splat(rule), chosen);
                pending &= ~covered;
            }
            *t[k].rule = chosen;
            const unsigned refused = sign_bits(chosen);
            UNROLL for (int lane = 0; lane < WIDTH; lane++)
                certified[(first + k) * WIDTH + lane] = !(refused >> lane & 1);
        }
    }
}

/* Apply reflector i of every lane to z ([p] lanes). */
INLINE void reflect(ptrdiff_t p, const double *reduced, ptrdiff_t i, double *z)
{
    const ptrdiff_t step = qf_reduced_size(p);
    for (int first = 0; first < BATCH_VECTORS; first += 4) {
        const reduction t = reduction_at(reduced, p, first);
        const vec *v = t.a + qf_triangle(i);
        vec dot[4] = {0}, *lanes = (vec *)z + first;
        for (ptrdiff_t j = 0; j < i; j++)
            UNROLL for (int k = 0; k < 4; k++)
                dot[k] += v[k * step + j] * lanes[j * BATCH_VECTORS + k];
        UNROLL for (int k = 0; k < 4; k++)
            dot[k] *= t.beta[k * step + i];
        for (ptrdiff_t j = 0; j < i; j++)
            UNROLL for (int k = 0; k < 4; k++)
                lanes[j * BATCH_VECTORS + k] -= dot[k] * v[k * step + j];
    }
}

/* Find four reciprocals with one division, the slowest step of a solve. */
INLINE void invert_four(const vec x[4], vec inverse[4])
{
    const vec first = x[0] * x[1], second = x[2] * x[3], all = 1 / (first * second);
    const vec first_inverse = all * second, second_inverse = all * first;
    inverse[0] = first_inverse * x[1];
    inverse[1] = first_inverse * x[0];
    inverse[2] = second_inverse * x[3];
    inverse[3] = second_inverse * x[2];
}

/* Add weight (T + shift I)^(-1) z to `out` for n_terms terms, in the lanes of `wanted`, by L D L'.
 * The terms go down the rows side by side, as each alone would wait on its divisions. z and out
 * have a step of BATCH_VECTORS. */
INLINE void add_terms(ptrdiff_t p, reduction t, const double *shift, const double *weight,
                      int n_terms, mask wanted, const vec *restrict z, vec *restrict out,
                      vec *restrict work)
{
    vec *inverse = work, *solved = work + p * n_terms;
    for (ptrdiff_t i = 0; i < p; i++, inverse += n_terms, solved += n_terms) {
        const vec d = diagonal(t, i), e = t.off[i], square = e * e, rhs = z[i * BATCH_VECTORS];
        UNROLL for (int first = 0; first < n_terms; first += 4) {
            vec pivot[4], y[4], reciprocal[4];
            UNROLL for (int k = 0; k < 4; k++) {
                pivot[k] = d + shift[first + k];
                y[k] = rhs;
                if (i > 0) {
                    pivot[k] -= square * inverse[first + k - n_terms];
                    y[k] -= e * solved[first + k - n_terms];
                }
            }
            invert_four(pivot, reciprocal);
            UNROLL for (int k = 0; k < 4; k++) {
                inverse[first + k] = reciprocal[k];
                solved[first + k] = y[k] * reciprocal[k];
            }
        }
    }
    for (ptrdiff_t i = p - 1; i >= 0; i--) {
        inverse -= n_terms, solved -= n_terms;
        vec total[2] = {out[i * BATCH_VECTORS]};
        const vec e = i + 1 < p ? t.off[i + 1] : splat(0);
        _Pragma("GCC unroll 16") for (int k = 0; k < n_terms; k++) {
            vec x = solved[k];
            if (i + 1 < p)
                solved[k] = x -= e * inverse[k] * solved[k + n_terms];
            total[k % 2] += weight[k] * x;
        }
        out[i * BATCH_VECTORS] = choose(wanted, total[0] + total[1], out[i * BATCH_VECTORS]);
    }
}

/* Add T^(-1/2) z to `out` in the lanes of `wanted`, taking the rule's terms in groups. */
static void apply_rule(ptrdiff_t p, reduction t, const qf_rule *rule, mask wanted, const vec *z,
                       vec *out, vec *work)
{
    for (int first = 0, count; first < rule->n_terms; first += count) {
        const int left = rule->n_terms - first;
        const double *shift = rule->shift + first, *weight = rule->weight + first;
        switch (count = left <= QF_TERMS_AT_ONCE ? left : 12) {
        case 4: add_terms(p, t, shift, weight, 4, wanted, z, out, work); break;
        case 8: add_terms(p, t, shift, weight, 8, wanted, z, out, work); break;
        case 12: add_terms(p, t, shift, weight, 12, wanted, z, out, work); break;
        case 16: add_terms(p, t, shift, weight, 16, wanted, z, out, work); break;
        }
    }
}

/* Compute w = rotation Q T^(-1/2) Q' D u for a reduced batch. */
static void solve(ptrdiff_t p, const double *reduced, const qf_rule *rules,
                  const double *rotation, double *u, double *w, double *work)
{
    /* The rotation cannot work in place, so then the two arrays change roles. */
    vec *z = (vec *)(rotation ? w : u), *out = (vec *)(rotation ? u : w);
    for (int vector = 0; vector < BATCH_VECTORS; vector++) {
        const reduction t = reduction_at(reduced, p, vector);
        for (ptrdiff_t i = 0, at = vector; i < p; i++, at += BATCH_VECTORS) {
            z[at] = t.scale[i] * load(u + at * WIDTH);
            out[at] = splat(0);
        }
    }
    for (ptrdiff_t i = p - 1; i >= 2; i--)
        reflect(p, reduced, i, (double *)z);
    for (int vector = 0; vector < BATCH_VECTORS; vector++) {
        const reduction t = reduction_at(reduced, p, vector);
        for (int k = 0; k < QF_RULES; k++) {
            const mask wanted = *t.rule == (double)k;
            if (any(wanted))
                apply_rule(p, t, rules + k, wanted, z + vector, out + vector, (vec *)work);
        }
    }
    for (ptrdiff_t i = 2; i < p; i++)
        reflect(p, reduced, i, (double *)out);
    if (rotation)
        multiply((product){.a = rotation, .a_row_step = p, .a_depth_step = 1, .b = u,
                           .b_step = QF_BATCH, .c = w, .c_step = QF_BATCH, .depth = p},
                 p, QF_BATCH, 0);
}
