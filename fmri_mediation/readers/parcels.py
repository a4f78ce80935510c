"""The atlas that region series came from, which says where each region lies."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.atlases import name_parcels, whole_labels
from fmri_mediation.datasets.images import open_image
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.maps import Image, MemoryImage, geometry_of
from fmri_mediation.imaging.space import Space, whole_space
from fmri_mediation.imaging.summary import peak_among
from fmri_mediation.names import folded, is_numbered, natural_order
from fmri_mediation.record import layout
from fmri_mediation.sources import Source


@dataclass(frozen=True)
class Parcels:
    """The parcels of some regions, which go by a parcel's name, its label, or its place among all.

    Attributes
    ----------
    keys : dict
        Each parcel's value in ``labels``, which has one for each location.
    middles : dict
        Each parcel's millimetres.
    """

    space: Space
    labels: Array
    keys: dict[str, int]
    middles: dict[str, Array]

    @classmethod
    def of(cls, path: Source, surfaces: tuple[Path, ...], regions: list[str]) -> "Parcels":
        atlas = open_image(path)
        space = whole_space(atlas, "fsLR" if atlas.is_cifti else None, None, surfaces)
        parcels = name_parcels(atlas)
        maps = space.sample(atlas, "nearest")
        if atlas.frames > 1:
            members = [np.flatnonzero(row == row.max()) for row in maps]
            labels = np.where(maps.max(axis=0) > 0, np.take(parcels.keys, maps.argmax(axis=0)), 0)
        else:
            labels = whole_labels(maps[0], atlas)
            inside = np.flatnonzero(labels)
            members = [inside[labels[inside] == key] for key in parcels.keys]
        flat = np.zeros(space.size)
        middles = [space.coordinates[peak_among(flat, among, space.coordinates)] for among in members]
        names = parcels.names
        if is_numbered(regions) and not set(regions) <= {*map(str, parcels.keys), *names}:
            if len(regions) != len(names):
                raise InputError(
                    f"{path}: the series' {len(regions)} columns are numbered by position, and this atlas has "
                    f"{len(names)} parcels. Give the atlas that made them, or head each column with its parcel's name."
                )
            names = sorted(regions, key=natural_order)
        places = {folded(name): place for each in (map(str, parcels.keys), names) for place, name in enumerate(each)}
        keys = {name: parcels.keys[place] for name, place in places.items()}
        return cls(space, labels, keys, {name: middles[place] for name, place in places.items()})

    def images(self, names: list[str]) -> dict[str, Image]:
        """One in which these regions are numbered from 1, so that a cohort can paint them."""
        numbers = np.zeros(max(self.labels.max(), *self.keys.values()) + 1, np.float32)
        for number, name in enumerate(map(folded, names), 1):
            if name in self.keys:
                numbers[self.keys[name]] = number
        return {layout.PARCELS: MemoryImage(self.space, numbers[self.labels][None], [])} | geometry_of(self.space)
