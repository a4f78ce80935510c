"""Running one function for many subjects, on Dask workers. One subject's failure stops no other."""

import logging
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from itertools import islice
from typing import Any, TypeVar

from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed
from fmri_mediation.parallel import count_jobs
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
_LOOPBACK = "127.0.0.1"
#: Dask has its workers hand freed memory back at once. Every array then needs fresh pages, which nearly doubles a
#: subject's time. These settings of the C library keep some of it for the next array.
_KEEP_FREED_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_TOP_PAD_": 64 * 2**20,
}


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
    """With no ``client``, subjects run here, one after another. ``jobs`` is the threads for each subject."""

    client: Any
    jobs: int | None
    clock: Clock

    def map(
        self, tasks: Mapping[str, Callable[[], Value]], doing: str, ended: Ended | None = None
    ) -> dict[str, Value | Failure]:
        """Each subject's result, in the subjects' order. ``ended`` hears of each as soon as it is there."""
        results: dict[str, Value | Failure] = {}
        self.clock.tell(doing, 0, len(tasks))
        for subject, result in self._as_they_finish(tasks):
            results[subject] = result
            if ended:
                ended(subject, result)
            self.clock.tell(doing, len(results), len(tasks))
        return {subject: results[subject] for subject in tasks}

    def _as_they_finish(self, tasks: Mapping[str, Callable[[], Value]]) -> Iterator[tuple[str, Value | Failure]]:
        if self.client is None:
            yield from ((subject, attempt(task)) for subject, task in tasks.items())
            return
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
                result = Failure("Every worker that took this subject died, probably for want of memory.")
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
    """The user's scheduler, or else a cluster on this machine that listens on loopback only."""
    if settings.workers == 1 and not settings.scheduler:
        yield Pool(None, settings.jobs, clock)
        return
    if find_spec("distributed") is None:
        if settings.scheduler or settings.workers:
            raise InputError("--scheduler and --workers need Dask. Install fmri-mediation[cluster].")
        warnings.warn(
            "Subjects run one at a time. Install fmri-mediation[cluster] to run several at once.", stacklevel=1
        )
        yield Pool(None, settings.jobs, clock)
        return
    from distributed import Client
    from distributed.system import MEMORY_LIMIT

    if settings.scheduler:
        try:
            client = Client(settings.scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {settings.scheduler}: no connection ({error}). Check the address."
            ) from error
        with _quiet("distributed.client"), client:
            yield Pool(client, settings.jobs, clock)
        return
    workers = settings.workers or local_workers(subjects, bytes_each, MEMORY_LIMIT, settings.jobs)
    if workers == 1:
        yield Pool(None, settings.jobs, clock)
        return
    with _local_client(workers) as client:
        yield Pool(client, max(count_jobs(settings.jobs) // workers, 1), clock)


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


@contextmanager
def _local_client(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set(_KEEP_FREED_MEMORY),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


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
