"""Mediator maps that the user already has: MELODIC's, or an atlas."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fmri_mediation.datasets.atlases import Parcels, label_table, name_parcels
from fmri_mediation.datasets.images import ImageFile, open_image
from fmri_mediation.datasets.melodic import find_melodic, melodic_maps
from fmri_mediation.errors import InputError
from fmri_mediation.imaging.components import Components, check_map_count, check_melodic, from_atlas, from_melodic
from fmri_mediation.imaging.region import open_atlas
from fmri_mediation.imaging.space import Space
from fmri_mediation.names import numbered
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.settings import Settings
from fmri_mediation.sources import InMemory, Source


@dataclass(frozen=True)
class SuppliedMaps:
    """An atlas if it has ``parcels``, and else MELODIC's maps."""

    image: ImageFile
    parcels: Parcels | None
    notes: list[Note]

    @classmethod
    def find(cls, settings: Settings, space: Space, places: list[Path], task: str) -> "SuppliedMaps | None":
        """The maps asked for; or else a MELODIC folder in ``places`` that suits the runs; or else None."""
        is_cifti = space.reference.is_cifti
        if settings.atlas:
            image = open_atlas(settings.atlas, space)
        elif isinstance(settings.melodic, InMemory):
            image = open_image(settings.melodic)
        elif settings.melodic not in (None, "none"):
            image = open_image(melodic_maps(Path(str(settings.melodic)), is_cifti))
        elif settings.melodic is None and not is_cifti and (folder := find_melodic(places, task)):
            image = open_image(melodic_maps(folder))
        else:
            return None
        if image.is_cifti != is_cifti:
            raise InputError(f"{image.path}: one of maps and runs is CIFTI, the other NIfTI. Give one kind.")
        check_map_count(image, image.frames)
        parcels = name_parcels(image) if settings.atlas else None
        notes = [*image.notes, *(parcels.notes if parcels else check_melodic(image, space))]
        if parcels:
            check_map_count(image, len(parcels.keys))
        return cls(image, parcels, notes)

    @property
    def description(self) -> str:
        return f"{'atlas' if self.parcels else 'MELODIC'}, {self.image.path}"

    @property
    def names(self) -> list[str]:
        return self.parcels.names if self.parcels else numbered(self.image.frames)

    @property
    def files(self) -> list[Source]:
        table = label_table(self.image.path) if self.parcels else None
        return [*self.image.files, table] if table else list(self.image.files)

    def steps(self, count: int, chosen: str) -> list[Step]:
        """``chosen`` is a clause that says how the ``count`` mediators were picked."""
        if not self.parcels:
            return [mediators_step(count, "independent component", f"{chosen}, from MELODIC (Beckmann & Smith, 2004)")]
        how = (
            "the mean of its voxels"
            if self.image.frames == 1
            else "its weight in a regression of each image on all maps"
        )
        return [
            mediators_step(count, "parcel", f" of the atlas {self.image.path.name}{chosen}"),
            step(Stage.VARIABLES, f"Each was {how}."),
        ]

    def components(self, space: Space, checksum: Callable[[Source], str], jobs: int | None) -> Components:
        fingerprint = checksum(self.image.path)[:32]
        if self.parcels:
            return from_atlas(self.image, self.parcels, space, fingerprint, jobs)
        return from_melodic(self.image, space, fingerprint, jobs)
