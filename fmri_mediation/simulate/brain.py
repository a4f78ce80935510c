"""A synthetic brain: where its sources are, and the images that their series make."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import named_regions
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.imaging.anatomy import template
from fmri_mediation.imaging.space import Volume
from fmri_mediation.parallel import chunks
from fmri_mediation.simulate.scenario import Scenario

#: In image units, about a mean of 10,000: a source's standard deviation at its peak, and the noise's at 2 mm.
SIGNAL, _NOISE = 100.0, 150.0
#: In mm: a blob's standard deviation, its least depth in the brain, and its least distance from the outcome.
_BLOB, _DEPTH, _CLEARANCE = 7.0, 9.0, 30.0
#: The outcome is a patch of this radius in mm and this strength, which is too small for ICA to find.
_PATCH_RADIUS, PATCH_STRENGTH = 5.0, 0.4
_SECOND_BLOB = 0.6
#: HCP's grid: its size and its first corner, in mm.
_EXTENT, _CORNER = (180, 216, 180), (90, -126, -72)


@dataclass(frozen=True)
class Brain:
    """``pairs`` holds the centres of each source's two blobs, shape (sources, 2, 3). ``mean`` has shape (V,)."""

    space: Volume
    mean: Array
    pairs: Array

    @classmethod
    def of(cls, scenario: Scenario) -> "Brain":
        """The MNI brain on HCP's grid, or on a coarser one with the same corner."""
        size = scenario.voxel_size
        shape = tuple(int(extent // size) + 1 for extent in _EXTENT)
        affine = nib.affines.from_matvec(np.diag([-size, size, size]), _CORNER)
        whole = Volume.whole(ImageFile(Path(), shape, 1, affine, 0.0, in_mni=True))
        values, placed = template()
        voxels = nib.affines.apply_affine(np.linalg.inv(placed), whole.coordinates).T
        inside = ndimage.map_coordinates(ndimage.binary_fill_holes(values > 0.2), voxels, order=0)
        intensity = ndimage.map_coordinates(values, voxels[:, inside], order=1)
        space = replace(whole.within(inside), is_mni=True)
        return cls(space, 14_000 - 6000 * intensity, _spread_evenly(space, scenario))

    def maps(self, outcome_is_source: bool) -> Array:
        """The sources' maps and then the outcome's, shape (sources + 1, V)."""
        places = self.space.coordinates
        maps = np.empty((len(self.pairs) + 1, self.space.size), np.float32)
        for row, pair in zip(maps, self.pairs, strict=False):
            row[:] = [1, _SECOND_BLOB] @ _blob(np.linalg.norm(places - pair[:, None], axis=2))
        distance = _from_outcome(self.space)
        maps[-1] = _blob(distance) if outcome_is_source else PATCH_STRENGTH * (distance <= _PATCH_RADIUS)
        return maps * (maps > 1e-4)

    def images(self, series: Array, maps: Array, everywhere: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Each frame, from series of shape (frames, maps) and a signal of shape (frames,) that all voxels share."""
        noise = np.float32(_NOISE * 2 / self.space.spacing[0])
        loadings = SIGNAL * series.astype(np.float32)
        for part in chunks(len(series), 16):
            white = rng.standard_normal((part.stop - part.start, self.space.size), np.float32)
            yield from white * noise + loadings[part] @ maps + self.mean + everywhere[part, None]

    def write(self, path: Path, maps: Iterable[Array], count: int, tr: float = 1.0) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            self.space.write(file, maps, [""] * count, tr=tr)


def _blob(distance: Array) -> Array:
    return np.exp(-(distance**2) / (2 * _BLOB**2))


def _from_outcome(space: Volume) -> Array:
    return np.linalg.norm(space.coordinates - named_regions()["BA44"], axis=1)


def _spread_evenly(space: Volume, scenario: Scenario) -> Array:
    """Each new centre is the free place that lies farthest from all before it."""
    rng = np.random.default_rng([scenario.seed, 0])
    depth = space.masked(ndimage.distance_transform_edt(space.mask, space.spacing))
    free = space.coordinates[(depth >= _DEPTH) & (_from_outcome(space) > _CLEARANCE)]
    centres = [free[rng.integers(len(free))]]
    room = np.full(len(free), np.inf)
    while len(centres) < 2 * scenario.components:
        room = np.minimum(room, np.linalg.norm(free - centres[-1], axis=1))
        centres.append(free[room.argmax()])
    return rng.permutation(centres).reshape(scenario.components, 2, 3)
