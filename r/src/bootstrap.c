/* The bootstrap on several threads, and its intervals. Only R's own thread calls R. */
#define _GNU_SOURCE
#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "bindings.h"
#include "kernels.h"

enum {
    MAX_THREADS = 256,
    SKEW = 16, /* between the columns of a window, which would otherwise share cache sets */
    SEED_WORDS = 2 + QF_TWISTER_WORDS /* of .Random.seed: its kind, the words used, the state */
};

typedef struct job job;

/* One thread's memory. With generators, it also has replicates of its own. */
typedef struct {
    job *job;
    ptrdiff_t first, last;
    qf_twister *generators; /* for each column of R's matrix of resamples, at row `first` */
    uint32_t *window;
    void *work;
    double *contributions;
    uint8_t *negative;
    pthread_t thread;
    int has_thread, status;
} part;

struct job {
    int kind, n_parts, n_running;
    table x, y;
    const double *point, *rotation;
    uint64_t key[3];
    int has_key;
    const uint32_t *indices; /* [n][count], if they are held whole */
    ptrdiff_t count, block, work_size;
    double *t;
    uint8_t *negative;
    part parts[MAX_THREADS];
    atomic_ptrdiff_t next; /* the first replicate that no part has taken */
    atomic_int is_stopped;
    pthread_mutex_t lock;
    pthread_cond_t finished;
};

/* Make a column's next draws, as rows of the stacked samples. R draws none from a single row. */
static void draw(const job *j, ptrdiff_t column, qf_twister *t, ptrdiff_t count, uint32_t *out)
{
    const uint32_t first = column < j->x.n ? 0 : (uint32_t)j->x.n;
    const uint32_t size = (uint32_t)(first ? j->y.n : j->x.n);
    if (size > 1)
        qf_active_kernels()->draw_as_r(t, size, count, out);
    else if (out)
        memset(out, 0, (size_t)count * sizeof *out);
    for (ptrdiff_t k = 0; out && first && k < count; k++)
        out[k] += first;
}

/* Advance R's generator past all the resamples, saving what the threads need to repeat them. R
 * fills its matrix column by column, so a resample's draws lie far apart in the stream. With many
 * resamples each part keeps a generator for each column. With few, the indices take less room. */
static void pass_through_stream(job *j, int *seed)
{
    const ptrdiff_t n = j->x.n + j->y.n;
    const int is_whole = j->count < 2 * QF_TWISTER_WORDS * j->n_parts + 2 * j->block;
    uint32_t *indices = is_whole ? workspace(4 * n * j->count) : NULL;
    qf_twister t = {.used = (uint32_t)seed[1]};
    memcpy(t.state, seed + 2, sizeof t.state);
    for (part *task = j->parts; !is_whole && task < j->parts + j->n_parts; task++) {
        task->generators = workspace(n * (ptrdiff_t)sizeof t);
        task->window = workspace(4 * n * (j->block + SKEW));
    }
    for (ptrdiff_t column = 0; column < n; column++) {
        R_CheckUserInterrupt();
        if (is_whole)
            draw(j, column, &t, j->count, indices + column * j->count);
        for (part *task = j->parts; !is_whole && task < j->parts + j->n_parts; task++) {
            task->generators[column] = t;
            draw(j, column, &t, task->last - task->first, NULL);
        }
    }
    j->indices = indices;
    seed[1] = (int)t.used;
    memcpy(seed + 2, t.state, sizeof t.state);
}

/* Compute `count` replicates from `first` on, into this part's buffers. */
static int run_block(part *task, ptrdiff_t first, ptrdiff_t count)
{
    const job *j = task->job;
    const table x = j->x, y = j->y;
    if (j->has_key)
        return qf_bootstrap(j->kind, x.p, x.n, x.data, 1, x.n, y.n, y.data, 1, y.n, j->point,
                            j->rotation, j->key, first, count, task->contributions, task->negative,
                            task->work, j->work_size);
    const ptrdiff_t step = j->indices ? j->count : j->block + SKEW;
    for (ptrdiff_t column = 0; !j->indices && column < x.n + y.n; column++)
        draw(j, column, task->generators + column, count, task->window + column * step);
    return qf_bootstrap_indices(j->kind, x.p, x.n, x.data, 1, x.n, y.n, y.data, 1, y.n, j->point,
                                j->rotation, count, j->indices ? j->indices + first : task->window,
                                1, step, task->contributions, task->negative, task->work,
                                j->work_size);
}

