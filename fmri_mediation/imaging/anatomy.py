"""Names and backgrounds for MNI space, with no download."""

from functools import cache, lru_cache
from importlib.metadata import distribution
from pathlib import Path

import nibabel as nib
import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import FOLDER, HARVARD_OXFORD, read_label_names
from fmri_mediation.datasets.images import load_image, open_image

#: A point takes the nearest label within this many mm: even BA44's centre touches an unlabelled voxel.
_REACH = 6.0
#: nilearn's own function for this file takes a second to import, which is a tenth of a subject's time.
_TEMPLATE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
#: The template is brighter than this in brain tissue, and darker outside it and in the ventricles.
_TISSUE = 0.35
#: A cohort's subjects ask for the same places.
_MOST_REMEMBERED = 4096


def in_nilearn(name: str) -> Path:
    """One of the files that nilearn ships."""
    return Path(str(distribution("nilearn").locate_file(f"nilearn/{name}")))


@cache
def _labels() -> tuple[Array, Array, dict[int, str]]:
    """Harvard-Oxford's volume, its affine and its names."""
    image = open_image(HARVARD_OXFORD)
    labels = next(image.volumes()).reshape(image.shape, order="F").astype(int)
    return labels, image.affine, read_label_names(FOLDER / "harvard_oxford_labels.tsv")


@lru_cache(maxsize=_MOST_REMEMBERED)
def _nearest_name(*place: float) -> str | None:
    labels, affine, names = _labels()
    point = np.array(place)
    if not np.isfinite(point).all():
        return None
    centre = nib.affines.apply_affine(np.linalg.inv(affine), point)
    reach = _REACH / nib.affines.voxel_sizes(affine)
    low = np.clip(np.floor(centre - reach), 0, labels.shape).astype(int)
    high = np.clip(np.ceil(centre + reach) + 1, 0, labels.shape).astype(int)
    voxels = np.argwhere(labels[tuple(map(slice, low, high))]) + low
    distances = np.linalg.norm(nib.affines.apply_affine(affine, voxels) - point, axis=1)
    if not (distances < _REACH).any():
        return None
    return names.get(labels[tuple(voxels[distances.argmin()])])


def region_names(points: Array) -> list[str | None]:
    """The Harvard-Oxford name of each MNI point of shape (points, 3), or None."""
    return [_nearest_name(*point) for point in points.tolist()]


@cache
def template() -> tuple[Array, Array]:
    """nilearn's skull-stripped MNI template at 2 mm, from 0 to 1 and in RAS order; and its affine."""
    image = load_image(in_nilearn(_TEMPLATE))
    values = image.get_fdata(dtype=np.float32)
    return (values[::2, ::2, ::2] / values.max()).astype(np.float32), image.affine @ np.diag([2, 2, 2, 1])


def in_template_brain(points: Array) -> Array:
    """Which MNI points lie in brain tissue, and neither outside it nor in a ventricle."""
    values, affine = template()
    voxels = np.round(nib.affines.apply_affine(np.linalg.inv(affine), points)).astype(int)
    return values[tuple(np.clip(voxels, 0, np.array(values.shape) - 1).T)] > _TISSUE
