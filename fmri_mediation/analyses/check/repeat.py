"""Repeating an analysis from its provenance, with some settings changed."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.analyses.cohort.combine import combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.subject import analyse
from fmri_mediation.analyses.subjects import Job, failure_messages, for_each_subject
from fmri_mediation.analyses.table import first_level_result
from fmri_mediation.arrays import Array
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError, listed
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Failure, open_pool
from fmri_mediation.inference.assumptions import Assumptions, examine
from fmri_mediation.inference.group.cohort import LEAST_SUBJECTS
from fmri_mediation.inference.options import Options
from fmri_mediation.readers.demand import LIBRARY_BYTES
from fmri_mediation.readers.objects import as_files
from fmri_mediation.readers.sample import Extraction, Study
from fmri_mediation.readers.scans import ScanStudy
from fmri_mediation.readers.table import TableStudy
from fmri_mediation.record import layout
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.migrations import current
from fmri_mediation.results.provenance import Identity, Record
from fmri_mediation.results.result import Result
from fmri_mediation.settings import Settings, load_settings
from fmri_mediation.settings.catalogue import options_of

#: A variant needs no selection frequencies and no voxelwise maps.
_LEAN = {"resamples": 0, "voxelwise": False}
#: In a cohort, only this many subjects return the maps that all share.
_WITH_MAPS = 3


@dataclass(frozen=True)
class Repeated:
    """``examined`` holds each subject's test of the assumptions, if one was asked for; relatives share a family."""

    result: Result
    examined: list[Assumptions]
    families: Array
    notes: list[str]


@dataclass(frozen=True)
class Origin:
    """What one subject's or one table's result was made from. ``table`` is None for task runs."""

    settings: Settings
    table: Path | None
    record: Record

    @classmethod
    def of(cls, result: Result, scratch: Path, in_cohort: bool = False) -> "Origin":
        record = current(result).provenance
        command = record["command"]
        keywords = {name: value for name, value in record["settings"].items() if name in options_of(command)}
        if command == "run":
            keywords["subject"] = record["subject"]
            if keywords["confounds"] == "motion" and not record["settings"].get("confounds_removed"):
                del keywords["confounds"]  # to ask for it outright would regress motion from cleaned data
            if record["settings"].get("group_ica") and not in_cohort:
                keywords["melodic"] = result.components  # the cohort's maps, without the cohort
        else:
            keywords |= {
                "table": record.get("table") or next(iter(record["inputs"])),
                "images": record.get("image_inputs"),
            }
            if record["mediator_source"] != "table" and not keywords["images"]:
                raise InputError(
                    f"{result.folder}: release 1.0 did not store which images these were. Run `fit` again."
                )
        keywords = as_files(keywords | dict(result.given), scratch)
        table = keywords.pop("table", None)
        return cls(load_settings(command, keywords), table and Path(table), record)

    def study(self, changes: dict[str, Any], cache: Path, clock: Clock) -> tuple[Study, Settings]:
        settings = self.settings.changed(**changes)
        if self.table:
            return TableStudy(self.table, settings, Cache.of(settings, cache), clock), settings
        tree = Tree.detect(settings)
        return ScanStudy(settings, tree, self.record["subject"], None, Cache.of(settings, cache), clock), settings


def _extract(study: Study, original: Record | None) -> tuple[Extraction, Identity]:
    """Inputs that have changed since the original are refused."""
    (question,) = study.questions
    identity = study.identity(question)
    before = {(Path(path).name, checksum) for path, checksum in original["inputs"].items()} if original else set()
    known = {name for name, _ in before}
    changed = [
        path
        for path, checksum in identity.inputs.items()
        if Path(path).name in known and (Path(path).name, checksum) not in before
    ]
    if changed:
        raise InputError(f"{listed(changed, 3)}: changed since these results were made. Run the analysis again first.")
    return study.extract(question), identity


def _examine(extraction: Extraction, mediators: list[str], settings: Settings) -> list[Assumptions]:
    described = extraction.mediators
    samples = list(extraction.people.values()) or [extraction.series]
    examined = []
    for runs in samples if mediators else ():
        try:
            examined.append(examine(runs, described.names, described.excluded, mediators, Options.of(settings)))
        except InputError:  # the multilevel model has left this person out too, and says so
            if len(samples) == 1:
                raise
    return examined


