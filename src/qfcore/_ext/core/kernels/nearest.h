/* The two nearest of many centres. A lane is a row. */
#pragma once

#include "vector.h"

/* Find each lane's two nearest centres. Differences are squared as they are: expanding the square
 * would lose the digits that separate close centres far from the origin. */
static void nearest_two(ptrdiff_t p, const double *z, ptrdiff_t n_centers, const double *centers,
                        const double *offsets, double *found)
{
    for (ptrdiff_t lane = 0; lane < QF_BATCH; lane += 4 * WIDTH) {
        vec min_score[4], runner_up[4], first[4], second[4];
        UNROLL for (int v = 0; v < 4; v++) {
            min_score[v] = runner_up[v] = splat(__builtin_inf());
            first[v] = second[v] = splat(-1);
        }
        for (ptrdiff_t k = 0; k < n_centers; k++) {
            vec score[4];
            UNROLL for (int v = 0; v < 4; v++)
                score[v] = splat(offsets[k]);
            for (ptrdiff_t j = 0; j < p; j++)
                UNROLL for (int v = 0; v < 4; v++) {
                    const vec dx = load(z + j * QF_BATCH + lane + v * WIDTH) - centers[k * p + j];
                    score[v] += dx * dx;
                }
            const vec index = splat((double)k);
            UNROLL for (int v = 0; v < 4; v++) {
                const mask best = score[v] < min_score[v], placed = score[v] < runner_up[v];
                runner_up[v] = choose(best, min_score[v], choose(placed, score[v], runner_up[v]));
                second[v] = choose(best, first[v], choose(placed, index, second[v]));
                min_score[v] = choose(best, score[v], min_score[v]);
                first[v] = choose(best, index, first[v]);
            }
        }
        UNROLL for (int v = 0; v < 4; v++) {
            store(found + lane + v * WIDTH, first[v]);
            store(found + QF_BATCH + lane + v * WIDTH, second[v]);
        }
    }
}
