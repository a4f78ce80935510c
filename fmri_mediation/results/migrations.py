"""Results of earlier formats, brought up to the present one in memory.

The files, and the provenance and tables that users see, stay as they were stored.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from fmri_mediation.errors import counted, listed
from fmri_mediation.estimate import Estimate, product_interval
from fmri_mediation.record import layout, sentences
from fmri_mediation.record.facts import Description, ModelFacts
from fmri_mediation.record.findings import FINDINGS, from_views
from fmri_mediation.record.identity import FORMAT_VERSION, Provenance, command_of
from fmri_mediation.record.notes import Note, StoredNote, apart
from fmri_mediation.record.record import Addition, Record, Wishes
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.results.provenance import damaged
from fmri_mediation.results.ranking import MOST_SHOWN, pathway_p
from fmri_mediation.settings.catalogue import recorded_defaults

#: Format 1 kept no degrees of freedom. These are typical of one run's a and b.
_FORMAT_1_DF = {"a": 7.0, "b": 100.0}
_FORMAT_1_STEPS = [
    "Pathway Lasso (Zhao & Luo, 2022; φ = 2) was fitted to the standardised data, with λ chosen by 10-fold "
    "cross-validation, under the {recipe} recipe of release 1.0."
]
#: Formats before 4 have no steps for these.
_TOLD_SETTINGS = ("hrf", "onset_shift", "high_pass", "scrub", "margin", "time_on_task", "covariates")
#: What one mediator of each source is called, and where it came from.
_ORIGINS = {
    "CanICA": ("independent component", ", found under the CanICA model (Varoquaux et al., 2010)"),
    "MELODIC": ("independent component", ", from MELODIC (Beckmann & Smith, 2004)"),
    "atlas": ("parcel", " of an atlas"),
    "region series": ("region", ""),
}


#: The files of format 1 do not hold what these figures show, so its own drawings of them stay.
_FORMAT_1_FIGURES = [f"{layout.FIGURES}/{name}.{kind}" for name in ("mask", "design") for kind in ("png", "pdf")]


def present_record(stored: Provenance, tables: Mapping[str, pd.DataFrame], folder: Path) -> Record:
    """With all the facts of the present format that can be worked out.

    It passes through one step for each format since its own. ``format_version`` still says how it was stored.
    """
    version = stored["format_version"]
    try:
        migrated = _from_format_1(stored, tables, folder) if version == 1 else stored
        for passed in range(max(version, 2), FORMAT_VERSION):
            migrated = _STEPS[passed](migrated)
        return Record.from_provenance(migrated | {"migrated_from": stored if version < FORMAT_VERSION else None})
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(folder) from error


def stored_form(record: Record) -> Provenance:
    """A record keeps the format that it was stored in, also when a later command adds to it."""
    if record.migrated_from is None:
        return record.as_provenance()
    changing = {"files"} | {name for name in ("additions", "wishes") if getattr(record, name) not in ({}, Wishes())}
    return record.migrated_from | record.model_dump(mode="json", include=changing)


def present_tables(record: Record, stored: Mapping[str, pd.DataFrame]) -> Mapping[str, pd.DataFrame]:
    """With the tables and columns of the present format that can be worked out."""
    if record.migrated_from is None:
        return stored
    tables = dict(stored)
    if record.format_version == 1 and not record.is_group:
        tables |= {"estimates": _with_intervals(tables["estimates"]), "mediators": _graded(tables["mediators"])}
    if "traits" in tables:
        tables["people"] = _tested_people(record, tables)
    return tables | {FINDINGS: _findings(record, tables)}


def _tested_people(record: Record, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    clearest = tables["moderators"].nsmallest(MOST_SHOWN, "p")[["term", "mediator"]]
    own = tables["subjects"][["subject", "mediator", "ab"]].rename(columns={"ab": "estimate"})
    blank = dict.fromkeys(["level", "session", "label", "group"])
    people = clearest.merge(tables["traits"]).merge(own).assign(quantity="ab", outcome=record.outcome, **blank)
    return people.astype(dict.fromkeys(blank, "str"))


def _findings(record: Record, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Formats before 5 have only the views."""
    views = dict(tables)
    if "mediators" in views:
        views.pop("group", None)  # repeated measures that were analysed as rows have the same findings twice
        own = views["mediators"]
        replicated = pd.NA if record.claim == "paper" else own["confirmed"]
        views["mediators"] = own.assign(
            detected=own.get("detected", replicated), confirmed=replicated, p=pathway_p(own)
        )
    return from_views(views, record.outcome, record.fdr)


