"""Error rate and power of trial-level mediation, from simulated images or region series through to the group."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from pipelines.calibration.cells import Cell
from pipelines.calibration.fitting import first_levels_only
from pipelines.common import false_share

_SUBJECTS, _SOURCES = 24, 16
#: A component is a source's if its peak lies within this many mm of the source's centre.
_SAME_PLACE = 12.0


def _is_planted(group: pd.DataFrame, truth: dict[str, list[float]]) -> np.ndarray:
    centres = np.array(truth["centres"])[np.multiply(truth["a"], truth["b"]) != 0]
    peaks = group[["peak_x", "peak_y", "peak_z"]].to_numpy()
    return np.linalg.norm(peaks[:, None] - centres, axis=2).min(axis=1) <= _SAME_PLACE


def trial(regions: bool, _: Path, rng: np.random.Generator) -> dict[str, float]:
    seed = int(rng.integers(2**32))
    scenario = Scenario(_SUBJECTS, voxel_size=8, components=_SOURCES, trials=100, regions=regions, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        truth = write_study(Path(folder, "data"), scenario)
        shared: dict[str, Any] = {"data": Path(folder, "data"), "treatment": "stimulus", "resamples": 0, "jobs": 1}
        with first_levels_only():
            subjects = fm.run(subject="all", outcome=["events:rating", "events:rt"], name=["one", "two"], **shared)
        rating, reaction = fm.group(subjects, jobs=1)
    is_planted = _is_planted(rating.group, truth)
    naive = reaction.group["p_fixed"] <= 0.05 / len(reaction.group)
    return {
        "FDR": false_share(rating.group["confirmed"], is_planted),
        "power": rating.group["confirmed"][is_planted].sum() / scenario.pathways,
        "FDR, only time on task shared": float(reaction.group["confirmed"].any()),
        "the same, without the rival model": float(naive.any()),
    }


CELLS = [Cell("images, by ICA", partial(trial, False), 24), Cell("region series", partial(trial, True), 24)]
