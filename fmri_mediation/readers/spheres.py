"""``--atlas`` as a table of coordinates: each mediator is the mean of a sphere."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fmri_mediation.arrays import Array, digest
from fmri_mediation.datasets.atlases import read_spheres
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.components import MAX_MAPS, Components
from fmri_mediation.imaging.space import Space
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Span, Stage, Step, step
from fmri_mediation.sources import Source

#: A voxel whose centre lies on a sphere's surface belongs to it, within this many mm.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Spheres:
    """It stands where ``SuppliedMaps`` does. ``whole`` is the images' grid, with no mask."""

    table: Source
    centres: dict[str, Array]
    radii: Array
    whole: Space
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def find(cls, table: Source, radius: float, whole: Space) -> "Spheres":
        centres, radii = read_spheres(table, radius)
        if len(centres) > MAX_MAPS:
            raise InputError(f"{table}: {len(centres):,} spheres is over the limit of {MAX_MAPS:,}. Use fewer.")
        if np.isnan(whole.coordinates).any():
            raise InputError(f"{table}: spheres need the vertices' coordinates, which CIFTI lacks. Give --surfaces.")
        return cls(table, centres, radii, whole)

    @property
    def description(self) -> str:
        return f"spheres, {self.table}"

    @property
    def names(self) -> list[str]:
        return list(self.centres)

    @property
    def files(self) -> list[Source]:
        return [self.table]

    def steps(self, count: int, chosen: str) -> list[Step]:
        return [
            mediators_step(count, "sphere", f" at given coordinates{chosen}", [] if chosen else self.names),
            step(Stage.VARIABLES, "Each was the mean of the voxels within ", Span.of(*self.radii), " mm."),
        ]

    def components(self, space: Space, checksum: Callable[[Source], str], jobs: int | None) -> Components:
        from scipy.spatial import KDTree

        locations = KDTree(self.whole.coordinates)
        places = np.cumsum(space.chosen) - 1
        maps = np.zeros((len(self.centres), space.size), np.float32)
        coverage = np.zeros(len(maps))
        for index, (centre, radius) in enumerate(zip(self.centres.values(), self.radii, strict=True)):
            # As in nilearn, a sphere with no radius is its nearest voxel.
            members = locations.query_ball_point(centre, radius + _ROUNDING) if radius else [locations.query(centre)[1]]
            inside = [member for member in members if space.chosen[member]]
            maps[index, places[inside]] = 1
            coverage[index] = len(inside) / max(len(members), 1)
        fingerprint = digest(checksum(self.table), self.radii)
        return Components(maps, self.names, "atlas", fingerprint, [], coverage, are_spheres=True)
