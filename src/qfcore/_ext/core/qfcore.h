/* The C API of qfcore, for C99 and C++.
 *
 * Every function may be called from many threads at once. None starts a thread, or keeps anything
 * between calls.
 *
 * Inputs     A table is a pointer and two strides: entry (i, j) is
 *            x[i * row_stride + j * column_stride]. Strides count entries, not bytes, and may
 *            be negative or zero. Arrays without strides are dense, and stored by rows.
 * Outputs    are dense, stored by rows, and must not overlap the inputs. Those marked
 *            "or NULL" may be left out. After a failure they hold nothing of use, unless the
 *            function says otherwise.
 * Workspace  `work` is `work_size` bytes with any alignment, at least what the matching
 *            qf_..._work_size returns. One call at a time may use it, and nothing is kept in it
 *            between calls. If `work` is NULL, the call allocates and frees its own. A size
 *            function returns -1 for sizes that the function refuses.
 * Sizes      p is at most 32000, and for cos_square at most 23145: LAPACK counts in 32 bits.
 *            A larger one gives QF_BAD_ARGUMENT.
 */
#ifndef QFCORE_H
#define QFCORE_H

#include <stddef.h>
#include <stdint.h>

/* Later versions only add functions, types and constants. */
#define QF_API_VERSION 2

