"""The reaction times for which responses may last. Only times as they were measured will do."""

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.columns import are_plain_times, names_reaction_time
from fmri_mediation.datasets.scans import Run
from fmri_mediation.errors import InputError
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.wild import wild_values

#: No one's typical reaction takes this many seconds, so such times are in milliseconds.
_MILLISECONDS_FROM = 50


def time_column(runs: list[Run], behaviour: str, asked: str | None, notes: list[Note]) -> str | None:
    """The column that was asked for; or else the outcome, if it holds plain reaction times."""
    if asked is None:
        if not names_reaction_time(behaviour):
            return None
        if _holds_times(runs, behaviour):
            return behaviour
        text = (
            f"{behaviour} seems to be a reaction time, but not as it was measured, so time on task is not modelled. A "
            "region that works for as long as the trial lasts will then seem to mediate. Name a column of plain "
            "times with --time-on-task."
        )
        notes.append(Note("no-time-on-task", text))
        return None
    if asked.casefold() == "none":
        return None
    if not _holds_times(runs, asked):
        raise InputError(
            f"{runs[0].events.source}: {asked} does not hold positive times as they were measured, so time on task "
            "cannot be modelled. Name a column of plain times with --time-on-task, or pass --time-on-task none."
        )
    return asked


def _values(run: Run, column: str) -> Array:
    table = run.events.columns()
    return table.numbers(table.column(column))


def _holds_times(runs: list[Run], column: str) -> bool:
    tables = [run.events.columns() for run in runs]
    if not any(table.is_numeric(table.column(column)) for table in tables):
        return False
    return are_plain_times(column, np.concatenate([_values(run, column) for run in runs]))


def reaction_seconds(run: Run, column: str, is_trial: Array, notes: list[Note]) -> Array:
    """One for each event, with NaN for those that are no trials or had no response."""
    times = _values(run, column)
    answered = is_trial & (times > 0)
    answered[answered] = ~wild_values(times[answered, None]).absurd[:, 0]
    if answered.any() and np.median(times[answered]) >= _MILLISECONDS_FROM:
        notes.append(Note("times-in-milliseconds", f"{column} is taken to be in milliseconds."))
        times = times / 1000
    return np.where(answered, times, np.nan)
