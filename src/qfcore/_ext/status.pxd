# All but the last are public, with these values, in capi.pxd and qfcore.h.
cpdef enum Status:
    OK
    NOT_FINITE
    ASYMMETRIC
    INDEFINITE
    SINGULAR
    NOT_CONVERGED
    OUT_OF_RANGE
    BAD_ARGUMENT
    WORK_TOO_SMALL
    NO_MEMORY
    CANCELLED = -1
