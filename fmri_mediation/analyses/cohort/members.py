"""Finding the subjects of a group, and making sure that they answer one question."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fmri_mediation.datasets.scans import choose_task
from fmri_mediation.errors import InputError, listed
from fmri_mediation.inference.group.cohort import LEAST_SUBJECTS
from fmri_mediation.names import subject_label
from fmri_mediation.record import layout
from fmri_mediation.results.loading import open_result
from fmri_mediation.results.migrations import estimated_b_at_all_frequencies
from fmri_mediation.results.provenance import Record, command_of, comparable, is_group
from fmri_mediation.results.result import Result
from fmri_mediation.settings.catalogue import recorded_defaults

#: Subjects may differ in these settings. Any other recorded setting changes the question, including any new one.
_MAY_DIFFER = (
    *("data", "raw", "runs", "mask", "surfaces", "mni", "tr", "check_timing", "space", "resolution", "ignore"),
    *("seed", "bootstrap", "resamples", "permutations", "cluster_p", "voxelwise", "image_order", "confounds_removed"),
    # What these choose is compared by the components' fingerprint and by the outcome.
    *("melodic", "atlas", "components", "ica", "smoothing", "group_ica", "seg", "mediators", "outcome", "contrast"),
)
#: A sphere's or a region's centre may move this many mm between subjects, as their masks differ.
_SAME_CENTRE = 4.0


@dataclass(frozen=True)
class Members:
    """The results of one question, by subject. ``failed`` gives the cause for those who have none."""

    task: str | None
    question: str | None
    results: dict[str, Result]
    failed: dict[str, str] = field(default_factory=dict)


def _label(result: Result, number: int) -> str:
    """A subject's own label; for a table's result, its folder's name, or else its table's."""
    if result.provenance.get("subject"):
        return str(result.provenance["subject"])
    if result.folder is None:
        return str(number)
    parts = [part for part in result.folder.absolute().parts if part not in layout.BACKUPS]
    return subject_label(next((part for part in parts[:-3:-1] if part.startswith("sub-")), parts[-1]))


def stored_under(root: Path) -> list[Result]:
    results = [open_result(folder) for folder in layout.results_under(root)]
    results = [result for result in results if not is_group(result.provenance)]
    if not results:
        raise InputError(f"{root}: no subject's results are here. Give the --out folder of `run --subject all`.")
    return results


def by_question(results: list[Result], task: str | None, place: object) -> list[Members]:
    """One task's results, question by question. Questions that too few subjects answer are passed over."""
    tasks = sorted({name for result in results if (name := result.provenance["settings"].get("task"))})
    chosen = choose_task(task, tasks, Path(str(place))) if tasks else None
    found: dict[str | None, dict[str, Result]] = {}
    for number, result in enumerate(results, 1):
        if is_group(result.provenance):
            raise InputError(f"{place}: result {number} is a group's already. Give the subjects' own results.")
        if result.provenance["settings"].get("task") == chosen:
            subjects = found.setdefault(result.provenance.get("question"), {})
            label = _label(result, number)
            if label in subjects:
                raise InputError(
                    f"{place}: two results are for subject {label} ({subjects[label].folder or 'in memory'} and "
                    f"{result.folder or 'in memory'}). Give each subject once."
                )
            subjects[label] = result
    enough = [Members(chosen, name, each) for name, each in found.items() if len(each) >= LEAST_SUBJECTS]
    if not enough:
        most = max(map(len, found.values()))
        raise InputError(f"{place}: {most} subjects have results, but a group needs {LEAST_SUBJECTS}. Run more.")
    for members in enough:
        _check_alike(members.results)
    return enough


def _outcome_checksum(record: Record) -> str | None:
    """Of the mask or atlas that defines the outcome. A same-named file may hold another region."""
    outcome = str(record["settings"].get("outcome"))
    return record["inputs"].get(outcome) or record["inputs"].get(outcome.rpartition(":")[0])


def uses_signal_band(record: Record) -> bool:
    """A record from before format 3 names no band, and had none."""
    return any(run.get("signal_hz") for run in record.get("runs", ()))


def _question(record: Record) -> dict[str, Any]:
    settings = recorded_defaults(command_of(record)) | record["settings"]
    if not uses_signal_band(record):
        settings["signal_hz"] = 0  # whatever was asked, it had no effect
    question = {name: comparable(value) for name, value in settings.items() if name not in _MAY_DIFFER}
    return question | {
        "components": record["components_fingerprint"],
        "outcome": record["outcome"],
        "outcome mask": _outcome_checksum(record),
    }


def _differences(one: Record, two: Record) -> list[str]:
    mine, theirs = _question(one), _question(two)
    if one["mediator_source"] == two["mediator_source"] == "table":
        del mine["components"]  # the mediators are matched by name
    differing = [name for name in mine if mine[name] != theirs.get(name)]
    weights = [record.get("contrast_weights") for record in (one, two)]
    same_text = one["settings"].get("contrast") == two["settings"].get("contrast")
    if not same_text and not (weights[0] and weights[0] == weights[1]):
        differing.append("contrast")
    centres = [record["outcome_centre"] for record in (one, two)]
    if all(centres) and np.linalg.norm(np.subtract(*centres)) > _SAME_CENTRE:
        differing.append("outcome centre")
    return differing


def _check_one_estimator(results: dict[str, Result]) -> None:
    at_all_frequencies = [label for label, result in results.items() if not uses_signal_band(result.provenance)]
    outdated = [label for label in at_all_frequencies if estimated_b_at_all_frequencies(results[label])]
    if outdated and len(at_all_frequencies) < len(results):
        raise InputError(
            f"Subjects {listed(outdated)} were analysed before release 1.2, which estimated b at all frequencies, and "
            "the others in the signal band. The two estimates cannot be mixed. Run the earlier subjects again."
        )


def _check_alike(results: dict[str, Result]) -> None:
    _check_one_estimator(results)
    (first_label, first), *others = results.items()
    seen: dict[frozenset[str], str] = {}
    for label, result in results.items():
        earlier = seen.setdefault(frozenset(result.provenance["inputs"].values()), label)
        if earlier != label and result.provenance["inputs"]:
            raise InputError(f"Subjects {earlier} and {label} come from the same files, so they are not independent.")
    for label, result in others:
        differing = _differences(first.provenance, result.provenance)
        if differing:
            raise InputError(
                f"{result.folder or f'Subject {label}'}: differs from {first.folder or f'subject {first_label}'} in "
                f"its {listed(differing)}, so their pathways cannot be compared. Analyse the subjects alike, as with "
                "`run --subject all --overwrite`."
            )


def fullest(members: Members) -> Result:
    """The subject with the most mediators, who stands for what was done to all."""
    return max(members.results.values(), key=lambda result: result.provenance["mediators"])
