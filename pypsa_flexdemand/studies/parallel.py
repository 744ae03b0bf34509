"""Run a study's tasks in this process, on local processes, or on a Dask cluster."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard, TypeVar

import cloudpickle
import highspy
import loky

from ..errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Workers: TypeAlias = "int | Client | None"
"""A number of local processes (1 is this process, None is one for each core), or a Dask client."""

_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    *("NUMEXPR_NUM_THREADS", "POLARS_MAX_THREADS"),
)


@dataclass(frozen=True)
class Crashed:
    """Stands for the answer to a task that took its worker down each time it was tried."""

    reason: str = "The worker process died on this task, and again on a retry. It may have run out of memory."


def run_tasks(
    work: Callable[[Any, Task], Any],
    tasks: Iterable[Task],
    shared: Any = None,
    *,
    setup: Callable[[Any], Any] | None = None,
    workers: Workers = None,
) -> Generator[tuple[Task, Any], None, None]:
    """Yield each task with `work(state, task)`, or with a `Crashed`, in the order in which they finish.

    `shared` goes to each worker once, and `state` is `setup(shared)`, made once there, or else `shared`
    itself. Tasks are drawn only as workers fall free. An exception in `work` or `setup` is raised here.
    Closing the generator stops the workers.
    """
    count = worker_count(workers)
    job = Job(work, shared, setup)
    if _is_client(workers):
        from .cluster import run_on_cluster

        yield from run_on_cluster(job, iter(tasks), workers)
    elif workers == 1:
        yield from ((task, job.run(task)) for task in tasks)
    else:
        yield from _run_on_processes(job, iter(tasks), count)


def chosen_workers(workers: int | None, client: Client | None) -> Workers:
    """A study's arguments `workers` and `client` as one, checked before any work."""
    if client is not None and workers is not None:
        raise InputError("Give workers or client, not both: a cluster has its own workers.")
    if client is not None and not _is_client(client):
        raise InputError(f"client is {client!r}. Give a distributed.Client, such as Client(ADDRESS).")
    chosen = workers if client is None else client
    worker_count(chosen)
    return chosen


def worker_count(workers: Workers) -> int:
    """How many tasks run at once."""
    if workers is None:
        return loky.cpu_count(only_physical_cores=True)
    if _is_client(workers):
        return max(sum(workers.nthreads().values()), 1)
    if not isinstance(workers, Integral) or isinstance(workers, bool) or workers < 1:
        raise InputError(f"workers must be a whole number from 1, or a distributed.Client, not {workers!r}.")
    return int(workers)


@contextmanager
def connected(scheduler: str | None, workers: int | None = None) -> Iterator[Workers]:
    """What the options `--scheduler` and `--workers` ask for: a client of that scheduler, or the number."""
    if scheduler is None:
        yield workers
        return
    if workers is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A cluster needs Dask: pip install "pypsa-flexdemand[cluster]"') from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). `dask scheduler` prints its address."
        ) from None
    with client:
        yield client


class Job:
    """What is the same for all tasks, and the state that each thread of a worker makes from it."""

    def __init__(
        self, work: Callable[[Any, Any], Any], shared: Any, setup: Callable[[Any], Any] | None
    ) -> None:
        self.work, self.shared, self.setup = work, shared, setup
        self.local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.work, self.shared, self.setup)

    def run(self, task: Any) -> Any:
        if not hasattr(self.local, "state"):
            self.local.state = self.setup(self.shared) if self.setup else self.shared
        return self.work(self.local.state, task)


class WorkerJob:
    """A job as it travels. Each thread of a worker unpacks a copy of its own, which it may then change."""

    def __init__(self, packed: bytes, threads: int) -> None:
        self.packed, self.threads = packed, threads
        self.jobs: dict[int, Job] = {}

    def run(self, task: Any) -> Any:
        thread = threading.get_ident()
        if thread not in self.jobs:
            _limit_highs_threads(self.threads)
            self.jobs[thread] = cloudpickle.loads(self.packed)
        return self.jobs[thread].run(task)


def _is_client(workers: Workers) -> TypeGuard[Client]:
    return hasattr(workers, "register_plugin")  # not isinstance, for Dask need not be installed


def _limit_highs_threads(threads: int) -> None:
    """HiGHS sizes its pool at a thread's first solve, and later solves that name no size share it."""
    h = highspy.Highs()
    h.setOptionValue("output_flag", False)
    h.setOptionValue("threads", threads)
    h.run()


def blaming_one_by_one(
    run_until_crash: Callable[[Iterator[Task]], Generator[tuple[Task, Any], None, list[Task]]],
    tasks: Iterator[Task],
) -> Iterator[tuple[Task, Any]]:
    """A worker's death takes several tasks with it, so only a run on its own shows which is to blame."""
    while lost := (yield from run_until_crash(tasks)):
        for task in lost:
            if (yield from run_until_crash(iter([task]))):
                yield task, Crashed()


def _run_on_processes(job: Job, tasks: Iterator[Task], count: int) -> Iterator[tuple[Task, Any]]:
    packed = cache(lambda: cloudpickle.dumps(job))

    def run(tasks: Iterator[Task]) -> Generator[tuple[Task, Any], None, list[Task]]:
        if not (first := list(islice(tasks, count))):
            return []
        return (yield from _run_until_crash(packed(), chain(first, tasks), len(first)))

    return blaming_one_by_one(run, tasks)


def _run_until_crash(
    packed: bytes, tasks: Iterator[Task], count: int
) -> Generator[tuple[Task, Any], None, list[Task]]:
    """Yield answers from one pool, and return the tasks that it was running if it broke."""
    threads = max(worker_count(None) // count, 1)
    pool = loky.ProcessPoolExecutor(
        count,
        initializer=_start_process,
        initargs=(WorkerJob(packed, threads),),
        env=dict.fromkeys(_THREAD_LIMITS, str(threads)),
    )
    running: dict[Future[Any], Task] = {}
    lost: list[Task] = []
    try:
        while True:
            while not lost and len(running) < count and (drawn := list(islice(tasks, 1))):
                try:
                    running[pool.submit(_run_in_process, drawn[0])] = drawn[0]
                except loky.BrokenProcessPool:
                    lost += drawn
            if not running:
                return lost
            # Once PyPSA is imported, Ctrl-C does not wake a wait that has no timeout.
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), loky.BrokenProcessPool):
                    lost.append(task)
                else:
                    yield task, future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))


_process = threading.local()  # filled only in a pool's own processes, which end with the pool


def _start_process(job: WorkerJob) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, who then ends the pool
    _process.job = job


def _run_in_process(task: Any) -> Any:
    return _process.job.run(task)
