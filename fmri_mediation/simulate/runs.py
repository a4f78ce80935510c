"""One synthetic run: its events and its sources' series, in blocks or trial by trial."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.hcp import TASKS
from fmri_mediation.design.contrast import parse_contrast
from fmri_mediation.design.hrf import event_responses
from fmri_mediation.simulate.recording import everywhere, standardised
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.timeseries import mediate, noise, signals

TR = 0.72
RUNS = ("LR", "RL")
_FRAMES = {"LANGUAGE": 316, "EMOTION": 176, "GAMBLING": 253, "MOTOR": 284, "RELATIONAL": 232, "SOCIAL": 274, "WM": 405}
_BLOCK_SECONDS = 28.0
#: The variance of scanner noise in a source, between that of a sphere and of a large parcel. Images add their own.
_IN_SOURCES = 0.3
#: The head takes random steps of this many mm or degrees a frame.
_HEAD_STEP = 0.012
#: With ``global_signal``, a source that has no b and the outcome get this much more of the shared signal.
_IN_DECOY = (1.5, 0.5)
#: Trials follow each other within this range of seconds, so that their responses overlap.
_TRIAL_GAPS = (4.0, 8.0)
#: The response to a trial of one second has this mean, in units of its spread over trials.
_MEAN_RESPONSE = 2.0
#: One spread of that response peaks at about this many standard deviations of a source's noise.
_TRIAL_PEAK = 1.5


@dataclass(frozen=True)
class SyntheticRun:
    """Arrays have one row a frame.

    Attributes
    ----------
    series : array of shape (frames, sources + 1)
        The last column is the outcome region's.
    drift, shared : arrays of shape (frames,)
        What all of the brain has, in units of a source's standard deviation. The series hold only how they depart
        from that.
    motion : array of shape (frames, 6)
        In mm and degrees.
    """

    events: pd.DataFrame
    series: Array
    drift: Array
    shared: Array
    motion: Array


def _blocks(task: str, seconds: float, rng: np.random.Generator) -> pd.DataFrame:
    """Blocks of each condition in turn. As in HCP, LANGUAGE has no rest, and its math has a row a trial."""
    names = list(rng.permutation(TASKS[task].conditions))
    typical = min(_BLOCK_SECONDS, seconds / len(names) / 1.6)
    rows = []
    onset = 0.0
    while onset < seconds - 5:
        duration = typical * rng.uniform(0.85, 1.15)
        trials = 3 if names[0] == "math" else 1
        rows += [(onset + duration * trial / trials, duration / trials, names[0]) for trial in range(trials)]
        onset += duration if task == "LANGUAGE" else 1.3 * duration
        names = [*names[1:], names[0]]
    events = pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])
    return events[events["onset"] < seconds - 1].round(3)


def _head_motion(frames: int, rng: np.random.Generator) -> Array:
    return np.cumsum(rng.normal(0, _HEAD_STEP, (frames, 6)), axis=0)


def _drift(motion: Array, rng: np.random.Generator) -> Array:
    return 0.3 * np.cos(np.linspace(0, np.pi, len(motion)) * rng.uniform(0.5, 1.5)) + motion[:, 2]


def block_run(scenario: Scenario, a: Array, b: Array, rng: np.random.Generator) -> SyntheticRun:
    frames = scenario.frames or _FRAMES[scenario.task]
    events = _blocks(scenario.task, frames * TR, rng)
    motion = _head_motion(frames, rng)
    weights = parse_contrast(TASKS[scenario.task].contrast, TASKS[scenario.task].conditions).weights
    responses = event_responses(
        events["onset"].to_numpy(), events["duration"].to_numpy(), TR * np.arange(frames), "spm"
    )
    treatment = responses @ events["trial_type"].map(weights).fillna(0).to_numpy()
    treatment = standardised(treatment)
    mediators, outcome = mediate(treatment, a, b, signals("ar", frames, a.size + 1, TR, rng))
    series = np.column_stack([mediators, outcome])
    series += np.sqrt(_IN_SOURCES) * rng.standard_normal(series.shape)
    return _with_artefacts(scenario, events, series, motion, rng)


def _with_artefacts(
    scenario: Scenario, events: pd.DataFrame, series: Array, motion: Array, rng: np.random.Generator
) -> SyntheticRun:
    """The outcome gets a variance of one."""
    loadings = scenario.loadings()
    usual = loadings.mean(axis=1)
    spread = series[:, -1].std()
    series[:, -1], loadings[:, -1] = series[:, -1] / spread, loadings[:, -1] / spread
    if scenario.global_signal:
        loadings[0, [scenario.pathways, -1]] += _IN_DECOY  # that source follows the task, but has no b
    artefacts = everywhere(len(series), TR, rng)
    series = series + artefacts @ (loadings - usual[:, None])
    return SyntheticRun(events, series, _drift(motion, rng), artefacts @ usual, motion)


def lasts_as_reaction(b: Array) -> Array:
    """Which sources respond for as long as the reaction takes. They share time on task with it, and nothing else."""
    return (np.arange(b.size) % 4 == 3) & (b == 0)


def trial_run(scenario: Scenario, a: Array, b: Array, rng: np.random.Generator) -> SyntheticRun:
    """The stimulus drives the rating through the sources. It also slows the reaction, through no source."""
    count = int(scenario.trials or 0) // len(RUNS)
    onsets = 6 + np.cumsum(rng.uniform(*_TRIAL_GAPS, count))
    times = TR * np.arange(round((onsets[-1] + 16) / TR))
    stimulus = rng.standard_normal(count)
    amplitudes, rating = mediate(stimulus, a, b, rng.standard_normal((count, a.size + 1)))
    reaction = np.exp(0.12 * stimulus + 0.3 * rng.standard_normal(count))
    brief = event_responses(onsets, np.ones(count), times, "spm")
    lasting = event_responses(onsets, reaction, times, "spm")
    amplitudes = (_MEAN_RESPONSE + amplitudes) * _TRIAL_PEAK / brief.max()
    series = noise("ar", times.size, a.size + 1, rng)
    series[:, :-1] += np.where(lasts_as_reaction(b), lasting @ amplitudes, brief @ amplitudes)
    columns = {"onset": onsets, "duration": 1.0, "trial_type": "trial", "stimulus": stimulus, "rating": rating}
    motion = _head_motion(times.size, rng)
    return _with_artefacts(scenario, pd.DataFrame(columns | {"rt": reaction}).round(4), series, motion, rng)
