"""A table of observations, with each column given its role."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, require_finite
from fmri_mediation.datasets.choosing import rows_with, wanted_values, with_missing
from fmri_mediation.datasets.coding import Coding, Role, two_labels
from fmri_mediation.datasets.columns import counts_rows, names_an_id, names_people
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.datasets.text.timeline import filled
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.names import choose, id_key, subject_label
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Moderator, Series, Terms, censor
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

#: The repetition time of HCP, which ``fit --run`` assumes.
DEFAULT_TR = 0.72
MISSING, NOT_CHOSEN = "missing value", "not chosen"
#: The columns that name the people and their families, if the table was made from a cohort.
PERSON, FAMILY = "participant_id", "family of the cohort"


@dataclass(frozen=True)
class Observations:
    """A table's rows as numbers, with NaN for gaps. Every array has one entry for each row of the table.

    Attributes
    ----------
    mediators : Terms
        Empty if images give the mediators.
    covariates : Terms
        With the indicators of the treatment's third and later labels.
    moderator : Moderator or None
    runs, subjects : array of str, or None
    left_out_for : array of str
        Why each row is left out; empty for those that are used.
    file, in_file : Table, bool array
        The table as it was read, and which of its rows these are. ``--only`` leaves others out altogether.
    labels : dict
        Those that count as 0 and as 1, in the treatment and the outcome.
    only_person : str or None
        The person whom the table names in all its rows, if it does.
    unused : list of int
        The columns that no option gives a role, and that may hold labels.
    """

    table: Table
    treatment: Array
    mediators: Terms
    outcome: Array
    covariates: Terms
    moderator: Moderator | None
    runs: Array | None
    subjects: Array | None
    left_out_for: Array
    file: Table
    in_file: Array
    labels: dict[str, list[str]]
    notes: list[Note]
    only_person: str | None
    unused: list[int]

    @cached_property
    def complete(self) -> Array:
        return self.left_out_for == ""

    @cached_property
    def row_names(self) -> Array:
        return self.table.row_names

    def leaving_out(self, rows: Array, reason: str, notes: list[Note]) -> "Observations":
        return replace(self, left_out_for=censor(self.left_out_for, rows, reason), notes=self.notes + notes)

    def series(self, rows: Array, name: str, tr: float | None) -> Series:
        """These rows as a run. Frames in time keep their place when they miss a value; other rows are left out."""
        if tr is None:
            rows = rows[self.complete[rows]]
        parts = (self.treatment, self.mediators.values, self.outcome, self.covariates.values)
        values = filled(np.column_stack([part[rows] for part in parts]))
        count = len(self.mediators.names)
        series = Series.plain(name, values[:, 0], values[:, 1 : count + 1], values[:, count + 1], tr)
        nuisance = Terms(values[:, count + 2 :], self.covariates.names)
        if self.moderator:
            series = replace(
                series, moderator=Moderator(tuple(self.moderator.labels), filled(self.moderator.terms[rows]))
            )
        return replace(series, nuisance=nuisance, censored_for=self.left_out_for[rows], row_names=self.row_names[rows])


def rows_by_label(labels: Array) -> dict[str, Array]:
    """The rows of each label, in the order in which the labels first appear."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    return {label: np.array(places) for label, places in rows.items()}


def read_observations(path: Source, settings: Settings) -> Observations:
    """Give each column its role. Rows that miss a value are marked, with a note."""
    if settings.treatment is None or settings.outcome_column is None:
        raise InputError(f"{path}: name its columns with --treatment and --outcome.")
    table = read_table(path, (settings.treatment, settings.outcome_column))
    table = with_missing(
        table, settings, {table.find(name) for name in (settings.run, settings.subject_column) if name}
    )
    notes = list(table.notes)
    taken = _columns_with_roles(table, settings)
    in_file, chosen = _chosen_rows(table, settings)
    file = table
    table = table if in_file.all() else table.rows(np.flatnonzero(in_file))
    coded_by = [table if chosen.all() else table.rows(np.flatnonzero(chosen))]

    def coding(name: str, role: Role) -> Coding:
        return Coding.of(coded_by, name, role, notes, settings.categorical, settings.reference_of(name))

    codings = (coding(settings.treatment, "treatment"), coding(settings.outcome_column, "outcome"))
    treatment, outcome = (each.terms(table) for each in codings)
    other_labels = treatment.without(treatment.names[:1])
    covariates = sum((coding(name, "covariate").terms(table) for name in settings.covariates), other_labels)
    moderator = _moderator(table, coding(settings.moderator, "moderator")) if settings.moderator else None
    runs = _ids(table, settings.run, "run", notes)
    subjects = _ids(table, settings.subject_column, "subject", notes)
    if settings.measure:
        mediators = _of_cohort(table, settings, taken, notes)
    else:
        mediators = Terms.none(len(table)) if settings.images else _mediators(table, settings, taken, notes)
    mediators = _without_uncovered(mediators, runs if subjects is None else None, table, notes)
    used = treatment + mediators + outcome + covariates
    if moderator:
        used += Terms(moderator.terms[:, -1:], (str(settings.moderator),))
    with naming(path):
        require_finite(np.nan_to_num(used.values), "table")
    left_out_for = censor(np.where(chosen, "", NOT_CHOSEN).astype(object), _gaps(table, used, chosen, notes), MISSING)
    return Observations(
        table,
        treatment.values[:, 0],
        mediators,
        outcome.values[:, 0],
        covariates,
        moderator,
        runs,
        subjects,
        left_out_for,
        file,
        in_file,
        two_labels(*codings),
        notes,
        _only_person(table),
        _unused_columns(table, taken, mediators, settings),
    )


