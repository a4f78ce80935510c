"""The inflated cortex as it is seen from each side: which location of a result's images each pixel shows.

That is worked out once, and any number of maps are then plain pictures.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from nibabel.affines import apply_affine
from scipy import sparse

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.imaging.maps import Image, space_of
from fmri_mediation.imaging.space import Surface, Volume
from fmri_mediation.record import layout

_SIDES = ("left", "right")
#: A view's longer edge has this many pixels, and views lie the second number apart.
_PIXELS, _GAP = 300, 8
#: To inflate a surface, it is smoothed once for each of this many vertices.
_VERTICES_A_ROUND = 100
#: A pixel shows one sheet alone if its points lie within so many pixels in depth, though they face us this squarely.
_ONE_SHEET, _FACING = 3, 0.5
#: How bright a sulcus and a gyrus are; and a face that is turned away, as a share of one that looks at us.
_SULCUS, _GYRUS, _TURNED_AWAY = 0.7, 0.85, 0.6


@dataclass(frozen=True)
class Cortex:
    """Pictures of the same shape, with all views side by side.

    Attributes
    ----------
    locations : int array
        On the images' whole grid; -1 where there is none.
    grey, light : arrays
        The brightness of the bare cortex, with NaN around it; and how much light falls on it.
    """

    locations: Array
    grey: Array
    light: Array


@dataclass(frozen=True)
class _Side:
    """One hemisphere. Beside its ``triangles``, each array has one row a vertex."""

    inflated: Array
    triangles: Array
    is_sulcus: Array
    locations: Array


def has_cortex(images: Mapping[str, Image], is_mni: bool) -> bool:
    header = next((image.header for image in images.values()), None)
    if header is None or not header.is_cifti:
        return header is not None and is_mni
    return layout.MESH in images and bool(header.models.nvertices)


def cortex_of(images: Mapping[str, Image]) -> Cortex:
    """From the left side's outer face to the right side's."""
    space = space_of(images)
    sides = _own_sides(space) if isinstance(space, Surface) else _template_sides(space)
    views = [_seen(side, from_left) for side in sides for from_left in (True, False)]
    height = max(len(view[0]) for view in views)

    def side_by_side(part: int, around: float) -> Array:
        return np.hstack(
            [np.pad(view[part], ((0, height - len(view[0])), (0, _GAP)), constant_values=around) for view in views]
        )

    return Cortex(side_by_side(0, -1), side_by_side(1, np.nan), side_by_side(2, 1))


def _template_sides(space: Volume) -> list[_Side]:
    """On fsaverage, a vertex shows the voxel halfway through the cortex."""
    from nilearn import datasets

    meshes = datasets.load_fsaverage("fsaverage5")
    depths = datasets.load_fsaverage_data("fsaverage5", data_type="sulcal").data
    sides = []
    for name in _SIDES:
        pial, white, inflated = (meshes[kind].parts[name] for kind in ("pial", "white_matter", "inflated"))
        middle = (pial.coordinates + white.coordinates) / 2
        voxels = np.round(apply_affine(np.linalg.inv(space.affine), middle)).astype(int)
        is_inside = ((voxels >= 0) & (voxels < space.mask.shape)).all(axis=1)
        locations = np.where(is_inside, np.ravel_multi_index(tuple(voxels.T), space.mask.shape, "clip", "F"), -1)
        sides.append(_Side(inflated.coordinates, inflated.faces, depths.parts[name] > 0, locations))
    return sides


def _own_sides(space: Surface) -> list[_Side]:
    sides = []
    for name in sorted(space.reference.models.nvertices):
        is_own = space.reference.models.name == name
        own = space.within(is_own)
        neighbours = np.asarray(own.neighbours())
        vertices, places = np.nonzero(neighbours >= 0)
        joins = sparse.csr_array((np.ones(vertices.size), (vertices, neighbours[vertices, places])), (own.size,) * 2)
        inflated, counts = own.coordinates, 1 + joins.sum(axis=1)[:, None]
        for _ in range(own.size // _VERTICES_A_ROUND):
            inflated = (inflated + joins @ inflated) / counts
        before, after = (np.linalg.norm(each - inflated.mean(axis=0), axis=1) for each in (own.coordinates, inflated))
        is_sulcus = before - after < np.median(before - after)
        sides.append(_Side(inflated, _triangles(neighbours), is_sulcus, np.flatnonzero(is_own)))
    return sides


def _triangles(neighbours: Array) -> Array:
    """Those in which two later neighbours of a vertex are each other's too."""
    first = np.arange(len(neighbours))
    each = [np.empty((0, 3), dtype=int)]
    for second, third in combinations(neighbours.T, 2):
        is_triangle = (second > first) & (third > first) & (neighbours[second] == third[:, None]).any(axis=1)
        each.append(np.column_stack([first, second, third])[is_triangle])
    return np.vstack(each)


def _seen(side: _Side, from_left: bool) -> tuple[Array, Array, Array]:
    """Each triangle is sprinkled with points, and a pixel shows the nearest one that falls on it."""
    points = side.inflated * ([-1, -1, -1] if from_left else [1, 1, -1])  # towards us, to the right, and down
    points = points - points.min(axis=0)
    points *= (_PIXELS - 1) / points[:, 1:].max()
    corners = points[side.triangles].astype(np.float32)
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1])
    facing = ratio(np.abs(normals[:, 0]), np.linalg.norm(normals, axis=1), otherwise=0)

    steps = int(np.ceil(1.5 * np.quantile(np.linalg.norm(edges[..., 1:], axis=2), 0.95)))
    mixtures = np.array([(one, two, steps - one - two) for one in range(steps + 1) for two in range(steps + 1 - one)])
    depth, across, down = (mixtures.astype(np.float32) / steps @ corners).reshape(-1, 3).T
    shape = tuple(np.round(points[:, [2, 1]].max(axis=0)).astype(int) + 2)
    pixels = np.ravel_multi_index((np.round(down).astype(int), np.round(across).astype(int)), shape)
    nearest = np.full(shape, -1.0, np.float32).ravel()
    farthest = np.full_like(nearest, np.inf)
    np.maximum.at(nearest, pixels, depth)
    np.minimum.at(farthest, pixels, depth)
    shown = np.flatnonzero(depth == nearest[pixels])
    triangle, point = np.divmod(shown, len(mixtures))
    vertex = side.triangles[triangle, mixtures.argmax(axis=1)[point]]

    def picture(values: Array, around: float) -> Array:
        whole = np.full(nearest.size, around, values.dtype)
        whole[pixels[shown]] = values
        return whole.reshape(shape)

    # The medial wall has no data, and through its hole we would see the back of the outer face.
    is_hole = ((nearest - farthest)[pixels[shown]] < _ONE_SHEET) & (facing[triangle] > _FACING)
    is_hole &= depth[shown] < points[:, 0].mean()
    grey = np.where(side.is_sulcus[vertex] | is_hole, _SULCUS, _GYRUS)
    light = _TURNED_AWAY + (1 - _TURNED_AWAY) * facing[triangle]
    return picture(np.where(is_hole, -1, side.locations[vertex]), -1), picture(grey, np.nan), picture(light, 1)
