"""Small studies in memory, whose right answer comes from the same data in their tidy form."""

import numpy as np
import pandas as pd

from tests import trees

ROLES = {"treatment": "dose", "outcome": "score", "resamples": 0}
FRAMES = {"events": [trees.events()] * 2, "tr": 2, "contrast": "go-stop", "outcome": "target", "resamples": 0}
TRIALS = {"tr": 2, "treatment": "heat", "outcome": "events:rating", "resamples": 0}


def ab(result, mediator="m1"):
    return result.mediators.set_index("mediator").loc[mediator, "ab"]


def said(result, code):
    return " ".join(note for note in result.notes if note.code == code)


def frames():
    return [trees.region_series(np.random.default_rng(seed)) for seed in (1, 2)]


def rated(runs=2, trials=36):
    """Each run's series and events, in which heat raises the rating through m1."""
    series, events = [], []
    for rng in map(np.random.default_rng, range(runs)):
        table = pd.DataFrame({"onset": 6 + 7.8 * np.arange(trials), "duration": 1.0, "trial_type": range(trials)})
        heat = rng.permutation(np.arange(trials) % 2)
        sizes = rng.standard_normal((trials, 4)) + np.outer(heat, [2, 0, 0, 0])
        design = np.column_stack([trees.regressor(table, trial, 150) for trial in range(trials)])
        series.append(pd.DataFrame(design @ sizes + rng.normal(0, 0.02, (150, 4)), columns=["m1", "m2", "m3", "m4"]))
        events.append(table.assign(trial_type="heat", heat=heat, rating=sizes[:, 0] + rng.normal(0, 0.7, trials)))
    return series, events
