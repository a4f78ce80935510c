"""The one pipeline: what a reader gives goes through the subject's step and, for several people, the cohort's."""

from contextlib import suppress
from dataclasses import replace

from fmri_mediation.analyses.cohort.combine import Combined, Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.patterns import with_learnt_pattern
from fmri_mediation.analyses.subject import analyse_subject, estimate_subject, first_level_of
from fmri_mediation.analyses.voxelwise.cohort import with_cohort_maps
from fmri_mediation.analyses.voxelwise.subject import with_trial_voxels, with_voxels
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.readers.questions import Question
from fmri_mediation.readers.sample import People, Reader, Sample, whole_of
from fmri_mediation.record.notes import Note
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.ranking import leading
from fmri_mediation.screening.influence import WILD_NOTE
from fmri_mediation.screening.runs import LEAST_SUBJECTS
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import ONE_TABLE, refuse_combinations


def read_question(reader: Reader, question: Question, settings: Settings, clock: Clock) -> Sample | People:
    data = reader.read(question)
    about = whole_of(data).about
    with naming(about.title):
        is_one_table = isinstance(data, Sample) and data.voxels is not None
        refuse_combinations(settings, [*about.for_combinations, *([ONE_TABLE] if is_one_table else [])])
        if not settings.learns_pattern:
            return data
        with clock.stage("pattern", "Learning the pattern"):
            return with_learnt_pattern(data, settings)


def analyse(data: Sample | People, settings: Settings, clock: Clock) -> ResultData:
    with naming(whole_of(data).about.title):
        if isinstance(data, People):
            return with_cohort_maps(combine_people(data, settings, clock), settings, clock)
        return _sample(data, settings, clock)


def _sample(sample: Sample, settings: Settings, clock: Clock) -> ResultData:
    doing = "Every region as the outcome" if sample.about.is_network else "Pathway Lasso, tests and bootstrap"
    with clock.stage("model", doing):
        level = first_level_of(sample, settings)
        result = analyse_subject(sample, level, settings)
    if not settings.voxelwise:
        return result
    with clock.stage("voxelwise", "Voxelwise maps"):
        return with_voxels(result, sample, level, settings)


def combine_people(people: People, settings: Settings, clock: Clock) -> Combined:
    failed = dict(people.failed)
    space = people.whole.mediators.space
    results = {}
    with clock.stage("model"):
        for done, (person, sample) in enumerate(people.samples.items(), 1):
            try:
                level = first_level_of(sample, settings)
                results[person] = estimate_subject(sample, level)
                if settings.voxelwise and space:
                    results[person] = with_trial_voxels(results[person], sample, level, space, settings)
            except InputError as error:
                failed[person] = str(error).removeprefix("Run all: ")
            clock.tell("Fitting each subject", done, len(people.samples))
    if len(results) < LEAST_SUBJECTS:
        raise InputError(
            f"Under {LEAST_SUBJECTS} subjects can be fitted. For {listed(failed, 3)}: {next(iter(failed.values()))}"
        )
    whole = people.whole
    participants = people.known(results)
    members = Members(whole.identity, whole.about, results, participants, failed, whole.steps, whole.notes)
    combined = combine(members, settings, clock)
    return replace(combined, result=_with_wild_change(combined.result, members, people, settings))


def _with_wild_change(result: ResultData, members: Members, people: People, settings: Settings) -> ResultData:
    """One person's wild trial can move the whole cohort, so a note says what the answer would be with it."""
    affected = [
        person for person, each in members.results.items() if any(note.code == WILD_NOTE for note in each.notes)
    ]
    if not affected:
        return result
    unscreened = settings.changed(screen=False)
    results = dict(members.results)
    for person in affected:
        with suppress(InputError):  # a value may be too wild to fit at all
            results[person] = estimate_subject(
                people.samples[person], first_level_of(people.samples[person], unscreened)
            )
    members = replace(members, results=results, people=replace(members.people, tested=[]))
    kept_in = combine(members, unscreened, Clock(), Extent.TESTS).result.group.set_index("mediator")
    ours = leading(result.group).iloc[0]
    theirs = kept_in.loc[ours["mediator"]]
    text = (
        f"With the wild values kept in, the cohort's ab through {ours['mediator']} would be {theirs['ab']:.2g}, and "
        f"{'detected' if theirs['confirmed'] else 'not detected'}."
    )
    return result.extended(notes=[Note("rests-on-wild", text)])
