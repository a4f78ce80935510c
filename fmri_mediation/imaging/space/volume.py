"""Voxels of a mask."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, BinaryIO

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.affines import apply_affine, voxel_sizes

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.errors import InputError
from fmri_mediation.parallel import chunks, thread_map

#: The bounding boxes, in mm, of FSL's, SPM's (old and new) and the 2009c MNI templates.
_MNI_BOXES = np.array(
    [
        [[-90, -126, -72], [90, 90, 108]],
        [[-78, -112, -50], [78, 76, 85]],
        [[-78, -112, -70], [78, 76, 85]],
        [[-96, -132, -78], [96, 96, 114]],
    ]
)
_BOX_TOLERANCE = 4.0
_MNI_LABELS = ("MNI", "MNI305", "MNIColin27", "IXI549Space")
_BAND_ROWS = 16
_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def names_mni(label: str) -> bool:
    """Is this BIDS ``space`` an adult MNI template?"""
    return label.startswith("MNI152") or label in _MNI_LABELS


def looks_like_mni(image: ImageFile) -> bool:
    """Does the header say MNI, or is the grid that of an MNI template?"""
    corners = apply_affine(image.affine, list(product(*((0, size - 1) for size in image.shape))))
    box = np.array([corners.min(axis=0), corners.max(axis=0)])
    return image.in_mni or bool((np.abs(_MNI_BOXES - box).max(axis=(1, 2)) <= _BOX_TOLERANCE).any())


def _upright(image: ImageFile) -> tuple[tuple[int, ...], Array]:
    """The shape and the affine of an image's grid, turned to RAS."""
    orientation = nib.io_orientation(image.affine)
    shape = tuple(int(image.shape[axis]) for axis in np.argsort(orientation[:, 0]))
    return shape, image.affine @ nib.orientations.inv_ornt_aff(orientation, image.shape)


def _described(image: ImageFile) -> str:
    if image.is_cifti:
        return f"{image.shape[0]} grayordinates"
    sizes = ", ".join(f"{size:g}" for size in voxel_sizes(image.affine))
    origin = ", ".join(f"{value:g}" for value in image.affine[:3, 3])
    return f"{' x '.join(map(str, image.shape))} voxels of {sizes} mm, origin {origin}"


def other_grid(image: ImageFile, reference: ImageFile) -> InputError:
    """The refusal of an image that is not on the reference's grid."""
    remedy = "the files to one mesh" if reference.is_cifti else "the images to one grid"
    return InputError(
        f"{image.path}: its grid ({_described(image)}) differs from that of {reference.path} "
        f"({_described(reference)}). Resample {remedy}."
    )


def _banded(matrix: Array, values: Array, out: Array) -> None:
    """matrix @ values, without the zeros that lie far from the matrix's diagonal."""
    reach = np.count_nonzero(matrix[0])
    for rows in chunks(len(matrix), _BAND_ROWS):
        near = slice(max(rows.start - reach + 1, 0), rows.stop + reach - 1)
        np.matmul(matrix[rows, near], values[..., near, :], out=out[..., rows, :])