def _member(
    study: Study, settings: Settings, original: Record | None, mediators: list[str], with_maps: bool
) -> tuple[Result, list[Assumptions]]:
    extraction, identity = _extract(study, original)
    result = first_level_result(extraction, extraction.series, identity, settings)
    return result if with_maps else replace(result, images={}), _examine(extraction, mediators, settings)


def _member_of_ica(mediators: list[str], with_maps: list[str], job: Job) -> tuple[Result, list[Assumptions]]:
    return _member(job.study(), job.settings, None, mediators, job.subject in with_maps)


def _member_alone(origin: Origin, changes: dict[str, Any], cache: Path, mediators: list[str]) -> Any:
    return _member(*origin.study(changes, cache, Clock()), origin.record, mediators, with_maps=False)


class Repeater:
    """Repeats one result. ``resources`` are the settings of ``check`` itself, such as the cores to use."""

    def __init__(self, result: Result, resources: Settings, cache: Path, scratch: Path, clock: Clock) -> None:
        self.result = current(result)
        self.cache = cache
        self.clock = clock
        self.always = _LEAN | {
            name: getattr(resources, name) for name in ("jobs", "workers", "scheduler", "cache_size")
        }
        self.is_group = self.result.provenance["command"] == "group"
        if not self.is_group:
            self.origins = {"": Origin.of(result, scratch)}
            return
        members = enumerate(self._members().items())
        self.origins = {name: Origin.of(each, scratch / str(n), in_cohort=True) for n, (name, each) in members}
        recorded = self.result.provenance["settings"]
        related = {name: result.given.get(name, recorded.get(name)) for name in ("participants", "family")}
        self.group_settings = load_settings("group", as_files(related, scratch)).changed(jobs=resources.jobs)

    def _members(self) -> dict[str, Result]:
        if "members" in self.result.given:
            return dict(self.result.given["members"])
        folder = Path(str(self.result.folder))
        folders = layout.member_folders(self.result.provenance, Destination.of_stored(folder.absolute()).root)
        missing = [subject for subject in self.result.provenance["subjects"] if subject not in folders]
        if missing:
            raise InputError(f"{folder}: the results of {listed(missing)} are no longer there. Run `group` again.")
        return {subject: open_result(place) for subject, place in folders.items()}

    def repeat(self, changes: dict[str, Any], mediators: list[str]) -> Repeated:
        """The assumptions are examined for these ``mediators``."""
        changes = changes | self.always
        if self.is_group:
            return self._repeat_cohort(changes, mediators)
        origin = self.origins[""]
        study, settings = origin.study(changes, self.cache, Clock())
        extraction, identity = _extract(study, origin.record)
        examined = _examine(extraction, mediators, settings)
        return Repeated(analyse(extraction, identity, settings, Clock()), examined, np.arange(len(examined)), [])

    def _repeat_cohort(self, changes: dict[str, Any], mediators: list[str]) -> Repeated:
        first = next(iter(self.origins.values()))
        settings = first.settings.changed(**changes)
        subjects = list(self.origins)
        if first.record["settings"].get("group_ica"):
            task = partial(_member_of_ica, mediators, subjects[:_WITH_MAPS])
            done, failures = for_each_subject(task, settings, Tree.detect(settings), subjects, self.cache, self.clock)
        else:
            with open_pool(settings, len(subjects), 4 * LIBRARY_BYTES, self.clock) as pool:
                changes = changes | {"jobs": pool.jobs}
                tasks = {
                    name: partial(_member_alone, each, changes, self.cache, mediators)
                    for name, each in self.origins.items()
                }
                outcomes = pool.map(tasks, "Analysing")
            failures = {name: each for name, each in outcomes.items() if isinstance(each, Failure)}
            done = {name: each for name, each in outcomes.items() if not isinstance(each, Failure)}
        if len(done) < max(LEAST_SUBJECTS, len(subjects) / 2):
            raise InputError(failure_messages(failures)[0])
        members = Members(None, None, {subject: result for subject, (result, _) in done.items()})
        combined = combine(members, self.group_settings, Clock(), with_lasso=False)
        examined = [each for _, of_subject in done.values() for each in of_subject]
        return Repeated(combined.result, examined, combined.cohort.families, failure_messages(failures))
