"""Replicates computed by the workers of a ``concurrent.futures`` executor.

Workers keep nothing between tasks, so there is nothing to leak or to go stale. To send the data
only once, an executor either shares it by reference, as threads and Dask can, or gets one task a
worker.
"""

import sys
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from copy import copy
from typing import Any, Protocol

import numpy as np
from typing_extensions import TypeAliasType

from qfcore._base.machine.limits import core_count
from qfcore._base.messages import input_error, named
from qfcore._bootstrap.job import Advance, Job, Replicates, run_locally
from qfcore._bootstrap.r_seed import RStream
from qfcore._bootstrap.resamples import IndexSource
from qfcore._version import __version__

_KERNEL_BATCH = 32
_TASK_COST = 2**32  # in the unit of `Job.cost`: about half a second
_MAX_TASKS = 1024


class _DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Any: ...


ExecutorLike = TypeAliasType("ExecutorLike", Executor | _DaskClient)


def as_executor(value: Any) -> Executor:
    """Check the option `executor`, and return it, or the executor of a Dask client."""
    distributed, option = sys.modules.get("distributed"), named("executor")
    if distributed and isinstance(value, distributed.Client):
        if value.asynchronous:
            raise input_error((option, " is an asynchronous Dask client"), "use an ordinary one")
        value = value.get_executor(pure=False)
    if not isinstance(value, Executor):
        problem = f" must be a concurrent.futures.Executor or a Dask client, not {value!r}"
        raise input_error((option, problem), kind=TypeError)
    return value


def run_on_executor(
    job: Job, source: IndexSource, total: int, pool: Executor, workers: int | None, advance: Advance
) -> Replicates:
    """Compute `total` replicates as tasks of whole batches, and `advance` as each task ends."""
    is_dask = type(pool).__module__.startswith("distributed.")
    client = getattr(pool, "_client", None) if is_dask else None
    n_tasks = workers or _count_workers(pool, client)
    # Each task passes through all of R's stream to find its part, so then tasks stay few.
    if (client or isinstance(pool, ThreadPoolExecutor)) and not isinstance(source, RStream):
        n_tasks = max(4 * n_tasks, min(total * job.cost() // _TASK_COST, _MAX_TASKS))
    batch_size = job.resampler().batch_size if job.refit else _KERNEL_BATCH
    task_size = batch_size * -(-total // (batch_size * n_tasks))

    contributions, signs = job.allocate(total)
    payload = _Payload(job) if client is None else _send_to_cluster(client, _Payload(job))
    starts: dict[Future[Replicates], int] = {}
    try:
        for start in range(0, total, task_size):
            count = min(task_size, total - start)
            part = _slice_source(source, start, count)
            starts[pool.submit(_run_task, payload, part, start, count)] = start
        for future in as_completed(starts):
            replicates, start = future.result(), starts.pop(future)
            block = slice(start, start + replicates[0].shape[-1])
            contributions[..., block], signs[..., block] = replicates
            advance(block.stop - start)
    finally:
        for future in starts:
            future.cancel()
    return contributions, signs


def _slice_source(source: IndexSource, start: int, count: int) -> IndexSource:
    """Return what one task needs of the resamples: `count` of them, from number `start`."""
    if isinstance(source, RStream):
        return source.starting_at(start)
    return None if source is None else np.ascontiguousarray(source[start : start + count])


class _Payload:
    """A job and the caller's version of qfcore. It is not a tuple, which Dask would take apart."""

    def __init__(self, job: Job) -> None:
        self.job, self.version = job, __version__

    def __sizeof__(self) -> int:
        return sum(rows.nbytes for rows in self.job.samples) + self.job.points.nbytes


def _run_task(payload: _Payload, source: IndexSource, first: int, count: int) -> Replicates:
    """Compute `count` replicates from number `first`, on one thread of a worker."""
    if payload.version != __version__:
        raise RuntimeError(f"a worker has qfcore {__version__}, but the caller {payload.version}")
    return run_locally(payload.job, source, first, count, 1, lambda _: None)


def _count_workers(executor: Executor, client: Any) -> int:
    """Return how many tasks the executor runs at once; if it does not say, the number of cores."""
    if client:
        return sum(client.nthreads().values()) or core_count()
    # The standard interface does not tell, but these are the names in common use.
    count = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return count if isinstance(count, int) else core_count()


def _send_to_cluster(client: Any, payload: _Payload) -> Any:
    """Put the payload on a Dask cluster as a task's result, which Dask can restore if lost."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(copy, payload, pure=False)
