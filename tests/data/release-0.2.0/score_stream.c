/* Scores a stream of rows against a reference sample, from several threads.
 *
 *     score_stream P REFERENCE < ROWS > CONTRIBUTIONS
 *
 * All three files hold rows of P native doubles, as NumPy's tofile writes them.
 */
#include <qfcore.h>

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum { N_THREADS = 4, BLOCK_ROWS = 4096 };

static ptrdiff_t p;
static double *mean, *matrix;

/* Threads read blocks in turn, score them side by side, and write them in the order read. */
static pthread_mutex_t reading = PTHREAD_MUTEX_INITIALIZER, writing = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t written = PTHREAD_COND_INITIALIZER;
static long n_read, n_written;

static void fail(const char *step, const char *cause)
{
    fprintf(stderr, "score_stream: %s: %s\n", step, cause);
    _Exit(1);
}

static void check(const char *step, int status)
{
    if (status != QF_OK)
        fail(step, qf_status_text(status));
}

static double *zeros(ptrdiff_t n)
{
    double *memory = (double *)calloc((size_t)n, sizeof(double));
    if (memory == NULL)
        fail("allocating", "out of memory");
    return memory;
}

static ptrdiff_t read_block(FILE *file, double *rows)
{
    const size_t row_bytes = (size_t)p * sizeof(double);
    const size_t n_bytes = fread(rows, 1, BLOCK_ROWS * row_bytes, file);
    if (ferror(file) || n_bytes % row_bytes)
        fail("reading", "a row is incomplete");
    return (ptrdiff_t)(n_bytes / row_bytes);
}

/* The reference is read a block at a time, so it may be of any length. */
static void fit(const char *path)
{
    FILE *file = fopen(path, "rb");
    double *rows = zeros(BLOCK_ROWS * p), *tally = zeros(qf_tally_length(p)), *cov = zeros(p * p);
    if (file == NULL)
        fail(path, "cannot be opened");
    while (!feof(file))
        check(path, qf_tally_add(read_block(file, rows), p, rows, p, 1, NULL, tally, NULL, 0));
    fclose(file);

    mean = zeros(p);
    matrix = zeros(p * p);
    check(path, qf_tally_moments(p, tally, 1, mean, cov, NULL));
    check(path, qf_corr_max(p, cov, p, 1, NULL, matrix, NULL, NULL, 0));
    free(rows);
    free(tally);
    free(cov);
}

static void *score(void *unused)
{
    /* All the memory that the loop needs. */
    const ptrdiff_t work_size = qf_partition_work_size(p);
    void *work = zeros(work_size / 8 + 1);
    double *rows = zeros(2 * BLOCK_ROWS * p), *out = rows + BLOCK_ROWS * p;

    for (;;) {
        pthread_mutex_lock(&reading);
        const ptrdiff_t n = read_block(stdin, rows);
        const long turn = n_read++;
        pthread_mutex_unlock(&reading);
        if (n == 0)
            break;

        check("scoring", qf_partition(n, p, rows, p, 1, mean, matrix, 1, out, NULL, work, work_size));

        pthread_mutex_lock(&writing);
        while (n_written != turn)
            pthread_cond_wait(&written, &writing);
        if (fwrite(out, sizeof(double), (size_t)(n * p), stdout) != (size_t)(n * p) || fflush(stdout))
            fail("writing", "the output was cut short");
        n_written++;
        pthread_cond_broadcast(&written);
        pthread_mutex_unlock(&writing);
    }
    free(rows);
    free(work);
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t threads[N_THREADS];
    if (argc != 3 || (p = atol(argv[1])) < 1)
        fail("usage", "score_stream P REFERENCE < ROWS > CONTRIBUTIONS");
    if (qf_partition_work_size(p) < 0)
        fail(argv[1], "too many variables");

    fit(argv[2]);
    for (int i = 0; i < N_THREADS; i++)
        if (pthread_create(&threads[i], NULL, score, NULL))
            fail("starting", "no more threads");
    for (int i = 0; i < N_THREADS; i++)
        pthread_join(threads[i], NULL);

    free(mean);
    free(matrix);
    return 0;
}
