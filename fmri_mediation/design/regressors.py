"""The treatment regressor and the nuisance terms of a run."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.confounds import MOTION
from fmri_mediation.datasets.events import NOT_CHOSEN
from fmri_mediation.datasets.scans import Run
from fmri_mediation.design.contrast import Contrast
from fmri_mediation.design.hrf import OVERSAMPLING, event_responses
from fmri_mediation.errors import InputError, listed
from fmri_mediation.record.notes import Note
from fmri_mediation.record.steps import Span, Stage, Step, step
from fmri_mediation.series import Series, Terms

#: An event shows in the scan if it starts at least this many seconds before the last frame.
_RISE_SECONDS = 2.0
#: It also has to end no more than this many seconds before the first frame.
_FALL_SECONDS = 8.0
#: Beside events that last, one of no duration weighs as much as this many seconds, as in SPM.
_IMPULSE_SECONDS = 1.0
_HRF_AUTHORS = {"spm": "SPM's", "glover": "Glover's"}


@dataclass(frozen=True)
class Timing:
    """How events become regressors: the HRF's name, and the onset shift and the high-pass cut-off in seconds."""

    hrf: str
    shift: float
    high_pass: float

    @property
    def steps(self) -> list[Step]:
        steps = [step(Stage.DATA, f"Events were convolved with {_HRF_AUTHORS[self.hrf]} haemodynamic response.")]
        if self.shift:
            steps.append(step(Stage.DATA, "Onsets were shifted by ", Span.of(self.shift), " s."))
        return steps


def frame_times(run: Run) -> Array:
    """Seconds, shape (frames,)."""
    return run.start + run.tr * np.arange(run.frames)


def frame_columns(run: Run) -> dict[str, Array]:
    """Each frame's time and the head's motion, for the table of frames."""
    motion = np.full((run.frames, len(MOTION)), np.nan) if run.confounds.motion is None else run.confounds.motion
    displacement = motion[:, 0] if run.confounds.displacement is None else run.confounds.displacement
    return {"time": frame_times(run), "displacement": displacement, **dict(zip(MOTION, motion.T, strict=True))}


def frames_table(runs: list[tuple[str, Array, dict[str, Array]]]) -> pd.DataFrame:
    """From each run's name, its frames' reasons for censoring, and any further columns."""
    tables = []
    for name, reasons, columns in runs:
        is_censored = reasons != ""
        censoring = {"censored": is_censored, "reason": pd.Series(reasons, dtype="str").where(is_censored)}
        tables.append(pd.DataFrame({"run": name, "frame": np.arange(1, reasons.size + 1), **censoring, **columns}))
    return pd.concat(tables, ignore_index=True)


def shows_in_scan(run: Run, timing: Timing) -> Array:
    """For each event: does enough of its response fall within the scan to be measured?"""
    times = frame_times(run)
    onsets = run.events.onset + timing.shift
    in_time = (onsets <= times[-1] - _RISE_SECONDS) & (onsets + run.events.duration >= times[0] - _FALL_SECONDS)
    return in_time & (run.events.weight != 0)


def mixes_impulses(run: Run) -> bool:
    """Does the run have both events of no duration and events that last?"""
    is_impulse = run.events.duration == 0
    return bool(is_impulse.any() and not is_impulse.all())


def responses(run: Run, timing: Timing, times: Array | None = None, durations: Array | None = None) -> Array:
    """The response to each event, shape (frames, events), at the frames or at other evenly spaced ``times``."""
    oversampling = OVERSAMPLING if times is None else 2
    times = frame_times(run) if times is None else times
    durations = run.events.duration if durations is None else durations
    each = event_responses(run.events.onset + timing.shift, durations, times, timing.hrf, oversampling)
    weights = run.events.weight
    if durations.any():
        time_step = (times[1] - times[0]) / oversampling
        weights = np.where(durations == 0, weights * _IMPULSE_SECONDS / time_step, weights)
    return each * weights


def condition_responses(run: Run, timing: Timing, times: Array | None = None) -> dict[str, Array]:
    """The summed response of each condition that shows in the scan."""
    each = responses(run, timing, times)
    conditions = run.events.modelled_as
    present = sorted(set(conditions[shows_in_scan(run, timing)]))
    return {name: each[:, conditions == name].sum(axis=1) for name in present}


