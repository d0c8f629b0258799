/* Roots, and the corr-max and cos-square matrices. */
#include "bindings.h"

SEXP call_root(SEXP matrix, SEXP inverse)
{
    const table a = square_of(matrix, -1);
    const ptrdiff_t size = qf_root_work_size(a.p);
    void *work = workspace(size);
    SEXP root = PROTECT(Rf_allocMatrix(REALSXP, (int)a.p, (int)a.p));
    const int status = (Rf_asLogical(inverse) ? qf_inv_sqrtm : qf_sqrtm)(a.p, a.data, 1, a.n,
                                                                         REAL(root), work, size);
    UNPROTECT(1);
    return outcome(status, root);
}

SEXP call_corr_max(SEXP cov, SEXP rotation)
{
    const table a = square_of(cov, -1);
    const ptrdiff_t p = a.p, size = qf_root_work_size(p);
    void *work = workspace(size);
    double *matrix = workspace(8 * p * p);
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"matrix", "condition", ""}));
    double *condition = REAL(put(out, 1, REALSXP, 1, -1));
    const int status =
        qf_corr_max(p, a.data, 1, p, by_rows(rotation, p), matrix, condition, work, size);
    to_columns(matrix, p, p, REAL(put(out, 0, REALSXP, p, p)), p);
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_cos_square(SEXP gram, SEXP wants_matrix, SEXP tol, SEXP max_iter)
{
    const table a = square_of(gram, -1);
    const ptrdiff_t p = a.p, size = qf_cos_square_work_size(p);
    void *work = workspace(size);
    double *matrix = Rf_asLogical(wants_matrix) ? workspace(8 * p * p) : NULL;
    SEXP out = PROTECT(
        Rf_mkNamed(VECSXP, (const char *[]){"matrix", "d", "gap", "n_iter", "converged", ""}));
    double *d = REAL(put(out, 1, REALSXP, p, -1)), *gap = REAL(put(out, 2, REALSXP, 1, -1));
    ptrdiff_t n_iter = 0;
    const int status = qf_cos_square(p, a.data, 1, p, Rf_asReal(tol), count_of(max_iter), matrix, d,
                                     NULL, &n_iter, gap, work, size);
    if (matrix)
        to_columns(matrix, p, p, REAL(put(out, 0, REALSXP, p, p)), p);
    SET_VECTOR_ELT(out, 3, Rf_ScalarInteger((int)n_iter));
    SET_VECTOR_ELT(out, 4, Rf_ScalarLogical(status == QF_OK));
    UNPROTECT(1);
    return outcome(status == QF_NOT_CONVERGED && !ISNAN(d[0]) ? QF_OK : status, out);
}
