"""Run tasks on Dask's threads, with progress and prompt cancelling."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

import dask.config
import dask.threaded
from dask.system import CPU_COUNT

from .. import cancelling, cautions

_WORKING_BYTES = 800e6  # for all threads together
_SAMPLE_BYTES = 100e6
_POLL_SECONDS = 0.1

Result = TypeVar("Result")
Task = Callable[[Callable[[], None]], None]


def run(
    tasks: Sequence[Task], task_bytes: float, progress: Callable[[float], None] | None = None
) -> None:
    """Call each task with a function that raises once the work should stop.

    `progress` is called in the caller's thread, and also while no task ends, so that an exception
    from it is not kept waiting.
    """
    stop = threading.Event()
    finished: list[Task] = []

    def tick() -> None:
        if stop.is_set():
            raise CancelledError

    def perform(task: Task) -> None:
        tick()
        with cancelling.watched(tick):
            task(tick)
        finished.append(task)

    graph = {
        ("tile", i): (partial(cautions.shared(perform), task),) for i, task in enumerate(tasks)
    }
    report = progress or (lambda fraction: None)
    report(0.0)
    with ThreadPoolExecutor(worker_count(task_bytes)) as pool, ThreadPoolExecutor(1) as driver:
        try:
            done = driver.submit(dask.threaded.get, graph, list(graph), pool=pool)
            while wait([done], _POLL_SECONDS).not_done:
                report(len(finished) / len(tasks))
            done.result()
        finally:
            stop.set()
    report(1.0)


def results(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Of a few calls on small samples, in order. Cancelling the caller's work stops them."""
    if len(calls) < 2:
        return [call() for call in calls]
    found: dict[int, Result] = {}

    def task(number: int, _: Callable[[], None]) -> None:
        found[number] = calls[number]()

    run([partial(task, n) for n in range(len(calls))], _SAMPLE_BYTES, lambda _: cancelling.check())
    return [found[number] for number in range(len(calls))]


def spare_cores() -> int:
    """How many may work beside the caller's."""
    return worker_count(1) - 1


def worker_count(task_bytes: float) -> int:
    """As many threads as Dask is set to use, or else as cores and the memory budget allow."""
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    affordable = max(int(_WORKING_BYTES // task_bytes), 1)
    return dask.config.get("num_workers", None) or min(CPU_COUNT, affordable)
