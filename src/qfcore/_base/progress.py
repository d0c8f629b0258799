"""A progress bar on standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(total: int, shown: bool | None, **style: Any) -> Iterator[Callable[[int], None]]:
    """Yield a function by which any thread can advance a bar.

    If `shown` is None, the bar appears only on a terminal, once the work has taken a while.
    """
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if shown is None else shown):
        yield lambda _: None
        return

    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, delay=0 if shown else 0.5, leave=bool(shown), **style) as bar:

        def advance(n: int) -> None:
            with lock:
                bar.update(n)

        yield advance
