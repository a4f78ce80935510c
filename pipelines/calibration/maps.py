"""Clusters of a cohort's voxelwise maps, from simulated runs with a shared signal."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

import fmri_mediation as fm
from fmri_mediation.simulate.brain import Brain
from fmri_mediation.simulate.scenario import Scenario
from fmri_mediation.simulate.study import write_study
from pipelines.calibration.cells import Cell, Scores
from pipelines.calibration.fitting import first_levels_only

_SUBJECTS, _SOURCES = 16, 12
#: A cluster is a source's if its peak lies within this many mm of one of the source's two blobs.
_SAME_PLACE = 16.0


def cohort(trials: int | None, _: Path, rng: np.random.Generator) -> Scores:
    seed = int(rng.integers(2**32))
    scenario = Scenario(_SUBJECTS, voxel_size=8, components=_SOURCES, trials=trials, melodic=True, seed=seed)
    question: dict[str, Any] = {"treatment": "stimulus", "outcome": "events:rating"} if trials else {}
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder, "data"), scenario)
        with first_levels_only():
            subjects = fm.run(data=Path(folder, "data"), subject="all", voxelwise=True, jobs=1, **question)
        clusters = fm.group(subjects, jobs=1).voxelwise_clusters.query("cluster_p <= 0.05")
    peaks = clusters[["peak_x", "peak_y", "peak_z"]].to_numpy(dtype=float)
    blobs = Brain.of(scenario).pairs[: scenario.pathways]
    is_near = np.array([cdist(peaks, own).min(axis=1) <= _SAME_PLACE for own in blobs])
    return {"any false cluster": not is_near.any(axis=0).all(), "sources found": is_near.any(axis=1).mean()}


CELLS = [Cell("frames", partial(cohort, None), 40), Cell("trials", partial(cohort, 100), 20)]
