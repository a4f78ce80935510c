"""Repeating an analysis from its record, with some settings changed."""

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.analyses.cohort.combine import Combined, Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.freshness import changed_inputs
from fmri_mediation.analyses.pipeline import analyse, combine_people, read_question
from fmri_mediation.analyses.subject import estimate_subject, first_level_of
from fmri_mediation.clock import Clock
from fmri_mediation.datasets.participants import Participants, participants_of, people_in
from fmri_mediation.datasets.tree import Tree
from fmri_mediation.errors import InputError, listed
from fmri_mediation.execution.cache import Cache
from fmri_mediation.execution.pool import Failure, attempt, failure_messages, open_pool
from fmri_mediation.execution.roster import Roster
from fmri_mediation.memory import remembering
from fmri_mediation.model.reversed import Reversed, examine
from fmri_mediation.parallel import chunks
from fmri_mediation.readers.batch import Job, for_each_subject
from fmri_mediation.readers.memory_needs import LIBRARY_BYTES
from fmri_mediation.readers.sample import People, Sample
from fmri_mediation.readers.scans import ScanReader
from fmri_mediation.readers.table import TableReader
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings import Settings, load_settings
from fmri_mediation.settings.catalogue import options_of
from fmri_mediation.sources import InMemory, is_in_memory

#: A variant needs no selection frequencies, voxelwise maps or hypotheses.
_LEAN = {"resamples": 0, "voxelwise": False, "hypothesis": ()}
#: In a cohort, only this many subjects return the maps that all share.
_WITH_MAPS = 3
#: A subject goes through as many variants at once as leave the cohort's estimates under this many bytes.
_MOST_HELD = 10**9
#: The estimates take about this many bytes for each row and mediator.
_BYTES_A_VALUE = 5

#: A subject's estimates, and their test of the assumptions if one was asked for.
_Member = tuple[ResultData, Reversed | None]


@dataclass(frozen=True)
class Variant:
    """The settings to change, and the mediators whose assumptions are to be ``examined``."""

    changes: dict[str, Any]
    examined: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Repeated:
    """``examined`` holds each subject's test of the assumptions, if one was asked for."""

    result: ResultData
    examined: list[Reversed]
    failures: list[str]
    cohort: Combined | None = None


def _settings_of(result: ResultData, in_cohort: bool) -> Settings:
    """Those that made one subject's or one table's result."""
    record = result.record
    keywords = {name: value for name, value in record.settings.items() if name in options_of(record.command)}
    if record.command == "run":
        keywords["subject"] = record.subject
        if keywords["confounds"] == "motion" and not record.settings.get("confounds_removed"):
            del keywords["confounds"]  # to ask for it outright would regress motion from cleaned data
        if record.settings.get("group_ica") and not in_cohort:
            keywords["melodic"] = result.components  # the cohort's maps, without the cohort
        keywords |= record.given_runs
    else:
        keywords |= {"table": record.table or next(iter(record.inputs)), "images": record.image_inputs}
        if record.has_maps and not record.image_inputs:
            raise InputError(f"{result.folder}: release 1.0 did not store which images these were. Run `fit` again.")
    return load_settings(record.command, _with_objects(keywords, result), are_stored=True)


def _with_objects(recorded: Any, result: ResultData) -> Any:
    """Recorded settings, with each object in the place of its name."""
    if isinstance(recorded, dict):
        return {key: _with_objects(each, result) for key, each in recorded.items()}
    if isinstance(recorded, list):
        return [_with_objects(each, result) for each in recorded]
    if not (is_in_memory(recorded) and recorded in result.record.inputs):
        return recorded
    if recorded.strip("<>") not in result.given:
        raise InputError(
            f"{result.folder}: {recorded} was in memory, and too large to be stored with these results. Check the "
            "result that Python returns, or save the data as files and analyse those."
        )
    return InMemory(recorded.strip("<>"), result.given[recorded.strip("<>")])


