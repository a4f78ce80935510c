"""``--maps``: the components of an earlier result, unchanged, so that they have the same names in a new sample."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.images import open_image
from fmri_mediation.errors import InputError, listed
from fmri_mediation.imaging.components import Components
from fmri_mediation.imaging.space import Space
from fmri_mediation.readers.supplied_maps import SuppliedMaps
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.sentences import mediators_step
from fmri_mediation.record.steps import Step
from fmri_mediation.results.loading import open_result
from fmri_mediation.sources import Source

#: A folder of many results is judged by this many of them.
_MOST_COMPARED = 20


@dataclass(frozen=True)
class EarlierMaps(SuppliedMaps):
    """Components, with the record of the result that found them."""

    record: Record

    @classmethod
    def of_result(cls, folder: Path, whole: Space) -> "EarlierMaps":
        """``folder`` holds one result, or several with the same components. A cohort's own result comes first."""
        folders = [folder] if layout.whole_results(folder) else sorted(layout.results_under(folder))
        results = list(map(open_result, folders[:_MOST_COMPARED]))
        if not results:
            raise InputError(f"{folder}: no finished result is here. Give --maps the folder of an earlier result.")
        if len({result.record.components_fingerprint for result in results}) > 1:
            raise InputError(
                f"{folder}: its results have different components. Give --maps one of {listed(folders, 3)}."
            )
        record = results[0].record
        if record.mediator_source not in ("CanICA", "MELODIC"):
            raise InputError(f"{folder}: its mediators are no components. Give the same regions again, without --maps.")
        if (record.subject_settings or record.settings).get("mediators"):
            raise InputError(
                f"{folder}: it was made with --mediators, and so holds only some of the maps that its series came "
                "from. Give --maps a result with all of them, and choose with --mediators again."
            )
        image = open_image(results[0].components)
        if image.is_cifti != whole.reference.is_cifti:
            raise InputError(f"{image.path}: one of maps and runs is CIFTI, the other NIfTI. Give one kind.")
        if whole.same_grid(image):
            return cls(image, None, [], record)
        if not (record.mni and whole.is_mni):
            raise InputError(
                f"{image.path}: these maps are on another grid, and not both are in MNI space. Resample the runs."
            )
        note = Note("maps-resampled", "The earlier result's maps were resampled to the runs' grid.")
        return cls(image, None, [note], record)

    def mask(self, whole: Space, own: Array) -> Array:
        """That in which our ICA found the maps, as its own subjects had it; else the subject's ``own``."""
        if self.record.mediator_source != "CanICA":
            return own
        return whole.sample(self.image.picking([0]), "nearest")[0] != 0

    @property
    def description(self) -> str:
        return f"an earlier result's components, {self.image.path}"

    def steps(self, count: int, chosen: str) -> list[Step]:
        origin = f"{chosen}, taken unchanged from an earlier analysis ({self.record.title})"
        return [mediators_step(count, "independent component", origin)]

    def components(self, space: Space, checksum: Callable[[Source], str], jobs: int | None) -> Components:
        source: Literal["CanICA", "MELODIC"] = "CanICA" if self.record.mediator_source == "CanICA" else "MELODIC"
        maps = space.sample(self.image, "linear", jobs)
        return Components(maps, self.names, source, self.record.components_fingerprint or checksum(self.image.path), [])
