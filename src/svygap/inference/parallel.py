"""Running blocks of work on every core, or on the joblib backend that the user has chosen."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import joblib
import numpy as np
import threadpoolctl

from svygap import progress
from svygap.arrays import chunks

Task = TypeVar("Task")
Output = TypeVar("Output")

_RUNS_IN_A_SHARE = 16


def run_blocks(
    work: Callable[[Task], Output],
    tasks: Sequence[Task],
    description: str,
    most_workers: int | None = None,
) -> list[Output]:
    """`work(task)` for each task, in order, with a progress bar if that takes a while.

    `most_workers` bounds the memory in use, unless the user has chosen a number of workers.
    """
    with single_threaded_blas(), _outputs(_SharedWork(work), tasks, most_workers) as outputs:
        return list(progress.tracked(outputs, len(tasks), description))


def in_shares(
    work: Callable[[Sequence[slice]], Output], runs: Iterable[slice], description: str
) -> list[Output]:
    """`work` for shares of the runs of rows, on this machine's threads if there are many.

    The shares do not depend on the number of workers, so neither does any rounding error.
    """
    listed = list(runs)
    shares = [listed[share] for share in chunks(len(listed), _RUNS_IN_A_SHARE)]
    if len(shares) < 2:
        return [work(listed)]
    with joblib.parallel_config(backend="threading"):
        return run_blocks(work, shares, description)


def single_threaded_blas() -> AbstractContextManager[object]:
    """One BLAS thread to a worker: no oversubscription, and the same sums on any machine."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded to be found.

    return threadpoolctl.ThreadpoolController()


@functools.cache
def _keep_freed_memory() -> None:
    """Spare replicates up to a fifth of their time, which page faults would take.

    glibc hands freed memory back to the system unless it has seen a larger array, of up to 32 MB,
    come and go. This one is never touched, so it costs nothing, there or on other systems.
    """
    np.empty(30 << 20, dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class _SharedWork(Generic[Task, Output]):
    """The work with all its data."""

    work: Callable[[Task], Output]

    def __sizeof__(self) -> int:
        # joblib sends an argument to a Dask cluster once, not with every task, if it looks large.
        return 1 << 20


@contextmanager
def _outputs(
    job: _SharedWork[Task, Output], tasks: Sequence[Task], most_workers: int | None
) -> Iterator[Iterable[Output]]:
    _, chosen = joblib.parallel.get_active_backend()
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    if len(tasks) > 1 and not isinstance(backend, joblib.parallel.ThreadingBackend):
        parallel = joblib.Parallel(n_jobs=chosen or -1, return_as="generator")
        yield parallel(joblib.delayed(_run)(job, task) for task in tasks)
        return
    workers = min(backend.effective_n_jobs(chosen or -1), len(tasks)) if len(tasks) > 1 else 1
    if most_workers and not chosen:
        workers = min(workers, most_workers)
    if workers == 1:
        yield (_run(job, task) for task in tasks)
        return
    # joblib's own threads are asked for results only every 10 ms, a tenth of a quick analysis.
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool.map(functools.partial(_run, job), tasks)
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job: _SharedWork[Task, Output], task: Task) -> Output:
    _keep_freed_memory()
    # A replicate may divide by an empty group; that is reported as a failure, not as a warning.
    with single_threaded_blas(), np.errstate(all="ignore"):
        return job.work(task)
