"""Region series: a table with one column a region, or a parcellated CIFTI file."""

from collections import Counter
from dataclasses import dataclass
from itertools import compress

import nibabel as nib
import numpy as np

from fmri_mediation.arrays import Array, require_finite
from fmri_mediation.datasets.images import load_image
from fmri_mediation.datasets.text import read_table
from fmri_mediation.datasets.text.cells import is_missing, is_number
from fmri_mediation.datasets.text.formats import ARRAYS, FRAME_READERS, WORKBOOKS
from fmri_mediation.datasets.text.timeline import frame_numbers, is_transposed
from fmri_mediation.errors import InputError, listed, naming
from fmri_mediation.files import COMPRESSED, require
from fmri_mediation.memory import remembered
from fmri_mediation.names import composed, is_numbered
from fmri_mediation.record.notes import Note
from fmri_mediation.sources import InMemory, Source, is_frame

#: Columns with these names count the frames, and are no regions.
_COUNTERS = {"", "time", "frame", "volume", "index", "unnamed: 0"}
#: The best comes first. Arrays are among them, so that their refusal says how to save them.
SERIES_ENDINGS = (
    *(text + packed for text in (".tsv", ".csv", ".1D", ".txt") for packed in ("", *COMPRESSED)),
    *(".ptseries.nii", *WORKBOOKS, *FRAME_READERS, *ARRAYS),
)


@dataclass(frozen=True)
class RegionSeries:
    """``values`` has shape (frames, regions), with NaN where there is none. ``tr`` is 0 if the file gives none."""

    path: Source
    names: list[str]
    values: Array
    tr: float = 0.0

    @property
    def frames(self) -> int:
        return len(self.values)


def read_region_series(path: Source, notes: list[Note]) -> RegionSeries:
    """A table with a header, or a parcellated CIFTI image."""
    series, own_notes = (_from_cifti(path), []) if _is_cifti(path) else _from_table(path)
    notes += own_notes
    repeated = [name for name, count in Counter(series.names).items() if count > 1]
    if repeated:
        raise InputError(f"{path}: several regions are called {listed(repeated)}. Rename all but one.")
    if len(series.names) < 2:
        raise InputError(f"{path}: it holds {len(series.names)} region. Give an outcome and at least one mediator.")
    with naming(path):
        require_finite(np.where(np.isnan(series.values), 0, series.values), "series")
    if is_numbered(series.names) and is_transposed(series.values):
        raise InputError(
            f"{path}: its values change smoothly along the rows and not down the columns, so it seems to have a row "
            "for each region. Transpose it; or, if its rows are the frames, give its columns names."
        )
    return series


def _is_cifti(path: Source) -> bool:
    return not is_frame(path.value) if isinstance(path, InMemory) else path.name.endswith(".nii")


def holds_region_series(path: Source) -> bool:
    """Is this run a table or a parcellated image, and no volumes or dense CIFTI?"""
    if not isinstance(path, InMemory):
        return path.name.endswith(SERIES_ENDINGS)
    is_cifti = isinstance(path.value, nib.Cifti2Image)
    return is_frame(path.value) or (is_cifti and isinstance(path.value.header.get_axis(1), nib.cifti2.ParcelsAxis))


@remembered
def _from_table(path: Source) -> tuple[RegionSeries, list[Note]]:
    table = read_table(path, keep_gaps=True)
    notes = list(table.notes)
    if all(_is_measurement(name) for name in table.names):
        raise InputError(
            f"{path}: the first row holds numbers, not names. Add a header that names the regions, and save it as "
            "*_timeseries.tsv."
        )
    columns = [column for column, name in enumerate(table.names) if name.casefold() not in _COUNTERS]
    wordy = [column for column in columns if column not in table.numeric and _holds_only_words(table.cells[:, column])]
    if wordy:
        names = [table.names[column] for column in wordy]
        text = f"{path.name}: these columns hold text, and are not taken as regions: {listed(names)}."
        notes.append(Note("text-columns", text))
    columns = [column for column in columns if column not in wordy]
    values = table.matrix(columns)
    names = [composed(table.names[column]) for column in columns]
    counts = np.array([frame_numbers(column[~np.isnan(column)]) is not None for column in values.T], dtype=bool)
    if counts.any():
        text = f"These columns count the frames, and are not taken as regions: {listed(compress(names, counts))}."
        notes.append(Note("counter-columns", text))
    return RegionSeries(path, list(compress(names, ~counts)), values[:, ~counts]), notes


def _holds_only_words(cells: Array) -> bool:
    """A column with even one number is a region's, whose other cells are then errors."""
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _is_measurement(name: str) -> bool:
    """Regions may be numbered, but not with fractions or signs."""
    try:
        float(name.replace(",", "."))
    except ValueError:
        return False
    return not name.isdecimal()


def _from_cifti(path: Source) -> RegionSeries:
    require(path)
    try:
        image = load_image(path)
        frames = image.header.get_axis(0)
        parcels = image.header.get_axis(1)
        values = np.asarray(image.dataobj, dtype=float)
    except Exception as error:  # nibabel passes on whatever its parsers raise
        raise InputError(f"{path}: not a readable CIFTI file; it may be truncated ({error}). Copy it again.") from error
    if not isinstance(frames, nib.cifti2.SeriesAxis) or not isinstance(parcels, nib.cifti2.ParcelsAxis):
        raise InputError(f"{path}: this CIFTI file holds no series of parcels. Give a .ptseries.nii file.")
    return RegionSeries(path, [composed(str(name)) for name in parcels.name], values, float(frames.step))
