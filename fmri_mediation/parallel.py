"""Work on several cores, with results that do not depend on how many there are."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def count_jobs(jobs: int | None) -> int:
    """The number of threads that ``jobs`` asks for; None, 0 and -1 mean every core we may use."""
    if jobs is not None and jobs > 0:
        return jobs
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is limited too)

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its sums round differently with each thread count."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def thread_map(function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None) -> list[Result]:
    """``function`` of each item, in order, on up to ``jobs`` threads."""
    items = list(items)
    workers = min(count_jobs(jobs), len(items))
    with serial_blas():
        if workers <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(workers) as pool:
            context = copy_context()
            return list(pool.map(lambda item: context.copy().run(function, item), items))


@contextmanager
def meanwhile(work: Callable[[], object], jobs: int | None) -> Iterator[None]:
    """Do work ahead on another thread, if there is a core for it. It must be work that is done later otherwise."""
    with ThreadPoolExecutor(1) as pool:
        if count_jobs(jobs) > 1:
            pool.submit(work)
        yield


def chunks(length: int, size: int) -> list[slice]:
    """Consecutive slices of at most ``size`` that cover ``range(length)``."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
