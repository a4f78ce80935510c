"""Task events, from BIDS tables or FSL's three-column files, and whether they fit the scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.choosing import rows_with, wanted_values, with_missing
from fmri_mediation.datasets.text import Table, is_missing, read_numbers, read_table
from fmri_mediation.errors import InputError, counted, joined, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

UNLABELLED = "unlabelled"
NOT_CHOSEN = " (not chosen)"
#: What nilearn calls both a parametric value and a weight.
_MODULATION = "modulation"
#: The TR or the unit of time is in doubt if more than this share of events start after the scan.
_MOST_LATE = 0.1
#: It is also in doubt if the last event ends outside these multiples of the scan's length.
_EARLIEST_END, _LATEST_END = 0.5, 1.5


@dataclass(frozen=True)
class Events:
    """One run's events. All arrays have shape (events,), and times are in seconds.

    ``table`` holds their rows of the BIDS file, if there is one. Events that ``--only`` has ``passed_over`` are
    modelled, but are no part of the treatment.
    """

    source: Source
    onset: Array
    duration: Array
    weight: Array
    condition: Array
    table: Table | None = None
    passed_over: Array | None = None

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def conditions(self) -> list[str]:
        return sorted(set(self.condition[self.chosen]))

    @property
    def chosen(self) -> Array:
        return np.ones(len(self), dtype=bool) if self.passed_over is None else ~self.passed_over

    @property
    def modelled_as(self) -> Array:
        """The conditions, with those events apart that were passed over."""
        return np.where(self.chosen, self.condition, self.condition + NOT_CHOSEN)

    def columns(self) -> Table:
        """The table behind the events, for options that name its columns."""
        if self.table is None:
            raise InputError(f"{self.source}: three-column files have no named columns. Write BIDS events files.")
        return self.table


def read_ev_files(files: dict[str, Path]) -> Events:
    """Onset, duration and weight for each condition. A file may be empty."""
    blocks = []
    conditions: list[str] = []
    for condition, path in files.items():
        values = read_numbers(path, 3)
        if values.shape[1] != 3 or (values[:, 1] < 0).any():
            raise InputError(f"{path}: expected onset, duration (not negative) and weight in each row. Mend it.")
        blocks.append(values[values[:, 2] != 0])
        conditions += [condition] * len(blocks[-1])
    onset, duration, weight = np.vstack(blocks).T
    return Events(next(iter(files.values())).parent, onset, duration, weight, np.array(conditions, dtype=object))


def _conditions(table: Table, column: str | None, needed: bool) -> Array:
    index = table.column(column) if column else table.find("trial_type")
    if index is not None:
        labels = [UNLABELLED if cell.casefold() in ("", "n/a", "nan") else cell for cell in table.labels(index)]
        return np.array(labels, dtype=object)
    candidates = [
        name
        for index, name in enumerate(table.names)
        if not table.is_numeric(index) and not all(map(is_missing, table.labels(index)))
    ]
    if candidates and needed:
        raise InputError(
            f"{table.path}: there is no trial_type column. Say which column holds the conditions with "
            f"--condition-column; the candidates are {listed(candidates)}."
        )
    return np.full(len(table), "task", dtype=object)


def _weights(table: Table, conditions: Array, settings: Settings) -> Array:
    """A condition that has no value in the column of weights at all is not weighted."""
    if settings.weights not in (None, "none"):
        weights = table.numbers(table.column(str(settings.weights)))
        return np.where(np.isin(conditions, conditions[~np.isnan(weights)]), weights, 1.0)
    column = None if settings.weights or settings.uses(_MODULATION) else table.find(_MODULATION)
    if column is not None and (np.nan_to_num(table.numbers(column), nan=1) != 1).any():
        raise InputError(
            f"{table.path}: its column {_MODULATION} may be a value to test, or may scale each event's response, which "
            f"can reverse a pathway. Pass --treatment {_MODULATION}, --weights {_MODULATION}, or --weights none."
        )
    return np.ones(len(table))


def read_events(path: Source, settings: Settings, notes: list[Note]) -> Events:
    """A BIDS events file."""
    table = read_table(path, ("onset",))
    table = with_missing(table, settings, {table.column("onset"), table.column("duration")})
    onset = table.numbers(table.column("onset"))
    duration = table.numbers(table.column("duration"))
    conditions = _conditions(table, settings.condition_column, settings.treatment is None)
    weights = _weights(table, conditions, settings)
    if (duration < 0).any():
        raise InputError(f"{path}, line {table.lines[np.argmax(duration < 0)]}: the duration is negative. Correct it.")
    usable = ~np.isnan(onset) & ~np.isnan(weights)
    remarks = {
        "events-left-out": ("no onset or no weight, left out", ~usable),
        "no-duration": ("no duration, counted as brief", np.isnan(duration) & usable),
        "no-condition": (f"no condition, called {UNLABELLED}", (conditions == UNLABELLED) & usable),
    }
    notes += table.notes + _case_notes(path, conditions)
    for code, (remark, rows) in remarks.items():
        if rows.any():
            which = f"{listed(sorted(set(conditions[rows])), 3)}; line {listed(np.array(table.lines)[rows], 5)}"
            notes.append(Note(code, f"{path.name}: {counted(rows.sum(), 'event')} with {remark} ({which})."))
    rows = np.flatnonzero(usable)
    return Events(path, onset[rows], np.nan_to_num(duration[rows]), weights[rows], conditions[rows], table.rows(rows))


def without_doubles(events: Events, notes: list[Note]) -> Events:
    """An event that is listed twice would weigh double. Two events are one if they differ only in a row's number."""
    if np.unique(events.onset).size == events.onset.size:
        return events
    columns = [events.onset, events.duration, events.weight, events.condition]
    table = events.table
    if table:
        columns += [np.array(table.labels(column)) for column, name in enumerate(table.names) if name]
    is_double = pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()
    if not is_double.any():
        return events
    text = (
        f"{events.source.name} lists {counted(is_double.sum(), 'event')} more than once, first at "
        f"{events.onset[is_double][0]:g} s. Each counts once."
    )
    notes.append(Note("doubled-events", text))
    rows = np.flatnonzero(~is_double)
    onset, duration, weight, condition = (column[rows] for column in columns[:4])
    return Events(events.source, onset, duration, weight, condition, table.rows(rows) if table else None)