@dataclass(frozen=True)
class Volume:
    """A mask on the grid of ``reference``, turned to RAS so that a file's axis order changes no result.

    Its V locations are in the order in which the first axis runs fastest.
    """

    reference: ImageFile
    affine: Array
    mask: Array
    is_mni: bool = False
    extension = ".nii.gz"
    notes = ()

    @classmethod
    def whole(cls, image: ImageFile, label: str | None = None, mni: bool | None = None) -> "Volume":
        """Every voxel of an image's grid."""
        shape, affine = _upright(image)
        if mni is None:
            mni = looks_like_mni(image) if label is None else names_mni(label)
        return cls(image, affine, np.ones(shape, dtype=bool, order="F"), mni)

    @cached_property
    def chosen(self) -> Array:
        """For each location of the whole grid: is it one of ours?"""
        return self.mask.ravel(order="F")

    @cached_property
    def coordinates(self) -> Array:
        """Millimetres, shape (V, 3)."""
        return apply_affine(self.affine, np.argwhere(self.mask.T)[:, ::-1])

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def signature(self) -> str:
        """The same for the same grid, in any axis order."""
        return f"{self.mask.shape} voxels, affine {(self.affine[:3].round(2) + 0.0).tolist()}"

    @property
    def spacing(self) -> Array:
        return voxel_sizes(self.affine)

    def within(self, chosen: Array) -> "Volume":
        """The same grid with only the ``chosen`` ones of our locations."""
        return replace(self, mask=self.unmask(chosen))

    def unmask(self, values: Array) -> Array:
        """One value a location, as a 3D array."""
        grid = np.zeros(self.mask.shape, values.dtype, order="F")
        grid.T[self.mask.T] = values
        return grid

    def masked(self, grid: Array) -> Array:
        """The reverse of :meth:`unmask`. A 4D array gives one row a volume."""
        return grid.T[..., self.mask.T]

    def neighbours(self) -> Array:
        """For each location, those that share a face with it, shape (V, 6); -1 where there is none."""
        numbers = np.pad(self.unmask(np.arange(1, self.size + 1)), 1) - 1
        inner = (slice(1, -1),) * 3
        shifted = [np.roll(numbers, step, axis)[inner] for axis in range(3) for step in (1, -1)]
        return np.column_stack([self.masked(grid) for grid in shifted])

    def holds(self, other: Any) -> Array:
        """For each location of another volume: does it fall in our mask?"""
        voxels = np.round(apply_affine(np.linalg.inv(self.affine), other.coordinates)).astype(int)
        on_grid = ((voxels >= 0) & (voxels < self.mask.shape)).all(axis=1)
        on_grid[on_grid] = self.mask[tuple(voxels[on_grid].T)]
        return on_grid

    def same_grid(self, image: ImageFile) -> bool:
        """Are its voxels ours, in any axis order?"""
        if image.is_cifti:
            return False
        shape, affine = _upright(image)
        return shape == self.mask.shape and np.allclose(affine, self.affine, atol=2e-3)

    def index(self, image: ImageFile) -> Array:
        """Where our locations are in a flat volume of ``image``, which must be on our grid."""
        if not self.same_grid(image):
            raise other_grid(image, self.reference)
        if image.shape == self.reference.shape and np.array_equal(image.affine, self.reference.affine):
            return self._reference_index
        return self._index(image)

    @cached_property
    def _reference_index(self) -> Array:
        return self._index(self.reference)

    def _index(self, image: ImageFile) -> Array:
        positions = np.arange(self.mask.size).reshape(image.shape, order="F")
        return self.masked(nib.apply_orientation(positions, nib.io_orientation(image.affine)))

    def sample(self, image: ImageFile, interpolation: str, jobs: int | None = 1) -> Array:
        """An image's volumes at our locations, shape (volumes, V), resampled if need be. NaN becomes zero."""
        if image.is_cifti:
            raise InputError(f"{image.path}: this is CIFTI, but the runs are volumes. Give a NIfTI image.")
        sampled = np.empty((image.frames, self.size), np.float32)
        if self.same_grid(image):
            index = self.index(image)
            for row, volume in zip(sampled, image.volumes(), strict=True):
                row[:] = np.nan_to_num(volume[index], posinf=0, neginf=0)
            return sampled
        from scipy import ndimage

        volumes = [np.nan_to_num(volume.astype(np.float32), posinf=0, neginf=0) for volume in image.volumes()]
        voxels = apply_affine(np.linalg.inv(image.affine), self.coordinates).T
        order = {"nearest": 0, "linear": 1}[interpolation]

        def resample(index: int) -> None:
            grid = volumes[index].reshape(image.shape, order="F")
            ndimage.map_coordinates(grid, voxels, sampled[index], order, "grid-constant")

        thread_map(resample, range(len(volumes)), jobs)
        return sampled

    def smooth(self, frames: Array, fwhm: float, jobs: int | None) -> None:
        """Smooth rows of shape (n, V) in place: three matrix products on the mask's bounding box."""
        from scipy import ndimage

        box = self.mask.T[ndimage.find_objects(self.mask.T.astype(np.uint8))[0]]
        inside = np.flatnonzero(box)
        sigmas = fwhm / _FWHM_PER_SIGMA / self.spacing[::-1]
        along_z, along_y, along_x = (
            ndimage.gaussian_filter1d(np.eye(size, dtype=np.float32), sigma, axis=0)
            for size, sigma in zip(box.shape, sigmas, strict=True)
        )

        def smooth_some(rows: slice) -> None:
            grid, first, second = np.zeros((3, box.size), np.float32)
            for frame in frames[rows]:
                grid[inside] = frame
                _banded(along_x, grid.reshape(-1, len(along_x)).T, first.reshape(-1, len(along_x)).T)
                _banded(along_y, first.reshape(box.shape), second.reshape(box.shape))
                _banded(along_z, second.reshape(len(along_z), -1), first.reshape(len(along_z), -1))
                np.take(first, inside, out=frame, mode="clip")

        thread_map(smooth_some, chunks(len(frames), 16), jobs)

    def write(
        self, file: BinaryIO, maps: Iterable[Array], names: list[str], background: float = 0.0, tr: float = 1.0
    ) -> None:
        """Stream maps into a gzipped NIfTI file on the reference's own grid. The same values give the same bytes.

        With no ``names``, the one map becomes a 3D image.
        """
        header = nib.Nifti1Header()
        header.set_data_shape((*self.reference.shape, len(names)) if names else self.reference.shape)
        header.set_data_dtype(np.float32)
        code = "mni" if self.is_mni else "aligned"
        header.set_sform(self.reference.affine, code)
        header.set_qform(self.reference.affine, code)
        header.set_xyzt_units("mm", "sec")
        header["pixdim"][4] = tr
        header["vox_offset"] = header.single_vox_offset
        volume = np.full(self.mask.size, background, np.float32)
        with igzip.IGzipFile("", "wb", 1, file, mtime=0) as packed:
            packed.write(header.binaryblock + bytes(4))  # the four bytes say that no extension follows
            for values in maps:
                volume[self._reference_index] = values
                packed.write(volume.tobytes())
