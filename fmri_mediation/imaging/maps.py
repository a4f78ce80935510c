"""A result's images, which behave alike in memory and on the disk."""

import gzip
import io
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.imaging.space import Space, Surface, whole_space
from fmri_mediation.names import numbered
from fmri_mediation.record import layout


@dataclass(frozen=True)
class MemoryImage:
    """Maps of shape (count, V) at the locations of a space.

    Attributes
    ----------
    names : list of str
        One for each map. With none, the one map is a 3D image.
    cutoffs : array of shape (count, 2), or None
        Each map is zero between these.
    background : float
        The value outside the space.
    """

    space: Space
    values: Array
    names: list[str]
    cutoffs: Array | None = None
    background: float = 0.0

    @property
    def header(self) -> ImageFile:
        return self.space.reference

    @property
    def extension(self) -> str:
        return self.space.extension

    def _maps(self, indices: list[int]) -> Iterator[Array]:
        for index in indices:
            row = self.values[index]
            if self.cutoffs is None:
                yield row
            else:
                low, high = self.cutoffs[index].tolist()
                yield np.where((row <= low) | (row >= high), row, 0)

    def maps(self, indices: list[int]) -> Array:
        """These maps at every location of the whole grid, shape (len(indices), locations)."""
        whole = np.full((len(indices), self.space.chosen.size), self.background, np.float32)
        for row, values in zip(whole, self._maps(indices), strict=True):
            row[self.space.chosen] = values
        return whole

    def each_map(self) -> Iterator[Array]:
        return (self.maps([index])[0] for index in range(len(self.values)))

    @cached_property
    def encoded(self) -> bytes:
        """The file's content. It is kept, as every question of a subject writes the same maps."""
        file = io.BytesIO()
        self.space.write(file, self._maps(list(range(len(self.values)))), self.names, self.background)
        return file.getvalue()

    def write(self, path: Path) -> None:
        path.write_bytes(self.encoded)

    def load(self) -> Any:
        if self.header.is_cifti:
            return nib.Cifti2Image.from_bytes(self.encoded)
        return nib.Nifti1Image.from_bytes(gzip.decompress(self.encoded))


@dataclass(frozen=True)
class DiskImage:
    """The same, in a result's folder."""

    path: Path

    @cached_property
    def header(self) -> ImageFile:
        return open_image(self.path)

    @property
    def extension(self) -> str:
        return "".join(self.path.suffixes)

    def maps(self, indices: list[int]) -> Array:
        """These maps at every location of the whole grid, shape (len(indices), locations)."""
        places = whole_space(self.header).index(self.header)
        whole = np.empty((len(indices), places.size), np.float32)
        for index, volume in zip(sorted(indices), self.header.volumes(sorted(indices)) if indices else (), strict=True):
            whole[indices.index(index)] = volume[places]
        return whole

    def each_map(self) -> Iterator[Array]:
        places = whole_space(self.header).index(self.header)
        return (volume[places] for volume in self.header.volumes())

    def write(self, path: Path) -> None:
        shutil.copyfile(self.path, path)

    def load(self) -> Any:
        return nib.load(self.path)


Image = MemoryImage | DiskImage


def geometry_of(whole: Space) -> dict[str, Image]:
    """The images that say where a CIFTI file's grayordinates are, and which lie next to which."""
    if not isinstance(whole, Surface):
        return {}
    images: dict[str, Image] = {layout.COORDINATES: MemoryImage(whole, whole.places.T, ["x", "y", "z"])}
    if whole.mesh is not None:
        images[layout.MESH] = MemoryImage(whole, whole.mesh.T, numbered(whole.mesh.shape[1], "neighbour"))
    return images


def space_of(images: Mapping[str, Image]) -> Space:
    """The whole grid of a result's images, with whatever geometry they hold."""
    whole = whole_space(next(iter(images.values())).header)
    if isinstance(whole, Surface) and layout.COORDINATES in images:
        whole = replace(whole, places=np.transpose(list(images[layout.COORDINATES].each_map())).astype(float))
    if isinstance(whole, Surface) and layout.MESH in images:
        whole = replace(whole, mesh=np.transpose(list(images[layout.MESH].each_map())).astype(int))
    return whole


def encode_all(images: Iterable[Image]) -> list[bytes]:
    """Compress the images that are in memory, ahead of their being written."""
    return [image.encoded for image in images if isinstance(image, MemoryImage)]
