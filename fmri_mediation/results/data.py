"""What an analysis found and did, as the package passes it around. Users get it as a ``Result``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.imaging.maps import DiskImage, Image
from fmri_mediation.record import layout
from fmri_mediation.record.findings import FINDINGS
from fmri_mediation.record.identity import Provenance
from fmri_mediation.record.notes import Note
from fmri_mediation.record.record import Addition, Record
from fmri_mediation.record.steps import Step
from fmri_mediation.results.migrations import present_tables, stored_form
from fmri_mediation.results.view import View

#: The tables that a later command adds to a result, and what it did.
Added = tuple[dict[str, pd.DataFrame], Addition]


@dataclass(frozen=True, repr=False, eq=False)
class ResultData:
    record: Record
    tables: Mapping[str, pd.DataFrame]
    images: Mapping[str, Image] = field(default_factory=dict)
    arrays: Mapping[str, Array] = field(default_factory=dict)
    folder: Path | None = None
    #: The inputs that were DataFrames or images and not files, by name, so that ``check`` can use them again.
    given: Mapping[str, Any] = field(default_factory=dict)
    #: The subjects' results, for a cohort that has just been made of them.
    members: Mapping[str, "ResultData"] = field(default_factory=dict)

    @property
    def provenance(self) -> Provenance:
        """The record as ``provenance.json`` holds it."""
        return stored_form(self.record)

    @property
    def view(self) -> View:
        """The result as the report reads it."""
        return View(self.record, present_tables(self.record, self.tables), self.images)

    @property
    def findings(self) -> pd.DataFrame:
        """Every effect that was tested, with one row each."""
        return present_tables(self.record, self.tables)[FINDINGS]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in vars(self).get("tables", ()):
            raise AttributeError(f"These results have no table {name!r}.")
        return self.tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    @property
    def notes(self) -> list[Note]:
        """What was left out, and what looks wrong. Each note is a string, whose ``code`` names its kind."""
        return self.record.all_notes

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

    def extended(
        self,
        steps: Sequence[Step] = (),
        notes: Sequence[Note] = (),
        tables: Mapping[str, pd.DataFrame] | None = None,
        **facts: Any,
    ) -> Self:
        """With what a further step of its analysis has found and done."""
        more = {"steps": [*self.record.steps, *steps], "notes": [*self.record.notes, *notes]}
        record = self.record.model_copy(update=more | facts)
        return replace(self, record=record, tables={**self.tables, **tables} if tables else self.tables)

    def with_additions(self, additions: Mapping[str, Addition], tables: Mapping[str, pd.DataFrame]) -> Self:
        """With what later commands have added."""
        return self.extended(tables=tables, additions={**self.record.additions, **additions})
