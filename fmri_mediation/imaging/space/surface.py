"""Grayordinates of a CIFTI file, and the surfaces that place them."""

import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from fmri_mediation.arrays import Array, placed
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.space.volume import other_grid
from fmri_mediation.record.notes import Note

#: Surfaces that are blown up for display have no anatomical coordinates.
_NOT_ANATOMICAL = re.compile(r"inflated|sphere|flat(?![a-z])", re.IGNORECASE)
_GROUP_SURFACE = re.compile(r"MNI|tpl-|S1200|S900|Conte69|Q1-Q6|fsaverage(?!_LR)", re.IGNORECASE)


@dataclass(frozen=True)
class Surface:
    """The grayordinates in ``mask``. ``places`` holds each one's millimetres, or NaN where no surface was given.

    ``mesh`` has a row for each grayordinate of the whole file, with its neighbours and then -1. It is None unless all
    of their surfaces were given.
    """

    reference: ImageFile
    places: Array
    mask: Array
    is_mni: bool = False
    notes: tuple[Note, ...] = ()
    mesh: Array | None = None
    extension = ".dscalar.nii"

    @classmethod
    def whole(cls, image: ImageFile, label: str | None, mni: bool | None, surfaces: tuple[Path, ...]) -> "Surface":
        """Every grayordinate of an image."""
        models = image.models
        places = np.full((image.shape[0], 3), np.nan)
        if models.volume_mask.any():
            places[models.volume_mask] = apply_affine(models.affine, models.voxel[models.volume_mask])
        edges = {}
        for path in surfaces:
            structure, points, triangles = _read_surface(path, models)
            vertices = models.name == structure
            places[vertices] = points[models.vertex[vertices]]
            if len(triangles):
                rows = placed(np.flatnonzero(vertices), models.vertex[vertices], len(points), -1)
                edges[structure] = rows[triangles[:, [0, 1, 1, 2, 2, 0]]].reshape(-1, 2)
        mesh = _mesh(list(edges.values()), models) if edges.keys() == models.nvertices.keys() else None
        notes: tuple[Note, ...] = ()
        if mni is None:
            own = [path for path in surfaces if _is_in_subject_space(path)]
            mni = (label == "fsLR" or (label or "").startswith("MNI152")) and not own
            if own:
                notes = (
                    Note(
                        "native-surface",
                        f"{own[0].name} is in the subject's own space, so coordinates are not MNI coordinates.",
                    ),
                )
        return cls(image, places, np.ones(len(places), dtype=bool), mni, notes, mesh)

    @property
    def chosen(self) -> Array:
        """For each grayordinate of the whole file: is it one of ours?"""
        return self.mask

    @cached_property
    def coordinates(self) -> Array:
        """Millimetres, shape (V, 3)."""
        return self.places[self.mask]

    @property
    def size(self) -> int:
        return int(self.mask.sum())

    @property
    def signature(self) -> str:
        models = self.reference.models
        return f"{len(models)} grayordinates, {zlib.crc32(models.vertex.tobytes() + models.voxel.tobytes()):x}"

    def within(self, chosen: Array) -> "Surface":
        return replace(self, mask=self.unmask(chosen))

    def unmask(self, values: Array) -> Array:
        full = np.zeros(self.mask.size, values.dtype)
        full[self.mask] = values
        return full

    def neighbours(self) -> Array | None:
        """For each location, those next to it, shape (V, any); -1 where there is none."""
        if self.mesh is None:
            return None
        return np.append(np.where(self.mask, np.cumsum(self.mask) - 1, -1), -1)[self.mesh[self.mask]]

    def holds(self, other: Any) -> Array:
        """For each grayordinate of another file: is it one of ours?"""
        ours = set(_keys(self.reference.models[self.mask]))
        return np.array([key in ours for key in _keys(other.reference.models)])

    def same_grid(self, image: ImageFile) -> bool:
        return image.is_cifti and bool(image.models == self.reference.models)

    def index(self, image: ImageFile) -> Array:
        if not self.same_grid(image):
            raise other_grid(image, self.reference)
        return np.flatnonzero(self.mask)

    def sample(self, image: ImageFile, interpolation: str, jobs: int | None = 1) -> Array:
        """A CIFTI file's maps at our grayordinates, matched by structure and vertex or voxel; zero where absent."""
        ours = self.reference.models
        theirs = image.models
        if theirs is None or any(ours.nvertices.get(name, n) != n for name, n in theirs.nvertices.items()):
            raise InputError(f"{image.path}: the runs are CIFTI, so this must be CIFTI on the same mesh. Resample it.")
        position = {key: index for index, key in enumerate(_keys(theirs))}
        index = np.array([position.get(key, -1) for key in _keys(ours)])[self.mask]
        return np.array([np.where(index < 0, 0, np.nan_to_num(row[index])) for row in image.volumes()], np.float32)

    def smooth(self, frames: Array, fwhm: float, jobs: int | None) -> None:
        """Surface data are left as they are: smoothing in the volume would cross sulci."""

    def write(self, file: BinaryIO, maps: Iterable[Array], names: list[str], background: float = 0.0) -> None:
        values = np.array([np.where(self.mask, self.unmask(row), background) for row in maps], np.float32)
        image = nib.Cifti2Image(values, (nib.cifti2.ScalarAxis(names or [""]), self.reference.models))
        image.nifti_header.set_intent("ConnDenseScalar")
        file.write(image.to_bytes())


