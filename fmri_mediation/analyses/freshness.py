"""Whether a result still stands for what it was made from: its files, and for a cohort its subjects' results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.errors import InputError, listed
from fmri_mediation.execution.roster import Roster
from fmri_mediation.files import checksum
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.destination import Destination
from fmri_mediation.results.loading import open_result
from fmri_mediation.sources import is_in_memory

#: Larger files are images, which a cohort would take minutes to read again. They are compared only where it matters.
_QUICKLY_READ = 8_000_000


def _checksum_if_small(path: Path) -> str | None:
    return checksum(path) if path.stat().st_size < _QUICKLY_READ else None


def changed_inputs(record: Record, checksum_of: Callable[[Path], str | None] = _checksum_if_small) -> list[str]:
    """The files that are still there, and no longer what they were."""
    present = {name: then for name, then in record.inputs.items() if not is_in_memory(name) and Path(name).is_file()}
    return [name for name, then in present.items() if checksum_of(Path(name)) not in (then, None)]


def _missing_inputs(record: Record) -> list[str]:
    return [name for name in record.inputs if not is_in_memory(name) and not Path(name).exists()]


@dataclass(frozen=True)
class Standing:
    """The subjects whose results may be used, the cause for each who failed, and notes on those in doubt."""

    results: dict[str, ResultData]
    failed: dict[str, str]
    notes: list[Note]


def standing(results: Mapping[str, ResultData], failures: Mapping[str, str]) -> Standing:
    """``failures`` are those of each subject's latest analysis.

    A result is left out if the subject's data have changed and the analysis of the new data failed. Any other doubt
    is only noted, as people move, delete and reuse their files once a subject is done.
    """
    kept = {}
    failed = {subject: cause for subject, cause in failures.items() if subject not in results}
    for subject, result in results.items():
        if subject in failures and (_missing_inputs(result.record) or changed_inputs(result.record, checksum)):
            failed[subject] = f"{failures[subject]} Their earlier result is of other data."
        else:
            kept[subject] = result
    notes = []
    if earlier := listed(subject for subject in kept if subject in failures):
        text = f"The latest analysis of {earlier} failed or did not finish, so their earlier results are used."
        notes.append(Note("earlier-results", text))
    if changed := {subject: files[0] for subject, each in kept.items() if (files := changed_inputs(each.record))}:
        text = (
            f"Files have changed since these results were made, such as {next(iter(changed.values()))}. Run the "
            f"analysis again for: {listed(changed)}."
        )
        notes.append(Note("changed-inputs", text))
    lacking = [subject for subject, result in kept.items() if _missing_inputs(result.record)]
    if 0 < len(lacking) < len(kept):  # if all are gone, the data set has only moved
        text = (
            f"The data of {listed(lacking)} are no longer there, in whole or in part, and their earlier results are "
            "used. If those subjects were excluded, remove their results."
        )
        notes.append(Note("missing-inputs", text))
    return Standing(kept, failed, notes)


def sources_of(result: ResultData) -> Standing:
    """The results that one rests on: a cohort's subjects, as far as they are still there, or else itself.

    A cohort whose subjects have been analysed again is refused.
    """
    record = result.record
    if record.command != "group":
        return standing({record.subject or record.title: result}, {})
    if result.members or result.folder is None:
        return standing(result.members, {})
    root = Destination.of_stored(result.folder.absolute()).root
    subjects = {subject: open_result(folder) for subject, folder in layout.member_folders(record, root).items()}
    now = standing(subjects, Roster(root).failures(record.task))
    if stale := [
        name for name, each in subjects.items() if name not in now.results or _differs(record, name, each.record)
    ]:
        raise InputError(
            f"{result.folder}: {listed(stale)} have been analysed again since this cohort was made, so it is out of "
            "date. Run `group` again."
        )
    return Standing(now.results, now.failed, now.notes + _newcomer_notes(record, root))


def _differs(cohort: Record, subject: str, now: Record) -> bool:
    if subject not in cohort.made_from:  # formats before 4 have only their dates to go by
        return now.created > cohort.created
    return now.fingerprint != cohort.made_from[subject]


def _newcomer_notes(cohort: Record, root: Path) -> list[Note]:
    labels = [folder.name.removeprefix("sub-") for folder in sorted(root.glob("sub-*"))]
    others = [label for label in labels if label not in (*cohort.subjects, *cohort.failed)]
    new = [
        each
        for each in others
        if layout.whole_results(layout.subject_folder(root, each, str(cohort.task), cohort.question))
    ]
    text = f"These subjects have results, but are not in this cohort: {listed(new)}. Run `group` again to add them."
    return [Note("newer-subjects", text)] if new else []
