"""Error rate and power of trial-level mediation, from simulated images or region series through to the group."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pandas as pd

import fmri_mediation as fm
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from pipelines.common import false_share, publish, replicate, with_error

_SOURCES = 16
#: A component is a source's if its peak lies within this many mm of the source's centre.
_SAME_PLACE = 12.0


def _is_planted(group: pd.DataFrame, truth: dict[str, list[float]]) -> np.ndarray:
    centres = np.array(truth["centres"])[np.multiply(truth["a"], truth["b"]) != 0]
    peaks = group[["peak_x", "peak_y", "peak_z"]].to_numpy()
    return np.linalg.norm(peaks[:, None] - centres, axis=2).min(axis=1) <= _SAME_PLACE


def trial(regions: bool, subjects: int, seed: int) -> dict[str, float]:
    scenario = Scenario(subjects, voxel_size=8, components=_SOURCES, trials=100, regions=regions, seed=seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        truth = write_study(Path(folder, "data"), scenario)
        shared: dict[str, Any] = {"data": Path(folder, "data"), "treatment": "stimulus", "resamples": 0, "jobs": 1}
        rating, reaction = (
            fm.group(fm.run(subject="all", outcome=outcome, **shared), jobs=1)
            for outcome in ("events:rating", "events:rt")
        )
    is_planted = _is_planted(rating.group, truth)
    naive = reaction.group["p_fixed"] <= 0.05 / len(reaction.group)
    return {
        "FDR": false_share(rating.group["confirmed"], is_planted),
        "power": rating.group["confirmed"][is_planted].sum() / scenario.pathways,
        "FDR, only time on task shared": float(reaction.group["confirmed"].any()),
        "the same, without the rival model": float(naive.any()),
    }


def main(*, studies: int = 60, subjects: int = 24, out: Path = Path("studies"), jobs: int | None = None) -> None:
    """Write trials.md."""
    rows = []
    for regions in (False, True):
        scores = pd.DataFrame(replicate(partial(trial, regions, subjects), studies, jobs))
        rows.append({"from": "region series" if regions else "images, by ICA"} | scores.apply(with_error).to_dict())
        publish(pd.DataFrame(rows), out / "trials.md")


if __name__ == "__main__":
    cyclopts.run(main)
