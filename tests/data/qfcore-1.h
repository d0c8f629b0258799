/* The C API of qfcore, for C99 and C++.
 *
 * Call qf_import() once, holding the GIL. Every other function may then be called from any
 * source file of the same binary, from many threads at once, and without the GIL, until the
 * interpreter is finalised. Link to Python only.
 *
 * Inputs     A table is a pointer and two strides: entry (i, j) is
 *            x[i * row_stride + j * column_stride]. Strides count doubles, not bytes, and may
 *            be negative or zero. Arrays without strides are dense, and stored by rows.
 * Outputs    are dense, stored by rows, and must not overlap the inputs. Those marked
 *            "or NULL" may be left out. After a failure they hold nothing of use, unless the
 *            function says otherwise.
 * Workspace  `work` is `work_size` bytes with any alignment, at least what the matching
 *            qf_..._work_size returns. One call at a time may use it, and nothing is kept in it
 *            between calls. If `work` is NULL, the call allocates and frees its own. A size
 *            function returns -1 for sizes that the function refuses.
 */
#ifndef QFCORE_H
#define QFCORE_H

#include <Python.h>
#include <stddef.h>
#include <stdint.h>

/* Later versions only add functions and constants. */
#define QF_API_VERSION 1

#ifdef __cplusplus
extern "C" {
#endif

enum {
    QF_OK = 0,
    QF_NOT_FINITE = 1,
    QF_ASYMMETRIC = 2,
    QF_INDEFINITE = 3,
    QF_SINGULAR = 4,
    QF_NOT_CONVERGED = 5,
    QF_OUT_OF_RANGE = 6,
    QF_BAD_ARGUMENT = 7,
    QF_WORK_TOO_SMALL = 8,
    QF_NO_MEMORY = 9
};

/* What qf_bootstrap resamples. */
enum {
    QF_MAHALANOBIS = 0,       /* the distance of `point` from sample x */
    QF_HOTELLING = 1,         /* T^2 of x, or of x against y; `point` is mu */
    QF_HOTELLING_UNEQUAL = 2, /* T^2 of x against y, without pooling; `point` is mu */
    QF_DISCRIMINANT = 3       /* the score of `point`, positive towards x */
};

typedef struct {
    int (*api_version)(void);

    /* A phrase for any status. It is never NULL, and must not be freed. */
    const char *(*status_text)(int status);

    /* For sqrtm, inv_sqrtm and corr_max. */
    ptrdiff_t (*root_work_size)(ptrdiff_t p);

    /* The symmetric root [p][p] of a positive semidefinite matrix. */
    int (*sqrtm)(ptrdiff_t p, const double *a, ptrdiff_t row_stride, ptrdiff_t column_stride,
                 double *root, void *work, ptrdiff_t work_size);

    /* The inverse of that root, for a positive definite matrix. */
    int (*inv_sqrtm)(ptrdiff_t p, const double *a, ptrdiff_t row_stride, ptrdiff_t column_stride,
                     double *root, void *work, ptrdiff_t work_size);

    /* The corr-max matrix A [p][p]. `rotation` is orthogonal [p][p], or NULL. `condition`, or
     * NULL, gets the condition number of the correlations; Python warns above 1e10. */
    int (*corr_max)(ptrdiff_t p, const double *cov, ptrdiff_t row_stride, ptrdiff_t column_stride,
                    const double *rotation, double *matrix, double *condition, void *work,
                    ptrdiff_t work_size);

    ptrdiff_t (*moments_work_size)(ptrdiff_t p);

    /* The mean [p] and the covariance [p][p], with divisor n - 1, of n >= 2 rows. */
    int (*moments)(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                   ptrdiff_t column_stride, double *mean, double *cov, void *work,
                   ptrdiff_t work_size);

    /* For partition and components. */
    ptrdiff_t (*partition_work_size)(ptrdiff_t p);

    /* With w = matrix (row - center) for each of n rows: the contributions, scale w^2
     * ([n][p] or NULL), and their sum ([n] or NULL). A row with a NaN gets NaN, and is no
     * failure. A row that is infinite, or overflows, gives QF_NOT_FINITE; the outputs of the
     * other rows are then still right. */
    int (*partition)(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                     ptrdiff_t column_stride, const double *center, const double *matrix,
                     double scale, double *contributions, double *statistic, void *work,
                     ptrdiff_t work_size);

    /* The signed w [n][p] itself. Rows that are not finite fare as in partition. */
    int (*components)(ptrdiff_t n, ptrdiff_t p, const double *x, ptrdiff_t row_stride,
                      ptrdiff_t column_stride, const double *center, const double *matrix,
                      double *components, void *work, ptrdiff_t work_size);

    ptrdiff_t (*cos_square_work_size)(ptrdiff_t p);

    /* For gram = X'X, by Newton's method: the cos-square matrix A [p][p] with U = X A; the d [p]
     * and S [p][p] of gram = S diag(d) S; the iterations taken; and the duality gap. Each output
     * may be NULL. Python's defaults are tol = 1e-10 and max_iter = 200. A singular gram has a d,
     * but no A: `matrix` must then be NULL. With QF_NOT_CONVERGED the outputs are those of the
     * last iterate, or NaN if there was none. */
    int (*cos_square)(ptrdiff_t p, const double *gram, ptrdiff_t row_stride,
                      ptrdiff_t column_stride, double tol, ptrdiff_t max_iter, double *matrix,
                      double *d, double *s, ptrdiff_t *n_iter, double *gap, void *work,
                      ptrdiff_t work_size);

    /* n is the size of the larger sample. */
    ptrdiff_t (*bootstrap_work_size)(ptrdiff_t n, ptrdiff_t p);

    /* Replicates first, ..., first + count - 1 of the contributions [count][p] to a statistic of
     * the given kind. With one sample, n_y is 0 and y may be NULL. `point` is [p]; `rotation` is
     * orthogonal [p][p], or NULL. A replicate depends only on `key` [3] and its own number, so
     * any split into blocks gives the same bits; blocks of a few thousand are the fastest. A
     * singular resample gives a row of NaN, and is no failure. `negative` ([count][p] or NULL)
     * gets 1 where the signed component is below zero, and 0 elsewhere. */
    int (*bootstrap)(int kind, ptrdiff_t p, ptrdiff_t n_x, const double *x, ptrdiff_t x_row_stride,
                     ptrdiff_t x_column_stride, ptrdiff_t n_y, const double *y,
                     ptrdiff_t y_row_stride, ptrdiff_t y_column_stride, const double *point,
                     const double *rotation, const uint64_t *key, ptrdiff_t first, ptrdiff_t count,
                     double *contributions, uint8_t *negative, void *work, ptrdiff_t work_size);
} qf_api_table;

#ifndef QF_IMPLEMENTATION

/* Weak, so that all the source files of a binary share one pointer. */
__attribute__((weak, visibility("hidden"))) const qf_api_table *qf_api = NULL;

/* Returns 0, or -1 with a Python exception set. */
static inline int qf_import(void)
{
    PyObject *module = PyImport_ImportModule("qfcore.capi");
    if (module == NULL)
        return -1;
    Py_DECREF(module);
    const qf_api_table *api = (const qf_api_table *)PyCapsule_Import("qfcore.capi._table", 0);
    if (api == NULL)
        return -1;
    if (api->api_version() < QF_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this program was built for version %d of the qfcore C API, but the "
                     "installed qfcore has version %d; upgrade it",
                     QF_API_VERSION, api->api_version());
        return -1;
    }
    qf_api = api;
    return 0;
}

#define qf_api_version (qf_api->api_version)
#define qf_status_text (qf_api->status_text)
#define qf_root_work_size (qf_api->root_work_size)
#define qf_sqrtm (qf_api->sqrtm)
#define qf_inv_sqrtm (qf_api->inv_sqrtm)
#define qf_corr_max (qf_api->corr_max)
#define qf_moments_work_size (qf_api->moments_work_size)
#define qf_moments (qf_api->moments)
#define qf_partition_work_size (qf_api->partition_work_size)
#define qf_partition (qf_api->partition)
#define qf_components (qf_api->components)
#define qf_cos_square_work_size (qf_api->cos_square_work_size)
#define qf_cos_square (qf_api->cos_square)
#define qf_bootstrap_work_size (qf_api->bootstrap_work_size)
#define qf_bootstrap (qf_api->bootstrap)

#endif

#ifdef __cplusplus
}
#endif

#endif
