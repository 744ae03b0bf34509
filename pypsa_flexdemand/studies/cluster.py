"""Run a study's tasks on a Dask cluster. Only this module needs `distributed` to be imported."""

from __future__ import annotations

import uuid
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, WorkerPlugin, as_completed, get_worker

from .parallel import Job, Task, WorkerJob, blaming_one_by_one, worker_count


class _Delivery(WorkerPlugin):
    """Dask hands a plugin to every worker once, also to one that joins or restarts later."""

    def __init__(self, job: Job) -> None:
        self.job = WorkerJob(cloudpickle.dumps(job), threads=1)


def run_on_cluster(job: Job, tasks: Iterator[Task], client: Client) -> Iterator[tuple[Task, Any]]:
    """Yield each task with its answer. Dask itself runs the tasks of a lost worker again, a few times."""
    name = f"flexdemand-{uuid.uuid4().hex}"
    client.register_plugin(_Delivery(job), name=name)
    try:
        yield from blaming_one_by_one(partial(_run_until_crash, client, name), tasks)
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)


def _run_until_crash(
    client: Client, name: str, tasks: Iterator[Task]
) -> Generator[tuple[Task, Any], None, list[Task]]:
    """Yield answers, and return the tasks that Dask gave up: it blames all that waited on a dying worker."""
    running: dict[Future, Task] = {}
    lost: list[Task] = []
    finished = as_completed(loop=client.loop)
    try:
        while True:
            # Twice the threads keeps them busy, and lets an adaptive cluster see that there is more to do.
            for task in islice(tasks, 0 if lost else max(2 * worker_count(client) - len(running), 0)):
                # Packed, or Dask would search a task's lists and tuples for work of its own.
                future = client.submit(_run_on_worker, name, cloudpickle.dumps(task), pure=False)
                running[future] = task
                finished.add(future)
            if not running:
                return lost
            future = next(finished)
            task = running.pop(future)
            try:
                answer = future.result()
            except KilledWorker:
                lost.append(task)
            else:
                yield task, answer
            future.release()  # or Dask would work it out again if its worker died
    finally:
        if client.status == "running":
            client.cancel(list(running))


def _run_on_worker(name: str, task: bytes) -> Any:
    delivery: Any = get_worker().plugins[name]
    return delivery.job.run(cloudpickle.loads(task))
