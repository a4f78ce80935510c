"""A stack of images, such as a run or one image a person, and reading it into a matrix."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.space import Space
from fmri_mediation.parallel import chunks

#: A stack is refused if under this share of the brain has usable values in every frame.
_LEAST_VALID = 0.5
_BLOCK = 4096


@dataclass(frozen=True)
class Matrix:
    """A stack as (frames, V) float32, less each location's ``mean``. Locations that are not ``valid`` are zero."""

    data: Array
    mean: Array
    valid: Array

    def within(self, chosen: Array) -> "Matrix":
        return Matrix(self.data[:, chosen], self.mean[chosen], self.valid[chosen])


class Bookmark:
    """Our place in a compressed file that several stacks share. Each reads on from there, and not from the start."""

    def __init__(self) -> None:
        self._reading = threading.Lock()
        self._stream: Iterator[Array] = iter(())
        self._next = np.inf

    def volumes(self, image: ImageFile, indices: list[int]) -> Iterator[Array]:
        with self._reading:
            for index in indices:
                if index < self._next:
                    self._stream = image.volumes()
                    self._next = 0
                skipped = int(index - self._next)
                self._next = np.inf  # in case the reading fails
                volume = next(islice(self._stream, skipped, None))
                self._next = index + 1
                yield volume


@dataclass(frozen=True)
class Stack:
    """Images whose volumes follow each other.

    Attributes
    ----------
    keep : bool array of shape (frames,)
        False for the frames that are ignored.
    drift : float or None
        The number of slow cosines to remove for each frame; None if the frames are no time series.
    mask : Path or None
        The stack's own brain mask.
    rows : rising int array of shape (frames,), or None
        Which of the images' volumes are this stack's, if not all are.
    bookmark : Bookmark or None
        For one compressed file that other stacks read too.
    """

    name: str
    images: list[ImageFile]
    keep: Array
    drift: float | None
    mask: Path | None = None
    rows: Array | None = None
    bookmark: Bookmark | None = None

    @property
    def choice(self) -> str:
        """A digest of which volumes of its files it holds."""
        return digest(self.rows, [image.picks for image in self.images])

    def frames(self, space: Space, most: int | None = None) -> Iterator[Array]:
        """The first ``most`` frames, or all of them, at the space's locations."""
        wanted = (np.arange(self.keep.size) if self.rows is None else self.rows)[:most]
        start = 0
        for image in self.images:
            own = wanted[(wanted >= start) & (wanted < start + image.frames)] - start
            start += image.frames
            if own.size:
                index = space.index(image)
                volumes = self.bookmark.volumes(image, own.tolist()) if self.bookmark else image.volumes(own.tolist())
                yield from (volume.take(index) for volume in volumes)

    def read(self, space: Space) -> Matrix:
        """A location is valid if its kept frames are finite and vary."""
        data = np.empty((self.keep.size, space.size), np.float32)
        for row, frame in zip(data, self.frames(space), strict=True):
            row[:] = frame
        mean = np.empty(space.size, np.float32)
        valid = np.empty(space.size, dtype=bool)
        with np.errstate(invalid="ignore"):
            for part in chunks(space.size, _BLOCK):
                block = data[:, part]
                kept = block if self.keep.all() else block[self.keep]
                mean[part] = kept.mean(axis=0)
                valid[part] = np.isfinite(mean[part]) & (kept.max(axis=0) > kept.min(axis=0))
                block -= mean[part]
        data[:, ~valid] = 0
        data[~self.keep] = 0
        return Matrix(data, np.nan_to_num(mean, posinf=0, neginf=0), valid)

    def read_brain(self, space: Space) -> Matrix:
        """As :meth:`read`, for the whole brain, most of which must be valid."""
        matrix = self.read(space)
        if matrix.valid.mean() < _LEAST_VALID:
            raise InputError(
                f"{self.images[0].path}: {np.sum(~matrix.valid):,} of {matrix.valid.size:,} brain locations are "
                "constant or hold NaN in some frame. Remove the broken frames, or give a tighter --mask."
            )
        return matrix
