"""Running one function for many subjects, here or on a Dask cluster. One subject's failure stops no other."""

import logging
import re
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import islice
from typing import Any, TypeVar

from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed
from fmri_mediation.parallel import count_jobs
from fmri_mediation.processes import in_processes, memory_bytes
from fmri_mediation.record.record import NAME
from fmri_mediation.settings import Settings

Value = TypeVar("Value")
#: Is called with a subject and their result or Failure.
Ended = Callable[[str, Any], None]

#: matplotlib and the BLAS limit belong to the process, so a worker with several threads takes subjects in turn.
_ONE_AT_A_TIME = threading.RLock()
#: Local workers may fill this share of the memory.
_MEMORY_SHARE = 0.8
#: The scheduler holds at most this many subjects at once.
_MOST_SUBMITTED = 4096
_DIED = "Every worker that took this subject died, probably for want of memory."


@dataclass(frozen=True)
class Failure:
    cause: str
    bad_input: bool = False


def attempt(task: Callable[[], Value]) -> Value | Failure:
    try:
        with _ONE_AT_A_TIME:
            return task()
    except InputError as error:
        return Failure(str(error), bad_input=True)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _attempt_under(release: str, task: Callable[[], Value]) -> Value | Failure:
    """On a worker. Workers may join at any time, so each task checks the release."""
    if (installed := version(NAME)) != release:
        return Failure(f"The worker has release {installed}, and this call {release}. Install one release everywhere.")
    return attempt(task)


@dataclass(frozen=True)
class Pool:
    """With no ``client``, subjects run on this machine, ``workers`` at a time. Each has ``jobs`` threads."""

    client: Any
    jobs: int | None
    clock: Clock
    workers: int = 1

    def map(
        self, tasks: Mapping[str, Callable[[], Value]], doing: str, ended: Ended | None = None
    ) -> dict[str, Value | Failure]:
        """Each subject's result, in the subjects' order. ``ended`` hears of each as soon as it is there."""
        results: dict[str, Value | Failure] = {}
        self.clock.tell(doing, 0, len(tasks))
        with closing(self._on_cluster(tasks) if self.client else self._here(tasks)) as finishing:
            for subject, result in finishing:
                results[subject] = result
                if ended:
                    ended(subject, result)
                self.clock.tell(doing, len(results), len(tasks))
        return {subject: results[subject] for subject in tasks}

    def _here(self, tasks: Mapping[str, Callable[[], Value]]) -> Generator[tuple[str, Value | Failure]]:
        if self.workers == 1:
            yield from ((subject, attempt(task)) for subject, task in tasks.items())
            return
        left = {subject: partial(attempt, task) for subject, task in tasks.items()}
        while left:
            with suppress(BrokenProcessPool):
                for subject, result in in_processes(dict(left), self.workers):
                    del left[subject]
                    yield subject, result
            # A worker has died. Each subject who may have caused that gets the machine to themselves.
            for subject in list(left)[: self.workers]:
                try:
                    yield from in_processes({subject: left.pop(subject)}, 1)
                except BrokenProcessPool:
                    yield subject, Failure(_DIED)

    def _on_cluster(self, tasks: Mapping[str, Callable[[], Value]]) -> Generator[tuple[str, Value | Failure]]:
        from distributed import KilledWorker, as_completed

        release = version(NAME)
        waiting = iter(tasks.items())
        running = as_completed(loop=self.client.loop)
        subjects = {}

        def submit(count: int) -> None:
            for subject, task in islice(waiting, count):
                future = self.client.submit(_attempt_under, release, task, pure=False)
                subjects[future] = subject
                running.add(future)

        submit(_MOST_SUBMITTED)
        for future in running:
            try:
                result = future.result()
            except KilledWorker:
                result = Failure(_DIED)
            except CancelledError as error:
                raise ConnectionError(
                    "The connection to the scheduler was lost, as happens at a job's time limit. The subjects who "
                    "were done are kept. Start the scheduler again, and repeat the command."
                ) from error
            except Exception as error:  # a task catches its own errors, so this one never started
                result = Failure(f"A worker could not load the task ({error}). Install release {release} there.")
            submit(1)
            yield subjects.pop(future), result
            future.release()


def local_workers(subjects: int, bytes_each: int, memory: int, jobs: int | None) -> int:
    """As many as there are cores, subjects and room for."""
    return max(min(subjects, count_jobs(jobs), int(_MEMORY_SHARE * memory // bytes_each)), 1)


@contextmanager
def open_pool(settings: Settings, subjects: int, bytes_each: int, clock: Clock) -> Iterator[Pool]:
    """The user's scheduler, or else processes on this machine."""
    if not settings.scheduler:
        workers = settings.workers or local_workers(subjects, bytes_each, memory_bytes(), settings.jobs)
        jobs = settings.jobs if workers == 1 else max(count_jobs(settings.jobs) // workers, 1)
        yield Pool(None, jobs, clock, workers)
        return
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask. Install fmri-mediation[cluster].")
    from distributed import Client

    try:
        client = Client(settings.scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {settings.scheduler}: no connection ({error}). Check the address.") from error
    with _quiet("distributed.client"), client:
        yield Pool(client, settings.jobs, clock)


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a traceback when it loses its scheduler, which we report ourselves."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def failure_messages(failures: dict[str, Failure]) -> list[str]:
    """One message for each cause. Causes that differ only in the subject's label, or in counts, are one."""
    alike: dict[str, list[str]] = {}
    for subject, failure in failures.items():
        general = re.sub(r"\d+", "0", failure.cause.replace(subject, "\0"))
        alike.setdefault(general, []).append(subject)
    return [
        f"subject {first}{f' (and likewise {listed(others, 5)})' if others else ''}: {failures[first].cause}"
        for first, *others in alike.values()
    ]
