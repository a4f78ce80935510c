"""What each component is: its threshold, peak, clusters and warning flags."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.anatomy import in_template_brain, region_names
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.mixture import mixture_cutoffs
from fmri_mediation.imaging.neighbours import kept_apart
from fmri_mediation.imaging.region import Region
from fmri_mediation.imaging.space import Space, Volume

PEAK_COLUMNS = ["peak_x", "peak_y", "peak_z"]
CLUSTER_COLUMNS = ["mediator", "sign", "size_mm3", "peak_value", *PEAK_COLUMNS, "region"]
#: A map holds the outcome's own signal if it reaches this share of its peak in the region. A true mediator shows
#: there too, but weakly.
OWN_SIGNAL_REACH = 0.5
#: It also does if this share of its thresholded energy lies in the region and its margin.
_OWN_SIGNAL_ENERGY = 1 / 3
#: Above this share of its peak, the region is on the map's edge.
EDGE_REACH = 0.25
#: Figures show this share of a pattern's weights.
SHOWN_WEIGHTS = 0.1
_CLUSTERS_A_MAP = 5
#: Outside MNI space, the mask's outer layer stands for "outside the brain" only for voxels up to this many mm.
_COARSEST_VOXEL = 5


def placed(points: Array, is_mni: bool) -> dict[str, object]:
    """The columns that say where points of shape (count, 3) are."""
    names = region_names(points) if is_mni else [None] * len(points)
    return {**dict(zip(PEAK_COLUMNS, points.T.round(3), strict=True)), "region": pd.array(names, dtype="str")}


def peak_among(values: Array, among: Array, places: Array) -> int:
    """The location with the largest value. On a plateau, such as a parcel, it is the one nearest the middle."""
    top = among[values[among] == values[among].max()]
    points = np.nan_to_num(places[top])
    return int(top[np.sum((points - points.mean(axis=0)) ** 2, axis=1).argmin()])


def cutoffs_of(components: Components, jobs: int | None) -> Array:
    """Shape (K, 2). ICA maps are thresholded by a mixture model, atlas maps at half their maximum, and
    patterns at their largest weights."""
    maps = components.maps
    if components.are_patterns:
        limits = np.array([np.quantile(np.abs(row[row != 0]), 1 - SHOWN_WEIGHTS, method="lower") for row in maps])
        return np.column_stack([-limits, limits])
    if components.is_atlas:
        return np.column_stack([np.full(len(maps), -np.inf), maps.max(axis=1) / 2])
    return mixture_cutoffs(maps, jobs)


@dataclass(frozen=True)
class MapSummary:
    """Components in their space, described once for every question that is asked of them."""

    space: Space
    components: Components
    cutoffs: Array
    _clusters: dict[int, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def _survivors(self) -> list[Array]:
        """For each map, the locations that pass its threshold."""
        limits = zip(self.components.maps, self.cutoffs.tolist(), strict=True)
        return [np.flatnonzero((row <= low) | (row >= high)) for row, (low, high) in limits]

    def kept_apart(self, margin: float) -> tuple[Array, Array]:
        """For an atlas: the locations between its parcels, and the pairs that are too close even without those."""
        return kept_apart(self._survivors, self.space.coordinates, margin)

    def thresholded(self, index: int) -> Array:
        kept = np.zeros(self.space.size, np.float32)
        kept[self._survivors[index]] = self.components.maps[index, self._survivors[index]]
        return kept

    @cached_property
    def peaks(self) -> Array:
        """Each map's highest location."""
        places = self.space.coordinates
        heights = np.abs(self.components.maps) if self.components.are_patterns else self.components.maps
        return np.array([peak_among(row, np.flatnonzero(row == row.max()), places) for row in heights])

    def _energy_share(self, where: Array) -> Array:
        """The share of each thresholded map's sum of squares that lies in these locations."""
        shares = []
        for row, survivors in zip(self.components.maps, self._survivors, strict=True):
            energy = row[survivors] ** 2
            shares.append(energy[where[survivors]].sum() / max(energy.sum(), 1e-30))
        return np.array(shares)

    def _outside_tissue(self) -> Array:
        """Outside the template's tissue; for other volumes of fine voxels, on the mask's outer layer."""
        space = self.space
        if isinstance(space, Volume) and space.is_mni:
            return ~in_template_brain(space.coordinates)
        if isinstance(space, Volume) and space.spacing.max() <= _COARSEST_VOXEL and min(space.mask.shape) > 10:
            from scipy import ndimage

            return ~space.masked(ndimage.binary_erosion(space.mask, border_value=1))
        return np.zeros(space.size, dtype=bool)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a component, with its place."""
        columns = placed(self.space.coordinates[self.peaks], self.space.is_mni)
        columns["outside_brain"] = self._energy_share(self._outside_tissue()) > 0.5
        if self.components.coverage is not None:
            columns["coverage"] = self.components.coverage
        return pd.DataFrame(columns)

    def reach(self, region: Region) -> Array:
        """Each map's largest size inside the region, as a share of its peak.

        It is zero for a pattern, as a large weight does not say that the region is part of it.
        """
        maps = self.components.maps
        if self.components.are_patterns:
            return np.zeros(len(maps))
        heights = maps[np.arange(len(maps)), self.peaks]
        return np.abs(maps[:, region.inside]).max(axis=1) / np.maximum(heights, 1e-30)

    def overlaps(self, region: Region) -> Array:
        """Which maps hold the region's own signal."""
        peaks_there = region.zone[self.peaks]
        lies_there = self._energy_share(region.zone) > _OWN_SIGNAL_ENERGY
        return peaks_there | lies_there | (self.reach(region) > OWN_SIGNAL_REACH)

    def clusters(self, indices: list[int]) -> pd.DataFrame:
        """The five heaviest clusters of each of these thresholded maps; none for surfaces."""
        for index in indices:
            if index not in self._clusters and isinstance(self.space, Volume):
                self._clusters[index] = self._clusters_of(index, self.space)
        tables = [self._clusters[index] for index in indices if len(self._clusters.get(index, ()))]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=CLUSTER_COLUMNS)

    def _clusters_of(self, index: int, space: Volume) -> pd.DataFrame:
        from scipy import ndimage

        kept = self.thresholded(index)
        found = []
        for sign in (1, -1):
            labels = space.masked(ndimage.label(space.unmask(sign * kept > 0))[0])
            masses = np.bincount(labels, np.abs(kept))[1:]
            for label in np.argsort(-masses)[:_CLUSTERS_A_MAP]:
                found.append((masses[label], sign, np.flatnonzero(labels == label + 1)))
        found = sorted(found, key=lambda cluster: -cluster[0])[:_CLUSTERS_A_MAP]
        peaks = np.array([peak_among(sign * kept, members, space.coordinates) for _, sign, members in found], dtype=int)
        columns = {
            "mediator": self.components.names[index],
            "sign": ["positive" if sign > 0 else "negative" for _, sign, _ in found],
            "size_mm3": [round(members.size * float(space.spacing.prod())) for _, _, members in found],
            "peak_value": kept[peaks].astype(float),
        }
        return pd.DataFrame(columns | placed(space.coordinates[peaks], space.is_mni))
