"""Real resting noise and real LANGUAGE timing from the Human Connectome Project, for planting pathways in."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor

from fmri_mediation.arrays import Array
from fmri_mediation.simulate.recording import slow, standardised

#: Holds ``rest/*.npy``, ``language_events.tsv`` and ``wm/``; docs/measurements.md says where they come from.
HCP = Path("../shared/data/hcp")
TR, FRAMES, PARCELS = 0.72, 316, 360
WM_FRAMES = 405
RUNS = ("LR", "RL")
#: The working-memory contrast, and the ends of its clearest pathway.
LOAD, WM_MEDIATOR, WM_OUTCOME = "2bk_*-0bk_*", "SupramarginalGyrus_R", "MiddleFrontal_R"


@cache
def resting_runs(data: Path) -> list[Array]:
    """One array of shape (frames, parcels) for each person."""
    runs = [np.load(path).astype(float) for path in sorted(data.glob("hcp/rest/*.npy"))]
    if not runs:
        raise FileNotFoundError(f"{data}: no hcp/rest/*.npy here. Give --data the folder of the public data.")
    return runs


@cache
def resting_signals(data: Path) -> list[Array]:
    """The haemodynamic part of each resting run."""
    return [slow(run, TR) for run in resting_runs(data)]


@cache
def _all_events(data: Path) -> list[dict[str, pd.DataFrame]]:
    table = pd.read_csv(data / "hcp" / "language_events.tsv", sep="\t")
    return [{run: rows[rows["run"] == run] for run in RUNS} for _, rows in table.groupby("subject")]


def language_events(data: Path, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """One real subject's events, by run."""
    subjects = _all_events(data)
    chosen = subjects[rng.integers(len(subjects))]
    return {run: events[["onset", "duration", "trial_type"]] for run, events in chosen.items()}


def response(events: pd.DataFrame, lag: float = 0.0, frames: int = FRAMES) -> Array:
    """By nilearn, so that the truth owes nothing to our own HRF."""
    return _response(tuple(events["onset"] + lag), tuple(events["duration"]), frames).copy()


def story_less_math(events: pd.DataFrame, lag: float = 0.0, frames: int = FRAMES) -> Array:
    story, math = (response(events[events["trial_type"] == name], lag, frames) for name in ("story", "math"))
    return story - math


@lru_cache(maxsize=512)
def _response(onsets: tuple[float, ...], durations: tuple[float, ...], frames: int) -> Array:
    """A study asks for the same few responses again and again."""
    return compute_regressor(np.array([onsets, durations, np.ones(len(onsets))]), "spm", TR * np.arange(frames))[0][
        :, 0
    ]


def tables_in(folder: Path, kind: str) -> list[pd.DataFrame]:
    """The "timeseries" or the "events" of each run under a folder."""
    return [pd.read_csv(path, sep="\t") for path in sorted(folder.rglob(f"*_{kind}.tsv*"))]


def load_responses(events: pd.DataFrame, lag: float = 0.0) -> Array:
    """To the working-memory task's 2-back and to its 0-back, shape (frames, 2)."""
    each = (events[events["trial_type"].str.startswith(load)] for load in ("2bk", "0bk"))
    return np.column_stack([response(rows, lag, WM_FRAMES) for rows in each])


def windows(run: Array, rng: np.random.Generator, frames: int = FRAMES) -> list[Array]:
    """Two windows of a resting run, standardised."""
    start = rng.integers(len(run) - 2 * frames + 1)
    return [standardised(run[first : first + frames]) for first in (start, start + frames)]
