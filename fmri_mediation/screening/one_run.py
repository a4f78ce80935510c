"""Frames that are not one plain run: filled with zeros, joined from several runs, or with the task regressed out."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from fmri_mediation.arrays import Array, covariate_basis, median, ratio, remove, robust_spread, unit_length
from fmri_mediation.errors import InputError, listed
from fmri_mediation.memory import remembered
from fmri_mediation.noise.domain import to_frequency
from fmri_mediation.record.notes import Note
from fmri_mediation.screening.censoring import independent_count
from fmri_mediation.screening.copies import filled_frames
from fmri_mediation.series import Series, Terms

FILLED = "filled"
#: This many signals stand for all.
_MOST_SIGNALS = 50
#: At a step, the typical signal jumps by this many standard deviations of its jumps.
_SUDDEN = 2.5
#: It then stays away for a run, by this many standard deviations of the changes between short stretches of frames.
_SHORTEST_RUN, _STRETCH, _LASTING = 20, 10, 2.0
#: So does a head that has moved. A step must be this large, unless such steps cut the frames into equal runs.
_CLEARLY_SUDDEN, _CLEARLY_LASTING = 4.0, 8.0
#: The task is gone if it explains under this share of what chance would, and if that is as rare as this.
_OF_CHANCE, _RARE = 0.2, 1e-4
#: What chance would explain comes from the signals' power at this many frequencies around each.
_NEIGHBOURS = 15


def as_one_run(run: Series, notes: list[Note]) -> Series:
    """With its filled frames censored, and a baseline of its own after each step."""
    run = run.censor(filled_frames(run), FILLED)
    if not run.keep.any():
        raise InputError(f"Run {run.name}: every frame repeats another. Give the run as it was recorded.")
    fixed = np.column_stack([run.treatment, run.conditions, run.nuisance.values])
    steps = _steps(_some(run)[run.keep], fixed[run.keep], np.flatnonzero(run.keep), len(run))
    if not steps.size:
        return run
    text = (
        f"Run {run.name} steps to a new baseline at frame {listed(steps + 1)}, as runs do that were joined. Each "
        "stretch gets a baseline of its own. If they are runs, give them apart, so that they can replicate each other."
    )
    notes.append(Note("steps", text))
    baselines = {f"baseline from frame {frame + 1}": 1.0 * (np.arange(len(run)) >= frame) for frame in steps}
    return replace(run, nuisance=run.nuisance + Terms.of(baselines, len(run), "a new baseline after each step"))


def _some(run: Series) -> Array:
    varying = np.flatnonzero(np.ptp(run.signals[run.keep], axis=0) > 0)
    return run.signals[:, varying[:: varying.size // _MOST_SIGNALS + 1]]


@remembered
def _steps(signals: Array, fixed: Array, frames: Array, length: int) -> Array:
    """Of these ``frames`` of a run, those from which the signals as a whole lie at another level."""
    if len(signals) < 2 * _SHORTEST_RUN + _STRETCH or not signals.size:
        return np.empty(0, int)
    jumps = remove(covariate_basis(np.diff(fixed, axis=0)), np.diff(signals, axis=0))
    sudden = np.append(0, median(np.abs(ratio(jumps, robust_spread(jumps), otherwise=0)).T))
    rows = np.flatnonzero((sudden > _SUDDEN) & (sudden == ndimage.maximum_filter1d(sudden, _STRETCH)))
    rows = rows[(rows >= _SHORTEST_RUN) & (rows <= len(signals) - _SHORTEST_RUN)]
    if not rows.size:
        return rows
    levels = signals[: len(signals) // _STRETCH * _STRETCH].reshape(-1, _STRETCH, signals.shape[1]).mean(axis=1)
    shifts = np.array([median(signals[row:][:_SHORTEST_RUN]) - median(signals[:row][-_SHORTEST_RUN:]) for row in rows])
    lasting = median(np.abs(ratio(shifts, robust_spread(np.diff(levels, axis=0)), otherwise=0)).T)
    steps = frames[rows[lasting > _LASTING]]
    clear = frames[rows[(sudden[rows] > _CLEARLY_SUDDEN) & (lasting > _CLEARLY_LASTING)]]
    for count in range(length // _SHORTEST_RUN, 1, -1):
        joins = length // count * np.arange(1, count)
        if length % count == 0 and np.isin(joins, steps).mean() > 0.5:
            return np.union1d(joins, clear)
    return clear


def refuse_regressed_task(runs: list[Series]) -> None:
    """Noise follows any regressor a little, by chance. Signals that do not have had it taken out."""
    explained, expected, counts = np.sum(list(map(_task_and_chance, runs)), axis=0)
    share = float(ratio(explained, expected, otherwise=1))
    if share < _OF_CHANCE and special.chdtr(counts, counts * share) < _RARE:
        raise InputError(
            f"The task explains far less of the signals than chance would ({share:.0%} of that), so it seems to have "
            "been regressed out when they were denoised, as CONN does by default. Denoise again without the task's "
            "regressors. --no-screen overrules this."
        )


def _task_and_chance(run: Series) -> tuple[float, float, float]:
    """The share of the signals that the task explains, what chance would, and how many values that rests on."""
    keep = run.keep
    signals = _some(run)[keep]
    task = covariate_basis(np.column_stack([run.treatment, run.shared.values])[keep])
    if not signals.size:
        return 0, 0, 0
    signals = unit_length(signals - signals.mean(axis=0))
    power = np.mean(to_frequency(signals, serial=True) ** 2, axis=1)
    usual = ndimage.median_filter(power[1:], _NEIGHBOURS, mode="mirror")
    expected = usual @ np.sum(to_frequency(task, serial=True)[1:] ** 2, axis=1)
    explained = np.mean(np.sum((task.T @ signals) ** 2, axis=0))
    return explained, expected, (task.shape[1] - 1) * independent_count(signals * np.sqrt(len(signals)))
