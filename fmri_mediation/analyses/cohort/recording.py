"""A cohort's record: its own steps and notes, with those of its subjects merged in."""

from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.errors import counted, listed
from fmri_mediation.imaging.maps import Image
from fmri_mediation.model.cohort import Cohort
from fmri_mediation.record import layout
from fmri_mediation.record.facts import CohortFacts, ModelFacts
from fmri_mediation.record.notes import Note, merged_notes
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Stage, Step, merged_steps, step
from fmri_mediation.results.data import ResultData

_SHARED_IMAGES = (layout.COMPONENTS, layout.THRESHOLDED, layout.MEAN, layout.COORDINATES, layout.MESH)


def shared_images(members: Members, first: ResultData) -> dict[str, Image]:
    """The subjects of ``group`` each have a mask and an outcome region of their own, so those are left behind."""
    shared = _SHARED_IMAGES if members.identity.command == "group" else first.images
    return {name: image for name, image in first.images.items() if name in shared}


def cohort_record(
    members: Members, first: Record, cohort: Cohort, mediators: int, steps: list[Step], notes: list[Note]
) -> Record:
    """``steps`` and ``notes`` are those of the cohort's own model."""
    records = {label: result.record for label, result in members.results.items()}
    # The runs' names and terms would make the record of a thousand subjects long.
    brief = {"name": "", "nuisance": [], "shared": []}
    model = ModelFacts(
        mediators=mediators,
        runs=[run.model_copy(update=brief) for record in records.values() for run in record.runs],
        binary_outcome=all(record.binary_outcome for record in records.values()),
        claim="group",
        shared_signal="unknown"
        if any(each.shared_signal == "unknown" for each in records.values())
        else first.shared_signal,
        treatment_unit=cohort.unit[0],
        outcome_unit=None if first.is_network else cohort.unit[-1],
    )
    of_subjects = merged_steps([record.steps for record in records.values()])
    steps = _opening(members) + members.steps + of_subjects + steps
    of_each = merged_notes({label: record.notes for label, record in records.items()})
    # Where the cohort as a whole fits another lag, its subjects' own guesses add nothing.
    notes = [
        *members.notes,
        *_membership_notes(members, records),
        *(note for note in of_each if note.code != "better-lag" or note.code not in {own.code for own in notes}),
        *members.people.notes,
        *notes,
    ]
    record = Record.new(members.identity, members.about, model, steps, notes)
    of_first = {"subject_command": first.command, "subject_settings": first.settings}
    return record.model_copy(update=dict(_facts(members, records)) | of_first | {"weights": cohort.weights.tolist()})


def _opening(members: Members) -> list[Step]:
    families = members.people.family_count
    related = f" in {counted(families, 'family', 'families')}" if families else ""
    steps = [step(Stage.DATA, f"The cohort had {counted(len(members.results), 'subject')}{related}.")]
    if members.failed:
        steps.append(step(Stage.DATA, f"{counted(len(members.failed), 'further subject')} could not be analysed."))
    return [*steps, step(Stage.ESTIMATION, "Each subject's effects were first estimated from their own data.")]


def _membership_notes(members: Members, records: dict[str, Record]) -> list[Note]:
    notes = []
    if members.failed:
        notes.append(Note("failed", f"These subjects failed and are not in the group: {listed(members.failed, 30)}."))
    filtered = [label for label, record in records.items() if any(run.band for run in record.runs)]
    if 0 < len(filtered) < len(records):
        notes.append(
            Note(
                "mixed-filters",
                f"Only some subjects' series had been filtered: {listed(filtered)}. Their effects may differ from the "
                "others' for that reason alone. Preprocess all subjects alike.",
            )
        )
    return notes


def _facts(members: Members, records: dict[str, Record]) -> CohortFacts:
    people = members.people
    return CohortFacts(
        subjects=list(records),
        subject_folders={label: str(each.folder.absolute()) for label, each in members.results.items() if each.folder},
        made_from={label: record.fingerprint for label, record in records.items()},
        failed=members.failed,
        families=people.family_count,
        family_of=dict(zip(records, people.families.tolist(), strict=True)) if people.family_count else {},
        nuisance=sorted({name for record in records.values() for run in record.runs for name in run.nuisance}),
        outcome_margins=sorted({each.outcome_margin for each in records.values() if each.outcome_margin is not None}),
    )
