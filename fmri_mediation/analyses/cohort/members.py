"""The subjects of a cohort: who they are, and that they all answer one question."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.arrays import digest
from fmri_mediation.datasets.participants import Participants, compared_columns, participants_of, people_in
from fmri_mediation.datasets.people_rows import PeopleTable, Sessions, read_sessions, sessions_files
from fmri_mediation.errors import InputError, joined, listed
from fmri_mediation.files import checksum
from fmri_mediation.names import folded
from fmri_mediation.record.facts import Description
from fmri_mediation.record.identity import Identity, comparable
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Step
from fmri_mediation.results.data import ResultData
from fmri_mediation.series import SESSION
from fmri_mediation.settings import Settings
from fmri_mediation.settings.catalogue import recorded, recorded_defaults
from fmri_mediation.sources import Source

#: Subjects may differ in these settings. Any other recorded setting changes the question, including any new one.
_MAY_DIFFER = (
    *("data", "raw", "runs", "mask", "surfaces", "mni", "tr", "check_timing", "space", "resolution", "ignore"),
    *("fdr", "seed", "bootstrap", "resamples", "permutations", "cluster_p"),
    *("image_order", "confounds_removed", "dummy_scans", "missing", "screen", "hypothesis", "maps", "patterns"),
    # What these choose is compared by the mediators' and the outcome's own facts.
    *("melodic", "atlas", "components", "ica", "smoothing", "group_ica", "seg", "mediators", "outcome", "contrast"),
)
#: A cohort's own settings repeat these of its subjects'.
_QUESTION = ("contrast", "radius", "recipe", "hrf", "onset_shift")
#: A sphere's or a region's centre may move this many mm between subjects, as their masks differ.
_SAME_CENTRE = 4.0


@dataclass(frozen=True)
class Members:
    """What a cohort is made of. ``failed`` gives the cause for those who have no result.

    ``steps`` and ``notes`` are those that the subjects' own records do not hold.
    """

    identity: Identity
    about: Description
    results: Mapping[str, ResultData]
    people: Participants
    failed: dict[str, str] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def of_results(cls, results: Mapping[str, ResultData], settings: Settings) -> "Members":
        """For ``group``. Among its inputs, each subject counts by a digest of their own."""
        first = fullest(results).record
        inputs = {
            str(each.folder or label): digest(sorted(each.record.inputs.values())) for label, each in results.items()
        }
        people = Participants.unknown(len(results))
        if columns := compared_columns(settings):
            sessions = {label: each.record.sessions for label, each in results.items()}
            tables, sources = _tables_of(first, sessions, columns, settings)
            people = participants_of(tables, sessions, settings)
            people = replace(people, notes=[*(note for each in tables for note in each.table.notes), *people.notes])
            inputs |= {str(source): checksum(source) for source in sources}
        question = {name: first.settings.get(name) for name in _QUESTION}
        own = {
            "title": f"{len(results)} subjects, task {first.task}" if first.task else f"{len(results)} subjects",
            "subject": None,
            "trials_left_out": sum(each.record.trials_left_out for each in results.values()),
        }
        identity = Identity("group", question | recorded(settings, "group"), inputs)
        return cls(identity, first.description.model_copy(update=own), results, people)


def fullest(results: Mapping[str, ResultData]) -> ResultData:
    """The subject with the most mediators, whose order and maps the cohort takes."""
    return max(results.values(), key=lambda result: result.record.mediators)


def shared_hypotheses(results: Mapping[str, ResultData]) -> list[str]:
    """Those that the subjects were analysed with. Some may have had none."""
    stated = {label: own for label, each in results.items() if (own := each.record.settings.get("hypothesis"))}
    first = next(iter(stated), "")
    for label, own in stated.items():
        if set(own) != set(stated[first]):
            raise InputError(
                f"Subject {first} was analysed with the hypotheses {listed(stated[first])}, and {label} with "
                f"{listed(own)}. Say with --hypothesis which to test in the cohort."
            )
    return stated.get(first, [])


def _data_folders(settings: dict[str, Any]) -> list[Path]:
    folders = [Path(settings[name]) for name in ("data", "raw") if settings.get(name)]
    return folders + [parent.parent for folder in folders for parent in folder.parents if parent.name == "derivatives"]


def own_participants(settings: dict[str, Any]) -> Path:
    """The participants.tsv of the data set that a subject's recorded settings name."""
    folders = _data_folders(settings)
    for folder in folders:
        if (folder / "participants.tsv").is_file():
            return folder / "participants.tsv"
    sought = f"There is no participants.tsv in {listed(folders)}." if folders else "These results name no data set."
    raise InputError(f"The subjects' traits must come from a table of them. {sought} Give --participants.")