#ifdef __cplusplus
extern "C" {
#endif

/* What a function returns, and what qf_status_text says of it. */
enum {
    QF_OK = 0,             /* success */
    QF_NOT_FINITE = 1,     /* a value is NaN or infinite, or a result overflowed */
    QF_ASYMMETRIC = 2,     /* the matrix is not symmetric */
    QF_INDEFINITE = 3,     /* the matrix is indefinite */
    QF_SINGULAR = 4,       /* the matrix is singular: too few rows, or constant or linearly
                              dependent variables */
    QF_NOT_CONVERGED = 5,  /* an iteration did not converge */
    QF_OUT_OF_RANGE = 6,   /* a variance is too small or too large for double precision */
    QF_BAD_ARGUMENT = 7,   /* a size, pointer or option is not valid, or the rotation is not
                              orthogonal */
    QF_WORK_TOO_SMALL = 8, /* the workspace is too small */
    QF_NO_MEMORY = 9       /* the workspace could not be allocated */
};

/* The kind of a statistic. */
enum {
    QF_MAHALANOBIS = 0,       /* the distance of `point` from sample x */
    QF_HOTELLING = 1,         /* T^2 of x, or of x against y; `point` is mu */
    QF_HOTELLING_UNEQUAL = 2, /* T^2 of x against y, without pooling; `point` is mu */
    QF_DISCRIMINANT = 3       /* the score of `point`, positive towards x */
};

/* The method of an interval, and what it is of. */
enum { QF_MIRRORED = 0, QF_PERCENTILE = 1 };
enum { QF_CONTRIBUTIONS = 0, QF_SHARES = 1, QF_STATISTIC = 2 };

/* Distributions. The shapes of the beta are half its degrees of freedom. */
enum { QF_CHI_SQUARED = 0, QF_F = 1, QF_BETA = 2 };

#ifndef QF_TYPES
#define QF_TYPES

/* `factor` times a statistic has this distribution. It is the `null` of a saved monitor. */
typedef struct {
    int distribution;
    double df1, df2; /* chi-squared has only the first */
    double factor;
    ptrdiff_t cells; /* if it was fitted to distances, in how many variables; else 0 */
    ptrdiff_t rows;  /* and from a covariance of how many rows, if the file says; else 0 */
} qf_null;

/* The numbers of a monitor that Python exported, under the names that they have in its file. A
 * row has p variables. With its past it is a vector of m = p (lags + 1), the present first. */
typedef struct {
    ptrdiff_t p, lags;
    double smoothing;             /* 0 for none */
    int available;                /* whether a row with a NaN is scored on its other cells */
    const double *reference_mean; /* [p]; only smoothing needs it */
    const double *reference_cov;  /* [p][p]; likewise */
    const double *center;         /* [m] */
    const double *cov;            /* [m][m], of `moments`; if there are none, of `reference` */
    const double *matrix;         /* [m][m], or NULL to work it out */
    const double *rotation;       /* [m][m], or NULL */
    const ptrdiff_t *set_of;      /* [m], counted from 1; or NULL */
    double limit, false_alarm;
    qf_null null;
} qf_monitor;

#endif

/* ---- Version 1 ---- */

int qf_api_version(void);

/* A phrase for any status. It is never NULL, and must not be freed. */
const char *qf_status_text(int status);

/* For sqrtm, inv_sqrtm and corr_max. */
ptrdiff_t qf_root_work_size(ptrdiff_t p);

/* The symmetric root [p][p] of a positive semidefinite matrix. */
int qf_sqrtm(ptrdiff_t p, const double *a, ptrdiff_t row_stride, ptrdiff_t column_stride,
             double *root, void *work, ptrdiff_t work_size);

/* The inverse of that root, for a positive definite matrix. */
int qf_inv_sqrtm(ptrdiff_t p, const double *a, ptrdiff_t row_stride, ptrdiff_t column_stride,
                 double *root, void *work, ptrdiff_t work_size);

/* The corr-max matrix A [p][p]. `rotation` is orthogonal [p][p], or NULL. `condition`, or
 * NULL, gets the condition number of the correlations; Python warns above 1e10. */
int qf_corr_max(ptrdiff_t p, const double *cov, ptrdiff_t row_stride, ptrdiff_t column_stride,
                const double *rotation, double *matrix, double *condition, void *work,
                ptrdiff_t work_size);

ptrdiff_t qf_moments_work_size(ptrdiff_t p);

/* The mean [p] and the covariance [p][p], with divisor n - 1, of n >= 2 rows. */
int qf_moments(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
               ptrdiff_t column_stride, double *mean, double *cov, void *work,
               ptrdiff_t work_size);

/* For partition and components. */
ptrdiff_t qf_partition_work_size(ptrdiff_t p);

/* With w = matrix (row - center) for each of n rows: the contributions, scale w^2
 * ([n][p] or NULL), and their sum ([n] or NULL). A row with a NaN gets NaN, and is no
 * failure. A row that is infinite, or overflows, gives QF_NOT_FINITE; the outputs of the
 * other rows are then still right. */
int qf_partition(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                 ptrdiff_t column_stride, const double *center, const double *matrix,
                 double scale, double *contributions, double *statistic, void *work,
                 ptrdiff_t work_size);

/* The signed w [n][p] itself. Rows that are not finite fare as in partition. */
int qf_components(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                  ptrdiff_t column_stride, const double *center, const double *matrix,
                  double *components, void *work, ptrdiff_t work_size);

ptrdiff_t qf_cos_square_work_size(ptrdiff_t p);

/* For gram = X'X, by Newton's method: the cos-square matrix A [p][p] with U = X A; the d [p]
 * and S [p][p] of gram = S diag(d) S; the iterations taken; and the duality gap. Each output
 * may be NULL. Python's defaults are tol = 1e-10 and max_iter = 200. A singular gram has a d,
 * but no A: `matrix` must then be NULL, or the status is QF_SINGULAR. A zero on the diagonal
 * gets d = 0, and a row of the identity in S. With QF_NOT_CONVERGED the outputs are those of
 * the last iterate, or NaN if there was none. */
int qf_cos_square(ptrdiff_t p, const double *gram, ptrdiff_t row_stride,
                  ptrdiff_t column_stride, double tol, ptrdiff_t max_iter, double *matrix,
                  double *d, double *s, ptrdiff_t *n_iter, double *gap, void *work,
                  ptrdiff_t work_size);

/* n is the size of the larger sample. */
ptrdiff_t qf_bootstrap_work_size(ptrdiff_t n, ptrdiff_t p);

/* Replicates first, ..., first + count - 1 of the contributions [count][p] to a statistic of
 * the given kind. With one sample, n_y is 0 and y may be NULL. `point` is [p]; `rotation` is
 * orthogonal [p][p], or NULL. A replicate depends only on `key` [3] and its own number, so
 * any split into blocks gives the same bits; blocks of a few thousand are the fastest. A
 * singular resample gives a row of NaN, and is no failure; an overflow gives
 * QF_NOT_FINITE. `negative` ([count][p] or NULL) gets 1 where the signed component is below
 * zero, and 0 elsewhere. */
int qf_bootstrap(int kind, ptrdiff_t p, ptrdiff_t n_x, const double *x, ptrdiff_t x_row_stride,
                 ptrdiff_t x_column_stride, ptrdiff_t n_y, const double *y,
                 ptrdiff_t y_row_stride, ptrdiff_t y_column_stride, const double *point,
                 const double *rotation, const uint64_t *key, ptrdiff_t first, ptrdiff_t count,
                 double *contributions, uint8_t *negative, void *work, ptrdiff_t work_size);

/* ---- Version 2 ---- */

/* The key [3] with which qf_bootstrap draws the resamples of Python's rng=seed. */
int qf_key(uint64_t seed, uint64_t *key);

ptrdiff_t qf_bootstrap_indices_work_size(ptrdiff_t n, ptrdiff_t p);

/* As qf_bootstrap, for resamples of the caller's own. `indices` is a table of count by
 * n_x + n_y row numbers, from 0, with y stacked below x. The first n_x of a resample are rows
 * of x, and the others rows of y. */
int qf_bootstrap_indices(int kind, ptrdiff_t p, ptrdiff_t n_x, const double *x,
                         ptrdiff_t x_row_stride, ptrdiff_t x_column_stride, ptrdiff_t n_y,
                         const double *y, ptrdiff_t y_row_stride, ptrdiff_t y_column_stride,
                         const double *point, const double *rotation, ptrdiff_t count,
                         const uint32_t *indices, ptrdiff_t row_stride, ptrdiff_t column_stride,
                         double *contributions, uint8_t *negative, void *work,
                         ptrdiff_t work_size);

ptrdiff_t qf_interval_work_size(ptrdiff_t count, ptrdiff_t p);

/* Intervals at a level such as 0.95: `low` and `high` are [p], or [1] for QF_STATISTIC.
 * `replicates` is a table of count by p, from a bootstrap of this kind whose samples have n
 * rows in all; `negative` has the same strides. `contributions` and `components` [p] are those
 * of the samples themselves. QF_PERCENTILE needs neither these two nor `negative`, and
 * QF_DISCRIMINANT only `contributions`. Replicates with a NaN are left out, and for shares
 * those that sum to zero; n_used ([1] or NULL) counts the rest. None gives QF_SINGULAR. */
int qf_interval(int method, int of, double level, int kind, ptrdiff_t n, ptrdiff_t p,
                const double *contributions, const double *components, ptrdiff_t count,
                const double *replicates, ptrdiff_t row_stride, ptrdiff_t column_stride,
                const uint8_t *negative, double *low, double *high, ptrdiff_t *n_used, void *work,
                ptrdiff_t work_size);

/* A tally holds the moments of the rows so far, in this many doubles. It starts as zeros, and
 * may be copied or sent to another process that runs the same release. */
ptrdiff_t qf_tally_length(ptrdiff_t p);

/* For tally_add and tally_merge. */
ptrdiff_t qf_tally_work_size(ptrdiff_t p);

/* Add n rows. `weights` is [n], none of them negative; or NULL for ones. After a failure the
 * tally is as it was. */
int qf_tally_add(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                 ptrdiff_t column_stride, const double *weights, double *tally, void *work,
                 ptrdiff_t work_size);

/* Add the rows of another tally. */
int qf_tally_merge(ptrdiff_t p, const double *other, double *tally, void *work,
                   ptrdiff_t work_size);

/* The mean [p], the covariance [p][p], and the sum W of the weights ([1] or NULL). If the weights
 * are counts, the divisor is W - 1. If not, only their ratios matter, and it is
 * W - sum(w^2) / W, as in R's cov.wt. Fewer than two rows give QF_SINGULAR. */
int qf_tally_moments(ptrdiff_t p, const double *tally, int are_counts, double *mean, double *cov,
                     double *total);

/* The null of a squared distance in normal data, from the moments of n rows, of which the row
 * is one if `in_sample`. For moments that are known, n is 0. */
int qf_distance_null(ptrdiff_t n, ptrdiff_t p, int in_sample, qf_null *null);

/* The chance of a larger statistic. `cells` is how many variables a distance was taken in, or 0
 * for all. It is NaN if the statistic is, or if an argument is not valid. */
double qf_pvalue(const qf_null *null, double statistic, ptrdiff_t cells);

/* The statistic that has this p-value, which lies between 0 and 1; likewise. */
double qf_limit(const qf_null *null, double pvalue, ptrdiff_t cells);

ptrdiff_t qf_available_work_size(ptrdiff_t p);

/* The components [n][p] of rows in which NaN marks a missing cell. Each row has the corr-max
 * matrix of the variables that it has, from `cov` [p][p]. A component is NaN if none of its
 * variables is there. `statistic` ([n] or NULL) gets the sum of the others' squares, and `cells`
 * ([n] or NULL) the number of cells. Rows that are infinite fare as in partition. */
int qf_available(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                 ptrdiff_t column_stride, const double *center, const double *cov,
                 const double *rotation, double *components, double *statistic, ptrdiff_t *cells,
                 void *work, ptrdiff_t work_size);

ptrdiff_t qf_hotelling_work_size(ptrdiff_t p);

/* A stack of tests, of kind QF_HOTELLING or QF_HOTELLING_UNEQUAL. Test k has the rows from
 * x_bounds[k] up to x_bounds[k + 1] of x, and likewise of y; or y and y_bounds are NULL.
 * `mu` is [p], or NULL for zeros. Each output may be NULL: components and contributions
 * [n_tests][p]; statistic, pvalue, nulls and statuses [n_tests]. A test that fails gets NaN. The
 * status is then that of the first such, and the outputs of the others are still right. */
int qf_hotelling(int kind, ptrdiff_t n_tests, ptrdiff_t p, const double *x,
                 ptrdiff_t x_row_stride, ptrdiff_t x_column_stride, const ptrdiff_t *x_bounds,
                 const double *y, ptrdiff_t y_row_stride, ptrdiff_t y_column_stride,
                 const ptrdiff_t *y_bounds, const double *mu, const double *rotation,
                 double *components, double *contributions, double *statistic, double *pvalue,
                 qf_null *nulls, int *statuses, void *work, ptrdiff_t work_size);

ptrdiff_t qf_culprits_work_size(ptrdiff_t p);

/* For each row whose distance, times `scale`, has a p-value below `level`: at most `most`
 * variables without which it would be ordinary. For g variables, Python's `most` is
 * min(5, max(3, g / 3), (g + 1) / 2). NaN marks a missing cell. `group_of` ([p], counted from 1;
 * or NULL) joins columns that leave together, such as a variable and its lags.
 *   named      [n][2 most], the (first) column of each, by size of shift; then -1
 *   is_twin    [n][2 most] or NULL, 1 for a near duplicate that could replace the one before it
 *   shifts     [n][2 most] or NULL, the value seen, less that which the others predict
 *   flagged    [n] or NULL, 1 for a row beyond the limit
 *   remainder  [n] or NULL, the statistic without them; NaN if none is named
 * Each call inverts `cov` [p][p] and finds p limits, so pass many rows at once. */
int qf_culprits(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                ptrdiff_t column_stride, const double *center, const double *cov, double scale,
                const qf_null *null, double level, const ptrdiff_t *group_of, ptrdiff_t most,
                ptrdiff_t *named, uint8_t *is_twin, double *shifts, uint8_t *flagged,
                double *remainder, void *work, ptrdiff_t work_size);

/* The bytes of a stream: a copy of a monitor, with as much of the rows so far as its lags and
 * smoothing need. They may have any alignment, but must not move. One call at a time may use
 * them, and there is nothing to close. */
ptrdiff_t qf_stream_size(ptrdiff_t p, ptrdiff_t lags);

/* Begin a series of rows. */
int qf_stream_start(const qf_monitor *monitor, void *stream, ptrdiff_t stream_size);

/* Score the next n rows of p variables. Each output may be NULL.
 *   contributions      [n][the number of sets, or else m]
 *   statistic, pvalue  [n], NaN for a row that has no score
 *   flagged            [n], 1 for an alarm
 *   vectors            [n][m], the rows smoothed and with their past, as qf_culprits takes them
 * After a failure the stream is as it was. */
int qf_stream_score(void *stream, ptrdiff_t n, const double *x, ptrdiff_t row_stride,
                    ptrdiff_t column_stride, double *contributions, double *statistic,
                    double *pvalue, uint8_t *flagged, double *vectors);

#ifdef __cplusplus
}
#endif

#endif