/* Run blocks until none is left or the job stops, and copy them into R's matrices. */
static void run_part(part *task)
{
    job *j = task->job;
    const ptrdiff_t p = j->x.p;
    const ptrdiff_t last = task->generators ? task->last : j->count;
    for (ptrdiff_t first = task->first; !j->is_stopped; first += j->block) {
        if (!task->generators)
            first = atomic_fetch_add(&j->next, j->block);
        if (first >= last)
            return;
        const ptrdiff_t count = last - first < j->block ? last - first : j->block;
        poll_for_interrupt();
        if ((task->status = run_block(task, first, count)) != QF_OK) {
            j->is_stopped = 1;
            return;
        }
        to_columns(task->contributions, count, p, j->t + first, j->count);
        for (ptrdiff_t column = 0; column < p; column++) {
            uint8_t *restrict out = j->negative + column * j->count + first;
            for (ptrdiff_t k = 0; k < count; k++)
                out[k] = task->negative[k * p + column];
        }
    }
}

/* Run a part in a new thread, and signal when it has finished. */
static void *in_thread(void *given)
{
    job *j = ((part *)given)->job;
    run_part(given);
    pthread_mutex_lock(&j->lock);
    j->n_running--;
    pthread_cond_signal(&j->finished);
    pthread_mutex_unlock(&j->lock);
    return NULL;
}

/* Wait for up to a tenth of a second, and return how many threads still run. */
static int wait_for_threads(job *j)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += 100000000;
    until.tv_sec += until.tv_nsec / 1000000000, until.tv_nsec %= 1000000000;
    pthread_mutex_lock(&j->lock);
    if (j->n_running)
        pthread_cond_timedwait(&j->finished, &j->lock, &until);
    const int n_running = j->n_running;
    pthread_mutex_unlock(&j->lock);
    return n_running;
}

/* Run all parts. R's thread takes the first, and any for which no thread could be started. */
static SEXP run_parts(void *given)
{
    job *j = given;
    pthread_mutex_lock(&j->lock);
    for (part *task = j->parts + 1; task < j->parts + j->n_parts; task++)
        j->n_running += task->has_thread = !pthread_create(&task->thread, NULL, in_thread, task);
    pthread_mutex_unlock(&j->lock);
    for (part *task = j->parts; task < j->parts + j->n_parts; task++)
        if (!task->has_thread)
            run_part(task);
    while (wait_for_threads(j))
        R_CheckUserInterrupt();
    return R_NilValue;
}

/* Join the threads, also on an interrupt, before R frees what they write to. */
static void join_threads(void *given, Rboolean is_jump)
{
    job *j = given;
    if (is_jump)
        j->is_stopped = 1;
    for (part *task = j->parts; task < j->parts + j->n_parts; task++)
        if (task->has_thread)
            pthread_join(task->thread, NULL);
    pthread_cond_destroy(&j->finished);
    pthread_mutex_destroy(&j->lock);
}

/* Choose the threads and the block: long enough to hide the cost of a call, and short enough for an
 * interrupt. */
static void divide_work(job *j, ptrdiff_t n_threads)
{
    const double n = (double)(j->x.n + j->y.n), p = (double)j->x.p;
    const double cost = n * (10 + p * p / 4) + p * p * p;
    const double max_block = j->has_key ? 2048 : fmax(128, fmin(2048, 131072 / n));
    const ptrdiff_t unit = p <= QF_MAX_P_IN_LANES ? QF_BATCH : 2;
    const ptrdiff_t n_units = (j->count + unit - 1) / unit;
    const ptrdiff_t larger = j->x.n > j->y.n ? j->x.n : j->y.n;
    j->n_parts = (int)fmax(1, fmin(fmin((double)n_threads, MAX_THREADS),
                                   fmin((double)n_units, cost * (double)j->count / 4e6)));
    const double share = ceil((double)n_units / j->n_parts);
    j->block = unit * (ptrdiff_t)fmax(1, fmin(fmin(max_block, 1e9 / cost) / (double)unit, share));
    j->work_size = j->has_key ? qf_bootstrap_work_size(larger, j->x.p)
                              : qf_bootstrap_indices_work_size(larger, j->x.p);
    for (int k = 0; k < j->n_parts; k++)
        j->parts[k] = (part){
            .job = j,
            .first = n_units * k / j->n_parts * unit,
            .last = k + 1 < j->n_parts ? n_units * (k + 1) / j->n_parts * unit : j->count,
            .work = workspace(j->work_size),
            .contributions = workspace(8 * j->block * j->x.p),
            .negative = workspace(j->block * j->x.p)};
}