def _tables_of(
    first: Record, sessions: Sessions, columns: list[str], settings: Settings
) -> tuple[list[PeopleTable], list[Source]]:
    """Those that are needed for these columns, and their files. The participants come before the sessions."""
    tables: list[PeopleTable] = []
    sources: list[Source] = []
    if any(sessions.values()):
        columns = [name for name in columns if folded(name) != SESSION]
        paths = sessions_files(_data_folders(first.settings), list(sessions)) if columns else []
        table = read_sessions(paths) if paths else None
        if table and any(table.find(name) is not None for name in columns):
            tables, sources = [people_in(table, list(sessions), columns, settings)], list(paths)
            columns = [name for name in columns if settings.participants or table.find(name) is None]
    elif SESSION in map(folded, columns) and not settings.participants:
        raise InputError("These results have no sessions. Name the runs' folders and files ses-1, ses-2, as BIDS does.")
    if not columns:
        return tables, sources
    source = settings.participants or own_participants(first.settings)
    return [people_in(source, list(sessions), columns, settings), *tables], [*sources, source]


def _question(record: Record) -> dict[str, Any]:
    settings = recorded_defaults(record.command) | record.settings
    if not any(run.signal_hz for run in record.runs):
        settings["signal_hz"] = 0  # whatever was asked, it had no effect
    question = {name: comparable(value) for name, value in settings.items() if name not in _MAY_DIFFER}
    mask = str(settings.get("outcome"))
    return question | {
        "components": record.components_fingerprint if record.has_maps else record.mediator_source,
        "mediators": comparable(settings["mediators"]) if record.mediator_source == "region series" else None,
        "outcome": (record.outcome, record.is_network),
        # A file of the same name may hold another region.
        "outcome mask": record.inputs.get(mask) or record.inputs.get(mask.rpartition(":")[0]),
    }


def _differences(one: Record, two: Record) -> list[str]:
    mine, theirs = _question(one), _question(two)
    differing = [name for name in mine if mine[name] != theirs.get(name)]
    same_text = one.settings.get("contrast") == two.settings.get("contrast")
    if not same_text and not (one.contrast_weights and one.contrast_weights == two.contrast_weights):
        differing.append("contrast")
    if any(two.labels.get(column, labels) != labels for column, labels in one.labels.items()):
        differing.append(
            f"labels ({joined(chain(*two.labels.values()))}, against {joined(chain(*one.labels.values()))})"
        )
    if one.parcellation and two.parcellation and one.parcellation != two.parcellation:
        differing.append("parcellation")
    if one.outcome_centre and two.outcome_centre:
        distance = np.linalg.norm(np.subtract(one.outcome_centre, two.outcome_centre))
        differing += ["outcome centre"] if distance > _SAME_CENTRE else []
    return differing


def check_alike(results: Mapping[str, ResultData]) -> None:
    """Refuse subjects who are not independent, or who were not analysed in the same way."""
    if outdated := [label for label, result in results.items() if result.record.migrated_from]:
        raise InputError(
            f"Subjects {listed(outdated)} were analysed by an earlier release, which put each in a unit of their own "
            "and did not store what a cohort now needs. Run them again with the same command, which replaces them."
        )
    seen: dict[frozenset[str], str] = {}
    for label, result in results.items():
        earlier = seen.setdefault(frozenset(result.record.inputs.values()), label)
        if earlier != label and result.record.inputs:
            raise InputError(f"Subjects {earlier} and {label} come from the same data, so they are not independent.")
    (first_label, first), *others = results.items()
    for label, result in others:
        if differing := _differences(first.record, result.record):
            raise InputError(
                f"{result.folder or f'Subject {label}'}: differs from {first.folder or f'subject {first_label}'} in "
                f"its {listed(differing)}, so their pathways cannot be compared. Analyse all subjects again in one "
                "call, with --overwrite."
            )
