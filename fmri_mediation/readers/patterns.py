"""``--patterns``: fixed weight maps, such as a pain signature."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fmri_mediation.arrays import digest
from fmri_mediation.datasets.images import ImageFile
from fmri_mediation.errors import InputError, listed
from fmri_mediation.imaging.components import Components, check_map_count, coverage_of
from fmri_mediation.imaging.region import open_atlas
from fmri_mediation.imaging.space import Space
from fmri_mediation.record.notes import Note
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Stage, Step, step
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

LEARNT = "pattern"


@dataclass(frozen=True)
class Patterns:
    """It stands where ``SuppliedMaps`` does. A pattern that is yet to be learnt has no images, and even weights."""

    images: list[ImageFile]
    notes: list[Note] = field(default_factory=list)

    @classmethod
    def find(cls, settings: Settings, space: Space) -> "Patterns":
        if settings.learns_pattern:
            if not settings.table:
                raise InputError("--patterns learn is for `fit`, with one image a person or a trial. Give weight maps.")
            return cls([])
        images = [open_atlas(each, space) for each in settings.patterns]
        for image in images:
            if image.is_cifti != space.reference.is_cifti:
                raise InputError(f"{image.path}: one of maps and runs is CIFTI, the other NIfTI. Give one kind.")
            check_map_count(image, image.frames)
        found = cls(images, [note for image in images for note in image.notes])
        if repeated := listed(name for name, count in Counter(found.names).items() if count > 1):
            raise InputError(f"--patterns: several files are called {repeated}. Give each a name of its own.")
        return found

    @property
    def description(self) -> str:
        return f"patterns, {listed(image.path for image in self.images) or 'to be learnt'}"

    @property
    def names(self) -> list[str]:
        """Those of the files. The volumes of one file are numbered."""
        names = []
        for image in self.images:
            name = re.sub(r"(\.dscalar)?\.(nii|img|hdr)(\.gz)?$", "", image.path.name)
            names += [name] if image.frames == 1 else [f"{name}_{number}" for number in range(1, image.frames + 1)]
        return names or [LEARNT]

    @property
    def files(self) -> list[Source]:
        return [file for image in self.images for file in image.files]

    def steps(self, count: int, chosen: str) -> list[Step]:
        if not self.images:
            return []
        return [
            mediators_step(count, "fixed pattern", f"{chosen} ({listed(self.names)})"),
            step(Stage.VARIABLES, "A pattern's response was the dot product of its weights with each image."),
        ]

    def components(self, space: Space, checksum: Callable[[Source], str], jobs: int | None) -> Components:
        if not self.images:
            return Components(np.full((1, space.size), 1 / space.size, np.float32), self.names, "patterns", LEARNT, [])
        maps = np.vstack([space.sample(image, "linear", jobs) for image in self.images])
        if empty := listed(name for name, weights in zip(self.names, maps, strict=True) if not weights.any()):
            raise InputError(f"--patterns: {empty} has no weight in the brain mask. Give maps in the images' space.")
        coverage = np.concatenate([coverage_of(image, space, are_weights=True) for image in self.images])
        fingerprint = digest(list(map(checksum, self.files)))
        return Components(maps, self.names, "patterns", fingerprint, [], coverage)
