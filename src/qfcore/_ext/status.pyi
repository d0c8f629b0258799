from enum import IntEnum

class Status(IntEnum):
    OK = 0
    NOT_FINITE = 1
    ASYMMETRIC = 2
    INDEFINITE = 3
    SINGULAR = 4
    NOT_CONVERGED = 5
    OUT_OF_RANGE = 6
    BAD_ARGUMENT = 7
    WORK_TOO_SMALL = 8
    NO_MEMORY = 9
    CANCELLED = -1
