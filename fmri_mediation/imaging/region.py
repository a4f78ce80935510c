"""The outcome region, and the margin around it that mediators must not draw on."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import HARVARD_OXFORD, atlas_path, name_parcels, named_regions, whole_labels
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.errors import InputError, listed
from fmri_mediation.files import present
from fmri_mediation.imaging.space import Space
from fmri_mediation.imaging.survey import Survey
from fmri_mediation.names import folded
from fmri_mediation.parallel import chunks
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, Source

#: The margin is at least wider than CanICA's smoothing, and at most this wide, in mm.
_NARROWEST_MARGIN, _WIDEST_MARGIN = 8, 24
#: The outcome and its margin may take up to this share of the brain.
_LARGEST_ZONE = 0.9
#: A note says so if under this share of the outcome region lies in the brain mask.
_NOTABLE_COVERAGE = 0.9
_COORDINATE = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")


@dataclass(frozen=True)
class Zone:
    """The locations that mediators must not draw on, and those of them whose mean is wanted."""

    inside: Array
    zone: Array


@dataclass(frozen=True)
class Region(Zone):
    """The ``zone`` is the region with everything within ``margin`` mm of it.

    Attributes
    ----------
    centre : array of shape (3,)
        In mm; NaN if the locations have no coordinates.
    radius : float or None
        In mm, for a sphere.
    coverage : float
        The share of the region that lies in the brain mask.
    """

    label: str
    centre: Array
    margin: float
    radius: float | None
    coverage: float
    files: list[Source]
    notes: list[Note]


@dataclass(frozen=True)
class _Shape:
    """A region on the whole grid, before any mask."""

    label: str
    inside: Array
    centre: Array | None = None
    files: list[Source] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def margin_for(smoothness: float) -> float:
    """Twice the data's smoothness, at which distance the noise correlates under 1%."""
    return float(np.clip(np.ceil(2 * smoothness), _NARROWEST_MARGIN, _WIDEST_MARGIN))


def open_atlas(spec: str | InMemory, space: Space) -> ImageFile:
    """An atlas or a mask. The shipped one serves only images in its own space."""
    path = atlas_path(spec)
    if path == HARVARD_OXFORD and not space.is_mni:
        raise InputError(
            f"{space.reference.path}: not known to be in MNI space, as {spec} needs. If it is, pass --mni."
        )
    return open_image(path)


def find_region(spec: str | InMemory, radius: float, margin: float, space: Space, seen: Survey) -> Region:
    """``spec`` is a name, ``x,y,z``, a mask image, or ``ATLAS:PARCEL`` with a parcel's name or number."""
    shape = _shape(spec, radius, seen.whole)
    inside = shape.inside[space.chosen]
    at_fault = _runs_at_fault(shape.inside, seen)
    if not inside.any():
        raise _outside_mask(shape, radius, space, at_fault)
    coverage = float(inside.sum() / shape.inside.sum())
    notes = list(shape.notes)
    if coverage < _NOTABLE_COVERAGE:
        notes.append(
            Note(
                "outcome-coverage",
                f"Only {inside.sum()} of the {shape.inside.sum()} locations of the outcome {shape.label} lie in the "
                f"brain mask{at_fault}.",
            )
        )
    if np.isfinite(space.coordinates[inside]).all():
        zone = _within(margin, inside, space.coordinates)
    else:
        zone, margin = inside, 0.0
        notes.append(
            Note(
                "no-margin",
                "Without --surfaces, no margin is kept around the outcome; signal smoothed out of it may pass as a "
                "mediator.",
            )
        )
    if zone.mean() > _LARGEST_ZONE:
        raise InputError(
            f"The outcome region {shape.label} and its {margin:g} mm margin cover nearly the whole brain. Choose a "
            "smaller --radius or --outcome."
        )
    if shape.centre is None:
        centre = space.coordinates[inside].mean(axis=0)
        return Region(inside, zone, shape.label, centre, margin, None, coverage, shape.files, notes)
    return Region(inside, zone, shape.label, shape.centre, margin, radius, coverage, shape.files, notes)


def _runs_at_fault(inside: Array, seen: Survey) -> str:
    """A clause that names the runs whose masks hold less of the region than another's does."""
    counts = {name: int(mask[inside].sum()) for name, mask in seen.masks.items()}
    fewer = [name for name, count in counts.items() if count < max(counts.values())]
    return f", because of the mask of {listed(fewer)}" if fewer else ""


def _outside_mask(shape: _Shape, radius: float, space: Space, at_fault: str) -> InputError:
    if at_fault:
        return InputError(
            f"The outcome {shape.label} lies outside the brain mask that the runs share{at_fault}. Leave that run out "
            "with --runs, or change --outcome."
        )
    if shape.centre is None:
        return InputError(
            f"{shape.files[0]}: {shape.label} lies wholly outside the brain mask. Check that it is in the runs' space."
        )
    distances = np.linalg.norm(space.coordinates - shape.centre, axis=1)
    if np.isnan(distances).any():
        return InputError(
            f"{space.reference.path}: a sphere needs the vertices' coordinates, which CIFTI lacks. Give "
            "--surfaces (midthickness .surf.gii files), or --outcome as a mask or ATLAS.dlabel.nii:PARCEL."
        )
    nearest = ",".join(f"{value:g}" for value in space.coordinates[distances.argmin()])
    return InputError(
        f"{space.reference.path}: the {radius:g} mm sphere at {shape.label} is outside the brain mask or between "
        f"voxel centres; the nearest voxel, {nearest}, is {distances.min():.1f} mm away. Change --outcome or --radius."
    )


