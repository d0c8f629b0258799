"""Replicates computed by the workers of a ``concurrent.futures`` executor.

Workers keep nothing between tasks, so there is nothing to leak or to go stale. To send the data
only once, an executor either shares it by reference, as threads and Dask can, or gets one task a
worker.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from typing import Any, Protocol

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._base.machine.limits import core_count
from qfcore._bootstrap.job import Job, Replicates, run_here
from qfcore._bootstrap.r_seed import RStream
from qfcore._bootstrap.resamples import Given
from qfcore._version import __version__

_BATCH = 32
_TASK_COST = 2**32  # about half a second
_MOST_TASKS = 1024


class _Client(Protocol):
    """Dask's."""

    def get_executor(self, **options: Any) -> Any: ...


ExecutorLike = TypeAliasType("ExecutorLike", Executor | _Client)


def as_executor(value: Any) -> Executor:
    distributed = sys.modules.get("distributed")
    if distributed and isinstance(value, distributed.Client):
        if value.asynchronous:
            raise ValueError("executor is an asynchronous Dask client; use an ordinary one")
        value = value.get_executor(pure=False)
    if not isinstance(value, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {value!r}"
        )
    return value


def spread(
    job: Job,
    given: Given,
    total: int,
    executor: Executor,
    n_workers: int | None,
    advance: Callable[[int], None],
) -> Replicates:
    client = _dask_client(executor)
    n_tasks = n_workers or _size(executor, client)
    # Each task passes through all of R's stream to find its part.
    if (client or isinstance(executor, ThreadPoolExecutor)) and not isinstance(given, RStream):
        n_tasks = max(4 * n_tasks, min(total * job.cost() // _TASK_COST, _MOST_TASKS))
    batch = job.resampler().batch_size if job.refit else _BATCH
    size = batch * -(-total // (batch * n_tasks))

    contributions, signs = job.allocate(total)
    shared = _Parcel(job) if client is None else _on_cluster(client, _Parcel(job))
    starts: dict[Future[Replicates], int] = {}
    try:
        for start in range(0, total, size):
            count = min(size, total - start)
            own = _part_of(given, start, count)
            starts[executor.submit(_run_task, shared, own, start, count)] = start
        for future in as_completed(starts):
            found, start = future.result(), starts.pop(future)
            block = slice(start, start + found[0].shape[-1])
            contributions[..., block], signs[..., block] = found
            advance(block.stop - start)
    finally:
        for future in starts:
            future.cancel()
    return contributions, signs


def _part_of(given: Given, start: int, count: int) -> Given:
    if isinstance(given, RStream):
        return given.since(start)
    return None if given is None else np.ascontiguousarray(given[start : start + count])


class _Parcel:
    """Not a tuple, which Dask would take apart."""

    def __init__(self, job: Job) -> None:
        self.job, self.version = job, __version__

    def opened(self) -> "_Parcel":
        return self

    def __sizeof__(self) -> int:
        return sum(rows.nbytes for rows in self.job.samples) + self.job.points.nbytes


def _run_task(parcel: _Parcel, given: Given, first: int, count: int) -> Replicates:
    if parcel.version != __version__:
        raise RuntimeError(f"a worker has qfcore {__version__}, but the caller {parcel.version}")
    return run_here(parcel.job, given, first, count, 1, lambda _: None)


def _dask_client(executor: Executor) -> Any:
    is_dask = type(executor).__module__.startswith("distributed.")
    return getattr(executor, "_client", None) if is_dask else None


def _size(executor: Executor, client: Any) -> int:
    # The standard interface does not tell, but these are the names in common use.
    if client:
        return sum(client.nthreads().values()) or core_count()
    known = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return known if isinstance(known, int) else core_count()


def _on_cluster(client: Any, parcel: _Parcel) -> Any:
    """As a task's result, which the scheduler can restore. Scattered data die with a worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_Parcel.opened, parcel, pure=False)
