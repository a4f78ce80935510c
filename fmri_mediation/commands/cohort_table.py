"""``fit COHORT``: a cohort as a table of people, with each one's own effects as the mediators."""

from pathlib import Path

import pandas as pd

from fmri_mediation.analyses.cohort.members import own_participants
from fmri_mediation.datasets.choosing import wanted_values
from fmri_mediation.datasets.observations import FAMILY, PERSON
from fmri_mediation.datasets.participants import people_in
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import folded
from fmri_mediation.record import layout
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.loading import open_result
from fmri_mediation.settings import Settings
from fmri_mediation.settings.combinations import COHORT, refuse_combinations
from fmri_mediation.sources import InMemory, Source, is_in_memory


def cohort_under(folder: Path) -> ResultData:
    results = map(open_result, layout.results_under(folder))
    cohorts = [result for result in results if result.record.is_group]
    if len(cohorts) != 1:
        remedy = f"Choose one: {listed(each.folder for each in cohorts)}." if cohorts else "Run `group` on it first."
        raise InputError(f"{folder}: this folder holds {len(cohorts) or 'no'} cohorts, and is no table. {remedy}")
    return cohorts[0]


def with_cohort_table(cohort: ResultData, settings: Settings) -> Settings:
    """The table holds only those of the participants' columns that the settings name."""
    record, measure = cohort.record, settings.measure or "a"
    place = cohort.folder or record.title
    refuse_combinations(settings, [COHORT])
    if not record.is_group or "subjects" not in cohort.tables:
        raise InputError(f"{place}: this result does not hold each subject's effects. Give one that `group` has made.")
    if measure not in cohort.subjects:
        raise InputError(f"{place}: a network keeps only each subject's a. For {measure}, name one outcome in `run`.")
    own = cohort.subjects.pivot(index="subject", columns="mediator", values=measure)
    own = own.loc[record.subjects, cohort.subjects["mediator"].unique()]
    named = (settings.treatment, settings.outcome_column, settings.moderator, *settings.covariates)
    columns = [name for name in (*named, *wanted_values(settings.only)) if name and name not in own]
    table = pd.DataFrame({PERSON: record.subjects})
    if columns:
        people = people_in(_participants(cohort, settings), record.subjects, columns, settings.changed(missing=()))
        for name in {folded(name): name for name in columns}.values():
            column = people.table.column(name)
            table[people.table.names[column]] = people.table.rows(people.row_of_each(name)).labels(column)
    if settings.family:
        people = people_in(_participants(cohort, settings), record.subjects, [settings.family], settings)
        rows = people.table.rows(people.row_of_each(settings.family))
        table[FAMILY] = rows.labels(rows.column(settings.family))
    elif record.family_of:
        table[FAMILY] = table[PERSON].map(record.family_of)
    frame = pd.concat([table, own.reset_index(drop=True)], axis=1)
    return settings.changed(table=InMemory("cohort", frame), measure=measure, participants=None, family=None)


def _participants(cohort: ResultData, settings: Settings) -> Source:
    """Those that are given, or else those that the cohort was made with, or else its data set's."""
    record = cohort.record
    if settings.participants:
        return settings.participants
    earlier = record.settings.get("participants") or record.table
    if not earlier:
        return own_participants(record.subject_settings)
    if not is_in_memory(earlier):
        return Path(earlier)
    if (name := earlier.strip("<>")) not in cohort.given:
        raise InputError(f"{cohort.folder}: its table of subjects was in memory. Give it as --participants.")
    return InMemory(name, cohort.given[name])