def _moderator(table: Table, coding: Coding) -> Moderator:
    moderator = Moderator(tuple(coding.context_labels), coding.context(table))
    if np.unique(moderator.terms[~np.isnan(moderator.terms[:, -1])], axis=0).shape[0] < 2:
        raise InputError(f"{table.path}: {coding.name} does not vary. Give --moderator a column that does.")
    return moderator


def _chosen_rows(table: Table, settings: Settings) -> tuple[Array, Array]:
    """The rows to keep, and among them those that ``--only`` chooses. Frames keep their places in time."""
    chosen = np.ones(len(table), dtype=bool)
    for name, values in wanted_values(settings.only).items():
        chosen &= rows_with([table], name, values)[0]
    if not chosen.any():
        raise InputError(f"{table.path}: no row has all of {listed(settings.only)}. Ask for less with --only.")
    kept = chosen
    if settings.only and settings.run and (settings.tr or not settings.subject_column):
        names = filter(None, (settings.run, settings.subject_column))
        runs = pd.Series(list(zip(*(table.labels(table.column(name)) for name in names), strict=True)))
        kept = runs.isin(runs[chosen]).to_numpy()
    return kept, chosen[kept]


def _expand(table: Table, patterns: tuple[str, ...], option: str) -> list[int]:
    """The columns that names or wildcards stand for."""
    columns = []
    for pattern in patterns:
        if table.find(pattern) is None and ("*" in pattern or "?" in pattern):
            with naming(table.path):
                columns += [table.column(name) for name in choose([pattern], table.names, option)]
        else:
            columns.append(table.column(pattern))
    return list(dict.fromkeys(columns))


def _columns_with_roles(table: Table, settings: Settings) -> set[int]:
    roles = (settings.treatment, settings.outcome_column, settings.run, settings.subject_column, *settings.covariates)
    taken = [table.column(name) for name in roles if name] + _expand(table, settings.ignore, "--ignore")
    if settings.subject_column and not settings.participants:
        traits = (*settings.tested_columns, *settings.adjust, settings.family)
        taken += {table.column(name) for name in traits if name} - set(taken)
    if settings.moderator:  # it may be the treatment or a covariate too
        shared = [table.column(name) for name in (settings.treatment, settings.run, *settings.covariates) if name]
        taken += {table.column(settings.moderator)} - set(shared)
    named = [column for name in settings.mediators if (column := table.find(name)) is not None]
    repeated = [table.names[column] for column, count in Counter(taken + named).items() if count > 1]
    if repeated:
        raise InputError(f"{table.path}: {listed(repeated)} is given two roles. Give each column one.")
    return set(taken) | set(map(table.column, wanted_values(settings.only))) - set(named)


def _ids(table: Table, name: str | None, role: str, notes: list[Note]) -> Array | None:
    """Each row's run or subject, in the spelling that comes first. Joined files often hold both 01 and 1."""
    if name is None:
        return None
    labels = table.labels(table.column(name))
    are_initials = all(label.isalpha() for label in labels)
    for row, label in enumerate(labels):
        if is_missing(label) and not (are_initials and label == "NA"):
            raise InputError(
                f"{table.path}, {table.row_names[row]}: the {role} is missing ({label!r}). Give every row its {role}."
            )
    labels = list(map(subject_label, labels))
    spellings: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        spellings.setdefault(id_key(label), []).append(label)
    if joined_ids := listed(" = ".join(each) for each in spellings.values() if len(each) > 1):
        notes.append(Note("one-id", f"In {name}, these are taken to be spellings of one {role}: {joined_ids}."))
    first = {label: each[0] for each in spellings.values() for label in each}
    return np.array([first[label] for label in labels], dtype=object)


def _only_person(table: Table) -> str | None:
    for column, name in enumerate(table.names):
        labels = set(table.labels(column)) if names_people(name) else set()
        if len(labels) == 1 and not is_missing(label := labels.pop()):
            return subject_label(label)
    return None


