"""A result's images as upright layers in millimetres, whatever their own grid is."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from nibabel.affines import apply_affine

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.anatomy import template
from fmri_mediation.imaging.maps import Image
from fmri_mediation.imaging.space import Volume
from fmri_mediation.record import layout

#: The two axes in the plane of a sagittal, a coronal and an axial view.
PLANES = ((1, 2), (0, 2), (0, 1))
_MOST_VOXELS = 128
#: The part of the template that holds the brain.
_TEMPLATE_BOX = (slice(10, 89), slice(11, 108), slice(0, 81))
#: A grayordinate colours the display voxels, of the first size in mm, that lie within the second distance.
_SURFACE_STEP, _SURFACE_REACH = 2.0, 3.0


@dataclass(frozen=True)
class Grid:
    """Upright voxels: their number, the centre of the first, and their size along each axis."""

    shape: tuple[int, ...]
    origin: Array
    steps: Array

    @classmethod
    def around(cls, low: Array, high: Array, steps: Array) -> "Grid":
        steps = np.maximum(steps, (high - low) / _MOST_VOXELS)
        return cls(tuple(np.round((high - low) / steps).astype(int) + 1), low, steps)

    def centres(self, axis: int) -> Array:
        return self.origin[axis] + self.steps[axis] * np.arange(self.shape[axis])

    def points(self) -> Array:
        return self.origin + self.steps * np.indices(self.shape).reshape(3, -1).T

    def voxel(self, point: Array) -> Array:
        return np.clip(np.round((point - self.origin) / self.steps), 0, np.array(self.shape) - 1).astype(int)

    def extent(self, axis: int) -> tuple[float, ...]:
        """Left, right, bottom and top of the view along an axis."""
        low = self.origin - self.steps / 2
        high = low + self.steps * self.shape
        return tuple(float(end[each]) for each in PLANES[axis] for end in (low, high))


@dataclass(frozen=True)
class Layer:
    """Values on a grid."""

    values: Array
    grid: Grid

    @property
    def peak(self) -> Array:
        """In millimetres."""
        return self.grid.origin + self.grid.steps * np.unravel_index(np.abs(self.values).argmax(), self.grid.shape)

    def cut(self, axis: int, place: float) -> Array:
        """The slice nearest to a place."""
        index = round((place - self.grid.origin[axis]) / self.grid.steps[axis])
        plane = self.values.take(int(np.clip(index, 0, self.grid.shape[axis] - 1)), axis)
        return plane * (0 <= index < self.grid.shape[axis])

    def on(self, grid: Grid) -> Array:
        """The nearest voxel's value on another grid."""
        nearest = [
            np.floor((grid.centres(axis) - self.grid.origin[axis]) / self.grid.steps[axis] + 0.5) for axis in range(3)
        ]
        # Places outside our own grid take the rim of zeros.
        places = [
            np.clip(each + 1, 0, size + 1).astype(int) for each, size in zip(nearest, self.grid.shape, strict=True)
        ]
        return np.pad(self.values, 1)[np.ix_(*places)]


class Scene:
    """Reads each image of one result once. ``ground`` runs from 0 to 1, and sets what the views show."""

    def __init__(self, images: Mapping[str, Image], is_mni: bool) -> None:
        beside = (layout.PARCELS, *layout.PAINTED, layout.COORDINATES, layout.MESH)
        # An atlas that only places region series is no image of the subjects.
        self.images = images if set(images) - set(beside) else {}
        self.is_mni = is_mni
        self._maps: dict[tuple[str, int], Layer] = {}

    @cached_property
    def _volume(self) -> Volume | None:
        """The grid of the result's images, if they are volumes."""
        header = next((image.header for image in self.images.values()), None)
        return None if header is None or header.is_cifti else Volume.whole(header)

    @cached_property
    def _surface_places(self) -> Array | None:
        image = self.images.get(layout.COORDINATES)
        places = image.maps([0, 1, 2]).T if image else None
        return places if places is not None and np.isfinite(places).all() else None

    @property
    def has_maps(self) -> bool:
        """Whether there are images whose locations have known places."""
        return self._volume is not None or self._surface_places is not None

    @cached_property
    def _own(self) -> tuple[Grid, Array | None]:
        """An upright grid for the images; and the location that each of its voxels shows, unless it is their own."""
        if self._volume is None:
            from scipy.spatial import KDTree

            places = np.asarray(self._surface_places)
            rim = 2 * _SURFACE_REACH
            grid = Grid.around(places.min(axis=0) - rim, places.max(axis=0) + rim, np.full(3, _SURFACE_STEP))
            return grid, KDTree(places).query(grid.points(), distance_upper_bound=_SURFACE_REACH)[1]
        shape = self._volume.mask.shape
        affine = self._volume.affine.round(3)  # a stored header keeps only so much
        if not (affine[:3, :3] - np.diag(np.diag(affine)[:3])).any():
            return Grid(shape, affine[:3, 3], np.diag(affine)[:3]), None
        corners = apply_affine(affine, list(product(*((0, size - 1) for size in shape))))
        grid = Grid.around(corners.min(axis=0), corners.max(axis=0), np.linalg.norm(affine[:3, :3], axis=0))
        voxels = np.round(apply_affine(np.linalg.inv(affine), grid.points())).astype(int)
        is_inside = ((voxels >= 0) & (voxels < shape)).all(axis=1)
        return grid, np.where(is_inside, np.ravel_multi_index(tuple(voxels.T), shape, "clip", "F"), np.prod(shape))

    def layer(self, values: Array) -> Layer:
        """From one value for each location of the images' whole grid."""
        grid, lookup = self._own
        if lookup is None:
            return Layer(values.reshape(grid.shape, order="F"), grid)
        return Layer(np.append(values, np.float32(0))[lookup].reshape(grid.shape), grid)

    def maps(self, image: str, indices: list[int]) -> list[Layer]:
        missing = [index for index in indices if (image, index) not in self._maps]
        for index, values in zip(missing, self.images[image].maps(missing), strict=True):
            self._maps[image, index] = self.layer(np.nan_to_num(values))
        return [self._maps[image, index] for index in indices]

    @cached_property
    def own_ground(self) -> Layer:
        """The mean image. Without one, or for contrast images, whose mean shows no anatomy, the brain's outline."""
        images = self.images
        if self._volume is None:
            return self.layer(np.full(len(np.asarray(self._surface_places)), 0.6, np.float32))
        if layout.MEAN in images:
            mean = self.maps(layout.MEAN, [0])[0]
            top = np.percentile(mean.values, 99.5)
            if top > 0 and mean.values.min() > -top / 4:
                return Layer(np.clip(mean.values / top, 0, 1), mean.grid)
        first = self.maps(layout.MASKS if layout.MASKS in images else layout.COMPONENTS, [0])[0]
        return Layer(np.float32(0.6) * (first.values != 0), first.grid)

    @cached_property
    def ground(self) -> Layer:
        if not self.is_mni:
            return self.own_ground
        values, affine = template()
        corner = apply_affine(affine, [part.start for part in _TEMPLATE_BOX])
        return Layer(values[_TEMPLATE_BOX], Grid(values[_TEMPLATE_BOX].shape, corner, np.diag(affine)[:3]))

    @property
    def ground_name(self) -> str:
        return "the MNI template" if self.is_mni else "the images' own grid"


def views_of(grid: Grid) -> list[int]:
    """The directions worth looking along; a single slice has one."""
    return [axis for axis in range(3) if min(grid.shape[each] for each in PLANES[axis]) > 2] or [2]
