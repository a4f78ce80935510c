"""A learnt pattern: whether it is found where it should be, and only there; and what learning it costs."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import cyclopts
import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import fmri_mediation as fm
from fmri_mediation.arrays import Array
from pipelines.common import publish, replicate, with_error
from pipelines.measure import command

SUBJECTS, TRIALS, VOXELS = 24, 100, 2000
_GRID, _LARGE_GRID = (20, 20, 20), (50, 80, 50)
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


def study(
    design: str, grid: tuple[int, ...], people: int, trials: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[Any]]:
    """The table, and each person's images. The planted voxels have random signs unless all share a signal."""
    first, last, smoothness, shared = DESIGNS[design]
    size = int(np.prod(grid))
    signs = np.ones(size) if shared or smoothness else rng.choice([-1, 1], size)
    a, b = (
        signs * np.concatenate([np.full(VOXELS, one), np.zeros(size - 2 * VOXELS), np.full(VOXELS, two)])
        for one, two in zip(first, last, strict=True)
    )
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


def trial(design: str, people: int, trials: int, seed: int) -> dict[str, float]:
    """With one person's trials standing for people, there is one image a person."""
    table, images = study(design, _GRID, people, trials, np.random.default_rng(seed))
    roles: dict[str, Any] = {"treatment": "x", "outcome": "y"} | ({"subject": "person"} if people > 1 else {})
    mask = nib.Nifti1Image(np.ones(_GRID, np.uint8), images[0].affine)
    with warnings.catch_warnings(action="ignore"):
        result = fm.fit(
            table,
            images=nib.concat_images(images, axis=3),
            mask=mask,
            patterns="learn",
            voxelwise=True,
            permutations=100,
            resamples=0,
            jobs=1,
            **roles,
        )
    found = result.group["confirmed"] if people > 1 else result.mediators["detected"]
    as_sum = any(note.code == "pattern-as-sum" for note in result.notes)
    assert result.record.voxelwise is not None
    return {
        "found": float(found.any()),
        "found without the second test": float(found.any() or as_sum),
        "found voxel by voxel": float(result.record.voxelwise.discoveries > 0),
    }


def cost(folder: Path) -> pd.DataFrame:
    """Whole processes, on 200,000 voxels. The voxelwise maps' time is taken without their ICA."""
    table, images = study("a thin pathway", _LARGE_GRID, SUBJECTS, TRIALS, np.random.default_rng(0))
    table.to_csv(folder / "trials.tsv", sep="\t", index=False)
    files = [folder / f"betas{person:02d}.nii" for person in range(SUBJECTS)]
    for image, file in zip(images, files, strict=True):
        image.to_filename(file)
    mask = folder / "mask.nii"
    nib.Nifti1Image(np.ones(_LARGE_GRID, np.uint8), images[0].affine).to_filename(mask)
    del images
    fit = ["fit", folder / "trials.tsv", "--images", *files, "--mask", mask]
    fit += ["--treatment", "x", "--outcome", "y", "--subject", "person", "--no-report", "--out"]
    learning = command(*fit, folder / "learnt", "--patterns", "learn")
    voxelwise = command(*fit, folder / "voxelwise", "--voxelwise", "--patterns", mask)
    measures = {
        "learning ÷ voxelwise maps": f"{learning.seconds / voxelwise.seconds:.2f}",
        "learning: GB": f"{learning.gigabytes:.2f}",
    }
    return pd.DataFrame({"measure": list(measures), "value": list(measures.values())})


def main(replicates: int = 40, jobs: int | None = None, out: Path = Path("studies/pattern_study.md")) -> None:
    """Run the study.

    Parameters
    ----------
    replicates
        Data sets for each design.
    """
    rows = []
    for design in DESIGNS:
        for size, shape in {"24 × 100 trials": (SUBJECTS, TRIALS), "60 people": (1, 60)}.items():
            scores = pd.DataFrame(replicate(partial(trial, design, *shape), replicates, jobs))
            rows.append({"design": design, "data": size, **scores.apply(with_error).to_dict()})
    publish(pd.DataFrame(rows), out)
    with tempfile.TemporaryDirectory() as folder:
        publish(cost(Path(folder)), out.with_name("pattern_cost.md"))


if __name__ == "__main__":
    cyclopts.run(main)
