"""A table of observations, with each column given its role."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array, require_finite
from fmri_mediation.datasets.columns import coded, counts_rows, names_an_id, names_people
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.names import choose, subject_label
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Series, Terms
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

#: The repetition time of HCP, which ``fit --run`` assumes.
DEFAULT_TR = 0.72
#: A last row is a total or a mean if it matches within this share of each column's spread.
_SUMMARY_MATCH = 0.005


@dataclass(frozen=True)
class Observations:
    """A table's rows as numbers, with NaN for gaps. Every array has one entry for each row of the table.

    Attributes
    ----------
    mediators : Terms
        Empty if images give the mediators.
    runs, subjects : array of str, or None
    complete : array of bool
        False for the rows that miss a value.
    only_person : str or None
        The person whom the table names in all its rows, if it does.
    """

    table: Table
    treatment: Array
    mediators: Terms
    outcome: Array
    covariates: Terms
    runs: Array | None
    subjects: Array | None
    complete: Array
    notes: list[Note]
    only_person: str | None

    def series(self, rows: Array, name: str, tr: float | None) -> Series:
        """These rows as a run. Frames in time keep their place when they miss a value; other rows are left out."""
        if tr is None:
            rows = rows[self.complete[rows]]
        parts = (self.treatment, self.mediators.values, self.outcome, self.covariates.values)
        values = np.column_stack([part[rows] for part in parts])
        if np.isnan(values).any():
            values = np.nan_to_num(pd.DataFrame(values).interpolate(limit_direction="both").to_numpy())
        count = len(self.mediators.names)
        series = Series.plain(name, values[:, 0], values[:, 1 : count + 1], values[:, count + 1], tr)
        series = replace(series, nuisance=Terms(values[:, count + 2 :], self.covariates.names))
        return series.censor(~self.complete[rows], "missing value")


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
    notes = list(table.notes)
    taken = _columns_with_roles(table, settings)
    treatment = coded(table, table.column(settings.treatment), notes)
    if len(treatment.names) != 1:
        raise InputError(
            f"{path}: the treatment {settings.treatment!r} must hold numbers, or exactly two labels. Recode it."
        )
    outcome = _outcome(table, table.column(settings.outcome_column), notes)
    covariates = sum((coded(table, table.column(name), notes) for name in settings.covariates), Terms.none(len(table)))
    runs = _labels(table, settings.run, "run")
    subjects = _labels(table, settings.subject_column, "subject")
    if subjects is not None:
        subjects = np.array([subject_label(label) for label in subjects], dtype=object)
    else:
        _refuse_repeated_people(table, taken, runs)
    mediators = Terms.none(len(table)) if settings.images else _mediators(table, settings, taken, notes)
    mediators = _without_uncovered(mediators, runs if subjects is None else None, table, notes)
    used = treatment + mediators + outcome + covariates
    with naming(path):
        require_finite(np.nan_to_num(used.values), "table")
    _refuse_unlabelled_summary(table, used.values)
    complete = _complete_rows(table, used, notes)
    return Observations(
        table,
        treatment.values[:, 0],
        mediators,
        outcome.values[:, 0],
        covariates,
        runs,
        subjects,
        complete,
        notes,
        _only_person(table),
    )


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
        traits = (*settings.test, *settings.adjust, settings.family)
        taken += {table.column(name) for name in traits if name} - set(taken)
    named = [column for name in settings.mediators if (column := table.find(name)) is not None]
    repeated = [table.names[column] for column, count in Counter(taken + named).items() if count > 1]
    if repeated:
        raise InputError(f"{table.path}: {listed(repeated)} is given two roles. Give each column one.")
    return set(taken)


def _outcome(table: Table, column: int, notes: list[Note]) -> Terms:
    """Numbers, or two labels such as correct and wrong."""
    labels = {label.casefold() for label in table.labels(column) if not is_missing(label)}
    if len(labels) == 2 and not table.is_numeric(column):
        return coded(table, column, notes)
    return Terms(table.numbers(column)[:, None], (table.names[column],))


def _labels(table: Table, name: str | None, role: str) -> Array | None:
    if name is None:
        return None
    labels = table.labels(table.column(name))
    for line, label in zip(table.lines, labels, strict=True):
        if is_missing(label):
            raise InputError(f"{table.path}, line {line}: the {role} is missing. Give every row its {role}.")
    return np.array(labels, dtype=object)


def _only_person(table: Table) -> str | None:
    for column, name in enumerate(table.names):
        labels = set(table.labels(column)) if names_people(name) else set()
        if len(labels) == 1 and not is_missing(label := labels.pop()):
            return subject_label(label)
    return None


def _refuse_repeated_people(table: Table, taken: set[int], runs: Array | None) -> None:
    """Rows of one person are alike, which looks like a pathway. One person's own trials or frames are fine."""
    groups = [np.arange(len(table))] if runs is None else rows_by_label(runs).values()
    for column, name in enumerate(table.names):
        if column in taken or not names_people(name):
            continue
        people = np.array(table.labels(column), dtype=object)
        for rows in groups:
            counts = Counter(label for label in people[rows] if not is_missing(label))
            repeated = [label for label, count in counts.items() if count > 1]
            if repeated and len(counts) > 1:
                raise InputError(
                    f"{table.path}: {name} repeats ({listed(repeated, 3)}), so the rows are not independent. Pass "
                    f"--subject {name} for repeated measures, or --ignore {name} if it does not name people."
                )


def _mediators(table: Table, settings: Settings, taken: set[int], notes: list[Note]) -> Terms:
    if settings.mediators:
        columns = [column for column in _expand(table, settings.mediators, "--mediators") if column not in taken]
        found = {column: table.numbers(column) for column in columns}
    else:
        found = _numeric_columns(table, taken, notes)
    if not found:
        raise InputError(f"{table.path}: no numeric column is left to be a mediator. Name them with --mediators.")
    names = tuple(table.names[column] for column in found)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{table.path}: several columns are called {listed(repeated)}. Rename all but one.")
    return Terms(np.column_stack(list(found.values())), names)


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
            notes.append(
                Note(
                    "not-mediators",
                    f"Not taken as mediators, being {kind} columns: {listed(names)}. --mediators names them outright.",
                )
            )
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


def _refuse_unlabelled_summary(table: Table, values: Array) -> None:
    """A last row that is the sum or the mean of the others in every column was added by a spreadsheet."""
    others = pd.DataFrame(values[:-1])
    compared = ~np.isnan(values[-1]) & (others.std() > 0).to_numpy()
    if compared.sum() < 3:
        return
    for kind, summary in (("sum", others.sum()), ("mean", others.mean())):
        if (np.abs(values[-1] - summary) <= _SUMMARY_MATCH * others.std())[compared].all():
            raise InputError(f"{table.path}, line {table.lines[-1]}: this row is the {kind} of the others. Delete it.")


def _complete_rows(table: Table, used: Terms, notes: list[Note]) -> Array:
    missing = np.isnan(used.values)
    complete = np.asarray(~missing.any(axis=1))
    if complete.all():
        return complete
    columns = listed(np.array(used.names)[missing.any(axis=0)], 6)
    if complete.mean() < 0.5:
        raise InputError(f"{table.path}: most rows miss a value, in {columns}. Fill those columns or --ignore them.")
    lines = listed(np.array(table.lines)[~complete], 8)
    notes.append(
        Note(
            "incomplete-rows",
            f"{np.sum(~complete)} of {complete.size} rows miss a value in {columns} and are left out (lines {lines}).",
        )
    )
    return complete
