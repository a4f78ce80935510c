"""The Result, which every analysis returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from fmri_mediation.arrays import Array
from fmri_mediation.errors import InputError, listed
from fmri_mediation.imaging.maps import DiskImage, Image
from fmri_mediation.record import layout
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Record
from fmri_mediation.record.steps import Step
from fmri_mediation.report.answer import one_line
from fmri_mediation.report.drawing import plot
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.figures.pathways import BRAIN_PATHWAYS
from fmri_mediation.report.manuscript import results_paragraph, summary
from fmri_mediation.report.page import notebook_view
from fmri_mediation.report.view import View
from fmri_mediation.results.migrations import Stored, migrated
from fmri_mediation.results.provenance import damaged


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """All that an analysis found and did. Each table is also an attribute, such as ``result.mediators``.

    Attributes
    ----------
    provenance : dict
        The settings, the inputs' checksums, the steps that ran, and the notes.
    tables : mapping of DataFrame
        By file name, without ``.tsv``.
    folder : Path or None
        Where the result is stored, if it is.
    components, components_thresholded : Path, nibabel image or None
        The mediators' maps, in a form that nilearn takes: a path if they are stored, and else an image.
    """

    provenance: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    images: Mapping[str, Image] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    folder: Path | None = None
    #: The inputs that were DataFrames or images and not files, by name, so that ``check`` can use them again.
    given: Mapping[str, Any] = field(default_factory=dict)
    #: The subjects' results, for a cohort that has just been made of them.
    members: Mapping[str, "Result"] = field(default_factory=dict)

    @cached_property
    def _migrated(self) -> Stored:
        return migrated(Stored(self.provenance, self.tables, self.folder))

    @cached_property
    def record(self) -> Record:
        """The provenance, typed and in the present format."""
        try:
            return Record.model_validate(self._migrated.provenance)
        except (ValidationError, KeyError) as error:
            raise damaged(self.folder) from error

    def _view(self) -> View:
        return View(self.record, self._migrated.tables, self.images)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in vars(self).get("tables", ()):
            raise AttributeError(f"These results have no table {name!r}.")
        return self.tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    @property
    def notes(self) -> list[Note]:
        """What was left out, and what looks wrong. Each note is a string, whose ``code`` names its kind."""
        return self.record.notes

    @property
    def methods(self) -> str:
        """The methods paragraph."""
        return self.record.methods

    @property
    def results(self) -> str:
        """The results paragraph."""
        return results_paragraph(self._view())

    def summary(self, mediators: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The table that a paper prints: a, b and ab, and then c, c′ and c − c′, with errors, intervals and p-values.

        Parameters
        ----------
        mediators : names or wildcards, optional
            The default is all of them if they are up to six, and else the leading ones.
        """
        return summary(self._view(), mediators)

    @property
    def components(self) -> Any:
        return self._path_or_image(layout.COMPONENTS)

    @property
    def components_thresholded(self) -> Any:
        return self._path_or_image(layout.THRESHOLDED)

    def _path_or_image(self, name: str) -> Any:
        image = self.images.get(name)
        if isinstance(image, DiskImage):
            return image.path
        return image and image.load()

    def image(self, name: str) -> Any:
        """One of the result's images, such as "components", "mean" or "voxelwise_ab", as a nibabel image."""
        if name not in self.images:
            raise InputError(f"This result has no image {name!r}. It has: {listed(self.images) or 'none'}.")
        return self.images[name].load()

    def save(self, folder: str | os.PathLike[str], *, report: bool = True, overwrite: bool = False) -> Path:
        """Write the result into a folder, whole or not at all, and return the folder.

        Parameters
        ----------
        report : bool
            Also draw the figures and the page.
        overwrite : bool
            Replace a result there that was made otherwise. Other files are never replaced.
        """
        from fmri_mediation.results.publishing import save_as

        return save_as(self, folder, report, overwrite)

    def plot(self, **options: Any) -> Any:
        """The pathways, as :func:`fmri_mediation.plot_pathways` draws them; or the whole network."""
        return plot(self._view(), "plot_pathways", (CONNECTOME, BRAIN_PATHWAYS, PATH_DIAGRAM), **options)

    def __repr__(self) -> str:
        return f"<Result: {one_line(self._view())}>"

    def _repr_html_(self) -> str:
        return notebook_view(self._view())


def view_of(result: Result) -> View:
    """The result as the report reads it."""
    return result._view()


def extended(
    result: Result,
    steps: Sequence[Step] = (),
    notes: Sequence[Note] = (),
    tables: Mapping[str, pd.DataFrame] | None = None,
    **facts: Any,
) -> Result:
    """A fresh result with what a further step of its analysis has found and done."""
    record = result.record
    more = {"steps": [*record.steps, *steps], "coded_notes": [*record.coded_notes, *notes]}
    provenance = record.model_copy(update=more | facts).as_provenance()
    return replace(result, provenance=provenance, tables={**result.tables, **(tables or {})})
