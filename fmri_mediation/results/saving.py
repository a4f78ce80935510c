"""Writing a result's tables, images and arrays."""

from pathlib import Path

import numpy as np

from fmri_mediation.record import layout
from fmri_mediation.record.record import Record
from fmri_mediation.results import provenance
from fmri_mediation.results.data import ResultData
from fmri_mediation.results.migrations import stored_form
from fmri_mediation.results.storage import files_in
from fmri_mediation.results.stored_inputs import write_given
from fmri_mediation.results.tables import write_table


def write_contents(folder: Path, result: ResultData) -> None:
    """Everything but the provenance, which lists the files and so comes last."""
    for name, table in result.tables.items():
        write_table(folder, name, table)
    for name, image in result.images.items():
        image.write(folder / f"{name}{image.extension}")
    for name, array in result.arrays.items():
        np.save(folder / f"{name}.npy", array, allow_pickle=False)
    write_given(folder, result.given)


def write_provenance(folder: Path, record: Record) -> Record:
    """Describe the files in ``folder``, which must all be there. Returns what was written."""
    written = record.model_copy(update={"files": sorted({*files_in(folder), layout.PROVENANCE})})
    provenance.write(folder, stored_form(written))
    return written