def _tree_of(settings: Settings) -> Tree | None:
    return None if settings.table else Tree.detect(settings)


def _read(settings: Settings, scrub: float | None, tree: Tree | None, cache_folder: Path) -> Sample | People:
    """The images are read with the original limit on motion, ``scrub``, so that their ICA stays as it was."""
    cache = Cache.of(settings, cache_folder)
    reader: TableReader | ScanReader
    if tree is None:
        reader = TableReader(settings, cache, Clock())
    else:
        reader = ScanReader(
            settings.changed(scrub=scrub), tree, settings.subject[0], None, cache, Clock(), tries_lags=False
        )
        reader.censor_motion(settings.scrub)
    return read_question(reader, reader.questions[0], settings, Clock())


def _member(sample: Sample | People, settings: Settings, mediators: list[str], with_maps: bool) -> _Member:
    assert isinstance(sample, Sample)
    level = first_level_of(sample, settings)
    # A variant is judged on all of a subject's data, so their halves need no fit.
    result = estimate_subject(sample, level, with_halves=False)
    examined = examine(level, mediators) if mediators else None
    return (result if with_maps else replace(result, images={})), examined


def _member_of_ica(mediators: list[str], with_maps: list[str], scrub: float | None, job: Job) -> _Member:
    reader = job.reader()
    reader.censor_motion(scrub)
    return _member(reader.read(*reader.questions), job.settings, mediators, job.subject in with_maps)


def _member_in_variants(settings: Settings, cache: Path, variants: list[Variant]) -> list[_Member | Failure]:
    def in_variant(variant: Variant) -> _Member:
        changed = settings.changed(**variant.changes)
        return _member(_read(changed, settings.scrub, tree, cache), changed, variant.examined, with_maps=False)

    tree = _tree_of(settings)
    with remembering():
        return [attempt(partial(in_variant, variant)) for variant in variants]


