"""Python threads over blocks of compiled work, and the limit that keeps BLAS to one meanwhile.

Threads last for one call, so nothing is left to break after ``fork``. Callers cut their
work into blocks by its size alone, so that results never depend on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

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


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _give_up_ownership() -> None:
    """Let any thread, ours or the user's, make the next change to the number of BLAS threads.

    From threadpoolctl 3.8, the thread that changes a limit owns it, and changes by others are
    ignored until that thread leaves a `with` block. So leave one that changes nothing.
    """
    with _blas_controller().limit(limits=None):
        pass


class _SharedLimit:
    """A limit of one BLAS thread, which lasts while any call holds it.

    It is the whole process's: the first call to enter sets it, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: set[object] = set()
        self.limiter: Any = None

    def hold(self, holder: object) -> None:
        with self.lock:
            self.holders.add(holder)
            if self.limiter is None:
                self.limiter = _blas_controller().limit(limits=1)
                _give_up_ownership()

    def release(self, holder: object) -> None:
        with self.lock:
            self.holders.discard(holder)
            if self.limiter is not None and not self.holders:
                self.limiter.restore_original_limits()
                self.limiter = None
                _give_up_ownership()

    def reset_after_fork(self) -> None:
        """Lift the limit in a forked child, as the calls that held it go on only in the parent."""
        self.holders.clear()
        self.lock.release()
        self.release(None)


_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_limit.lock.acquire,
        after_in_parent=_limit.lock.release,
        after_in_child=_limit.reset_after_fork,
    )


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from starting threads under ours, which also fixes its order of summation."""
    holder = object()
    try:
        _limit.hold(holder)
        yield
    finally:
        _limit.release(holder)
