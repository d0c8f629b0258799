"""Python threads over blocks of compiled work.

Threads last for one call, so nothing is left to break after ``fork``. Callers cut their
work into blocks by its size alone, so that results never depend on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar

from qfcore._base.machine.limits import core_count
from qfcore._ext.cpu import current_cpu

_max_threads: ContextVar[int | None] = ContextVar("max_threads", default=None)


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Let `run_blocks` use at most `count` threads in this context. None changes nothing."""
    token = _max_threads.set(count or _max_threads.get())
    try:
        yield
    finally:
        _max_threads.reset(token)


def one_thread() -> AbstractContextManager[None]:
    """Use one thread, in a task of another scheduler that keeps the cores busy already."""
    return limit_threads(1)


def thread_count() -> int:
    return _max_threads.get() or core_count()


def _move_to_other_cores(thread: threading.Thread) -> None:
    """Move a new thread off the current core.

    In a virtual machine, Linux can leave it there for 10 ms while another core idles.
    """
    if (core := current_cpu()) >= 0 and thread.native_id:
        with suppress(OSError):  # there is no other core, or no permission
            os.sched_setaffinity(thread.native_id, os.sched_getaffinity(0) - {core})


def run_blocks(
    work: Callable[[int, int], object],
    total: int,
    block_size: int,
    *,
    workers: int | None = None,
    cancel: Callable[[], None] | None = None,
) -> None:
    """Call ``work(start, stop)`` for each block of ``range(total)``.

    Python sees Ctrl-C only between the blocks of the calling thread. For long blocks, give
    `cancel`, which must end those under way: the calling thread then only waits.
    """
    if total <= block_size and cancel is None:
        work(0, total)
        return

    starts = range(0, total, block_size)
    pending, lock = iter(starts), threading.Lock()
    errors: list[BaseException] = []

    def abort(error: BaseException) -> None:
        errors.append(error)
        if cancel:
            cancel()

    def run_pending_blocks() -> None:
        try:
            while not errors:
                with lock:
                    start = next(pending, None)
                if start is None:
                    return
                work(start, min(start + block_size, total))
        except BaseException as error:
            abort(error)

    n_threads = min(workers or thread_count(), len(starts))
    if cancel is None:
        n_threads -= 1  # the calling thread works too
    threads = [threading.Thread(target=run_pending_blocks, name="qfcore") for _ in range(n_threads)]
    try:
        with lock:
            for thread in threads:
                thread.start()
                if cancel is None:
                    _move_to_other_cores(thread)
        if cancel is None:
            run_pending_blocks()
        for thread in threads:
            while thread.is_alive() and not errors:
                thread.join(0.1)
    except BaseException as error:
        abort(error)
    if errors:
        # A thread inside one huge LAPACK call is left to end by itself.
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(0.5 / len(threads))
        raise errors[0]