class Repeater:
    """Repeats one result. ``resources`` are the settings of ``check`` itself, such as the cores to use."""

    def __init__(
        self, result: ResultData, sources: dict[str, ResultData], resources: Settings, cache: Path, clock: Clock
    ) -> None:
        self.record = result.record
        self.cache = cache
        self.clock = clock
        self.always = _LEAN | {
            name: getattr(resources, name) for name in ("jobs", "workers", "scheduler", "cache_size")
        }
        is_group = self.record.command == "group"
        if is_group and (missing := [subject for subject in self.record.subjects if subject not in sources]):
            raise InputError(
                f"{result.folder}: the results of {listed(missing)} are no longer there. Run `group` again."
            )
        checksum = Cache.of(resources, cache).checksum
        if changed := [name for each in sources.values() for name in changed_inputs(each.record, checksum)]:
            raise InputError(
                f"{listed(changed, 3)}: changed since these results were made. Run the analysis again first."
            )
        self.each_settings = {name: _settings_of(each, is_group) for name, each in sources.items()}
        self.recorded = max(
            self.record.mediators, len(next(iter(sources.values())).arrays.get(layout.TREATMENT_EFFECTS, ())) - 1
        )
        self.values = sum(each.record.mediators * run.rows for each in sources.values() for run in each.record.runs)
        if maps := next(filter(None, (each.maps for each in self.each_settings.values())), None):
            # Newcomers have joined a finished cohort, whose ICA is then no longer that of all its subjects.
            kept = {"maps": maps, "components": None, "melodic": None}
            self.each_settings = {name: each.changed(**kept) for name, each in self.each_settings.items()}

    @property
    def settings(self) -> Settings:
        """Those with which the subjects were analysed."""
        return next(iter(self.each_settings.values()))

    def repeats(self, variants: list[Variant]) -> Generator[Callable[[], Repeated], None, None]:
        """For each variant in turn, a function that finishes it. One that raises InputError stops no other."""
        if self.record.command != "group":
            yield from (partial(self._repeat_one, variant) for variant in variants)
        elif self.record.subject_settings.get("group_ica") and not self.settings.maps:
            yield from (partial(self._repeat_with_ica, variant) for variant in variants)
        else:
            yield from self._repeat_together(variants)

    def _changed(self, variant: Variant) -> Settings:
        return self.settings.changed(**variant.changes | self.always)

    def _repeat_one(self, variant: Variant) -> Repeated:
        settings = self._changed(variant)
        data = _read(settings, self.settings.scrub, _tree_of(settings), self.cache)
        cohort = combine_people(data, settings, Clock()) if isinstance(data, People) else None
        result = cohort.result if cohort else analyse(data, settings, Clock())
        samples = [data.samples[person] for person in result.record.subjects] if isinstance(data, People) else [data]
        mediators = variant.examined
        examined = [examine(first_level_of(sample, settings), mediators) for sample in samples if mediators]
        return Repeated(result, examined, [], cohort)

    def _repeat_with_ica(self, variant: Variant) -> Repeated:
        settings = self._changed(variant)
        subjects = list(self.each_settings)
        task = partial(_member_of_ica, variant.examined, subjects[:_WITH_MAPS], settings.scrub)
        settings = settings.changed(scrub=self.settings.scrub)  # so that the ICA stays as it was
        done, failures = for_each_subject(
            task, settings, Tree.detect(settings), subjects, self.cache, self.clock, Roster(None)
        )
        return self._combined(variant, done | failures)

    def _repeat_together(self, variants: list[Variant]) -> Iterator[Callable[[], Repeated]]:
        """Subjects who do not depend on each other take several variants at once, which share much of their work."""
        at_once = max(_MOST_HELD // max(_BYTES_A_VALUE * self.values, 1), 1)
        with open_pool(self._changed(Variant({})), len(self.each_settings), 4 * LIBRARY_BYTES, self.clock) as pool:
            own = {name: each.changed(**self.always | {"jobs": pool.jobs}) for name, each in self.each_settings.items()}
            for part in chunks(len(variants), at_once):
                some = variants[part]
                tasks = {name: partial(_member_in_variants, each, self.cache, some) for name, each in own.items()}
                outcomes = pool.map(tasks, "Analysing")
                for place, variant in enumerate(some):
                    members = {
                        name: each if isinstance(each, Failure) else each[place] for name, each in outcomes.items()
                    }
                    yield partial(self._combined, variant, members)

    def _combined(self, variant: Variant, outcomes: Mapping[str, _Member | Failure]) -> Repeated:
        settings = self._changed(variant)
        failures = {name: each for name, each in outcomes.items() if isinstance(each, Failure)}
        done = {name: each for name, each in outcomes.items() if not isinstance(each, Failure)}
        if len(done) < max(LEAST_SUBJECTS, len(outcomes) / 2):
            raise InputError(failure_messages(failures)[0])
        own = {name: value for name, value in self.record.settings.items() if name in options_of("group")}
        own |= {"participants": None, "test": (), "adjust": (), "hypothesis": (), "jobs": settings.jobs}
        group_settings = load_settings("group", own, are_stored=True)
        results = {subject: result for subject, (result, _) in done.items()}
        members = Members.of_results(results, group_settings.changed(family=None))
        members = replace(members, identity=self.record.identity, people=self._relatives(list(done), group_settings))
        cohort = combine(members, group_settings, Clock(), Extent.TESTS)
        examined = [each for _, each in done.values() if each]
        return Repeated(cohort.result, examined, failure_messages(failures), cohort)

    def _relatives(self, subjects: list[str], settings: Settings) -> Participants:
        if self.record.family_of:
            families = np.array([self.record.family_of[subject] for subject in subjects])
            return replace(Participants.unknown(len(subjects)), families=families, family_count=self.record.families)
        if not settings.family:
            return Participants.unknown(len(subjects))
        # Formats before 4 do not list the families. Their last input is the table that does.
        table = people_in(Path(next(reversed(self.record.inputs))), subjects, [settings.family], settings)
        return participants_of([table], {subject: [] for subject in subjects}, settings)
