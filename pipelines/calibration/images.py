"""Voxelwise maps and a learnt pattern: whether a pathway is found where there is one, and only there."""

from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from pipelines.calibration.cells import Cell

SUBJECTS, TRIALS, VOXELS = 24, 100, 2000
_GRID = (20, 20, 20)
#: For each design: a and b in the first 2,000 voxels and in the last 2,000; the noise's smoothness in voxels; and the
#: standard deviation of a signal that all voxels share.
DESIGNS = {
    "only a in some voxels, only b in others": ((0.2, 0), (0, 0.02), 0, 0),
    "the same, in smooth noise": ((0.2, 0), (0, 0.005), 1, 0),
    "the same, with a global signal": ((0.2, 0), (0, 0.005), 0, 0.2),
    "the same, with both": ((0.2, 0), (0, 0.005), 1, 0.2),
    "a thin pathway": ((0.02, 0.02), (0, 0), 0, 0),
    "a thin pathway, with a global signal": ((0.02, 0.02), (0, 0), 0, 0.2),
}


def _paths(design: str, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The planted voxels have random signs unless all share a signal."""
    first, last, smoothness, shared = DESIGNS[design]
    signs = np.ones(size) if shared or smoothness else rng.choice([-1, 1], size)
    a, b = (
        signs * np.concatenate([np.full(VOXELS, one), np.zeros(size - 2 * VOXELS), np.full(VOXELS, two)])
        for one, two in zip(first, last, strict=True)
    )
    return a, b


def study(
    design: str, a: Array, b: Array, people: int, trials: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[Any]]:
    """The table, and each person's images."""
    _, _, smoothness, shared = DESIGNS[design]
    grid, size = _GRID, a.size
    tables, images = [], []
    for person in range(people):
        x = rng.standard_normal(trials)
        noise: Array = rng.standard_normal((trials, *grid), np.float32)
        if smoothness:
            noise = ndimage.gaussian_filter(noise, (0, *[smoothness] * 3))
            noise /= noise.std()
        voxels = noise.reshape(trials, size) + np.outer(x, a) + shared * rng.standard_normal((trials, 1))
        tables.append(pd.DataFrame({"person": person, "x": x, "y": voxels @ b + rng.standard_normal(trials)}))
        images.append(
            nib.Nifti1Image(np.moveaxis(voxels.reshape(trials, *grid), 0, -1).astype(np.float32), np.diag([3, 3, 3, 1]))
        )
    return pd.concat(tables, ignore_index=True), images


def trial(design: str, people: int, trials: int, _: Path, rng: np.random.Generator) -> dict[str, float]:
    """With one person's trials standing for people, there is one image a person."""
    a, b = _paths(design, int(np.prod(_GRID)), rng)
    table, images = study(design, a, b, people, trials, rng)
    options: dict[str, Any] = {"treatment": "x", "outcome": "y", "permutations": 100, "resamples": 0, "jobs": 1}
    options |= {"subject": "person"} if people > 1 else {}
    mask = nib.Nifti1Image(np.ones(_GRID, np.uint8), images[0].affine)
    result = fm.fit(
        table, images=nib.concat_images(images, axis=3), mask=mask, patterns="learn", voxelwise=True, **options
    )
    pathway = (result.group if people > 1 else result.mediators).iloc[0]
    is_found = bool(pathway["confirmed" if people > 1 else "detected"])
    assert result.record.voxelwise is not None
    scores = {
        "found": is_found,
        "without the second test": is_found or any(note.code == "pattern-as-sum" for note in result.notes),
        "voxel by voxel": result.record.voxelwise.discoveries > 0,
        "any cluster": bool(np.any(result.tables["voxelwise_clusters"]["cluster_p"] <= 0.05)),
    }
    if design == "a thin pathway":
        # In white noise, the pathway of any weights w in new people is (w·a)(w·b) / (w·w).
        weights = result.image("components").get_fdata().ravel()
        truth = (weights @ a) * (weights @ b) / (weights @ weights)
        scores["coverage"] = pathway["original_ci_low"] <= truth <= pathway["original_ci_high"]
    return {name: float(value) for name, value in scores.items()}


CELLS = [
    Cell(f"{design}, {size}", partial(trial, design, *shape), 40)
    for design in DESIGNS
    for size, shape in {"24 × 100 trials": (SUBJECTS, TRIALS), "60 people": (1, 60)}.items()
]
