"""Work in other processes, for Python's own code, which threads cannot share out."""

import ctypes
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

#: Only on Linux can a process safely start as a copy of this one, which saves it seconds of imports.
_START = "fork" if sys.platform == "linux" else "spawn"
#: Linux's option for the signal that a process gets when its parent dies.
_ON_PARENTS_DEATH = 1
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: A system that does not tell its memory is taken to have this many bytes.
_USUAL_MEMORY = 8 * 2**30
#: In a worker: the tasks that it may be asked to do.
_tasks: dict[str, Callable[[], Any]] = {}


def can_fork() -> bool:
    return _START == "fork" and not multiprocessing.current_process().daemon


def memory_bytes() -> int:
    """The machine's memory, or the container's share of it."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else _USUAL_MEMORY]
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def become_helper() -> None:
    """The parent answers Ctrl-C. No helper outlives it, as that would keep its locks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if _START == "fork":
        ctypes.CDLL(None).prctl(_ON_PARENTS_DEATH, signal.SIGKILL)


def _start(tasks: Mapping[str, Callable[[], Any]]) -> None:
    become_helper()
    _tasks.update(tasks)


def _do(name: str) -> tuple[Any, list[Warning]]:
    with warnings.catch_warnings(record=True) as caught:
        return _tasks[name](), [each.category(str(each.message)) for each in caught]


def in_processes(tasks: Mapping[str, Callable[[], Result]], workers: int) -> Iterator[tuple[str, Result]]:
    """Each task's name and result, as they finish. They start in their order, and their warnings are given here.

    If a worker dies, ``BrokenProcessPool`` is raised.
    """
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context(_START)
    with ProcessPoolExecutor(max(min(workers, len(tasks)), 1), context, _start, (tasks,)) as pool:
        try:
            names = {pool.submit(_do, name): name for name in tasks}
            for future in as_completed(names):
                result, caught = future.result()
                for warning in caught:
                    warnings.warn(warning, stacklevel=1)
                yield names[future], result
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise
