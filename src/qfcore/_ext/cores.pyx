"""Which core a thread runs on, which the standard library does not tell."""

cdef extern from *:
    """
    #ifdef __linux__
    #include <sched.h>
    #else
    #define sched_getcpu() (-1)
    #endif
    """
    int sched_getcpu()


def current_core():
    """Its number, or -1."""
    return sched_getcpu()
