/* R^(-1/2) z without eigenvectors. Householder steps give R = Q T Q' with T tridiagonal,
 * and a rational rule turns T^(-1/2) into a sum of shifted solves. A lane is a replicate,
 * and no lane's result depends on another's. */
#ifndef QF_INVERSE_ROOT_H
#define QF_INVERSE_ROOT_H

#include "multiply.h"

/* One-pass variances lose log2(raw / centred) bits. Past four, the lane is redone. */
#define MOST_CANCELLATION 16.0

/* Row i of `a` holds T_ii last and, before it, the reflector I - beta_i v v' that
 * reduced the row. off[i] is T_(i, i-1). `rule` is the index of a lane's rule, or -1. */
typedef struct {
    vec *a, *off, *beta, *scale, *rule;
} reduction;

INLINE reduction reduction_at(const double *reduced, ptrdiff_t p, int vector)
{
    vec *a = (vec *)reduced + vector * qf_reduced_size(p), *off = a + qf_triangle(p);
    return (reduction){a, off, off + p, off + 2 * p, off + 3 * p};
}

INLINE vec diagonal(reduction t, ptrdiff_t i) { return t.a[qf_triangle(i) + i]; }

static void tridiagonalize(ptrdiff_t p, reduction t, vec *restrict y)
{
    for (ptrdiff_t i = p - 1; i >= 2; i--) {
        vec *restrict v = t.a + qf_triangle(i);
        vec squared = splat(0);
        for (ptrdiff_t j = 0; j < i; j++)
            squared += v[j] * v[j];
        const vec norm = root(squared), alpha = choose(v[i - 1] < 0, norm, -norm);
        const vec beta = choose(squared > 1e-200, 1 / (squared - alpha * v[i - 1]), splat(0));
        v[i - 1] -= alpha;
        t.off[i] = alpha;
        t.beta[i] = beta;

        /* A -= v y' + y v', where y = beta A v - (beta^2 v'A v / 2) v */
        for (ptrdiff_t r = 0; r < i; r++) {
            const vec *row = t.a + qf_triangle(r);
            vec dot = row[r] * v[r];
            for (ptrdiff_t j = 0; j < r; j++) {
                dot += row[j] * v[j];
                y[j] += row[j] * v[r];
            }
            y[r] = dot;
        }
        vec along = splat(0);
        for (ptrdiff_t j = 0; j < i; j++) {
            y[j] *= beta;
            along += y[j] * v[j];
        }
        along *= 0.5 * beta;
        for (ptrdiff_t r = 0; r < i; r++) {
            vec *row = t.a + qf_triangle(r);
            const vec y_r = y[r] -= along * v[r], v_r = v[r];
            for (ptrdiff_t j = 0; j <= r; j++)
                row[j] = row[j] - v_r * y[j] - y_r * v[j];
        }
    }
    t.off[0] = splat(0);
    if (p > 1)
        t.off[1] = t.a[1];
}

/* Every eigenvalue exceeds `lowest` exactly when T - lowest I has positive pivots. */
static mask spectrum_above(ptrdiff_t p, reduction t, double lowest)
{
    vec pivot = diagonal(t, 0) - lowest;
    mask positive = pivot > 0;
    for (ptrdiff_t i = 1; i < p; i++) {
        pivot = diagonal(t, i) - lowest - t.off[i] * t.off[i] / pivot;
        positive &= pivot > 0;
    }
    return positive;
}

static void reduce(ptrdiff_t p, const double *cov, const double *raw, const double *noise,
                   const qf_rule *rules, double *reduced, int *certified, double *work)
{
    for (int vector = 0; vector < BATCH_VECTORS; vector++) {
        const reduction t = reduction_at(reduced, p, vector);
        const ptrdiff_t lane = vector * WIDTH;
        mask pending = ~(mask){0};
        for (ptrdiff_t i = 0; i < p; i++) {
            const double *from = cov + qf_triangle(i) * QF_BATCH + lane;
            const vec variance = load(from + i * QF_BATCH);
            vec *row = t.a + qf_triangle(i);
            pending &= (variance > noise[i]) & (variance < __builtin_inf()) &
                       (variance > load(raw + i * QF_BATCH + lane) * (1 / MOST_CANCELLATION));
            t.scale[i] = 1 / root(variance);
            for (ptrdiff_t j = 0; j < i; j++)
                row[j] = load(from + j * QF_BATCH) * t.scale[i] * t.scale[j];
            row[i] = splat(1);
        }
        tridiagonalize(p, t, (vec *)work);

        *t.rule = splat(-1);
        for (int k = 0; k < QF_RULES && any(pending); k++) {
            const mask covered = pending & spectrum_above(p, t, rules[k].lowest);
            *t.rule = choose(covered, splat(k), *t.rule);
            pending &= ~covered;
        }
        for (int k = 0; k < WIDTH; k++)
            certified[lane + k] = (*t.rule)[k] >= 0;
    }
}