def _from_format_1(record: Provenance, tables: Mapping[str, pd.DataFrame], folder: Path) -> Provenance:
    command = command_of(record)
    facts = (_group_facts if command == "group" else _subject_facts)(record, tables, folder)
    settings = recorded_defaults(command) | record["settings"]
    return facts | record | {"command": command, "settings": settings, "kept_figures": _FORMAT_1_FIGURES}


def _from_format_2(stored: Provenance) -> Provenance:
    """b was estimated at all frequencies. The numbers stay, and the record now says so."""
    record: Provenance = stored | {"runs": [run | {"signal_hz": None} for run in stored["runs"]]}
    name = "subject_settings" if "subject_settings" in record else "settings"
    return record | {name: record[name] | {"signal_hz": 0}}


def _from_format_3(record: Provenance) -> Provenance:
    """Only the model recorded its steps, so the others are told from the facts. Notes had no codes."""
    additions = {
        command: Addition(
            steps=[step(Stage.TESTS, sentence) for sentence in record[f"{command}_steps"]],
            notes=[Note(command, note) for note in record.get(f"{command}_notes", ())],
        )
        for command in ("check", "power")
        if f"{command}_steps" in record
    }
    additions |= {command: Addition.model_validate(each) for command, each in record.get("additions", {}).items()}
    added = {note for addition in additions.values() for note in addition.notes}
    notes = [Note("uncoded", note) for note in record.get("notes", ()) if note not in added]
    return record | {"steps": _steps(record), "coded_notes": notes, "additions": additions}


def _from_format_4(record: Provenance) -> Provenance:
    """The notes were stored twice: as texts, and with their codes. A result that a fault has touched now says so."""
    notes = TypeAdapter(list[StoredNote]).validate_python(record["coded_notes"])
    if faults := _faults(record):
        text = f"Run this analysis again. The earlier release that made it {'; and it '.join(faults)}."
        notes.insert(0, Note("old-release", text))
    return record | apart(notes)


def _faults(record: Provenance) -> list[str]:
    """What releases up to 1.3 got wrong, as far as the record shows that it bears on this result."""
    settings = record.get("subject_settings", {}) | record["settings"]
    is_cohort = record["claim"] == "group"
    is_frames = record["unit"] == "frame"
    has_labels = record.get("treatment_column")
    compares = settings.get("test") or settings.get("compare")
    has_levels = has_labels or settings.get("moderator")
    touched = {
        "did not hold a late response fixed in the network": record.get("is_network"),
        "estimated b at all frequencies, where scanner noise shrinks it and breathing can make a pathway": (
            record["format_version"] < 3 and is_frames and record["claim"] != "paper"
        ),
        "did not allow for the signal that the whole brain shares": (
            (is_frames or record["mediator_source"] != "table") and record["claim"] != "paper"
        ),
        "could take differences between people for a b that each of them has": (
            is_cohort and (is_frames or settings.get("moderator") or _pooled_b(record))
        ),
        "compared effects that were each in a unit of their own": compares,
        "did not guard every test against time on task": record.get("time_on_task") and (has_levels or compares),
        "let the other labels' effects leak into the moderator's": has_labels and settings.get("moderator"),
        "did not ask a learnt pattern's second test of every finding": (
            record["mediator_source"] == "learnt pattern" and (has_labels or compares)
        ),
        "ignored some options in the voxelwise maps": (
            record.get("voxelwise") and any(map(settings.get, ("family", "outlier_sd")))
        ),
        "fitted a chain's middle links by least squares": (
            is_cohort and settings.get("robust") and any(">" in text for text in settings.get("hypothesis") or ())
        ),
    }
    return [fault for fault, applies in touched.items() if applies]


def _pooled_b(record: Provenance) -> bool:
    return any("pseudo-value in that fit" in sentence for sentence in record["model_steps"])


#: Each step takes a result of this format to the next one.
_STEPS: dict[int, Callable[[Provenance], Provenance]] = {2: _from_format_2, 3: _from_format_3, 4: _from_format_4}