def chosen_events(each_run: list[Events], only: Sequence[str]) -> list[Events]:
    """``--only``. A condition that has no value in a column, such as a cue with no accuracy, is not judged by it."""
    for name, values in wanted_values(only).items():
        tables = [events.columns() for events in each_run]
        judged = {
            condition
            for events, table in zip(each_run, tables, strict=True)
            for condition, label in zip(events.condition, table.labels(table.column(name)), strict=True)
            if not is_missing(label)
        }
        each_run = [
            replace(events, passed_over=~events.chosen | (~rows & np.isin(events.condition, list(judged))))
            for events, rows in zip(each_run, rows_with(tables, name, values), strict=True)
        ]
    return each_run


def _case_notes(path: Source, conditions: Array) -> list[Note]:
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(conditions):
        spellings.setdefault(name.casefold(), []).append(name)
    mixed = [joined(names) for names in spellings.values() if len(names) > 1]
    if not mixed:
        return []
    return [
        Note(
            "conditions-differ-in-case",
            f"{path.name}: these differ only in letter case, and count as different conditions: {listed(mixed)}.",
        )
    ]


def check_timing(events: Events, frames: int, tr: float, strict: bool, notes: list[Note]) -> None:
    """Events that overrun the scan, or fill under half of it, point to a wrong TR or unit."""
    if not len(events):
        raise InputError(f"{events.source}: there are no events. Add them, or leave the run out with --runs.")
    length = frames * tr
    end = float(np.max(events.onset + events.duration))
    late = int(np.sum(events.onset >= length))
    fits = late <= _MOST_LATE * len(events) and _EARLIEST_END * length < end < _LATEST_END * length
    if strict and not fits:
        raise InputError(
            f"{events.source}: the events end at {end:g} s, but the scan lasts {length:g} s ({frames} frames, TR "
            f"{tr:g} s). The TR is wrong (set --tr), the times are not in seconds, or frames were removed. If all "
            "is right, pass --no-check-timing."
        )
    if late:
        text = f"{events.source.name}: {counted(late, 'event')} after the end of the scan, with no effect."
        notes.append(Note("late-events", text))
