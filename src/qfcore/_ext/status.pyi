from enum import IntEnum

class Status(IntEnum):
    OK = 0
    NOT_FINITE = 1
    ASYMMETRIC = 2
    INDEFINITE = 3
    SINGULAR = 4
    NOT_CONVERGED = 5
    CANCELLED = 6
