"""Trials that take several rows of the events, such as a cue, a stimulus and a rating."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.scans import Run
from fmri_mediation.datasets.text import Table, is_missing
from fmri_mediation.errors import InputError, listed

#: A condition must follow another this often to be a phase of its trials, and the treatment must change this often.
_LEAST_TRIALS, _LEAST_CHANGES = 6, 3


def with_one_row_a_trial(run: Run, treatment: str, outcome: str, condition_column: str) -> Run:
    """The row that ``--only`` chooses takes the values that it lacks from its trial's later rows."""
    events, table = run.events, run.events.columns()
    causes, effects = (_labels(table, table.column(name)) for name in (treatment, outcome))
    rows = np.flatnonzero(causes != "")
    rows = rows[np.argsort(events.onset[rows], kind="stable")]
    trials = _trial_numbers(causes[rows], effects[rows], events.condition[rows])
    if trials is None:
        return run
    if np.bincount(trials, events.chosen[rows]).max() > 1:
        phases = list(dict.fromkeys(events.condition[rows]))
        raise InputError(
            f"{events.source}: each trial has several rows that hold its {treatment} ({listed(phases)}). Say whose "
            f"response is the mediator, such as with --only {condition_column}={phases[-2]}. That row then takes its "
            f"trial's {outcome}."
        )
    cells, numeric = table.cells.copy(), dict(table.numeric)
    for column in range(len(table.names)):
        filled = pd.Series(rows).where(_labels(table, column)[rows] != "").groupby(trials).bfill()
        sources = np.arange(len(table))
        sources[rows] = np.where(events.chosen[rows] & filled.notna(), filled, rows)
        cells[:, column] = cells[sources, column]
        if column in numeric:
            numeric[column] = numeric[column].iloc[sources]
    return replace(run, events=replace(events, table=replace(table, cells=cells, numeric=numeric)))


def _labels(table: Table, column: int) -> Array:
    return np.array(["" if is_missing(label) else label for label in table.labels(column)], dtype=object)


def _trial_numbers(causes: Array, effects: Array, conditions: Array) -> Array | None:
    """None unless some conditions always repeat the row before them, and make up about half of the rows or more."""
    repeats = (causes[1:] == causes[:-1]) & (conditions[1:] != conditions[:-1])
    repeats = np.append(False, repeats & ((effects[:-1] == "") | (effects[:-1] == effects[1:])))[: causes.size]
    is_later = np.zeros(causes.size, dtype=bool)
    for name in set(conditions):
        own = conditions == name
        # The run may have started within a trial.
        if np.sum(own & ~repeats) <= 1 and own.sum() >= _LEAST_TRIALS:
            is_later |= own & repeats
    has_outcome = (effects[is_later] != "").any()
    changes = np.count_nonzero(causes[1:] != causes[:-1])
    if not has_outcome or 2 * (is_later.sum() + 1) < causes.size or changes < _LEAST_CHANGES:
        return None
    return np.cumsum(~is_later) - 1
