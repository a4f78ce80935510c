"""Many subjects, with one set of mediators."""

import re
import shutil
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from fmri_mediation.analyses.subject import answer, destination
from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError, listed
from fmri_mediation.execution.cache import GIGABYTE, Cache, digest
from fmri_mediation.execution.pool import Failure, Pool, open_pool
from fmri_mediation.execution.roster import read_roster, update_roster
from fmri_mediation.readers.demand import Needs
from fmri_mediation.readers.images import ImageSignals, Shared
from fmri_mediation.readers.scans import ScanStudy
from fmri_mediation.readers.stages import Reduced, group_ica, ica_key, piece_maps
from fmri_mediation.record import layout
from fmri_mediation.report.publishing import link_pages
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.provenance import Identity
from fmri_mediation.results.result import Result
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

    def study(self) -> ScanStudy:
        return ScanStudy(
            self.settings, self.tree, self.subject, self.shared, Cache.of(self.settings, self.cache), Clock()
        )


@dataclass(frozen=True)
class _Seen:
    """What one subject's files tell the cohort. ``brain`` is packed bits; it is None if no ICA is needed."""

    grid: str
    brain: Array | None
    places: list[tuple[Destination, Identity]]


def _look(job: Job) -> _Seen:
    study = job.study()
    places = [(destination(study, question, job.settings), question) for question in study.questions]
    identities = [(place, study.identity(question)) for place, question in places if place]
    study.cache.keep_recalled()
    signals = study.signals
    if not isinstance(signals, ImageSignals) or signals.supplied:
        return _Seen("", None, identities)
    return _Seen(signals.seen.whole.signature, np.packbits(signals.seen.inside), identities)


def _image_signals(job: Job) -> ImageSignals:
    signals = job.study().signals
    assert isinstance(signals, ImageSignals)
    return signals


def _reduce(job: Job) -> list[Reduced]:
    return _image_signals(job).stages.reduced()


def _reduce_again(job: Job) -> None:
    stages = _image_signals(job).stages
    for index in range(len(stages.stacks)):
        stages.pca(index)


def _analyse(job: Job) -> list[Result]:
    """What is stored stays on the disk, so that a thousand subjects' results fit in memory."""
    study = job.study()
    results = [open_result(each.folder) if each.folder else each for each in answer(study, job.settings, study.clock)]
    link_pages(results, job.settings.report)
    return results


@dataclass
class Cohort:
    """The subjects of one call, and who among them has failed so far."""

    settings: Settings
    tree: Tree
    subjects: list[str]
    pool: Pool
    needs: Needs
    scratch: Path | None
    shared: Shared | None
    failures: dict[str, Failure] = field(default_factory=dict)

    @property
    def cache(self) -> Cache:
        return Cache.of(self.settings, self.scratch)

    def job(self, subject: str) -> Job:
        settings = self.settings.changed(jobs=self.pool.jobs, subject=(subject,))
        return Job(settings, self.tree.only(subject), subject, self.shared, self.scratch)

    def each(self, task: Callable[[Job], Value], doing: str, subjects: list[str] | None = None) -> dict[str, Value]:
        """``task`` for the subjects who have not failed, in their order."""
        left = [
            subject for subject in (self.subjects if subjects is None else subjects) if subject not in self.failures
        ]
        results = self.pool.map({subject: partial(task, self.job(subject)) for subject in left}, doing)
        self.failures |= {subject: result for subject, result in results.items() if isinstance(result, Failure)}
        return {subject: result for subject, result in results.items() if not isinstance(result, Failure)}

    def agree(self) -> None:
        """Check that no earlier result is in the way. One ICA needs one grid and one mask."""
        if self.shared is None:
            return
        out = self.settings.out
        has_results = [subject for subject in self.subjects if out and (out / f"sub-{subject}").exists()]
        needs_check = [] if self.settings.overwrite else has_results
        to_see = self.subjects if self.needs.ica else needs_check
        seen = self.each(_look, "Checking", to_see) if to_see else {}
        if self.needs.ica and seen:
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
            np.packbits(2 * np.asarray(votes) > len(seen)), f"{len(seen)} subjects ({digest(list(seen))[:8]})"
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
        batch = max(int(self.cache.most_bytes / 2 // self.needs.cache_bytes), 1)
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
) -> tuple[dict[str, Value], dict[str, Failure]]:
    """``task`` for every subject, once they share their mediators. A lone subject keeps their own."""
    shared = Shared() if len(subjects) > 1 else None
    if settings.ica == "nilearn" and shared:
        raise InputError("--ica nilearn holds all runs in memory, so it takes one subject. Drop it for a cohort.")
    needs = Needs.of(settings, tree, subjects)
    if settings.out:
        _check_disk(settings, needs, subjects)
    with open_pool(settings, len(subjects), needs.memory_bytes, clock) as pool, ExitStack() as pins:
        cohort = Cohort(settings, tree, subjects, pool, needs, scratch, shared)
        cohort.agree()
        cohort.share_ica(pins)
        done = cohort.each(task, "Analysing")
    return done, {subject: cohort.failures[subject] for subject in subjects if subject in cohort.failures}


def analyse_cohort(
    settings: Settings, tree: Tree, subjects: list[str], scratch: Path | None, clock: Clock
) -> tuple[list[Result], dict[str, Failure]]:
    """Everyone's results, and the failures, which ``cohort.tsv`` lists too."""
    if settings.out:
        Destination(settings.out, settings.out, settings.overwrite).check_place()
        read_roster(settings.out)
    done, failures = for_each_subject(_analyse, settings, tree, subjects, scratch, clock)
    results = [result for each in done.values() for result in each]
    if settings.out:
        task = results[0].provenance["task"] if results else settings.task
        update_roster(
            settings.out, task, {name: failures[name].cause if name in failures else None for name in subjects}
        )
    return results, failures


def _check_disk(settings: Settings, needs: Needs, subjects: list[str]) -> None:
    """Say before the first subject what would otherwise show after hours."""
    out = Path(str(settings.out))
    new = [subject for subject in subjects if not (out / f"sub-{subject}").exists()]
    allowed = settings.cache_size * GIGABYTE
    wanted = needs.cache_bytes * len(subjects)
    cached = sum(path.stat().st_size for path in (out / layout.CACHE).glob("*.npz"))
    needed = needs.result_bytes * len(new) + max(min(wanted, allowed) - cached, 0)
    free = shutil.disk_usage(next(folder for folder in (out, *out.parents) if folder.exists())).free
    if needed > free:
        raise InputError(
            f"{out}: these {len(subjects):,} subjects will not fit. They need about {needed / GIGABYTE:.1f} GB, and "
            f"{free / GIGABYTE:.1f} GB are free. Free some space, lower --cache-size, or choose another --out."
        )
    if needs.ica and wanted > allowed:
        warnings.warn(
            f"The cohort's PCA takes about {wanted / GIGABYTE:.2g} GB, which will not fit in the cache of "
            f"{settings.cache_size:g} GB, so some runs are reduced twice. A larger --cache-size saves that time.",
            stacklevel=1,
        )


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
