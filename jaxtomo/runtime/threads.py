"""Running independent tasks side by side, where a single CPU device would leave cores idle.

XLA and NumPy release Python's global interpreter lock, so threads are enough.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

from jaxtomo.runtime.blocks import on_cpu

_Result = TypeVar("_Result")
Report = Callable[[Any], None]

_FINISHED = object()


def cores() -> int:
    """Count the cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def keep_a_spare_thread() -> None:
    """Give the CPU devices that JAX starts from now on one thread more than there are cores.

    In JAX 0.11, a large FFT waits for a free thread, and for ever if each core is running one.
    """
    os.environ.setdefault("PJRT_NPROC", str(cores() + 1))


def _threads_share_settings() -> bool:
    """Say whether another thread has JAX's settings. It lacks those of a `with` statement."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_jax_settings).result() == _jax_settings()


def side_by_side(
    tasks: Sequence[Callable[[Report], _Result]], report: Report = lambda _: None
) -> list[_Result]:
    """Return `[task(report) for task in tasks]`, computed in threads where that helps.

    `report` is called in this thread, and in the same order as without threads. The tasks begin in
    order, so one may wait for an earlier one. After an error, each stops at its next report.
    """
    with _pool(len(tasks)) as pool:
        if pool is None:
            return [task(report) for task in tasks]
        stopped, queues = threading.Event(), [SimpleQueue() for _ in tasks]

        def run(task: Callable[[Report], _Result], queue: SimpleQueue) -> _Result:
            def send(message: Any) -> None:
                if stopped.is_set():
                    raise CancelledError
                queue.put(message)

            try:
                return task(send)
            finally:
                queue.put(_FINISHED)

        jobs = [pool.submit(run, *pair) for pair in zip(tasks, queues, strict=True)]
        try:
            for job, queue in zip(jobs, queues, strict=True):
                while (message := queue.get()) is not _FINISHED:
                    report(message)
                job.result()
        except BaseException as error:
            stopped.set()
            # Ctrl-C should not wait for XLA to finish compiling.
            pool.shutdown(wait=isinstance(error, Exception), cancel_futures=True)
            raise
        return [job.result() for job in jobs]


@contextmanager
def _pool(tasks: int) -> Iterator[ThreadPoolExecutor | None]:
    """Yield a pool of threads, or None if the tasks must take turns.

    Several devices are busy with one task, and two programs that both wait for all could deadlock.
    """
    if (
        min(tasks, cores()) < 2
        or jax.device_count() > 1
        or not on_cpu()
        or not _threads_share_settings()
    ):
        yield None
        return
    # A task often waits, for the compiler or for another task, so a core has work for two.
    pool = ThreadPoolExecutor(min(tasks, 2 * cores()))
    try:
        # Tasks that each set and restore this limit would change it under one another.
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        pool.shutdown(wait=False)


def _jax_settings() -> dict[str, Any]:
    # The cache's threshold changes for all threads while a program compiles.
    return {name: value for name, value in jax.config.values.items() if "_cache_" not in name}