def _mesh(edges: list[Array], models: Any) -> Array:
    """From pairs of rows on the surfaces, where -1 is a vertex with no data. Voxels join those that share a face."""
    from scipy.spatial import KDTree

    voxels = np.flatnonzero(models.volume_mask)
    pairs = np.vstack([*edges, voxels[KDTree(models.voxel[voxels]).query_pairs(1, output_type="ndarray")]]).astype(int)
    pairs = pairs[(pairs >= 0).all(axis=1)]
    ends = np.vstack([pairs, pairs[:, ::-1]])
    rows, others = np.divmod(np.unique(ends[:, 0] * len(models) + ends[:, 1]), len(models))
    columns = np.arange(rows.size) - np.searchsorted(rows, rows)
    mesh = np.full((len(models), columns.max(initial=0) + 1), -1)
    mesh[rows, columns] = others
    return mesh


def _keys(models: Any) -> Iterator[tuple[Any, ...]]:
    return zip(models.name, models.vertex.tolist(), map(tuple, models.voxel.tolist()), strict=True)


def _is_in_subject_space(path: Path) -> bool:
    """fMRIPrep's surfaces, and those in HCP's T1w folder, have the standard mesh but the subject's own coordinates."""
    if _GROUP_SURFACE.search(path.name) or "MNINonLinear" in path.parts:
        return False
    return path.name.startswith("sub-") or "T1w" in path.parts[-3:]


def _sides(path: Path, stated: str) -> list[str]:
    """The hemispheres that a surface's metadata name, or else its file's name."""
    if stated:
        return [side for side in ("LEFT", "RIGHT") if side in stated.upper()]
    words = set(re.split(r"[._-]", path.name.upper()))
    return [side for side in ("LEFT", "RIGHT") if words & {side, side[0], f"{side[0]}H"}]


def _read_surface(path: Path, models: Any) -> tuple[str, Array, Array]:
    """Which structure a GIFTI surface belongs to, its vertices, and its triangles."""
    if _NOT_ANATOMICAL.search(path.name.casefold().replace("hemisphere", "")):
        raise InputError(f"{path}: this surface is for display, and its millimetres mean nothing. Give a midthickness.")
    try:
        surface = nib.load(path)
        points = surface.get_arrays_from_intent("pointset")[0]
    except Exception as error:  # nibabel passes on whatever its parsers raise
        raise InputError(f"{path}: not a readable GIFTI surface ({error}). Give a midthickness .surf.gii.") from error
    sides = _sides(path, {**surface.meta, **points.meta}.get("AnatomicalStructurePrimary", ""))
    candidates = [f"CIFTI_STRUCTURE_CORTEX_{side}" for side in sides] or list(models.nvertices)
    if len(candidates) != 1 or models.nvertices.get(candidates[0]) != len(points.data):
        raise InputError(
            f"{path}: its side or its {len(points.data)} vertices do not match the runs' meshes "
            f"({dict(models.nvertices)}). Give a surface of that mesh, with .L. or .R. in its name."
        )
    triangles = surface.get_arrays_from_intent("triangle")
    return candidates[0], points.data, triangles[0].data if triangles else np.empty((0, 3), dtype=int)
