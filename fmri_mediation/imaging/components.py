"""The maps that define the mediators: from ICA, from MELODIC's files, from an atlas, or as fixed weights."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import Parcels, whole_labels
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.imaging.ica import orient
from fmri_mediation.imaging.space import Space, Volume, whole_space
from fmri_mediation.imaging.space.volume import looks_like_mni
from fmri_mediation.names import numbered
from fmri_mediation.record.notes import Note

MAX_MAPS = 2000
#: MELODIC's maps must cover this share of the brain mask.
_LEAST_MAPPED = 0.25
#: Maps of unknown space on another grid are taken to be aligned if their brain overlaps ours this well (Dice).
_LEAST_OVERLAP = 0.85


@dataclass(frozen=True)
class Components:
    """``maps`` has shape (K, V). Equal fingerprints mean equal components.

    For an atlas, ``coverage`` is each parcel's share in the mask. Spheres may overlap, and each is still its own mean.
    """

    maps: Array
    names: list[str]
    source: Literal["CanICA", "MELODIC", "atlas", "patterns"]
    fingerprint: str
    notes: list[Note]
    coverage: Array | None = None
    are_spheres: bool = False

    @property
    def is_atlas(self) -> bool:
        return self.source == "atlas"

    @property
    def are_independent(self) -> bool:
        """From an ICA, so that their regression removes each image's spatial mean."""
        return self.source in ("CanICA", "MELODIC")

    @property
    def are_patterns(self) -> bool:
        """Weights of either sign, each of whose responses is taken on its own."""
        return self.source == "patterns"


def check_map_count(image: ImageFile, count: int) -> None:
    if count > MAX_MAPS:
        raise InputError(f"{image.path}: {count:,} maps or labels is over the limit of {MAX_MAPS:,}. Use fewer.")


def check_melodic(image: ImageFile, space: Space) -> list[Note]:
    """Refuse maps that are thresholded or in another space than the runs; else return notes on them."""
    if space.same_grid(image):
        return []
    if not isinstance(space, Volume):
        return [Note("maps-resampled", "MELODIC's maps were matched to the runs' grayordinates.")]
    if space.is_mni and looks_like_mni(image):
        return [Note("maps-resampled", "MELODIC's maps were resampled to the runs' grid.")]
    overlap = _overlap(image, space)
    if space.is_mni and (image.in_scanner or overlap < _LEAST_OVERLAP):
        raise InputError(
            f"{image.path}: these maps seem to be in a subject's native space, but the runs are in MNI space. "
            "Register the maps to it, or pass --melodic none."
        )
    if not space.is_mni and looks_like_mni(image) and overlap < _LEAST_OVERLAP:
        raise InputError(
            f"{image.path}: these maps are in MNI space, but the runs are not known to be. Give maps in the runs' "
            "space, or pass --melodic none; if the runs are in MNI space, pass --mni."
        )
    return [
        Note(
            "maps-resampled",
            f"MELODIC's maps were resampled to the runs' grid, whose brain they overlap by {overlap:.0%}.",
        )
    ]


def _overlap(image: ImageFile, space: Volume) -> float:
    """Dice's coefficient between our mask and the voxels in which an image's first volume has values."""
    theirs = Volume.whole(image)
    theirs = theirs.within(np.nan_to_num(next(image.volumes([0]))[theirs.index(image)]) != 0)
    shared = theirs.holds(space).sum() * space.spacing.prod()
    return float(2 * shared / (theirs.size * theirs.spacing.prod() + space.size * space.spacing.prod()))


def from_melodic(image: ImageFile, space: Space, fingerprint: str, jobs: int | None) -> Components:
    """MELODIC's maps, in its order."""
    maps = orient(space.sample(image, "linear", jobs))
    covered = np.mean(maps.any(axis=0))
    if covered < _LEAST_MAPPED:
        raise InputError(
            f"{image.path}: the maps cover only {covered:.0%} of the brain mask. Give unthresholded maps in the "
            "runs' space, or pass --melodic none."
        )
    return Components(maps, numbered(len(maps)), "MELODIC", fingerprint, [])


def from_atlas(image: ImageFile, parcels: Parcels, space: Space, fingerprint: str, jobs: int | None) -> Components:
    """One map for each label, or for each volume of a probabilistic atlas."""
    names = np.array(parcels.names, dtype=object)
    if image.frames > 1:
        maps = space.sample(image, "linear", jobs)
        present = np.ones(len(maps), dtype=bool)
    else:
        labels = whole_labels(space.sample(image, "nearest")[0], image)
        present = np.isin(parcels.keys, labels)
        maps = (labels == np.array(parcels.keys)[present, None]).astype(np.float32)
    if not maps.any():
        raise InputError(f"{image.path}: no parcel lies in the brain mask. Give an atlas in the runs' space.")
    coverage = coverage_of(image, space, are_weights=image.frames > 1)[present]
    notes = []
    if not present.all():
        notes.append(
            Note(
                "parcels-outside",
                f"{counted(np.sum(~present), 'parcel')} outside the brain mask, left out: "
                f"{listed(names[~present], 6)}.",
            )
        )
    return Components(maps, list(names[present]), "atlas", fingerprint, notes, coverage)


def coverage_of(atlas: ImageFile, space: Space, are_weights: bool) -> Array:
    """Each parcel's share in our mask, counted on the atlas's own grid."""
    theirs = whole_space(atlas)
    in_mask = space.holds(theirs)
    index = theirs.index(atlas)
    if are_weights:
        weights = (np.abs(np.nan_to_num(volume[index])) for volume in atlas.volumes())
        return np.array([each[in_mask].sum() / max(each.sum(), 1e-30) for each in weights], dtype=float)
    labels = whole_labels(next(atlas.volumes())[index], atlas)
    _, parcel = np.unique(labels[labels != 0], return_inverse=True)
    return np.bincount(parcel, in_mask[labels != 0]) / np.bincount(parcel)
