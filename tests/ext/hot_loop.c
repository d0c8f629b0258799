/* Counts the allocations during each function of the C API. */
#include <qfcore.h>
#include <stdio.h>
#include <stdlib.h>

enum { N = 200, P = 7, WORK = 1 << 22 };

extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
static volatile long n_allocations;

void *malloc(size_t size)
{
    n_allocations++;
    return __libc_malloc(size);
}

void *calloc(size_t n, size_t size)
{
    n_allocations++;
    return __libc_calloc(n, size);
}

static long allocations(void *work)
{
    static double x[N * P], out[N * P], mean[P], cov[P * P], a[P * P];
    const uint64_t key[3] = {1, 2, 3};
    static double tally[WORK / 8], stream[WORK / 8];
    static ptrdiff_t named[2 * N], bounds[] = {0, N};
    qf_monitor monitor = {P, 0, 0, 1, NULL, NULL, mean, cov, NULL, NULL, NULL, 20, 0.01, {0}};
    for (int i = 0; i < N * P; i++)
        x[i] = rand() % 1000;
    const long before = n_allocations;
    const int status =
        qf_moments(N, P, x, P, 1, mean, cov, work, WORK) ||
        qf_sqrtm(P, cov, P, 1, a, work, WORK) || qf_inv_sqrtm(P, cov, P, 1, a, work, WORK) ||
        qf_cos_square(P, cov, P, 1, 1e-10, 200, a, NULL, NULL, NULL, NULL, work, WORK) ||
        qf_corr_max(P, cov, P, 1, NULL, a, NULL, work, WORK) ||
        qf_partition(N, P, x, P, 1, mean, a, 1, out, NULL, work, WORK) ||
        qf_components(N, P, x, P, 1, mean, a, out, work, WORK) ||
        qf_bootstrap(QF_HOTELLING, P, N, x, P, 1, 0, NULL, 0, 0, mean, NULL, key, 0, N, out, NULL,
                     work, WORK) ||
        qf_interval(QF_PERCENTILE, QF_STATISTIC, 0.9, QF_HOTELLING, N, P, NULL, NULL, N, out, P, 1,
                    NULL, a, a + 1, NULL, work, WORK) ||
        qf_tally_add(N, P, x, P, 1, NULL, tally, work, WORK) ||
        qf_available(N, P, x, P, 1, mean, cov, NULL, out, NULL, NULL, work, WORK) ||
        qf_hotelling(QF_HOTELLING, 1, P, x, P, 1, bounds, NULL, 0, 0, NULL, NULL, NULL, out, NULL,
                     NULL, a, NULL, NULL, work, WORK) ||
        qf_distance_null(N, P, 0, &monitor.null) ||
        qf_culprits(N, P, x, P, 1, mean, cov, 1, &monitor.null, 0.5, NULL, 1, named, NULL, NULL, NULL,
                    NULL, work, WORK) ||
        qf_stream_start(&monitor, stream, WORK) ||
        qf_stream_score(stream, N, x, P, 1, out, NULL, NULL, NULL, NULL);
    return status ? -1 : n_allocations - before;
}

int main(void)
{
    static char work[WORK];
    allocations(work); /* BLAS sets its buffers up once */
    const long given = allocations(work), own = allocations(NULL);
    printf("given: %ld, own: %ld\n", given, own);
    return 0;
}