def _unused_columns(table: Table, taken: set[int], mediators: Terms, settings: Settings) -> list[int]:
    """Whole numbers that are a mediator only by default may be IDs all the same."""
    are_whole = ~np.any(np.nan_to_num(mediators.values) % 1, axis=0) & (not settings.mediators)
    used = set(compress(mediators.names, ~are_whole))
    return [column for column, name in enumerate(table.names) if column not in taken and name not in used]


def _mediators(table: Table, settings: Settings, taken: set[int], notes: list[Note]) -> Terms:
    if settings.mediators:
        columns = [column for column in _expand(table, settings.mediators, "--mediators") if column not in taken]
        found = {column: _as_mediator(table, column, notes) for column in columns}
    else:
        found = _numeric_columns(table, taken, notes)
    if not found:
        raise InputError(f"{table.path}: no numeric column is left to be a mediator. Name them with --mediators.")
    names = tuple(table.names[column] for column in found)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{table.path}: several columns are called {listed(repeated)}. Rename all but one.")
    return Terms(np.column_stack(list(found.values())), names)


def _of_cohort(table: Table, settings: Settings, taken: set[int], notes: list[Note]) -> Terms:
    """The named regions, and then the others. One that some people lack stays only if it is named."""
    columns = [place for place, name in enumerate(table.names) if place not in taken and name not in (PERSON, FAMILY)]
    regions = Terms(table.matrix(columns), tuple(table.names[column] for column in columns))
    named = choose(settings.mediators, regions.names, "--mediators")
    gaps = np.isnan(regions.values).sum(axis=0)
    lacking = [name for name in compress(regions.names, gaps) if name not in named]
    if lacking:
        text = f"Some subjects lack these regions, which are left out unless --mediators names them: {listed(lacking)}."
        notes.append(Note("empty-mediators", text))
    others = regions.without([*named, *lacking])
    if named and not settings.holds_others:
        others = Terms.none(len(table))
    return regions.without([name for name in regions.names if name not in named]) + others


def _as_mediator(table: Table, column: int, notes: list[Note]) -> Array:
    """Two labels become 0 and 1."""
    if table.is_numeric(column):
        return table.numbers(column)
    return Coding.of([table], table.names[column], "mediator", notes).terms(table).values[:, 0]


def _numeric_columns(table: Table, taken: set[int], notes: list[Note]) -> dict[int, Array]:
    found = {}
    passed_over: dict[str, list[str]] = {"text or empty": [], "ID or counter": []}
    for column, name in enumerate(table.names):
        if column in taken:
            continue
        if not table.is_numeric(column):
            passed_over["text or empty"].append(name)
        elif names_an_id(name) or counts_rows(values := table.numbers(column)):
            passed_over["ID or counter"].append(name or f"the unnamed column {column + 1}")
        else:
            found[column] = values
    for kind, names in passed_over.items():
        if names:
            text = f"Not taken as mediators, being {kind} columns: {listed(names)}. --mediators names them outright."
            notes.append(Note("not-mediators", text))
    return found


def _without_uncovered(mediators: Terms, runs: Array | None, table: Table, notes: list[Note]) -> Terms:
    """Leave out a mediator that has no value in a whole run, as it would take that run's rows with it."""
    covered = np.ones(len(mediators.names), dtype=bool)
    for run, rows in rows_by_label(runs).items() if runs is not None else ():
        empty = np.isnan(mediators.values[rows]).all(axis=0)
        if empty.size and empty.all():
            raise InputError(f"{table.path}: no mediator has a value in run {run}. Delete its rows.")
        if empty.any():
            names = listed(np.array(mediators.names)[empty])
            notes.append(
                Note("empty-mediators", f"These mediators have no value in run {run}, and are left out: {names}.")
            )
        covered &= ~empty
    return Terms(mediators.values[:, covered], tuple(np.array(mediators.names, dtype=object)[covered]))


def _gaps(table: Table, used: Terms, chosen: Array, notes: list[Note]) -> Array:
    """The chosen rows that miss a value."""
    missing = np.isnan(used.values) & chosen[:, None]
    gaps = np.asarray(missing.any(axis=1))
    if not gaps.any():
        return gaps
    columns = listed(np.array(used.names)[missing.any(axis=0)], 6)
    if 2 * gaps.sum() > chosen.sum():
        raise InputError(f"{table.path}: most rows miss a value, in {columns}. Fill those columns or --ignore them.")
    lines = listed(np.array(table.lines)[gaps], 8)
    text = f"{gaps.sum()} of {chosen.sum()} rows miss a value in {columns} and are left out (lines {lines})."
    notes.append(Note("incomplete-rows", text))
    return gaps
