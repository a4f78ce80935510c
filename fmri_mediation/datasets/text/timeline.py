"""Time in a table: which way it runs, and the frames that a counter shows to have been removed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.text.table import Table
from fmri_mediation.errors import counted
from fmri_mediation.record.notes import Note

#: Columns with these names count the frames, if their values do.
_COUNTERS = ("frame", "volume", "scan", "tr", "time", "index", "unnamed: 0", "")
#: Fewer numbers than this may rise evenly by chance.
_SHORTEST = 8
#: Times that were rounded lie within this share of a step from their frame.
_ROUNDING = 0.2
#: No run loses nine frames in ten, so a counter with wider gaps counts something else.
_MOST_FRAMES_A_ROW = 10
#: A counter that starts later than this is part of a longer table, and shows no dummy scans.
_MOST_DUMMIES = 40
#: Time runs along the rows if they are this long, and neighbours in them correlate this much more than in the columns.
_SHORTEST_RUN, _SMOOTHER = 40, 0.25


def frame_numbers(values: Array) -> Array | None:
    """From 0, if the values rise in equal steps, some of which they may skip."""
    steps = np.diff(values)
    if values.size < _SHORTEST or not (steps > 0).all():
        return None
    single = steps[steps < 1.5 * steps.min()].mean()
    frames = np.round(steps / single)
    if np.abs(steps / single - frames).max() > _ROUNDING or frames.sum() > _MOST_FRAMES_A_ROW * values.size:
        return None
    return np.append(0, np.cumsum(frames)).astype(int)


def counter_of(table: Table) -> Array | None:
    """The values of the column that counts the frames."""
    names = [name.casefold() for name in table.names]
    columns = (names.index(name) for name in _COUNTERS if name in names)
    counters = (table.numbers(column) for column in columns if table.is_numeric(column))
    return next((values for values in counters if frame_numbers(values) is not None), None)


def in_time(table: Table, counter: Array | None) -> Table:
    """The table with a blank row for each frame that the counter skips."""
    if counter is None:
        return table
    name = table.path.name
    numbers = frame_numbers(counter)
    if numbers is None:
        text = (
            f"{name}: its index is uneven, and its frames are taken to follow each other all the same. If frames were "
            "removed, put them back as rows of NaN, or every later event is mistimed."
        )
        return table.noting(Note("uneven-index", text)) if len(table) >= _SHORTEST else table
    if np.diff(counter).min() == 1 and 1 < counter[0] <= _MOST_DUMMIES:
        text = (
            f"{name}: its frames are counted from {counter[0]:g}. If those before were removed after the events were "
            "timed, --dummy-scans must say how many."
        )
        table = table.noting(Note("late-counter", text))
    rows = np.full(numbers[-1] + 1, -1)
    rows[numbers] = np.arange(len(table))
    if len(rows) == len(table):
        return table
    text = f"{name}: its count of frames skips {counted(len(rows) - len(table), 'frame')}, put back as censored."
    return replace(table.rows(rows), put_back=np.flatnonzero(rows < 0).tolist()).noting(Note("frames-put-back", text))


def is_transposed(values: Array) -> bool:
    """Frames follow each other more closely than regions do, once each row's and each column's mean is gone."""
    left = filled(values) - filled(values).mean(axis=0)
    left -= left.mean(axis=1, keepdims=True)
    squares = np.sum(left**2)
    along, down = np.sum(left[:, 1:] * left[:, :-1]), np.sum(left[1:] * left[:-1])
    return bool(values.shape[1] >= _SHORTEST_RUN and along - max(down, 0) > _SMOOTHER * squares)


def filled(values: Array) -> Array:
    """Gaps bridged by straight lines. They are censored, so only being finite matters."""
    if not np.isnan(values).any():
        return values
    return np.nan_to_num(pd.DataFrame(values).interpolate(limit_direction="both").to_numpy())