def _steps(record: Provenance) -> list[Step]:
    about = Description.model_validate(record)
    model = ModelFacts.model_validate(record)
    settings = record.get("subject_settings") or record["settings"]
    is_cohort = model.claim == "group"
    steps = [step(Stage.DATA, f"The cohort had {counted(len(record['subjects']), 'subject')}.")] if is_cohort else []
    lengths, trs = [run.rows for run in model.runs], [run.tr for run in model.runs]
    if model.runs:
        is_from_scans = record.get("subject_command", record["command"]) == "run"
        if is_from_scans and about.unit == "frame":
            steps += [sentences.runs_step(lengths, trs), step(Stage.DATA, f"The treatment was {about.treatment}.")]
            steps.append(sentences.outcome_step(about))
        else:
            steps.append(sentences.rows_step(lengths, trs, about))
    if terms := record.get("nuisance") or list(dict.fromkeys(name for run in model.runs for name in run.nuisance)):
        steps.append(step(Stage.CLEANING, f"These nuisance terms were held fixed: {listed(terms, 40)}."))
    steps += sentences.filter_steps(run.band for run in model.runs)
    steps += sentences.censoring_steps(about.unit, sum((Counter(run.censored) for run in model.runs), Counter()))
    steps.append(sentences.mediators_step(model.mediators, *_ORIGINS.get(about.mediator_source, ("variable", ""))))
    steps += [step(Stage.DATA, sentence) for sentence in record.get("table_steps", ())]
    estimation = record.get("estimation_steps", [])
    for sentence in estimation:
        steps.append(step(Stage.ESTIMATION, sentence).model_copy(update={"only_for_cohort": model.claim == "paper"}))
    tests = [sentence for sentence in record["model_steps"] if sentence not in estimation]
    if record.get("voxelwise"):
        tests.append("Each voxel was also fitted as the only mediator, by least squares.")
    if chosen := [f"{name} = {settings[name]}" for name in _TOLD_SETTINGS if settings.get(name)]:
        tests.append(f"Further settings were {listed(chosen)}.")
    return steps + [step(Stage.TESTS, sentence) for sentence in tests]


def _named_by_folder(folder: Path, prefix: str) -> str | None:
    parts = folder.absolute().parts[-3:]
    return next((part.removeprefix(prefix) for part in reversed(parts) if part.startswith(prefix)), None)


def _subject_facts(record: Provenance, tables: Mapping[str, pd.DataFrame], folder: Path) -> dict[str, Any]:
    settings = record["settings"]
    is_timed = command_of(record) == "run" or bool(settings.get("run"))
    runs = [
        {
            "name": name,
            "rows": len(series),
            "tr": settings.get("tr"),
            "censored": {"listed": int(series["outcome"].isna().sum())} if series["outcome"].isna().any() else {},
            "nuisance": settings.get("covariates") or [],
            "shared": [],
            "band": None,
        }
        for name, series in tables["timeseries"].groupby("run", sort=False)
    ]
    facts: dict[str, Any] = {
        "title": Path(next(iter(record["inputs"]))).name,
        "unit": "frame" if is_timed else "row",
        "runs": runs,
        "least_detected": {},
        "model_steps": [step.format(recipe=settings["recipe"]) for step in _FORMAT_1_STEPS],
        "estimation_steps": ["Effects were estimated without penalty by generalised least squares, in release 1.0."],
    }
    if command_of(record) == "run":
        subject = _named_by_folder(folder, "sub-")
        title = f"Subject {subject}, task {settings['task']}" if subject else f"Task {settings['task']}"
        facts |= {"title": title, "subject": subject, "task": settings["task"], "question": None}
    return facts


def _group_facts(record: Provenance, tables: Mapping[str, pd.DataFrame], folder: Path) -> dict[str, Any]:
    task = _named_by_folder(folder, "task-")
    return {
        "title": f"{len(record['subjects'])} subjects" + (f", task {task}" if task else ""),
        "task": task,
        "treatment": record["settings"]["contrast"],
        "outcome": "the outcome",
        "outcome_centre": None,
        "mni": bool(tables["group"]["region"].notna().any()),
        "mediator_source": "stored",
        "unit": "frame",
        "runs": [],
        "mediators": len(tables["group"]),
        "claim": "group",
        "model_steps": [
            "Each subject's ab was the mean of their two halves. Its mean over subjects was tested by a t test, at a "
            "false discovery rate of 5% (Benjamini & Hochberg, 1995), in release 1.0."
        ],
    }


def _path(table: pd.DataFrame, name: str) -> Estimate:
    values = table[name].to_numpy(dtype=float)
    return Estimate(values, table[f"{name}_se"].to_numpy(dtype=float), np.full(values.size, _FORMAT_1_DF[name]))


def _with_intervals(estimates: pd.DataFrame) -> pd.DataFrame:
    low, high = product_interval(_path(estimates, "a"), _path(estimates, "b"))
    return estimates.assign(ci_low=low, ci_high=high)


def _graded(mediators: pd.DataFrame) -> pd.DataFrame:
    """Format 1 had the one grade, and no interval over all the data."""
    evidence = np.where(mediators["confirmed"], "replicated", "none")
    return mediators.assign(evidence=evidence, ci_low=np.nan, ci_high=np.nan)
