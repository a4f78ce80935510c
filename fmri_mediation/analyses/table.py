"""The multilevel model of one table: each person's estimates, combined as ``group`` combines subjects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.analyses.cohort.combine import combine
from fmri_mediation.analyses.cohort.members import Members
from fmri_mediation.clock import Clock
from fmri_mediation.errors import InputError, listed
from fmri_mediation.inference.analysis import check_names, is_binary, outcome_notes, run_facts
from fmri_mediation.inference.first_level import first_level
from fmri_mediation.inference.group.cohort import LEAST_SUBJECTS
from fmri_mediation.inference.options import Options
from fmri_mediation.readers.sample import Extraction
from fmri_mediation.results.provenance import Identity, new_record
from fmri_mediation.results.result import Result
from fmri_mediation.series import Series
from fmri_mediation.settings import Settings


def first_level_result(extraction: Extraction, runs: list[Series], identity: Identity, settings: Settings) -> Result:
    """Only what a group analysis needs of a subject."""
    described = extraction.mediators
    found = first_level(runs, described.names, described.excluded, Options.of(settings))
    facts = {"runs": list(map(run_facts, found.series)), "estimation_steps": found.steps, "notes": []}
    tables = found.tables | {"mediators": described.table.assign(mediator=described.names)}
    record = new_record(identity, extraction.all_facts | facts)
    return Result(record, tables, described.images, found.arrays)


def multilevel_result(extraction: Extraction, identity: Identity, settings: Settings, clock: Clock) -> Result:
    check_names(extraction.mediators.names)
    failed = dict(extraction.facts["failed"])
    results = {}
    with clock.stage("model"):
        for done, (person, runs) in enumerate(extraction.people.items(), 1):
            try:
                results[person] = first_level_result(extraction, runs, replace(identity, inputs={}), settings)
            except InputError as error:
                failed[person] = str(error).removeprefix("Run all: ")
            clock.tell("Fitting each subject", done, len(extraction.people))
    if len(results) < LEAST_SUBJECTS:
        raise InputError(
            f"Under {LEAST_SUBJECTS} subjects can be fitted. For {listed(failed, 3)}: {next(iter(failed.values()))}"
        )
    combined = combine(Members(None, None, results, failed), settings, clock).result
    everyone = [run for runs in extraction.people.values() for run in runs]
    of_group = {
        name: value for name, value in combined.provenance.items() if name not in ("command", "subject_folders")
    }
    notes = extraction.notes + extraction.mediators.notes + combined.notes + outcome_notes(everyone)
    own = {
        "title": extraction.facts["title"],
        "binary_outcome": is_binary(everyone),
        "notes": list(dict.fromkeys(notes)),
    }
    record = new_record(identity, extraction.all_facts | of_group | own)
    return Result(record, {**combined.tables, **extraction.tables}, extraction.mediators.images)


def as_group_table(mediators: pd.DataFrame, subjects: pd.DataFrame) -> pd.DataFrame:
    """For repeated measures that were analysed as rows: the same findings, under the names of ``group.tsv``."""
    same = ["a", "b", "ab", "ci_low", "ci_high", "p_a", "p_b", "ab_original", "ab_alone", "p_alone"]
    tested = {
        "mediator": mediators["mediator"],
        "confirmed": mediators["detected"],
        "q": mediators["q_pooled"],
        "p": np.maximum(mediators["p_a"], mediators["p_b"]),
    }
    return pd.DataFrame(tested).join(mediators[same]).assign(subjects=subjects["subject"].nunique())