def drift_terms(run: Run, high_pass: float) -> Terms:
    """Cosines that are slower than ``high_pass`` seconds."""
    count = min(int(2 * run.frames * run.tr / high_pass), run.frames - 1)
    phases = np.pi * (np.arange(run.frames) + 0.5) / run.frames
    cosines = {f"drift_{order}": np.sqrt(2 / run.frames) * np.cos(order * phases) for order in range(1, count + 1)}
    return Terms.of(cosines, run.frames, f"drift slower than {high_pass:g} s")


def confound_terms(run: Run, timing: Timing) -> Terms:
    """Drift and confounds. They go in one regression: in two, the second would put back what the first removed."""
    drift = drift_terms(run, timing.high_pass)
    if run.confounds.cosines and run.confounds.cosines >= len(drift.names):
        return run.confounds.regressors
    return drift + run.confounds.regressors


def nuisance_steps(each_run: list[Terms], how: str) -> list[Step]:
    kinds = dict.fromkeys(kind for terms in each_run for kind in terms.in_words)
    return [step(Stage.CLEANING, f"These nuisance terms were {how}: {'; '.join(kinds)}.")] if kinds else []


def empty_series(run: Run, treatment: Array, nuisance: Terms, conditions: dict[str, Array]) -> Series:
    """A run's series, still without mediators and outcome."""
    series = Series.plain(run.name, treatment, np.empty((run.frames, 0)), np.zeros(run.frames), run.tr)
    modelled = Terms.of(conditions, run.frames).values
    return replace(
        series,
        nuisance=nuisance,
        censored_for=run.confounds.censored_for,
        conditions=modelled,
        band=run.band,
        unlisted=run.confounds.unlisted,
    )


def contrast_design(run: Run, contrast: Contrast, timing: Timing) -> Series:
    """The design in which the treatment's effect is the contrast of a GLM with every condition.

    A contrast with no negative side is against everything else, so no other condition is then a nuisance term.
    """
    conditions = condition_responses(run, timing)
    sides = {sign: [name for name in contrast.side(sign) if name in conditions] for sign in (1, -1)}
    for sign, present in sides.items():
        if contrast.side(sign) and not present:
            raise InputError(
                f"{run.events.source}: the run has no {listed(contrast.side(sign))} event within its scan. "
                "Check the onsets."
            )
    treatment = np.sum([sign * conditions[name] for sign, present in sides.items() for name in present], axis=0)
    task_terms = Terms.of(
        contrast.within_sides(conditions),
        run.frames,
        "the differences between the conditions of each side of the contrast",
    )
    shared = {}
    others = [name for name in conditions if name not in contrast.weights and (sides[-1] or name.endswith(NOT_CHOSEN))]
    task_terms += Terms.of(
        {f"condition {name}": conditions[name] for name in others}, run.frames, "the responses to other conditions"
    )
    if sides[-1]:
        shared["shared response"] = np.sum([conditions[name] for name in sides[1] + sides[-1]], axis=0)
    nuisance = task_terms + confound_terms(run, timing)
    return replace(empty_series(run, treatment, nuisance, conditions), shared=Terms.of(shared, run.frames))


def design_notes(runs: list[Run], contrast: Contrast | None, timing: Timing) -> list[Note]:
    """What a user should know of how their events were modelled."""
    notes = []
    if any(map(mixes_impulses, runs)):
        notes.append(
            Note(
                "impulses",
                f"Some events have a duration and others none. Each impulse weighs as much as {_IMPULSE_SECONDS:g} s "
                "of stimulus, as in SPM.",
            )
        )
    for run in runs if contrast else ():
        present = set(run.events.modelled_as[shows_in_scan(run, timing)])
        absent = [name for name in contrast.weights if name not in present] if contrast else []
        if absent:
            notes.append(
                Note(
                    "absent-condition",
                    f"Run {run.name} has no {listed(absent)} event within its scan; the contrast does without.",
                )
            )
    return notes
