/* The Fortran routines that the core calls, with integers of 32 bits. R's header lacks two of them.
 * Fortran passes the length of each string after the last argument, and the macros add those. */
#ifndef QF_SYSTEM_LAPACK_H
#define QF_SYSTEM_LAPACK_H

#include <stddef.h>

void dgemm_(const char *, const char *, int *, int *, int *, double *, double *, int *, double *,
            int *, double *, double *, int *, size_t, size_t);
void dsyrk_(const char *, const char *, int *, int *, double *, double *, int *, double *,
            double *, int *, size_t, size_t);
void dsyevd_(const char *, const char *, int *, double *, int *, double *, double *, int *, int *,
             int *, int *, size_t, size_t);
void dgesdd_(const char *, int *, int *, double *, int *, double *, double *, int *, double *,
             int *, double *, int *, int *, int *, size_t);
void dgesvj_(const char *, const char *, const char *, int *, int *, double *, int *, double *,
             int *, double *, int *, double *, int *, int *, size_t, size_t, size_t);
void dgejsv_(const char *, const char *, const char *, const char *, const char *, const char *,
             int *, int *, double *, int *, double *, double *, int *, double *, int *, double *,
             int *, int *, int *, size_t, size_t, size_t, size_t, size_t, size_t);

/* A host that builds the core into itself may name a function to call between long steps. The R
 * package looks for an interrupt there. */
#ifdef QF_POLL
void QF_POLL(void);
#else
#define QF_POLL() ((void)0)
#endif

#define dgemm(...) (QF_POLL(), dgemm_(__VA_ARGS__, 1, 1))
#define dsyrk(...) (QF_POLL(), dsyrk_(__VA_ARGS__, 1, 1))
#define dsyevd(...) (QF_POLL(), dsyevd_(__VA_ARGS__, 1, 1))
#define dgesdd(...) (QF_POLL(), dgesdd_(__VA_ARGS__, 1))
#define dgesvj(...) (QF_POLL(), dgesvj_(__VA_ARGS__, 1, 1, 1))
#define dgejsv(...) (QF_POLL(), dgejsv_(__VA_ARGS__, 1, 1, 1, 1, 1, 1))

#endif