INLINE void reflect(reduction t, ptrdiff_t i, vec *restrict z)
{
    const vec *v = t.a + qf_triangle(i);
    vec dot = splat(0);
    for (ptrdiff_t j = 0; j < i; j++)
        dot += v[j] * z[j];
    dot *= t.beta[i];
    for (ptrdiff_t j = 0; j < i; j++)
        z[j] -= dot * v[j];
}

/* Four reciprocals for one division, the slowest step of a solve. */
INLINE void invert_four(const vec x[4], vec inverse[4])
{
    const vec first = x[0] * x[1], second = x[2] * x[3], all = 1 / (first * second);
    const vec first_inverse = all * second, second_inverse = all * first;
    inverse[0] = first_inverse * x[1];
    inverse[1] = first_inverse * x[0];
    inverse[2] = second_inverse * x[3];
    inverse[3] = second_inverse * x[2];
}

/* out = sum of weight (T + shift I)^(-1) z in the lanes of `wanted`, by L D L'. */
static void apply_rule(ptrdiff_t p, reduction t, const qf_rule *rule, mask wanted,
                       const vec *restrict z, vec *restrict out, vec *restrict work)
{
    vec(*factor)[4] = (vec(*)[4])work, (*solved)[4] = factor + p;
    for (int first = 0; first < rule->n_terms; first += 4) {
        const double *shift = rule->shift + first, *weight = rule->weight + first;
        vec pivot[4], inverse[4] = {0}, y[4] = {0};
        for (ptrdiff_t i = 0; i < p; i++) {
            UNROLL for (int k = 0; k < 4; k++) {
                const vec l = factor[i][k] = t.off[i] * inverse[k];
                pivot[k] = diagonal(t, i) + shift[k] - l * t.off[i];
                y[k] = z[i] - l * y[k];
            }
            invert_four(pivot, inverse);
            UNROLL for (int k = 0; k < 4; k++)
                solved[i][k] = y[k] * inverse[k];
        }
        vec carried[4] = {0};
        for (ptrdiff_t i = p - 1; i >= 0; i--) {
            vec total = out[i];
            UNROLL for (int k = 0; k < 4; k++) {
                const vec x = solved[i][k] - carried[k];
                carried[k] = factor[i][k] * x;
                total += weight[k] * x;
            }
            out[i] = choose(wanted, total, out[i]);
        }
    }
}

static void solve(ptrdiff_t p, const double *reduced, const qf_rule *rules,
                  const double *rotation, double *u, double *w, double *work)
{
    vec *z = (vec *)work, *out = z + p;
    for (int vector = 0; vector < BATCH_VECTORS; vector++) {
        const reduction t = reduction_at(reduced, p, vector);
        for (ptrdiff_t i = 0; i < p; i++) {
            z[i] = t.scale[i] * load(u + i * QF_BATCH + vector * WIDTH);
            out[i] = splat(0);
        }
        for (ptrdiff_t i = p - 1; i >= 2; i--)
            reflect(t, i, z);
        for (int k = 0; k < QF_RULES; k++) {
            const mask wanted = *t.rule == (double)k;
            if (any(wanted))
                apply_rule(p, t, rules + k, wanted, z, out, out + p);
        }
        for (ptrdiff_t i = 2; i < p; i++)
            reflect(t, i, out);
        for (ptrdiff_t i = 0; i < p; i++)
            store((rotation ? u : w) + i * QF_BATCH + vector * WIDTH, out[i]);
    }
    if (rotation)
        multiply((product){.a = rotation, .a_row_step = p, .a_depth_step = 1, .b = u,
                           .b_step = QF_BATCH, .c = w, .c_step = QF_BATCH, .depth = p},
                 p, QF_BATCH, 0);
}

#endif
