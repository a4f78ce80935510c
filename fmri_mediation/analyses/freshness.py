"""Whether a result still stands for what it was made from: its files, and for a cohort its subjects' results.

What ``check`` and ``power`` add is made from the result in turn, and goes by ``Record.basis``.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.errors import InputError, listed
from fmri_mediation.execution.roster import SUPERSEDED, Roster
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


def reused_files(records: Iterable[Record]) -> set[str]:
    """A loop may write each person's table under one name. That it then holds the last says nothing of the others."""
    contents: dict[str, set[str]] = {}
    for record in (each for each in records if each.command == "fit"):
        for name, content in record.inputs.items():
            contents.setdefault(name, set()).add(content)
    return {name for name, each in contents.items() if len(each) > 1}


def _changed_files(records: Collection[Record], reused: Collection[str] = ()) -> str | None:
    reused = {*reused, *reused_files(records)}
    changed = dict.fromkeys(name for record in records for name in changed_inputs(record) if name not in reused)
    if not changed:
        return None
    return (
        f"{listed(changed, 3)}: changed since these results were made, so they are out of date. Run the analysis "
        "again; or, to keep them as they are, give the new file another name."
    )


def analysed_again(cohort: Record, subjects: Mapping[str, Record]) -> str | None:
    """Why a cohort no longer holds, if some of these subjects' results are not those that it was made from."""

    def differs(name: str) -> bool:
        if cohort.migrated_from:  # a migration may change a fingerprint, and formats before 4 have none
            return subjects[name].created > cohort.created
        return subjects[name].fingerprint != cohort.made_from[name]

    return _out_of_date([name for name in subjects if name in cohort.subjects and differs(name)])


def _out_of_date(subjects: list[str]) -> str | None:
    cause = f"{listed(subjects)} have been analysed again since this cohort was made, so it is out of date."
    return f"{cause} Run `group` again." if subjects else None


@dataclass(frozen=True)
class Standing:
    """The subjects whose results may be used, the cause for each who failed, and notes on those in doubt."""

    results: dict[str, ResultData]
    failed: dict[str, str]
    notes: list[Note]


def standing(results: Mapping[str, ResultData], failures: Mapping[str, str]) -> Standing:
    """``failures`` are those of each subject's latest analysis. Results whose files have changed are refused."""
    now = _without_replaced(results, failures)
    if cause := _changed_files([each.record for each in now.results.values()]):
        raise InputError(cause)
    return now


def _without_replaced(results: Mapping[str, ResultData], failures: Mapping[str, str]) -> Standing:
    """Those go whose data set has been replaced, or whose data have changed and could not be analysed.

    Files that are gone are only noted, as people move and delete them once a subject is done.
    """
    superseded = [subject for subject, cause in failures.items() if cause == SUPERSEDED]
    results = {subject: result for subject, result in results.items() if subject not in superseded}
    kept = {}
    failed = {subject: cause for subject, cause in failures.items() if subject not in (*results, *superseded)}
    for subject, result in results.items():
        if subject in failures and (_missing_inputs(result.record) or changed_inputs(result.record, checksum)):
            failed[subject] = f"{failures[subject]} Their earlier result is of other data."
        else:
            kept[subject] = result
    notes = []
    if superseded:
        text = f"The results of {listed(superseded)} are from an earlier data set than the others', and are left out."
        notes.append(Note("earlier-data", text))
    if earlier := listed(subject for subject in kept if subject in failures):
        text = f"The latest analysis of {earlier} failed or did not finish, so their earlier results are used."
        notes.append(Note("earlier-results", text))
    lacking = [subject for subject, result in kept.items() if _missing_inputs(result.record)]
    if 0 < len(lacking) < len(kept):  # if all are gone, the data set has only moved
        text = (
            f"The data of {listed(lacking)} are no longer there, in whole or in part, and their earlier results are "
            "used. If those subjects were excluded, remove their results."
        )
        notes.append(Note("missing-inputs", text))
    return Standing(kept, failed, notes)


def _sources(result: ResultData, reused: Collection[str] = ()) -> tuple[Standing, str | None]:
    """The results that one rests on, and why it is out of date, if it is."""
    record = result.record
    if record.command != "group":
        return Standing({record.subject or record.title: result}, {}, []), _changed_files([record], reused)
    subjects, failures, newcomers = dict(result.members), {}, []
    if result.folder and not subjects:
        root = Destination.of_stored(result.folder.absolute()).root
        subjects = {subject: open_result(folder) for subject, folder in layout.member_folders(record, root).items()}
        failures = Roster(root).failures(record.task)
        newcomers = _newcomer_notes(record, root, failures)
    now = _without_replaced(subjects, {name: cause for name, cause in failures.items() if name in subjects})
    records = {name: each.record for name, each in now.results.items()}
    cause = (
        analysed_again(record, records)
        or _out_of_date([name for name in subjects if name not in records])
        or _changed_files([record, *records.values()])
    )
    return Standing(now.results, now.failed, now.notes + newcomers), cause


def why_stale(result: ResultData, reused: Collection[str] = ()) -> str | None:
    return _sources(result, reused)[1]


def sources_of(result: ResultData) -> Standing:
    """A cohort's subjects, as far as they are still there, or else the result itself. A stale one is refused."""
    sources, cause = _sources(result)
    if cause:
        raise InputError(f"{result.folder}: {cause}" if result.folder else cause)
    return sources


def _newcomer_notes(cohort: Record, root: Path, failures: Mapping[str, str]) -> list[Note]:
    labels = [folder.name.removeprefix("sub-") for folder in sorted(root.glob("sub-*"))]
    others = [label for label in labels if label not in (*cohort.subjects, *cohort.failed, *failures)]
    new = [
        each
        for each in others
        if layout.whole_results(layout.subject_folder(root, each, str(cohort.task), cohort.question))
    ]
    text = f"These subjects have results, but are not in this cohort: {listed(new)}. Run `group` again to add them."
    return [Note("newer-subjects", text)] if new else []
