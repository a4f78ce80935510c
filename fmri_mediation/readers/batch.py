"""Reading many subjects, with one set of mediators."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Ended, Failure, Pool, open_pool
from fmri_mediation.execution.roster import UNFINISHED, Roster
from fmri_mediation.readers.images import ImageSignals, Shared
from fmri_mediation.readers.memory_needs import Demand
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.readers.stages import Reduced, group_ica, ica_key, piece_maps
from fmri_mediation.record.identity import Identity
from fmri_mediation.results.destination import Destination
from fmri_mediation.settings import Settings

Value = TypeVar("Value")


@dataclass(frozen=True)
class Job:
    """What a worker needs for one subject. ``cache`` is set if it is not the one in the results folder."""

    settings: Settings
    tree: Tree
    subject: str
    shared: Shared | None
    cache: Path | None

    def reader(self) -> ScanReader:
        return ScanReader(
            self.settings, self.tree, self.subject, self.shared, Cache.of(self.settings, self.cache), Clock()
        )


@dataclass(frozen=True)
class _Seen:
    """What one subject's files tell the cohort. ``brain`` is packed bits; it is None if no ICA is needed."""

    grid: str
    brain: Array | None
    places: list[tuple[Destination, Identity]]


def _look(job: Job) -> _Seen:
    reader = job.reader()
    places = [(reader.destination(question), question) for question in reader.questions]
    identities = [(place, reader.identity(question)) for place, question in places if place]
    reader.cache.keep_recalled()
    signals = reader.signals
    if not isinstance(signals, ImageSignals) or signals.supplied:
        return _Seen("", None, identities)
    return _Seen(signals.seen.whole.signature, np.packbits(signals.seen.inside), identities)


def _image_signals(job: Job) -> ImageSignals:
    signals = job.reader().signals
    assert isinstance(signals, ImageSignals)
    return signals


def _reduce(job: Job) -> list[Reduced]:
    return _image_signals(job).stages.reduced()


def _reduce_again(job: Job) -> None:
    stages = _image_signals(job).stages
    for index in range(len(stages.stacks)):
        stages.pca(index)


@dataclass
class Batch:
    """The subjects of one call, and who among them has failed so far."""

    settings: Settings
    tree: Tree
    subjects: list[str]
    pool: Pool
    demand: Demand
    scratch: Path | None
    shared: Shared | None
    failures: dict[str, Failure] = field(default_factory=dict)

    @property
    def cache(self) -> Cache:
        return Cache.of(self.settings, self.scratch)

    def job(self, subject: str) -> Job:
        settings = self.settings.changed(jobs=self.pool.jobs, subject=(subject,))
        return Job(settings, self.tree.only(subject), subject, self.shared, self.scratch)

    def each(
        self, task: Callable[[Job], Value], doing: str, subjects: list[str] | None = None, ended: Ended | None = None
    ) -> dict[str, Value]:
        """``task`` for the subjects who have not failed, in their order."""
        left = [
            subject for subject in (self.subjects if subjects is None else subjects) if subject not in self.failures
        ]
        results = self.pool.map({subject: partial(task, self.job(subject)) for subject in left}, doing, ended)
        self.failures |= {subject: result for subject, result in results.items() if isinstance(result, Failure)}
        return {subject: result for subject, result in results.items() if not isinstance(result, Failure)}

    def agree(self) -> None:
        """Check that no earlier result is in the way. One ICA needs one grid and one mask."""
        if self.shared is None:
            return
        out = self.settings.out
        has_results = [subject for subject in self.subjects if out and (out / f"sub-{subject}").exists()]
        needs_check = [] if self.settings.overwrite else has_results
        to_see = self.subjects if self.demand.ica else needs_check
        seen = self.each(_look, "Checking", to_see) if to_see else {}
        if self.demand.ica and seen:
            self.shared = self._shared_mask(seen)
        for one in seen.values():
            for place, identity in one.places:
                settings = identity.settings | {"group_ica": self.shared.members}
                place.check(replace(identity, settings=settings), self.settings.report)

    def _shared_mask(self, seen: dict[str, _Seen]) -> Shared:
        """The voxels that most subjects have, on the commonest grid."""
        grid = Counter(one.grid for one in seen.values()).most_common(1)[0][0]
        for subject in [subject for subject, one in seen.items() if one.grid != grid]:
            cause = f"Their grid ({seen.pop(subject).grid}) is not the cohort's ({grid}). Resample their runs."
            self.failures[subject] = Failure(cause, bad_input=True)
        votes = sum(np.unpackbits(one.brain).astype(np.int32) for one in seen.values() if one.brain is not None)
        return Shared(
            np.packbits(2 * np.asarray(votes) > len(seen)),
            f"{len(seen)} subjects ({digest(list(seen))[:8]})",
            len(seen),
        )

    def share_ica(self, pins: ExitStack) -> None:
        if self.shared is None or self.shared.mask is None:
            return
        reduced = self.each(_reduce, "PCA")
        stacks = [stack for each in reduced.values() for stack in each]
        if stacks:
            key = ica_key(stacks, self.settings)
            pins.enter_context(self.cache.pinned(key))
            group_ica(stacks, self._pieces(reduced), self.settings, self.cache, self.pool.clock)
            self.shared = replace(self.shared, ica=key)

    def _pieces(self, reduced: dict[str, list[Reduced]]) -> Iterator[Array]:
        """Everyone's principal maps in order. Those that the cache has dropped are made again, a batch at a time."""
        subjects = list(reduced)
        batch = max(int(self.cache.most_bytes / 2 // self.demand.cache_bytes), 1)
        for start in range(0, len(subjects), batch):
            some = subjects[start : start + batch]
            dropped = [name for name in some if not all(self.cache.has(stack.key) for stack in reduced[name])]
            if len(dropped) > 1:
                self.pool.map({name: partial(_reduce_again, self.job(name)) for name in dropped}, "PCA again")
            for subject in some:
                for index, stack in enumerate(reduced[subject]):
                    job = replace(self.job(subject), settings=self.settings)
                    yield from piece_maps(self.cache.load(stack.key) or _image_signals(job).stages.pca(index))


def for_each_subject(
    task: Callable[[Job], Value],
    settings: Settings,
    tree: Tree,
    subjects: list[str],
    scratch: Path | None,
    clock: Clock,
    roster: Roster,
) -> tuple[dict[str, Value], dict[str, Failure]]:
    """``task`` for every subject, once they share their mediators. A lone subject keeps their own."""
    shared = Shared() if len(subjects) > 1 else None
    if settings.ica == "nilearn" and shared:
        raise InputError("--ica nilearn holds all runs in memory, so it takes one subject. Drop it for a cohort.")
    demand = Demand.of(settings, tree, subjects)
    if settings.out:
        demand.check_disk(settings, subjects)
    with open_pool(settings, len(subjects), demand.memory_bytes, clock) as pool, ExitStack() as pins:
        batch = Batch(settings, tree, subjects, pool, demand, scratch, shared)
        batch.agree()
        roster.enter(demand.task, dict.fromkeys(subjects, UNFINISHED))

        def ended(subject: str, outcome: object) -> None:
            roster.enter(demand.task, {subject: outcome.cause if isinstance(outcome, Failure) else None})

        batch.share_ica(pins)
        roster.enter(demand.task, {subject: failure.cause for subject, failure in batch.failures.items()})
        done = batch.each(task, "Analysing", ended=ended)
    return done, {subject: batch.failures[subject] for subject in subjects if subject in batch.failures}