def _within(margin: float, inside: Array, places: Array) -> Array:
    """The locations within ``margin`` mm of the region."""
    reach = margin + 1e-3
    own = places[inside]
    in_box = np.flatnonzero(((places > own.min(axis=0) - reach) & (places < own.max(axis=0) + reach)).all(axis=1))
    zone = inside.copy()
    if len(own) * len(in_box) > 10**7:
        from scipy.spatial import KDTree  # slow to import, and a sphere is done sooner without it

        zone[in_box] = KDTree(own).query(places[in_box], distance_upper_bound=reach)[0] < np.inf
        return zone
    for part in chunks(len(own), 64):
        distances = np.linalg.norm(places[in_box, None] - own[part], axis=2)
        zone[in_box] |= (distances < reach).any(axis=1)
    return zone


def _shape(spec: str | InMemory, radius: float, whole: Space) -> _Shape:
    if isinstance(spec, InMemory):
        return _mask(open_image(spec), "", whole)
    for name, centre in named_regions().items():
        if name.casefold() != spec.casefold():
            continue
        if not whole.is_mni:
            raise InputError(
                f"{whole.reference.path}: not known to be in MNI space, where {name} is defined. Give --outcome "
                f"as x,y,z in the image's own millimetres or as a mask; if it is in MNI space, pass --mni. "
                f"{' '.join(whole.notes)}".strip()
            )
        return _sphere(name, np.array(centre), radius, whole)
    numbers = re.split(r"\s*,\s*|\s+", spec.replace("−", "-").strip(" ()[]"))
    if len(numbers) == 3 and all(map(_COORDINATE.fullmatch, numbers)):
        point = np.array(numbers, dtype=float)
        return _sphere(f"({', '.join(f'{value:g}' for value in point)})", point, radius, whole)
    return _from_image(spec, whole)


def _sphere(label: str, centre: Array, radius: float, whole: Space) -> _Shape:
    """Distances are from the exact point: BA44's is a corner of eight HCP voxels, and rounding would move it."""
    places = whole.coordinates
    reach = radius + 1e-4
    inside = np.abs(places[:, 0] - centre[0]) <= reach
    inside[inside] = np.linalg.norm(places[inside] - centre, axis=1) <= reach
    notes = []
    if np.isnan(places[:, 0]).any():
        notes.append(
            Note(
                "unplaced-vertices",
                "Some vertices have no coordinates and cannot be in the outcome sphere; give --surfaces for both "
                "sides.",
            )
        )
    return _Shape(label, inside, centre, notes=notes)


def _from_image(spec: str, whole: Space) -> _Shape:
    file, parcel = spec, ""
    if ":" in spec and not present(Path(spec)):
        file, _, parcel = spec.rpartition(":")
    if not present(Path(str(atlas_path(file)))):
        raise InputError(
            f"--outcome {spec!r} is no file, no x,y,z and no known name ({listed(named_regions())}). Give one of "
            "those, or ATLAS:PARCEL."
        )
    return _mask(open_atlas(file, whole), parcel, whole)


def _mask(image: ImageFile, parcel: str, whole: Space) -> _Shape:
    """The whole of a mask, or one parcel of an atlas."""
    if image.frames != 1:
        raise InputError(f"{image.path}: an outcome mask must be one volume, not {image.frames}. Extract one.")
    values = whole.sample(image, "nearest")[0]
    if parcel:
        return _parcel(parcel, whole_labels(values, image), image)
    if np.unique(values[values != 0]).size > 1:
        raise InputError(
            f"{image.path}: a mask holds one value beside zero, but this has more. Binarise it, or add :PARCEL."
        )
    return _Shape(image.path.name.split(".")[0], values != 0, files=[image.path], notes=list(image.notes))


def _parcel(wanted: str, labels: Array, atlas: ImageFile) -> _Shape:
    """A name that several labels share, such as one for both sides, stands for all of them."""
    parcels = name_parcels(atlas)
    names = dict(zip(parcels.keys, parcels.names, strict=True))
    keys = [
        key for key, name in names.items() if folded(wanted) in (folded(name), folded(name.removesuffix(f" {key}")))
    ]
    if not keys and wanted.isdecimal() and int(wanted) in names:
        keys = [int(wanted)]
    if not keys:
        raise InputError(f"{atlas.path}: no parcel {wanted!r}. Give its number, or one of: {listed(parcels.names)}.")
    label = names[keys[0]] if len(keys) == 1 else wanted
    if label == f"parcel{keys[0]:03d}":
        label = f"parcel {keys[0]}"
    return _Shape(label, np.isin(labels, keys), files=[atlas.path], notes=[*atlas.notes, *parcels.notes])
