"""Keeps BLAS to one thread while ours are at work.

The limit is the whole process's: the first call to enter sets it, and the last to leave lifts it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _give_up_ownership() -> None:
    """Let any thread make the next change, ours or the user's.

    From threadpoolctl 3.8, the thread that changes a limit owns it, and changes by others are
    ignored until that thread leaves a `with` block. So leave one that changes nothing.
    """
    with _blas_controller().limit(limits=None):
        pass


class _SharedLimit:
    """A limit of one BLAS thread, which lasts while any call holds it."""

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
