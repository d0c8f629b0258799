"""Which CPU core a thread runs on, which the standard library does not tell."""

cdef extern from *:
    """
    #ifdef __linux__
    #include <sched.h>
    #else
    #define sched_getcpu() (-1)
    #endif
    """
    int sched_getcpu()


def current_cpu():
    """Return the number of the CPU core that runs this thread, or -1 if it is unknown."""
    return sched_getcpu()