/* Run a bootstrap. `draws` holds one of: a seed as Python takes it; R's state; a matrix of indices
 * from 0. */
SEXP call_bootstrap(SEXP form, SEXP count, SEXP draws, SEXP n_threads)
{
    SEXP second = field(form, "y"), seed = field(draws, "seed"), state = field(draws, "state");
    SEXP indices = field(draws, "indices");
    job *j = memset(workspace(sizeof(job)), 0, sizeof(job));
    j->kind = kind_of(field(form, "kind")), j->count = count_of(count);
    j->x = table_of(field(form, "x"), -1);
    j->y = Rf_isNull(second) ? (table){0} : table_of(second, j->x.p);
    j->point = doubles_of(field(form, "point"), j->x.p);
    j->rotation = by_rows(field(form, "rotation"), j->x.p);
    j->has_key = !Rf_isNull(seed);
    if (j->x.n == 0)
        return outcome(QF_SINGULAR, R_NilValue);
    divide_work(j, count_of(n_threads));

    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"t", "negative", "state", ""}));
    j->t = REAL(put(out, 0, REALSXP, j->count, j->x.p));
    Rf_setAttrib(VECTOR_ELT(out, 0), R_DimNamesSymbol, field(form, "dimnames"));
    j->negative = RAW(put(out, 1, RAWSXP, j->count, j->x.p));
    if (j->has_key) {
        qf_key((uint64_t)Rf_asReal(seed), j->key);
    } else if (TYPEOF(state) == INTSXP && XLENGTH(state) == SEED_WORDS &&
               (unsigned)INTEGER(state)[1] <= QF_TWISTER_WORDS) {
        int *words = INTEGER(put(out, 2, INTSXP, SEED_WORDS, -1));
        pass_through_stream(j, memcpy(words, INTEGER(state), SEED_WORDS * sizeof *words));
    } else if (TYPEOF(indices) == INTSXP && XLENGTH(indices) == j->count * (j->x.n + j->y.n)) {
        j->indices = (const uint32_t *)INTEGER(indices);
    } else {
        Rf_error("the resamples are not valid");
    }

    SEXP token = PROTECT(R_MakeUnwindCont());
    pthread_mutex_init(&j->lock, NULL);
    pthread_cond_init(&j->finished, NULL);
    R_UnwindProtect(run_parts, j, join_threads, j, token);
    int status = QF_OK;
    for (int k = 0; k < j->n_parts && status == QF_OK; k++)
        status = j->parts[k].status;
    UNPROTECT(2);
    return outcome(status, out);
}

SEXP call_interval(SEXP draws, SEXP method, SEXP of, SEXP level)
{
    static const char *const methods[] = {
        [QF_MIRRORED] = "mirrored", [QF_PERCENTILE] = "percentile", NULL};
    static const char *const quantities[] = {
        [QF_CONTRIBUTIONS] = "contributions", [QF_SHARES] = "shares", [QF_STATISTIC] = "statistic",
        NULL};
    const table t = table_of(field(draws, "t"), -1);
    const int quantity = option_of(of, quantities);
    const ptrdiff_t size = qf_interval_work_size(t.n, t.p), k = quantity == QF_STATISTIC ? 1 : t.p;
    SEXP negative = field(draws, "negative");
    if (TYPEOF(negative) != RAWSXP || XLENGTH(negative) != t.n * t.p)
        Rf_error("the replicates and their signs do not match");
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"ends", "n_used", ""}));
    double *ends = REAL(put(out, 0, REALSXP, k, 2));
    ptrdiff_t n_used = 0;
    const int status = qf_interval(
        option_of(method, methods), quantity, Rf_asReal(level), kind_of(field(draws, "kind")),
        count_of(field(draws, "n")), t.p, doubles_of(field(draws, "contributions"), t.p),
        doubles_of(field(draws, "components"), t.p), t.n, t.data, 1, t.n, RAW(negative), ends,
        ends + k, &n_used, workspace(size), size);
    SET_VECTOR_ELT(out, 1, Rf_ScalarInteger((int)n_used));
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_cores(void)
{
    long n_cores = 1;
#if defined(__linux__)
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) == 0)
        n_cores = CPU_COUNT(&cores);
#elif defined(_SC_NPROCESSORS_ONLN)
    n_cores = sysconf(_SC_NPROCESSORS_ONLN);
#else
    if (getenv("NUMBER_OF_PROCESSORS"))
        n_cores = atol(getenv("NUMBER_OF_PROCESSORS"));
#endif
    return Rf_ScalarInteger(n_cores > 1 ? (int)n_cores : 1);
}
