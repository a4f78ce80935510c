"""Real resting noise and real LANGUAGE timing from the Human Connectome Project, for planting pathways in."""

from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor

from fmri_mediation.arrays import Array
from fmri_mediation.series import Series, Terms
from fmri_mediation.simulate.recording import recorded, slow, standardised

#: Holds ``rest/*.npy``, ``language_events.tsv`` and ``wm/``; docs/measurements.md says where they come from.
HCP = Path("../shared/data/hcp")
TR, FRAMES, PARCELS = 0.72, 316, 360
RUNS = ("LR", "RL")
#: The true response is early or late by up to this many seconds.
MOST_LAG = 1.5
#: The places of the true mediator and its two decoys.
MEDIATOR, BYSTANDER, BREATHER = 0, 1, 2
#: The bystander holds this much of the mediator's signal, and as much of its own.
_BORROWED = 0.7

#: Each run's [mediators, outcome] and its events, by the run's name.
Subject = tuple[dict[str, Array], dict[str, pd.DataFrame]]


@cache
def resting_runs(folder: Path) -> list[Array]:
    """One array of shape (frames, parcels) for each person."""
    runs = [np.load(path).astype(float) for path in sorted(folder.glob("rest/*.npy"))]
    if not runs:
        raise FileNotFoundError(f"{folder}: no rest/*.npy here. Give --data the folder of HCP series.")
    return runs


@cache
def resting_signals(folder: Path) -> list[Array]:
    """The haemodynamic part of each resting run."""
    return [slow(run, TR) for run in resting_runs(folder)]


@cache
def _all_events(folder: Path) -> list[dict[str, pd.DataFrame]]:
    table = pd.read_csv(folder / "language_events.tsv", sep="\t")
    return [{run: rows[rows["run"] == run] for run in RUNS} for _, rows in table.groupby("subject")]


def language_events(folder: Path, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """One real subject's events, by run."""
    subjects = _all_events(folder)
    chosen = subjects[rng.integers(len(subjects))]
    return {run: events[["onset", "duration", "trial_type"]] for run, events in chosen.items()}


def story_less_math(events: pd.DataFrame, lag: float = 0.0, frames: int = FRAMES) -> Array:
    """The contrast's response by nilearn, so that the truth owes nothing to our own HRF."""
    signs = np.where(events["trial_type"] == "story", 1, -1)
    return _response(tuple(events["onset"] + lag), tuple(events["duration"]), tuple(signs), frames).copy()


@lru_cache(maxsize=256)
def _response(onsets: tuple[float, ...], durations: tuple[float, ...], signs: tuple[int, ...], frames: int) -> Array:
    """A study asks for the same few responses again and again."""
    return compute_regressor(np.array([onsets, durations, signs]), "spm", TR * np.arange(frames))[0][:, 0]


def windows(person: Array, parcels: Array, rng: np.random.Generator, frames: int = FRAMES) -> list[Array]:
    """Two windows of one person's resting run, standardised."""
    start = rng.integers(len(person) - 2 * frames + 1)
    return [standardised(person[first : first + frames, parcels]) for first in (start, start + frames)]


def signals(parcels: Array, folder: Path, rng: np.random.Generator, frames: int = FRAMES) -> list[Array]:
    """Two runs of [mediators, outcome] at rest. The outcome is another person's, so that it has no b of its own.

    There are only 15 resting runs, so data sets share them, in windows and with signs of their own.
    """
    people = resting_signals(folder)
    one, other = rng.permutation(len(people))[:2]
    pairs = zip(
        windows(people[one], parcels[:-1], rng, frames), windows(people[other], parcels[-1:], rng, frames), strict=True
    )
    return [np.column_stack([rng.choice([-1, 1]) * part for part in pair]) for pair in pairs]


def with_decoys(
    count: int, a: float, b: float, scanner: float, folder: Path, rng: np.random.Generator, parcels: Array | None = None
) -> Subject:
    """One pathway that carries half of the total effect, among ``count`` mediators.

    The bystander correlates with the mediator, and drives nothing. The breather follows the task, and shares only
    breathing with the outcome.
    """
    parcels = rng.permutation(PARCELS)[: count + 1] if parcels is None else parcels
    events = language_events(folder, rng)
    series = {}
    for run, values in zip(RUNS, signals(parcels, folder, rng), strict=True):
        task = standardised(story_less_math(events[run]))
        values[:, [MEDIATOR, BREATHER]] += a * task[:, None]
        values[:, BYSTANDER] = _BORROWED * (values[:, MEDIATOR] + values[:, BYSTANDER])
        values[:, -1] += b * values[:, MEDIATOR] + a * b * task
        series[run] = recorded(values, [BREATHER, count], scanner, TR, rng)
    return series, events


def as_series(series: dict[str, Array], events: dict[str, pd.DataFrame]) -> list[Series]:
    """A subject's runs as the model takes them, with the standardised task as the treatment."""
    runs = []
    for name, values in series.items():
        treatment = standardised(story_less_math(events[name], frames=len(values)))
        cosines = drift(len(values))
        run = Series.plain(name, treatment, values[:, :-1], values[:, -1], TR)
        runs.append(replace(run, nuisance=Terms(cosines, ("drift",) * cosines.shape[1])))
    return runs


def drift(frames: int = FRAMES) -> Array:
    """Cosines slower than HCP's cut-off of 200 s."""
    orders = np.arange(1, int(2 * frames * TR / 200) + 1)
    return np.cos(np.pi * np.outer(np.arange(frames) + 0.5, orders) / frames)
