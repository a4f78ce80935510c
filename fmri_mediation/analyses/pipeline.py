"""The one pipeline: what a reader gives goes through the subject's step and, for several people, the cohort's."""

from contextlib import suppress
from dataclasses import replace

from fmri_mediation.analyses.cohort.combine import Extent, combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.analyses.network.subject import analyse_network
from fmri_mediation.analyses.patterns import with_learnt_pattern, with_second_test
from fmri_mediation.analyses.subject import analyse_subject, estimate_subject, first_level_of
from fmri_mediation.analyses.voxelwise import with_voxelwise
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


def read_question(reader: Reader, question: Question, settings: Settings, clock: Clock) -> Sample | People:
    data = reader.read(question)
    if not settings.learns_pattern:
        return data
    with naming(whole_of(data).about.title), clock.stage("pattern", "Learning the pattern"):
        return with_learnt_pattern(data, settings)


def analyse(data: Sample | People, settings: Settings, clock: Clock) -> ResultData:
    if isinstance(data, People):
        with naming(data.whole.about.title):
            members = _members(data, settings, clock)
            result = _with_wild_change(combine(members, settings, clock).result, members, data, settings)
    elif data.about.is_network:
        with naming(data.about.title), clock.stage("model", "Every region as the outcome"):
            result = analyse_network(data, settings)
    else:
        with naming(data.about.title), clock.stage("model", "Pathway Lasso, tests and bootstrap"):
            result = analyse_subject(data, settings)
    if settings.learns_pattern:
        result = with_second_test(result, whole_of(data).mediators.table, settings.fdr)
    if not settings.voxelwise:
        return result
    with clock.stage("voxelwise", "Voxelwise maps and permutations"):
        return with_voxelwise(result, data, settings)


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
        f"With the wild values kept in, the cohort's ab through {ours['mediator']} would be {theirs['ab']:.3f} "
        f"(q = {theirs['q']:.2g}), and not {ours['ab']:.3f} (q = {ours['q']:.2g})."
    )
    return result.extended(notes=[Note(WILD_NOTE, text)])


def _members(people: People, settings: Settings, clock: Clock) -> Members:
    failed = dict(people.failed)
    results = {}
    with clock.stage("model"):
        for done, (person, sample) in enumerate(people.samples.items(), 1):
            try:
                results[person] = estimate_subject(sample, first_level_of(sample, settings))
            except InputError as error:
                failed[person] = str(error).removeprefix("Run all: ")
            clock.tell("Fitting each subject", done, len(people.samples))
    if len(results) < LEAST_SUBJECTS:
        raise InputError(
            f"Under {LEAST_SUBJECTS} subjects can be fitted. For {listed(failed, 3)}: {next(iter(failed.values()))}"
        )
    whole = people.whole
    return Members(
        whole.identity, whole.about, results, people.participants(list(results)), failed, whole.steps, whole.notes
    )
